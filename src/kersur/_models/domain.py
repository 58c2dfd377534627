"""The range of inputs that a model has learned from."""

from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array
from .base import Model, error_model_of, recorded_box
from .encoding import Encoding
from .plans import new_plan
from .posterior import error_maps_of
from .surrogate import encoding_of, failures_of
from .warps import unwarped

# Samples that span this share of a period leave only an ordinary gap, so all of it is in range.
_WHOLE_PERIOD = 0.9


class SampledRange(NamedTuple):
    low: Array
    high: Array
    encoding: Encoding

    def holds(self, X: Array) -> Array:
        inside = (self.low <= X) & (self.high >= X)
        for j, period in enumerate(self.encoding.periods):
            if period:
                with np.errstate(invalid="ignore"):
                    inside[:, j] |= (X[:, j] - self.low[j]) % period <= self.high[j] - self.low[j]
        return np.asarray((inside & self.encoding.has_known_codes(X)).all(axis=1))


def sampled_range(model: Model) -> SampledRange:
    """Without a recorded box it is that of the centres, which is empty if there are none."""
    points, encoding = recorded_box(model), encoding_of(model)
    points = model.centers if points is None else points
    low, high = points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)
    for j, period in enumerate(encoding.periods):
        if period and high[j] - low[j] >= _WHOLE_PERIOD * period:
            high[j] = low[j] + 2 * period
    return SampledRange(low, high, encoding)


def is_near_failure(model: Model, X: Array) -> Array:
    if not (failures := failures_of(model)):
        return np.full(len(X), False)
    if "_failure_plan" not in vars(model):
        vars(model)["_failure_plan"] = new_plan(failures)
    vars(model)["_failure_plan"].fill(np.ascontiguousarray(X), votes := np.empty((len(X), 1)), None)
    return votes[:, 0] > 0


def is_in_range(model: Model, X: Array) -> Array:
    return np.asarray(sampled_range(model).holds(X) & ~is_near_failure(model, X))


def known_points(model: Model) -> Array:
    """Return some of its samples if its error model has them, and else its centres."""
    if not (errors := error_model_of(model)):
        return model.centers
    pairs = zip(error_maps_of(model).input_warps, errors.spreads, strict=True)
    U = np.concatenate([unwarped(warps, spread.points) for warps, spread in pairs])
    U = U[:: 1 + len(U) // 1000]
    return encoding_of(model).decoded(U, sampled_range(model).low)
