"""The points that lower a model's mean squared error most.

A Gaussian process has one variance for all places, but a simulation is harder in some. So its
posterior variance is scaled by the leave-one-out errors of the nearest runs. The criterion is the
integral of that (Cohn, Ghahramani and Jordan, 1996), which doesn't crowd the boundary.
"""

import numpy as np

from .._checks.arrays import Array
from .._gp.scales import Scales
from .._gp.warp_family import spans_decades
from .acquisition import least_variance
from .guides import Guide, Guides, power_function
from .runs import Evidence, chances_of_success, distances_between
from .space import Space

# This share of the usual error is expected everywhere, so that no region is left unexplored.
_EXPLORATION = 0.1
_POOL, _CANDIDATES = 2048, 400
# With more outputs, they share a kernel.
_MOST_GUIDES = 4
# Only so many runs guide the choice: the latest ones.
_MOST_RUNS = 2000


class ErrorMap:
    """The squared errors that one guide expects, over the variance of its outputs."""

    def __init__(self, guide: Guide, is_logarithm: bool, Y: Array, neighbors: int) -> None:
        self.guide, self._is_logarithm, self._neighbors = guide, is_logarithm, neighbors
        self._Y = Y
        self._surprises = np.mean(guide.loo_errors**2, axis=1) / guide.loo_variances

    def factors(self, F: Array) -> Array:
        """Return what multiplies the square of the power function at each point."""
        guide, count = self.guide, min(self._neighbors, len(self._Y))
        metric = np.maximum(guide.metric, guide.metric.max() / 10)
        distances = distances_between(F * metric, guide.F * metric)
        nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
        local = self._surprises[nearest].mean(axis=1)
        factors = local + _EXPLORATION * local.mean()
        if self._is_logarithm:
            values = np.exp(guide.posterior.mean(F)).clip(0, self._Y.max(axis=0))
            slopes = np.mean((values * guide.deviation / Scales(self._Y).deviation) ** 2, axis=1)
            factors *= slopes + _EXPLORATION * slopes.mean()
        return np.asarray(factors)


def error_maps(space: Space, evidence: Evidence, guides: Guides) -> list[ErrorMap]:
    F, Y = space.features(evidence.U[-_MOST_RUNS:]), evidence.Y[-_MOST_RUNS:]
    q, maps = Y.shape[1], []
    for team in [[c] for c in range(q)] if q <= _MOST_GUIDES else [list(range(q))]:
        own = Y[:, team]
        is_logarithm = bool(spans_decades(own).all())
        values = np.log(own) if is_logarithm else own
        guide = guides.trained((team[0], is_logarithm), F, values, len(evidence.U))
        maps.append(ErrorMap(guide, is_logarithm, own, space.d + 2))
    return maps


def most_informative(
    space: Space, evidence: Evidence, count: int, guides: Guides, rng: "np.random.Generator"
) -> Array:
    """Return up to so many points of the unit cube; fewer if nothing more is to be learned."""
    pool = space.spread(_POOL, rng)
    F, worked, failed, pending = map(
        space.features, (pool, evidence.U, evidence.failed, evidence.pending)
    )
    chances, maps = chances_of_success(F, worked, failed), error_maps(space, evidence, guides)
    # A failed run tells nothing, but running near it again would tell no more.
    powers = [power_function(each.guide.posterior.given(np.r_[failed, pending])) for each in maps]
    factors = np.array([each.factors(F) for each in maps]) * chances
    doubts = np.sum(factors * [np.maximum(power.squared(F), 0) for power in powers], axis=0)
    if not doubts.max() > 0:
        return pool[:0]
    # The same points are the candidates, and the nodes of the integral.
    inclusion = np.minimum(max(_CANDIDATES, 4 * count) * np.sqrt(doubts) / np.sqrt(doubts).sum(), 1)
    used = np.flatnonzero(rng.random(_POOL) < inclusion)
    weights = factors[:, used] / inclusion[used]
    covariances = [power.covariances(F[used], F[used]) for power in powers]
    ridges = [each.guide.ridge for each in maps]
    return np.asarray(
        pool[used[least_variance(covariances, weights, ridges, chances[used], count)]]
    )


class Accuracy:
    starts_at_center = False
    next_points = staticmethod(most_informative)

    def first_runs(self, d: int) -> int:
        return 5 * d + 10


def expected_rmse(
    space: Space, evidence: Evidence, guides: Guides, rng: "np.random.Generator"
) -> float:
    """Estimate the RMSE over the whole space, which a holdout of adaptive runs would not give."""
    F = space.features(space.spread(_POOL, rng))
    chances = chances_of_success(F, space.features(evidence.U), space.features(evidence.failed))
    maps, variances = error_maps(space, evidence, guides), Scales(evidence.Y).deviation ** 2
    squares = [
        each.factors(F)
        * (power_function(each.guide.posterior).squared(F).clip(0) + each.guide.ridge)
        for each in maps
    ]
    shares = np.average(squares, axis=1, weights=chances + 1e-300)
    return float(np.sqrt(np.sum(shares * variances)))
