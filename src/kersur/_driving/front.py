"""The goal of a Pareto front: the point of the largest expected gain in hypervolume.

With independent normal forecasts, that is a sum of products over the boxes of the undominated space
(Couckuyt, Deschrijver and Dhaene, 2014).
"""

import dataclasses
from typing import Any

import numpy as np

from .._checks.arrays import Array, finite_array
from .._checks.options import integer
from .acquisition import Acquisition, Feasibility, log_improvement, maximized, one_by_one
from .forecasts import Predictor, constraint_forecast, plain_forecast
from .guides import Guides
from .hypervolume import Undominated, default_reference, on_front
from .runs import Evidence
from .space import Space

_CANDIDATES = 256
_MOST_RUNS = 400


def _log_gain(predictors: list[Predictor], space: Undominated) -> Acquisition:
    """Return a function of features. Along an axis, a box gains E[(high − max(y, low))₊]."""
    from scipy.special import logsumexp

    ends = np.vstack([space.low, space.high])
    axes = [np.unique(column, return_inverse=True) for column in ends.T]

    def gain(F: Array) -> Array:
        total = np.zeros((len(F), len(space.low)))
        for predict, (marks, places) in zip(predictors, axes, strict=True):
            mean, deviation = (each[:, None] for each in predict(F))
            gains = np.full((len(F), len(marks)), -np.inf)
            gains[:, 1:] = np.log(deviation) + log_improvement((marks[1:] - mean) / deviation)
            low, high = np.split(gains[:, places], 2, axis=1)
            total += high + np.log(np.maximum(-np.expm1(np.minimum(low - high, 0)), 1e-300))
        return np.asarray(logsumexp(total, axis=1))

    return gain


def _near(U: Array, rng: "np.random.Generator") -> Array:
    """Return points near and between these. Fronts often lie on faces, so some inputs stay."""
    one, other = U[rng.integers(len(U), size=(2, _CANDIDATES))]
    steps = 10 ** rng.uniform(-2, -0.3, (_CANDIDATES, 1)) * rng.standard_normal(one.shape)
    shares = rng.random((_CANDIDATES, 1)) * rng.integers(2, size=(_CANDIDATES, 1))
    return np.asarray(one + shares * (other - one) + steps * rng.integers(2, size=one.shape)).clip(
        0, 1
    )


@dataclasses.dataclass
class Front:
    """The first outputs are the objectives, and any others are constraints."""

    objectives: int
    reference: Array | None
    starts_at_center: bool = False

    @classmethod
    def of(cls, objectives: Any, reference: Any) -> "Front":
        count = integer("objectives", objectives, 2, 4)
        point = None if reference is None else finite_array("reference", reference).ravel()
        if point is not None and len(point) != count:
            raise ValueError(
                f"reference has {len(point)} values, but there are {count} objectives."
            )
        return cls(count, point)

    def first_runs(self, d: int) -> int:
        return 2 * d + 2

    def check(self, evidence: Evidence) -> None:
        if len(evidence.Y) and (q := evidence.Y.shape[1]) < self.objectives:
            raise ValueError(f"There are {self.objectives} objectives, but only {q} outputs.")

    def counts(self, space: Space, U: Array, Y: Array) -> Array:
        """Mark the runs that may be on the front."""
        return np.asarray(space.contains(U) & (Y[:, self.objectives :] <= 0).all(axis=1))

    def reference_for(self, values: Array) -> Array:
        return default_reference(values) if self.reference is None else self.reference

    def next_points(
        self,
        space: Space,
        evidence: Evidence,
        count: int,
        guides: Guides,
        rng: "np.random.Generator",
    ) -> Array:
        evidence, m = evidence.without_penalties(), self.objectives
        U, Y = evidence.U[-_MOST_RUNS:], evidence.Y[-_MOST_RUNS:]
        if len(U) <= space.d + 1 or not np.ptp(Y, axis=0).any():
            return U[:0]
        F, counts = space.features(U), self.counts(space, evidence.U, evidence.Y)
        makers = [plain_forecast] * m + [constraint_forecast] * (Y.shape[1] - m)
        forecasts = [make(guides, c, F, Y[:, c], len(evidence.U)) for c, make in enumerate(makers)]
        values = evidence.Y[counts, :m]
        best = evidence.U[counts][on_front(values)] if counts.any() else U.clip(0, 1)

        def choose(known: Evidence) -> Array:
            feasibility = Feasibility(space, known, forecasts[m:])
            predictors = [forecast(feasibility.avoided) for forecast in forecasts[:m]]
            expected = np.column_stack(
                [predict(feasibility.feasible_pending)[0] for predict in predictors]
            )
            gain = None
            if len(reached := np.r_[values, expected]):
                left = Undominated(self.reference_for(reached))
                for y in reached[on_front(reached)]:
                    left.add(y)
                gain = _log_gain(predictors, left)
            batches = [_near(best, rng), _near(best, rng), space.spread(2 * _CANDIDATES, rng)]
            box = np.outer([0.0, 1.0], np.ones(space.d))
            return maximized(gain, feasibility, space, batches, box, known.taken)

        return one_by_one(choose, evidence, count)
