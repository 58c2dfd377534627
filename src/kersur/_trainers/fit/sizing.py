"""From a tuned kernel to a model with no more centres than it needs. All data is standardised."""

from typing import NamedTuple

import numpy as np

from ..._checks.arrays import Array
from ..._checks.samples import Layout
from ..._kernels.matrices import matrix
from ..._kernels.polynomial import Tail
from ..._models.base import values_at
from ..._models.expansion import Expansion, reg_of, tail_of
from ..._models.metrics import rms
from ..._runtime.threads import in_threads
from ..._solvers.least_squares import leading_coefficients, triangular_factor
from ..._solvers.newton_basis import RULES, GreedyRun
from .likelihood import Candidate, Factorization, factorize, least_reg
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


class SizeGoal(NamedTuple):
    max_centers: int | None
    tol: float | None
    weights: Array  # take errors to the units of `tol`; ones without it
    thin: bool = True  # whether to look for a smaller model


class Sized(NamedTuple):
    model: Expansion
    rows: Array  # of its centres
    deviation: float = 0.0  # from the model with all samples as centres


class _NestedFits:
    """Greedy centres, and the penalised least-squares model on each leading part of them."""

    def __init__(
        self, full: Expansion, X: Array, Y: Array, guide: Array, limit: int, rule: str, tol: float
    ) -> None:
        """`guide` has the values that the selection follows, for the first rows of X."""
        self._full, k = full, full.kernel
        reg = least_reg(len(guide))
        run = GreedyRun(k, X[: len(guide)], guide, limit=limit, reg=reg, beta=RULES[rule])
        run.run(tol, None)
        self.rows = run.indices
        self.centers = X[self.rows]
        penalty = np.sqrt(reg_of(full)) * run.center_factor().T
        self._R = triangular_factor(k, self.centers, X, Y - full.offset, penalty)

    def coefficients(self, size: int) -> Array:
        return leading_coefficients(self._R, size, self._full.q)

    def leading(self, size: int, deviation: float = 0.0) -> Sized:
        full, centers, coef = self._full, self.centers[:size], self.coefficients(size)
        model = Expansion(full.kernel, centers, coef, Layout(), tail_of(full), reg_of(full), False)
        return Sized(model, self.rows[:size], deviation)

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


def _model_of(trial: Factorization, X: Array) -> Expansion:
    family, gamma, reg = trial.candidate.family, trial.candidate.gamma, trial.candidate.reg
    return Expansion(
        family.replace(gamma=gamma), X, trial.coef, Layout(), Tail.constant(trial.offset, X), reg
    )


def _full_model(
    candidate: Candidate, X: Array, Y: Array, weights: Array
) -> tuple[Expansion, float, float]:
    """Also its leave-one-out RMSE, with and without the part that is noise in the data."""
    trial = factorize(candidate, X, Y)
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


def _allowed_deviation(goal: SizeGoal, total_error: float, own_error: float) -> float:
    """How far a thinned model may be from the full one, given the errors of that."""
    allowed = _THINNING * own_error
    if goal.tol is None:
        return allowed
    return max(
        allowed, _PROBE_MARGIN * np.sqrt(max(0.0, goal.tol**2 - (total_error / _MARGIN) ** 2))
    )


class _Thinning:
    """Looks for few centres whose model stays near the full one at the probes."""

    def __init__(
        self, full: Expansion, Y: Array, probes: Array, weights: Array, allowed: float
    ) -> None:
        self._full, self._Y, self._probes = full, Y, probes
        self._weights, self._allowed = weights, allowed
        self._reference, self._smooth = values_at(full, probes), Y - reg_of(full) * full.coef

    def _smallest(self, base: Expansion, targets: Array, limit: int) -> Sized:
        guide, allowed = (self._smooth - base.offset) * self._weights, self._allowed
        nested = _NestedFits(base, self._full.centers, targets, guide, limit, "f", allowed / 4)
        deviations = nested.deviations(self._probes, self._reference, self._weights)
        size = min(deviations, key=lambda size: (max(deviations[size], allowed), size))
        return nested.leading(size, deviations[size])

    def with_own_kernel(self, limit: int) -> Sized:
        return self._smallest(self._full, self._Y, limit)

    def with_rivals(self, first: Sized, candidates: list[Candidate], limit: int) -> Sized:
        """With few centres, another family or width may well do better."""
        X, Y = self._full.centers, self._Y
        mean = Tail.constant(Y.mean(axis=0), X)
        bases = [
            Expansion(k, X[:0], Y[:0], Layout(), mean, least_reg(1))
            for candidate in candidates
            for factor in (0.5, 1, 2, 4)
            for k in [candidate.family.replace(gamma=factor * candidate.gamma)]
        ]
        # The rivals have no tuned reg, so they learn from values that are free of noise.
        results = [first, *in_threads(lambda b: self._smallest(b, self._smooth, limit), bases)]
        return min(results, key=lambda r: (max(r.deviation, self._allowed), len(r.rows)))


def _thinned(
    candidates: list[Candidate], X: Array, Y: Array, goal: SizeGoal, rng: np.random.Generator
) -> Sized:
    """The smallest model that is close enough to the one with all samples as centres."""
    n = len(X)
    if not goal.thin:
        return Sized(_model_of(factorize(candidates[0], X, Y), X), np.arange(n))
    full, *errors = _full_model(candidates[0], X, Y, goal.weights)
    allowed = _allowed_deviation(goal, *errors)
    thinning = _Thinning(full, Y, _probes(X, candidates[0].gamma, rng), goal.weights, allowed)
    # A model with nearly all the centres is not worth the search.
    is_optional = (goal.max_centers or n) >= n
    limit = max(1, n * 3 // 4) if is_optional else goal.max_centers or n
    best = thinning.with_own_kernel(limit)
    if best.deviation <= allowed:
        is_final = goal.tol is None or len(best.rows) > n / 4
        return best if is_final else thinning.with_rivals(best, candidates, len(best.rows))
    if is_optional:
        return Sized(full, np.arange(n))
    return thinning.with_rivals(best, candidates if limit <= 500 else candidates[:1], limit)


def _sized_by_validation(candidate: Candidate, X: Array, Y: Array, goal: SizeGoal) -> Sized:
    """For many samples: the smallest model that does about as well as any on samples set aside."""
    weights, kept = goal.weights, len(X) - min(len(X) // 10, 2 * _PROBES)
    base = _model_of(factorize(candidate, X[:MOST_SAMPLES], Y[:MOST_SAMPLES]), X[:MOST_SAMPLES])
    limit = goal.max_centers or DEFAULT_CENTERS
    guide = (Y[: min(kept, max(_SELECTION_SAMPLES, 2 * limit))] - base.offset) * weights
    nested = _NestedFits(
        base, X[:kept], Y[:kept], guide, limit, "f*P", _MARGIN * (goal.tol or 0) / 4
    )
    deviations = nested.deviations(X[kept:], Y[kept:], weights)
    # Noise hides a model's own error, so a size must come very near the best.
    allowed = max(1.001 * min(deviations.values()), _MARGIN * (goal.tol or 0))
    return nested.leading(min(size for size, error in deviations.items() if error <= allowed))


def sized_model(
    candidates: list[Candidate], X: Array, Y: Array, goal: SizeGoal, rng: np.random.Generator
) -> Sized:
    if len(X) > DENSE_SAMPLES:
        return _sized_by_validation(candidates[0], X, Y, goal)
    return _thinned(candidates, X, Y, goal, rng)
