"""Boxes of inputs, as users give them."""

from typing import Any

import numpy as np

from .._checks.arrays import Array, float_array, real_array, transposition_hint
from .._checks.categories import coded, codes_of
from .._checks.labels import Labels, as_trained, described, entries_as_trained, has_columns
from .._checks.wrappers import unit_of
from .._models.base import Model, has_object_inputs, landmarks, layout_of
from .._models.encoding import Encoding
from .._models.surrogate import encoding_of


def require_numeric_inputs(model: Model, function: str) -> None:
    if has_object_inputs(model):
        raise TypeError(f"{function} needs inputs that are numbers, but this model's are objects.")


def refuse_categories(inputs: Encoding, subject: str) -> None:
    if found := [j for j, levels in enumerate(inputs.levels) if levels]:
        raise ValueError(
            f"{subject} has no meaning for the {described(found, inputs.names, 'input')}, "
            "since nothing lies between the levels of a category. Use propagate, with a list of "
            "levels."
        )


def _with_level_codes(bounds: Any, model: Model) -> Any:
    """A category's entry may be None for all its levels, or one level."""
    levels, entries = (
        encoding_of(model).levels,
        entries_as_trained("bounds", bounds, model.input_names),
    )
    if not any(levels) or not isinstance(entries, list | tuple) or len(entries) != model.d:
        return bounds
    pairs = list(entries)
    for j, (own, entry) in enumerate(zip(levels, entries, strict=True)):
        if own and entry is None:
            pairs[j] = codes_of(own)[[0, -1]].tolist()
        elif own and np.ndim(entry) == 0:
            pairs[j] = 2 * coded(described([j], model.input_names, "input"), [entry], own).tolist()
    return pairs


def _pairs_as_trained(bounds: Any, labels: Labels) -> Any:
    if has_columns(bounds, labels.names):  # such as frame.agg(["min", "max"])
        return as_trained("bounds", bounds, real_array("bounds", bounds), labels).T
    if unit_of(bounds):
        return as_trained("bounds", bounds, real_array("bounds", bounds).T, labels).T
    pairs = entries_as_trained("bounds", bounds, labels.names)
    if not isinstance(pairs, list | tuple):
        return pairs
    units = labels.units or [""] * len(pairs)

    def plain(entry: Any, unit: str) -> Any:
        if unit_of(entry):
            return as_trained(
                "bounds", entry, real_array("bounds", entry), Labels(None, (unit,))
            ).tolist()
        return [plain(end, unit) for end in entry] if isinstance(entry, list | tuple) else entry

    return [plain(pair, units[j % len(units)]) for j, pair in enumerate(pairs)]


def check_bounds(bounds: Any, model: Model, finite: bool) -> tuple[Array, Array]:
    """The lower and upper corner. Unless they must be finite, None stands for no bound."""
    bounds, d = (
        _pairs_as_trained(_with_level_codes(bounds, model), layout_of(model).inputs),
        model.d,
    )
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


def on_levels(model: Model, X: Array, low: Array, high: Array) -> Array:
    """Return the points with each category at its nearest level within the box."""
    X = X.copy()
    for j, levels in enumerate(encoding_of(model).levels):
        if levels:
            codes = codes_of(levels)
            if not len(codes := codes[(low[j] <= codes) & (codes <= high[j])]):
                raise ValueError(f"bounds[{j}] holds no level of that category.")
            X[:, j] = codes[np.abs(X[:, j, None] - codes).argmin(axis=1)]
    return X


def box_or_centers(model: Model, bounds: Any, finite: bool) -> tuple[Array, Array]:
    if bounds is not None:
        return check_bounds(bounds, model, finite)
    if len(points := landmarks(model)) == 0:
        raise ValueError("This model has no centres to take a box from. Give bounds.")
    return points.min(axis=0), points.max(axis=0)
