"""A race between kernel families: all start on few samples, and the best go on to more."""

import numpy as np

from .._arrays import Array
from .._kernels import kernel
from .._threads import in_threads
from .likelihood import Candidate, improved

# Each with the gamma that makes it about as wide as the Gaussian with gamma 1.
_FAMILIES = [
    (kernel("gauss"), 1.0),
    (kernel("imq"), 1.0),
    (kernel("matern", k=5), 4.0),
    (kernel("matern", k=3), 2.0),
    (kernel("matern", k=2), 1.0),
    (kernel("matern", k=1), 0.5),
]
_FIRST_SAMPLES, _SECOND_SAMPLES = 300, 800
MOST_SAMPLES = 2000
# More outputs tell little more about the kernel.
_MOST_OUTPUTS = 12


def _ranked(
    candidates: list[Candidate], X: Array, Y: Array, n: int, trials: int
) -> list[Candidate]:
    """Improve each on the first n samples, which are in random order. The best comes first."""
    outputs = np.unique(np.linspace(0, Y.shape[1] - 1, _MOST_OUTPUTS).round().astype(int))
    X, Y = X[:n], Y[:n, outputs]
    # Gains that are small beside the number of values hardly change the predictions.
    enough = 0.02 + 5e-4 * Y.size * (len(X) > _FIRST_SAMPLES)
    results = in_threads(lambda candidate: improved(candidate, X, Y, trials, enough), candidates)
    # Both terms measure a log error. The first is steadier, the second assumes less.
    return sorted(results, key=lambda c: c.cost / Y.size + np.log(c.loo + 1e-300) / 2)


def race(X: Array, Y: Array) -> list[Candidate]:
    """All families, tuned on a bounded number of samples, best first."""
    d = X.shape[1]
    starts = [
        Candidate(family, np.log([*np.full(d, width / (2 * np.sqrt(d))), 1e-4]))
        for family, width in _FAMILIES
    ]
    ranked = _ranked(starts, X, Y, max(_FIRST_SAMPLES, min(10 * d, _SECOND_SAMPLES)), 30)
    if len(X) > _FIRST_SAMPLES:
        ranked[:4] = _ranked(ranked[:4], X, Y, _SECOND_SAMPLES, 6)
    return ranked


def refined(ranked: list[Candidate], X: Array, Y: Array) -> list[Candidate]:
    """The leaders, tuned further on more samples."""
    trials = 3 if len(X) > _SECOND_SAMPLES else 8
    return _ranked(ranked[:2], X, Y, MOST_SAMPLES, trials) + ranked[2:]
