"""The parts that acquisition functions share, and the search for their maximum."""

from collections.abc import Callable, Sequence

import numpy as np

from .._checks.arrays import Array
from .forecasts import Forecast, Predictor
from .runs import Evidence, chances_of_success, distances_between
from .space import Space

# From points of the unit cube to the logarithm of what a run there is worth.
Acquisition = Callable[[Array], Array]


def log_improvement(z: Array) -> Array:
    """Return log(φ(z) + zΦ(z)), which stays finite far out (Ament and others, 2023)."""
    from scipy import special

    low, high = np.clip(z, -1e3, 0), np.maximum(z, 0)
    below = np.log1p(low * np.sqrt(np.pi / 2) * special.erfcx(-low / np.sqrt(2)))
    below -= np.minimum(z, 0) ** 2 / 2 + np.log(2 * np.pi) / 2
    above = np.log(np.exp(-(high**2) / 2) / np.sqrt(2 * np.pi) + high * special.ndtr(high))
    return np.where(z < 0, below, above)


class Feasibility:
    """The chance that a run works, is new, and meets the simulated constraints."""

    def __init__(self, space: Space, evidence: Evidence, constraints: Sequence[Forecast]) -> None:
        self._worked, failed, pending = map(
            space.features, (evidence.U, evidence.failed, evidence.pending)
        )
        # A run next to a pending one is as wasted as a run next to one that failed.
        self.avoided = np.r_[failed, pending]
        self._constraints: list[Predictor] = [each(self.avoided) for each in constraints]
        are_met = [constraint(pending)[0] < 0 for constraint in self._constraints]
        # The features of the pending runs that are expected to count.
        self.feasible_pending = pending[
            np.all([space.contains(evidence.pending), *are_met], axis=0)
        ]

    def log_chances(self, F: Array) -> Array:
        from scipy.special import log_ndtr

        total = 2 * np.log(chances_of_success(F, self._worked, self.avoided) + 1e-300)
        for mean, deviation in (constraint(F) for constraint in self._constraints):
            total += log_ndtr(-mean / deviation)
        return np.asarray(total)


def _climbed(
    acquisition: Acquisition, space: Space, start: Array, box: Array, free: Array
) -> Array:
    """Follow the continuous inputs uphill, with differences that take one batch."""
    from scipy.optimize import minimize

    low, size = box[0, free], np.ptp(box[:, free], axis=0)
    steps = 1e-5 * np.r_[np.zeros((1, len(low))), np.eye(len(low)), -np.eye(len(low))]

    def placed(V: Array) -> Array:
        U = np.tile(start, (len(V), 1))
        U[:, free] = low + size * V
        return U

    def cost(v: Array) -> tuple[float, Array]:
        # The logarithm falls as a square away from the peak, which this tames.
        values = np.arcsinh(acquisition(placed(v + steps)) / 10)
        return -values[0], np.subtract(*np.split(values[1:], 2)) / -2e-5

    options: dict[str, object] = {"options": {"maxfun": 60}}
    if space.region:
        constraints = space.region.for_slsqp(lambda v: placed(v.clip(0, 1)[None]))
        options = {"method": "SLSQP", "constraints": constraints, "options": {"maxiter": 30}}
    first, bounds = ((start[free] - low) / size).clip(0, 1), [(0, 1)] * len(low)
    found = minimize(cost, first, jac=True, bounds=bounds, **options)  # type: ignore[call-overload]
    return np.asarray(placed(np.nan_to_num(found.x).clip(0, 1)[None])[0])


def maximized(
    acquisition: Acquisition, space: Space, batches: Sequence[Array], box: Array, taken: Array
) -> Array:
    """Return the best new point as one row, or none. It climbs from the best of each batch."""
    batches = [found for batch in batches if len(found := space.allowed(batch))]
    scores = [acquisition(batch) for batch in batches]
    if batches and (free := space.is_continuous & (box[0] < box[1])).any():
        starts = [batch[own.argmax()] for batch, own in zip(batches, scores, strict=True)]
        peaks = np.array([_climbed(acquisition, space, start, box, free) for start in starts])
        if len(peaks := space.allowed(peaks)):
            batches, scores = [*batches, peaks], [*scores, acquisition(peaks)]
    if not batches:
        return taken[:0]
    candidates = np.concatenate(batches)
    is_new = distances_between(space.features(candidates), space.features(taken)).min(axis=1) > 1e-9
    return np.asarray(candidates[is_new][np.argsort(-np.concatenate(scores)[is_new])[:1]])


def least_variance(
    covariances: Sequence[Array],
    weights: Array,
    ridges: Sequence[float],
    chances: Array,
    count: int,
) -> list[int]:
    """Choose the nodes, one by one, at which runs lower the weighted sum of all variances most.

    Each process has a covariance matrix, which is overwritten, a row of weights and a ridge.
    `chances` are those that a run at each node works.
    """
    chosen: list[int] = []
    for _ in range(min(count, len(chances))):
        gains = np.zeros(len(chances))
        for C, own, ridge in zip(covariances, weights, ridges, strict=True):
            gains += own @ C**2 / (np.maximum(C.diagonal(), 0) + ridge + 1e-13)
        gains *= chances**2
        gains[chosen] = -1
        chosen.append(best := int(gains.argmax()))
        for C, ridge in zip(covariances, ridges, strict=True):
            C -= np.outer(C[best], C[best]) / (max(C[best, best], 0) + ridge + 1e-13)
    return chosen


def one_by_one(choose: Callable[[Evidence], Array], evidence: Evidence, count: int) -> Array:
    """Return a batch in which each point is chosen with those before it as pending."""
    chosen = evidence.U[:0]
    for _ in range(count):
        chosen = np.r_[chosen, choose(evidence.with_pending(chosen))]
    return chosen
