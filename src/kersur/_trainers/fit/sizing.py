"""From a tuned kernel to a model with no more centres than it needs. All data is standardised."""

from typing import NamedTuple

import numpy as np

from ..._checks.arrays import Array
from ..._checks.samples import Layout
from ..._kernels.matrices import matrix
from ..._kernels.polynomial import Tail
from ..._models.base import tail_of, values_at
from ..._models.expansion import Expansion, reg_of, ridge_of
from ..._models.metrics import rms
from ..._runtime.threads import in_threads
from ..._solvers.least_squares import LeastSquares
from ..._solvers.newton_basis import RULES, GreedyRun
from ..probes import between_levels, near_samples
from .likelihood import Candidate, Factorization, factorize, full_model, least_reg
from .sites import Sites
from .tuning import MOST_SAMPLES

# Up to here, the model with all samples as centres is the reference.
DENSE_SAMPLES = 4800
DEFAULT_CENTERS = 2000
# Up to here, that model is far quicker to make than one with DENSE_SAMPLES chosen centres.
_LARGEST_DENSE = 7000
SELECTION_SAMPLES = 30_000
_PROBES = 2000
# Thinning may change the model by this share of its own error; new points feel a few times that.
_THINNING = 0.08
# Estimates scatter, so a target is approached only this far.
_MARGIN = 0.8
# Probes miss the corners, where a thinned model errs most.
_PROBE_MARGIN = 0.35


class SizeGoal(NamedTuple):
    max_centers: int | None
    tol: float | None
    by_validation: bool  # or else by the distance from the model with all samples as centres
    thin: bool = True  # whether to look for a smaller model
    units: Array = np.ones(1)  # take errors to those of `tol`; ones without it


class Sized(NamedTuple):
    model: Expansion
    rows: Array  # of its centres
    # From the model with all samples as centres: in the goal's units, and for each output.
    deviation: float = 0.0
    losses: Array = np.zeros(1)


class NestedFits:
    """Greedy centres, and the penalised least-squares model on each leading part of them."""

    def __init__(
        self, base: Expansion, sites: Sites, guide: Array, limit: int, rule: str, tol: float
    ) -> None:
        """`base` gives the kernel, reg and offset; `guide` the values for the first sites that the
        selection follows."""
        self._base, k, X = base, base.kernel, sites.X
        reg = least_reg(len(guide))
        run = GreedyRun(k, X[: len(guide)], guide, limit=limit, reg=reg, beta=RULES[rule])
        run.run(tol, None)
        self.rows = run.indices
        self._centers = X[self.rows]
        self._system = LeastSquares(k, self._centers, base.q, len(X))
        self._system.penalize(np.sqrt(reg_of(base)) * run.center_factor().T)
        self.add(sites)

    def add(self, sites: Sites) -> None:
        self._system.add(sites.X, sites.Y - self._base.offset, sites.weights)

    def leading(self, size: int, deviation: float = 0.0) -> Sized:
        base, centers, coef = self._base, self._centers[:size], self._system.coefficients(size)
        model = Expansion(base.kernel, centers, coef, Layout(), tail_of(base), reg_of(base), False)
        return Sized(model, self.rows[:size], deviation)

    def deviations(self, X: Array, Y: Array, units: Array) -> dict[int, float]:
        """The RMSE against Y, for sizes about 5% apart."""
        N, K = len(self.rows), matrix(self._base.kernel, X, self._centers)
        sizes = np.unique(
            np.geomspace(1, max(N, 1), 1 + int(20 * np.log(N + 1))).round().astype(int)
        )
        targets = Y - self._base.offset
        return {
            size: rms((K[:, :size] @ self._system.coefficients(size) - targets) * units)
            for size in np.minimum([*sizes, N], N).tolist()
        }


def _allowed_deviation(factorization: Factorization, far: Array, goal: SizeGoal) -> float:
    """How far a thinned model may be from the full one, given the errors of that."""
    errors = (factorization.left_out_errors() * goal.units)[~far]
    # The rest of each error is noise in the data.
    own_share = np.clip(1 - factorization.ridge * factorization.W.diagonal(), 0, 1)[~far]
    allowed = _THINNING * rms(errors * np.sqrt(own_share)[:, None])
    if goal.tol is None:
        return allowed
    spare = np.sqrt(max(0.0, goal.tol**2 - (rms(errors) / _MARGIN) ** 2))
    return float(max(allowed, _PROBE_MARGIN * spare))


class _Thinning:
    """Looks for few centres whose model stays near the full one at the probes."""

    def __init__(
        self, full: Expansion, sites: Sites, probes: Array, units: Array, allowed: float
    ) -> None:
        self._full, self._sites, self._probes = full, sites, probes
        self._units, self._allowed, self._reference = units, allowed, values_at(full, probes)
        self._smooth = sites._replace(Y=sites.Y - ridge_of(full)[:, None] * full.coef)

    def _smallest(self, base: Expansion, sites: Sites, limit: int) -> Sized:
        guide, allowed = (self._smooth.Y - base.offset) * self._units, self._allowed
        nested = NestedFits(base, sites, guide, limit, "f", allowed / 4)
        deviations = nested.deviations(self._probes, self._reference, self._units)
        size = min(deviations, key=lambda size: (max(deviations[size], allowed), size))
        found = nested.leading(size, deviations[size])
        misses = values_at(found.model, self._probes) - self._reference
        return found._replace(losses=np.sqrt(np.mean(misses**2, axis=0)))

    def with_own_kernel(self, limit: int) -> Sized:
        return self._smallest(self._full, self._sites, limit)

    def with_rivals(self, first: Sized, candidates: list[Candidate], limit: int) -> Sized:
        """With few centres, another family or width may well do better."""
        X, Y, _ = self._sites
        mean = Tail.constant(np.median(Y, axis=0), X)
        bases = [
            Expansion(k, X[:0], Y[:0], Layout(), mean, least_reg(1))
            for candidate in candidates
            if not candidate.is_fixed
            for factor in (0.5, 1, 2, 4)
            for k in [candidate.family.replace(gamma=factor * candidate.gamma)]
        ]
        # The rivals have no tuned reg, so they learn from values that are free of noise.
        results = [first, *in_threads(lambda b: self._smallest(b, self._smooth, limit), bases)]
        return min(results, key=lambda r: (max(r.deviation, self._allowed), len(r.rows)))


def _thinned(
    candidates: list[Candidate],
    sites: Sites,
    far: Array,
    goal: SizeGoal,
    rng: "np.random.Generator",
) -> Sized:
    """The smallest model that is close enough to the one with all samples as centres."""
    n, factorization = len(sites.X), factorize(candidates[0], sites)
    full = Sized(full_model(factorization, sites.X), np.arange(n))
    if not goal.thin:
        return full
    allowed = _allowed_deviation(factorization, far, goal)
    del factorization  # it is large
    probes = between_levels(
        near_samples(sites.X[~far], candidates[0].gamma, _PROBES, rng), sites.X[~far], rng
    )
    thinning = _Thinning(full.model, sites, probes, goal.units, allowed)
    # A model with nearly all the centres is not worth the search.
    is_optional = (goal.max_centers or n) >= n
    limit = max(1, n * 3 // 4) if is_optional else goal.max_centers or n
    best = thinning.with_own_kernel(limit)
    if best.deviation <= allowed:
        is_final = goal.tol is None or len(best.rows) > n / 4
        return best if is_final else thinning.with_rivals(best, candidates, len(best.rows))
    if is_optional:
        return full
    return thinning.with_rivals(best, candidates if limit <= 500 else candidates[:1], limit)


def _sized_by_validation(candidate: Candidate, sites: Sites, far: Array, goal: SizeGoal) -> Sized:
    """For many samples: the smallest model that does about as well as any on samples set aside."""
    n, target = len(sites.X), _MARGIN * (goal.tol or 0)
    kept = n - min(n // 10, 2 * _PROBES)
    training, aside = sites.take(slice(kept)), sites.take(slice(kept, n))
    judges = aside.take(~far[kept:])

    def dense(count: int) -> Expansion:
        first = training.take(slice(count))
        return full_model(factorize(candidate, first), first.X)

    def nested_fits(on: Sites, limit: int) -> NestedFits:
        guide = (on.Y[: max(SELECTION_SAMPLES, 2 * limit)] - base.offset) * goal.units
        return NestedFits(base, on, guide, limit, "f*P", target / 4)

    base = dense(MOST_SAMPLES)
    nested = nested_fits(training, goal.max_centers or DEFAULT_CENTERS)
    deviations = nested.deviations(judges.X, judges.Y, goal.units)
    # Noise hides a model's own error, so a size must come very near the best.
    allowed = max(1.001 * min(deviations.values()), target)
    size = min(size for size, error in deviations.items() if error <= allowed)
    if goal.max_centers is None and size > 0.8 * DEFAULT_CENTERS and allowed > target:
        # More samples must not give a worse model than fewer, all of which could be centres.
        errors = values_at(dense(DENSE_SAMPLES), judges.X) - judges.Y
        if rms(errors * goal.units) < 0.95 * allowed:
            if n <= _LARGEST_DENSE:
                return Sized(full_model(factorize(candidate, sites), sites.X), np.arange(n))
            nested = nested_fits(sites, DENSE_SAMPLES)
            return nested.leading(len(nested.rows))
    nested.add(aside)
    return nested.leading(size)


def sized_model(
    candidates: list[Candidate],
    sites: Sites,
    far: Array,
    goal: SizeGoal,
    rng: "np.random.Generator",
) -> Sized:
    """The sites that are marked as `far` are fitted, but their errors don't count."""
    if goal.by_validation:
        return _sized_by_validation(candidates[0], sites, far, goal)
    return _thinned(candidates, sites, far, goal, rng)
