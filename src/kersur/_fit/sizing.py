"""From a tuned kernel to a model with no more centres than it needs. All data is standardised."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._errors import rms
from .._expansion import Expansion
from .._greedy import RULES, GreedyRun
from .._kernel_values import matrix
from .._least_squares import leading_coefficients, triangular_factor
from .._samples import Layout
from .._tail import Tail
from .._threads import in_threads
from .likelihood import Candidate, Trial, first_trial, least_reg
from .tuning import MOST_SAMPLES

# Up to here, the model with all samples as centres is the reference.
DENSE_SAMPLES = 4000
DEFAULT_CENTERS = 2000
_SELECTION_SAMPLES = 30_000
_PROBES = 2000
# Thinning may change the model by this share of its own error; new points feel a few times that.
_THINNING = 0.08
# Estimates scatter, so a target is approached only this far.
_MARGIN = 0.8
# Probes miss the corners, where a thinned model errs most.
_PROBE_MARGIN = 0.4


class Wishes(NamedTuple):
    max_centers: int | None
    tol: float | None
    weights: Array  # take errors to the units of `tol`; ones without it
    thin: bool = True  # whether to look for a smaller model


class _Nested:
    """Greedy centres, and the penalised least-squares model on each leading part of them."""

    def __init__(
        self, full: Expansion, X: Array, Y: Array, guide: Array, limit: int, rule: str, tol: float
    ) -> None:
        """`guide` has the values that the selection follows, for the first rows of X."""
        self._full, k = full, full.kernel
        reg = least_reg(len(guide))
        run = GreedyRun(k, X[: len(guide)], guide, limit=limit, reg=reg, beta=RULES[rule])
        run.run(tol, None)
        self.centers = X[run.indices]
        penalty = np.sqrt(full._reg) * run.center_factor().T
        self._R = triangular_factor(k, self.centers, X, Y - full.offset, penalty)

    def coefficients(self, size: int) -> Array:
        return leading_coefficients(self._R, size, self._full.q)

    def model(self, size: int) -> Expansion:
        full, coef = self._full, self.coefficients(size)
        return Expansion(
            full.kernel, self.centers[:size], coef, Layout(), full._tail, full._reg, False
        )

    def deviations(self, X: Array, Y: Array, weights: Array) -> dict[int, float]:
        """The weighted RMSE against Y, for sizes about 5% apart."""
        N, K = len(self.centers), matrix(self._full.kernel, X, self.centers)
        sizes = np.unique(
            np.geomspace(1, max(N, 1), 1 + int(20 * np.log(N + 1))).round().astype(int)
        )
        targets = Y - self._full.offset
        return {
            size: rms((K[:, :size] @ self.coefficients(size) - targets) * weights)
            for size in np.minimum([*sizes, N], N).tolist()
        }


def _model_of(trial: Trial, X: Array) -> Expansion:
    family, gamma, reg = trial.candidate.family, trial.candidate.gamma, trial.candidate.reg
    return Expansion(
        family.replace(gamma=gamma), X, trial.coef, Layout(), Tail.constant(trial.offset, X), reg
    )


def _full_model(
    candidate: Candidate, X: Array, Y: Array, weights: Array
) -> tuple[Expansion, float, float]:
    """Also its leave-one-out RMSE, with and without the part that is noise in the data."""
    trial = first_trial(candidate, X, Y)
    errors = trial.left_out_errors() * weights
    share = np.clip(1 - trial.candidate.reg * trial.W.diagonal(), 0, 1)
    return _model_of(trial, X), rms(errors), rms(errors * np.sqrt(share)[:, None])


def _probes(X: Array, gamma: Array, rng: np.random.Generator) -> Array:
    """New points that lie as the samples do: each near a sample, at the distance of a neighbour."""
    from scipy.spatial import cKDTree

    origins = X[rng.integers(len(X), size=_PROBES)]
    near = cKDTree(X * gamma).query(origins * gamma, list(range(1, min(len(X), 8) + 1)))[1]
    others = X[np.asarray(near)[np.arange(_PROBES), rng.integers(1, min(len(X), 8), size=_PROBES)]]
    points = origins + rng.uniform(-1, 1, origins.shape) * (others - origins)
    return np.asarray(np.clip(points, X.min(axis=0), X.max(axis=0)))


def _thinned(
    candidates: list[Candidate], X: Array, Y: Array, wishes: Wishes, rng: np.random.Generator
) -> Expansion:
    """The smallest model that is close enough to the one with all samples as centres."""
    weights, limit = wishes.weights, min(wishes.max_centers or len(X), len(X))
    if not wishes.thin:
        return _model_of(first_trial(candidates[0], X, Y), X)
    full, total_error, own_error = _full_model(candidates[0], X, Y, weights)
    allowed = _THINNING * own_error
    if wishes.tol is not None:
        spare = np.sqrt(max(0.0, wishes.tol**2 - (total_error / _MARGIN) ** 2))
        allowed = max(allowed, _PROBE_MARGIN * spare)
    # A model with nearly all the centres is not worth the search.
    is_optional = limit == len(X)
    if is_optional:
        limit = max(1, len(X) * 3 // 4)
    probes = _probes(X, candidates[0].gamma, rng)
    reference, smooth = full._values(probes), Y - full._reg * full.coef

    def best_of(base: Expansion, targets: Array, most: int) -> tuple[int, float, Expansion]:
        guide = (smooth - base.offset) * weights
        nested = _Nested(base, X, targets, guide, most, "f", allowed / 4)
        deviations = nested.deviations(probes, reference, weights)
        size = min(deviations, key=lambda size: (max(deviations[size], allowed), size))
        return size, deviations[size], nested.model(size)

    size, deviation, model = best_of(full, Y, limit)
    if is_optional and deviation > allowed:
        return full
    if deviation <= allowed and (wishes.tol is None or size > len(X) / 4):
        return model
    # With few centres, another family or width may well do better.
    rivals = [
        first.family.replace(gamma=factor * first.gamma)
        for first in candidates[: 6 if limit <= 500 or deviation <= allowed else 1]
        for factor in (0.5, 1, 2, 4)
    ]
    limit = size if deviation <= allowed else limit
    mean = Tail.constant(Y.mean(axis=0), X)
    bases = [Expansion(k, X[:0], Y[:0], Layout(), mean, least_reg(1)) for k in rivals]
    # The rivals have no tuned reg, so they learn from values that are free of noise.
    results = [(size, deviation, model), *in_threads(lambda b: best_of(b, smooth, limit), bases)]
    return min(results, key=lambda result: (max(result[1], allowed), result[0]))[2]


def _grown(candidate: Candidate, X: Array, Y: Array, wishes: Wishes) -> Expansion:
    """For many samples: the smallest model that does about as well as any on samples set aside."""
    weights, kept = wishes.weights, len(X) - min(len(X) // 10, 2 * _PROBES)
    base = _model_of(first_trial(candidate, X[:MOST_SAMPLES], Y[:MOST_SAMPLES]), X[:MOST_SAMPLES])
    limit = wishes.max_centers or DEFAULT_CENTERS
    guide = (Y[: min(kept, max(_SELECTION_SAMPLES, 2 * limit))] - base.offset) * weights
    nested = _Nested(base, X[:kept], Y[:kept], guide, limit, "f*P", _MARGIN * (wishes.tol or 0) / 4)
    deviations = nested.deviations(X[kept:], Y[kept:], weights)
    # Noise hides a model's own error, so a size must come very near the best.
    allowed = max(1.001 * min(deviations.values()), _MARGIN * (wishes.tol or 0))
    return nested.model(min(size for size, error in deviations.items() if error <= allowed))


def sized_model(
    candidates: list[Candidate], X: Array, Y: Array, wishes: Wishes, rng: np.random.Generator
) -> Expansion:
    if len(X) > DENSE_SAMPLES:
        return _grown(candidates[0], X, Y, wishes)
    return _thinned(candidates, X, Y, wishes, rng)
