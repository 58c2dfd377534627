"""Training data, checked once."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np

from .arrays import (
    Array,
    Names,
    finite_rows,
    float_array,
    object_samples,
    transposed_among,
    transposition_hint,
)
from .categories import Levels, with_codes
from .exceptions import NumericalError, warn
from .frames import frame_names, frame_units
from .labels import Labels, Units, as_trained, labels_of, warn_if_misaligned
from .wrappers import computed_together

MOST_OUTPUT_AXES = 8
# With more outputs they are a field, whose small ones may be mere rounding.
MOST_SEPARATE_OUTPUTS = 24


class Layout(NamedTuple):
    """How the user's data looked, so that answers can look the same."""

    scalar: bool = False  # Y had no q axis
    input_names: Names = None
    output_names: Names = None
    input_units: Units = None
    output_units: Units = None
    output_shape: tuple[int, ...] | None = None  # if Y had several axes after the first
    input_levels: tuple[Levels, ...] | None = None  # if any input is a category

    def output_axes(self, q: int) -> tuple[int, ...]:
        return () if self.scalar else self.output_shape or (q,)

    def shaped(self, array: Array) -> Any:
        """With its last axis, which runs over the outputs, as it was in Y."""
        return array.reshape(array.shape[:-1] + self.output_axes(array.shape[-1]))[()]

    def flattened(self, array: Array) -> Array:
        """The reverse of `shaped` for several axes, if the array ends in those."""
        shape = self.output_shape or ()
        fits = shape and array.shape[-len(shape) :] == shape
        return array.reshape(*array.shape[: -len(shape)], -1) if fits else array

    def with_codes(self, name: str, X: Any, is_strict: bool = True) -> Any:
        """Return the points with codes in place of the labels of any categories."""
        return with_codes(name, X, self.input_names, self.input_levels, is_strict)

    @property
    def inputs(self) -> Labels:
        return Labels(self.input_names, self.input_units)

    @property
    def outputs(self) -> Labels:
        return Labels(self.output_names, self.output_units)

    def completed_by(self, other: Layout) -> Layout:
        """With the other's names and units where this has none."""
        labels = (own or theirs for own, theirs in zip(self[1:], other[1:], strict=True))
        return Layout(self.scalar, *cast(Iterator[Any], labels))


class Samples(NamedTuple):
    X: Array  # (n, d), or (n,) objects
    Y: Array  # (n, q)
    layout: Layout

    def take(self, rows: Array) -> Samples:
        return Samples(self.X[rows], self.Y[rows], self.layout)

    def joined(self, other: Samples) -> Samples:
        X, Y = np.concatenate([self.X, other.X]), np.concatenate([self.Y, other.Y])
        return Samples(X, Y, self.layout)

    @property
    def user_Y(self) -> Array:
        return self.Y[:, 0] if self.layout.scalar else self.Y


def input_rows(name: str, X: Any, objects: bool) -> Array:
    rows = object_samples(name, X) if objects else None
    return finite_rows(name, X) if rows is None else rows


def check_equal_rows(**shapes: tuple[int, ...]) -> None:
    (x_name, x), (y_name, y) = shapes.items()
    if x[0] != y[0]:
        cure = transposition_hint(*transposed_among(0, **shapes))
        raise ValueError(
            f"Rows are samples, but {x_name} has {x[0]} rows (shape {x}) and {y_name} has {y[0]} "
            f"(shape {y}).{cure or ' Give one row of outputs for each row of inputs.'}"
        )


def _paired_rows(
    X: Any, Y: Any, objects: bool, names: tuple[str, str], allow_empty: bool = False
) -> tuple[Array, Array]:
    x_name, y_name = names
    inputs, outputs = input_rows(x_name, X, objects), finite_rows(y_name, Y)
    check_equal_rows(**{x_name: inputs.shape, y_name: outputs.shape})
    if len(inputs) == 0 and not allow_empty:
        raise ValueError(f"{x_name} and {y_name} are empty. Give at least one sample.")
    n, q = outputs.shape
    if not allow_empty and inputs.shape == (n, q) and n <= 10 and q >= 20 * n:
        warn(
            f"Rows are samples, so this is {n} samples with {q} inputs and outputs."
            + transposition_hint(x_name, y_name)
        )
    warn_if_misaligned(**{x_name: X, y_name: Y})
    return inputs, outputs


def check_samples(
    X: Any, Y: Any, objects: bool, names: tuple[str, str] = ("X", "Y"), allow_empty: bool = False
) -> Samples:
    """Training data, which sets the names and units for all that follows."""
    X, Y = computed_together(X, Y)
    inputs, outputs = _paired_rows(X, Y, objects, names, allow_empty)
    of_x, of_y = labels_of(X, inputs), labels_of(Y, outputs)
    for name, value in zip(names, (X, Y), strict=True):
        if units := frame_units(value):
            counted = {c: u for c, u in zip(frame_names(value) or (), units, strict=True) if u}
            warn(
                f"{name} has dates or durations, which are read as counts: {counted}. The kernel's "
                "gamma and the derivatives are per count. Divide by a unit to choose another."
            )
    is_scalar = not hasattr(Y, "columns") and np.ndim(Y) == 1
    layout = Layout(is_scalar, of_x.names, of_y.names, of_x.units, of_y.units)
    return Samples(
        as_trained(names[0], X, inputs, of_x), as_trained(names[1], Y, outputs, of_y), layout
    )


def check_more_samples(X: Any, Y: Any, training: Samples, names: tuple[str, str]) -> Samples:
    """More samples, with the columns of `training`."""
    (X, Y), layout = computed_together(X, Y), training.layout
    X = layout.with_codes(names[0], X)
    inputs, outputs = _paired_rows(X, Y, training.X.dtype == object, names)
    inputs = as_trained(names[0], X, inputs, layout.inputs)
    outputs = as_trained(names[1], Y, outputs, layout.outputs)
    for name, given, wanted in zip(names, (inputs, outputs), training[:2], strict=True):
        if given.shape[1:] != wanted.shape[1:]:
            raise ValueError(
                f"{name} has shape {given.shape}, but must have the columns of the training data, "
                f"whose shape is {wanted.shape}."
            )
    return Samples(np.ascontiguousarray(inputs), np.ascontiguousarray(outputs), layout)


def output_scales(Y: Array, scale: bool) -> Array:
    largest = np.abs(Y).max(axis=0) if scale else np.ones(Y.shape[1])
    return np.where(largest > 0, largest, 1.0)


def refuse_repeats(X: Array, rows: Array | None = None) -> None:
    """Without regularisation, a point that is given twice makes the system singular.

    `rows` are the user's numbers of the points.
    """
    if X.dtype == object:
        return
    order = np.argsort(X[:, 0])
    tied = X[order[1:], 0] == X[order[:-1], 0]
    suspects = np.union1d(order[1:][tied], order[:-1][tied])
    order = suspects[np.lexsort(X[suspects].T)]
    same = np.flatnonzero((X[order[1:]] == X[order[:-1]]).all(axis=1))
    if same.size:
        order = order if rows is None else rows[order]
        raise NumericalError(
            f"X has repeated points (rows {order[same[0]]} and {order[same[0] + 1]}), so the "
            "kernel matrix is singular with reg=0. Remove or average the duplicates, set reg > 0, "
            "or use vkoga, which skips them."
        )


def check_weight_shape(shape: tuple[int, ...], n: int) -> None:
    if shape not in ((n,), (n, 1)):
        raise ValueError(f"weights must have one entry per sample, shape ({n},), not {shape}.")


def refuse_bad_weights(weights: Array, first_row: int = 0) -> None:
    if (bad := ~(np.isfinite(weights) & (weights >= 0))).any():
        row, value = first_row + bad.argmax(), weights[bad.argmax()]
        raise ValueError(f"weights must be finite and >= 0, but row {row} has {value}.")


def check_weights(weights: Any, X: Any, n: int) -> Array:
    """One number ≥ 0 for each of the n samples that were read from X; ones by default."""
    if weights is None:
        return np.ones(n)
    array = float_array("weights", weights)
    check_weight_shape(array.shape, n)
    refuse_bad_weights(array := array.ravel())
    if not array.any():
        raise ValueError("weights are all zero, so there is no sample to learn from.")
    warn_if_misaligned(X=X, weights=weights)
    return array


def weighted(samples: Samples, weights: Any, X: Any) -> tuple[Samples, Array | None, Array]:
    """The samples that count, their weights unless those are all 1, and which rows they are."""
    given = check_weights(weights, X, len(samples.X))
    rows = np.flatnonzero(given)
    kept = samples if len(rows) == len(given) else samples.take(rows)
    return kept, given[rows] if (given[rows] != 1).any() else None, rows


def ridges(reg: float, weights: Array | None) -> float | Array:
    """What goes on the diagonal. It stays finite for the tiniest weights."""
    return reg if weights is None else reg / np.maximum(weights, 1e-100 * reg or 1.0)
