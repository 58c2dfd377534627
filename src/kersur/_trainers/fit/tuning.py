"""A race between kernel families: all start on few samples, and the best go on to more."""

import numpy as np

from ..._checks.arrays import Array
from ..._kernels.algebra import kernel
from ..._runtime.threads import in_threads
from .likelihood import Candidate, maximize_likelihood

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


def _race(
    candidates: list[Candidate], X: Array, Y: Array, n: int, trials: int, loo_weight: float = 0
) -> list[Candidate]:
    """Improve each on the first n samples, which are in random order. The best comes first."""
    outputs = np.unique(np.linspace(0, Y.shape[1] - 1, _MOST_OUTPUTS).round().astype(int))
    X, Y = X[:n], Y[:n, outputs]
    # Gains that are small beside the number of values hardly change the predictions.
    enough = 0.02 + 5e-4 * Y.size * loo_weight
    results = in_threads(
        lambda candidate: maximize_likelihood(candidate, X, Y, trials, enough, loo_weight),
        candidates,
    )
    # Both terms measure a log error. The first is steadier, the second assumes less.
    return sorted(
        results, key=lambda c: c.cost / Y.size + np.log(c.loo + 1e-300) * max(loo_weight, 0.5)
    )


def _loo_weight(n: int) -> float:
    """The weight of the leave-one-out error beside the likelihood.

    The likelihood misleads if the function is no typical draw of the process. The leave-one-out
    error doesn't, but it takes many samples to be steady.
    """
    return 8 * (n / MOST_SAMPLES) ** 2


def _with_tiny_gammas_raised(candidate: Candidate) -> Candidate:
    """Raise tiny gammas: more samples may need them larger, but no gradient leads there."""
    theta = candidate.theta.copy()
    theta[:-1] = np.maximum(theta[:-1], np.minimum(theta[:-1] + 3, theta[:-1].max() - 3))
    return candidate._replace(theta=theta)


def ranked_families(X: Array, Y: Array) -> list[Candidate]:
    """All families, best first."""
    n, d = min(len(X), MOST_SAMPLES), X.shape[1]
    starts = [
        Candidate(family, np.log([*np.full(d, width / (2 * np.sqrt(d))), 1e-4]))
        for family, width in _FAMILIES
    ]
    ranked = _race(starts, X, Y, max(_FIRST_SAMPLES, min(10 * d, _SECOND_SAMPLES)), 30)
    if n > _FIRST_SAMPLES:
        ranked[:4] = _race(
            ranked[:4], X, Y, _SECOND_SAMPLES, 6, _loo_weight(min(n, _SECOND_SAMPLES))
        )
    if n > _SECOND_SAMPLES:
        ranked[:2] = _race(
            list(map(_with_tiny_gammas_raised, ranked[:2])), X, Y, n, min(d + 1, 12), _loo_weight(n)
        )
    return ranked


def refined_leaders(ranked: list[Candidate], X: Array, Y: Array) -> list[Candidate]:
    """The leaders after a few more steps, now that there are somewhat more samples."""
    n, d = min(len(X), MOST_SAMPLES), X.shape[1]
    if d < 3:  # so few gammas are settled already
        return ranked
    return _race(ranked[:2], X, Y, n, 3, _loo_weight(n)) + ranked[2:]
