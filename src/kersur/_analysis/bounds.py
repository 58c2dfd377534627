"""Boxes of inputs, as users give them."""

from typing import Any

import numpy as np

from .._checks.arrays import Array, float_array, transposition_hint
from .._models.base import Model, has_object_inputs


def require_numeric_inputs(model: Model, function: str) -> None:
    if has_object_inputs(model):
        raise TypeError(f"{function} needs inputs that are numbers, but this model's are objects.")


def check_bounds(bounds: Any, d: int, finite: bool) -> tuple[Array, Array]:
    """The lower and upper corner. Unless they must be finite, None stands for no bound."""
    if hasattr(bounds, "lb"):  # scipy.optimize.Bounds
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub, np.zeros(d))[:2])
    pairs = np.array(bounds, dtype=object)
    if pairs.shape != (d, 2) and (pairs.shape, d) != ((2,), 1):
        hint = transposition_hint("bounds", when=pairs.shape == (2, d))
        raise ValueError(
            f"bounds must have one (low, high) pair per input, so shape ({d}, 2), not "
            f"{pairs.shape}.{hint}"
        )
    missing = np.array([entry is None for entry in pairs.flat]).reshape(d, 2)
    low, high = float_array("bounds", np.where(missing, [-np.inf, np.inf], pairs.reshape(d, 2))).T
    valid = (low <= high) & (
        np.isfinite([low, high]).all(0) if finite else (low < np.inf) & (high > -np.inf)
    )
    if not valid.all():
        j = valid.argmin()
        raise ValueError(
            f"bounds[{j}] is ({low[j]}, {high[j]}), but must "
            f"{'be finite, with' if finite else 'have'} low <= high."
        )
    return low, high


def box_or_centers(model: Model, bounds: Any, finite: bool) -> tuple[Array, Array]:
    if bounds is not None:
        return check_bounds(bounds, model.d, finite)
    if len(model.centers) == 0:
        raise ValueError("This model has no centres to take a box from. Give bounds.")
    return model.centers.min(axis=0), model.centers.max(axis=0)
