"""The parts that acquisition functions share, and the search for their maximum."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._checks.arrays import Array
from .forecasts import Forecast, Predictor
from .runs import Evidence, chances_of_success, distances_between
from .space import Space

# From the features of points to the logarithm of what a run there is worth.
Acquisition = Callable[[Array], Array]
# Of central differences, as a share of the box. It is about the cube root of the rounding.
_STEP = 1e-5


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
        self.constraints: list[Predictor] = [each(self.avoided) for each in constraints]
        are_met = [constraint(pending)[0] < 0 for constraint in self.constraints]
        # The features of the pending runs that are expected to count.
        self.feasible_pending = pending[
            np.all([space.contains(evidence.pending), *are_met], axis=0)
        ]

    def log_chances(self, F: Array) -> Array:
        from scipy.special import log_ndtr

        total = 2 * np.log(chances_of_success(F, self._worked, self.avoided) + 1e-300)
        for mean, deviation in (constraint(F) for constraint in self.constraints):
            total += log_ndtr(-mean / deviation)
        return np.asarray(total)

    def margins(self, F: Array) -> Array:
        """Return a column for each constraint, which is positive where it is likely to be met."""
        forecasts = (constraint(F) for constraint in self.constraints)
        return np.transpose([-mean - deviation for mean, deviation in forecasts])


class _Climb:
    """It moves the continuous inputs of a point within a box, with differences in one batch."""

    def __init__(self, space: Space, start: Array, box: Array, free: Array) -> None:
        self._space, self._start, self._free = space, start, free
        self._low, self._size = box[0, free], np.ptp(box[:, free], axis=0)
        self._first = ((start[free] - self._low) / self._size).clip(0, 1)
        axes = np.eye(len(self._low))
        self._steps = _STEP * np.r_[0 * axes[:1], axes, -axes]

    def _placed(self, V: Array) -> Array:
        U = np.tile(self._start, (len(V), 1))
        U[:, self._free] = self._low + self._size * V
        return U

    def _with_slopes(self, function: Acquisition, v: Array) -> tuple[Array, Array]:
        values = function(self._space.features(self._placed(v + self._steps)))
        return values[0], np.subtract(*np.split(values[1:], 2)).T / (2 * _STEP)

    def _limits(self, margins: Acquisition) -> dict[str, Any]:
        sizes = np.linalg.norm(self._with_slopes(margins, self._first)[1], axis=1)
        sizes = np.where(sizes > 0, sizes, 1)
        return {
            "type": "ineq",
            "fun": lambda v: margins(self._space.features(self._placed(v[None])))[0] / sizes,
            "jac": lambda v: self._with_slopes(margins, v)[1] / sizes[:, None],
        }

    def peak(self, acquisition: Acquisition, margins: Acquisition | None = None) -> Array:
        """Return the highest point within the known constraints, and with no negative margin."""
        from scipy.optimize import minimize

        def cost(v: Array) -> tuple[Array, Array]:
            # The logarithm falls as a square away from the peak, which this tames.
            return self._with_slopes(lambda F: -np.arcsinh(acquisition(F) / 10), v)

        limits = [self._limits(margins)] if margins else []
        if region := self._space.region:
            limits += region.for_slsqp(lambda v: self._placed(v.clip(0, 1)[None]))
        options: dict[str, Any] = {"options": {"maxfun": 60}}
        if limits:
            options = {"method": "SLSQP", "constraints": limits, "options": {"maxiter": 30}}
        bounds = [(0, 1)] * len(self._first)
        found = minimize(cost, self._first, jac=True, bounds=bounds, **options)  # type: ignore[call-overload]
        return np.asarray(self._placed(np.nan_to_num(found.x).clip(0, 1)[None])[0])


def maximized(
    gain: Acquisition | None,
    feasibility: Feasibility,
    space: Space,
    batches: Sequence[Array],
    box: Array,
    taken: Array,
    separation: float = 0.0,
) -> Array:
    """Return the new point with the best gain times its chance, as one row, or none.

    It climbs from the best of each batch. There is no gain before a run has been feasible. The
    point lies further than `separation` from all that are taken.
    """

    def acquisition(F: Array) -> Array:
        return np.asarray(feasibility.log_chances(F) + (gain(F) if gain else 0))

    def peak_from(start: Array) -> Array:
        # Constraints that are known well make a ridge too sharp to climb along.
        if gain and feasibility.constraints:
            start = _Climb(space, start, box, free).peak(gain, feasibility.margins)
        return _Climb(space, start, box, free).peak(acquisition)

    batches = [found for batch in batches if len(found := space.allowed(batch))]
    scores = [acquisition(space.features(batch)) for batch in batches]
    if batches and (free := space.is_continuous & (box[0] < box[1])).any():
        starts = [batch[own.argmax()] for batch, own in zip(batches, scores, strict=True)]
        if len(peaks := space.allowed(np.array([peak_from(start) for start in starts]))):
            batches, scores = [*batches, peaks], [*scores, acquisition(space.features(peaks))]
    if not batches:
        return taken[:0]
    candidates = np.concatenate(batches)
    distances = distances_between(space.features(candidates), space.features(taken)).min(axis=1)
    is_new = distances > max(separation, 1e-9)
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
