"""Training data, checked once."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np

from ._arrays import Array, Names, column_names, finite_rows, in_training_order, object_samples
from ._exceptions import NumericalError
from ._families import FAMILIES
from ._kernels import Kernel, check_kernel


class Layout(NamedTuple):
    """How the user's data looked, so that answers can look the same."""

    scalar: bool = False  # Y had no q axis
    input_names: Names = None
    output_names: Names = None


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


def paired(
    X: Any, Y: Any, objects: bool, names: tuple[str, str] = ("X", "Y"), allow_empty: bool = False
) -> Samples:
    x_name, y_name = names
    inputs, outputs = input_rows(x_name, X, objects), finite_rows(y_name, Y)
    if len(inputs) != len(outputs):
        if outputs.shape[::-1] == inputs.shape:
            # The one with fewer rows is the likelier to be wrong: samples outnumber columns.
            name = x_name if len(inputs) < len(outputs) else y_name
            cure = f"{name} looks transposed: pass {name}.T."
        elif outputs.shape[1] == len(inputs):
            cure = f"{y_name} looks transposed: pass {y_name}.T."
        elif inputs.shape[-1] == len(outputs):
            cure = f"{x_name} looks transposed: pass {x_name}.T."
        elif inputs.shape[-1] == outputs.shape[1] > max(len(inputs), len(outputs)):
            cure = f"Both look transposed: pass {x_name}.T and {y_name}.T."
        else:
            cure = "Give one row of outputs for each row of inputs."
        raise ValueError(
            f"Rows are samples, but {x_name} has {len(inputs)} rows (shape {inputs.shape}) and "
            f"{y_name} has {len(outputs)} (shape {outputs.shape}). {cure}"
        )
    if len(inputs) == 0 and not allow_empty:
        raise ValueError(f"{x_name} and {y_name} are empty. Give at least one sample.")
    n, q = outputs.shape
    if not allow_empty and inputs.shape == (n, q) and n <= 10 and q >= 20 * n:
        warnings.warn(
            f"Rows are samples, so this is {n} samples with {q} inputs and outputs. If {x_name} "
            f"and {y_name} are transposed, pass {x_name}.T and {y_name}.T.",
            stacklevel=4,
        )
    return Samples(inputs, outputs, Layout(np.ndim(Y) == 1, column_names(X), column_names(Y)))


def paired_like(X: Any, Y: Any, training: Samples, names: tuple[str, str]) -> Samples:
    """More samples, with the columns of `training`."""
    more, layout = paired(X, Y, training.X.dtype == object, names), training.layout
    inputs = in_training_order(names[0], X, more.X, layout.input_names)
    outputs = in_training_order(names[1], Y, more.Y, layout.output_names)
    for name, given, wanted in zip(names, (inputs, outputs), training[:2], strict=True):
        if given.shape[1:] != wanted.shape[1:]:
            raise ValueError(
                f"{name} has shape {given.shape}, but must have the columns of the training data, "
                f"whose shape is {wanted.shape}."
            )
    return Samples(np.ascontiguousarray(inputs), np.ascontiguousarray(outputs), layout)


def check_trainable(k: Kernel, X: Array, trainer: str, takes_tail: bool = False) -> None:
    """Refuse a kernel that is not positive definite enough for this trainer on these points."""
    for leaf in k._leaves():
        family = FAMILIES.get(leaf.name)
        if family and not family.positive:
            raise ValueError(
                f"{trainer} can't take the {leaf.name} kernel, which is not positive definite. "
                "Choose another, such as gauss."
            )
        if family and family.least_degree >= 0 and not takes_tail:
            raise ValueError(
                f"{trainer} can't take the {leaf.name} kernel, which is only conditionally "
                "positive definite. Use interpolate or partition, or a kernel such as matern."
            )
        if leaf.name == "brownian_bridge":
            used = X[:, [j for j in leaf.columns or range(X.shape[1]) if j < X.shape[1]]]
            if (outside := ((used < 0) | (used > 1)).any(axis=1)).any():
                raise ValueError(
                    f"The brownian_bridge kernel needs inputs in [0, 1], but row "
                    f"{outside.argmax()} of X is outside. Rescale the inputs."
                )


def training_samples(X: Any, Y: Any, k: Kernel, trainer: str, takes_tail: bool = False) -> Samples:
    samples = paired(X, Y, check_kernel(k)._takes_objects)
    check_trainable(k, samples.X, trainer, takes_tail)
    return samples


def output_scales(Y: Array, scale: bool) -> Array:
    largest = np.abs(Y).max(axis=0) if scale else np.ones(Y.shape[1])
    return np.where(largest > 0, largest, 1.0)


def refuse_repeats(X: Array) -> None:
    """Without regularisation, a point that is given twice makes the system singular."""
    if X.dtype == object:
        return
    order = np.argsort(X[:, 0])
    tied = X[order[1:], 0] == X[order[:-1], 0]
    suspects = np.union1d(order[1:][tied], order[:-1][tied])
    order = suspects[np.lexsort(X[suspects].T)]
    same = np.flatnonzero((X[order[1:]] == X[order[:-1]]).all(axis=1))
    if same.size:
        raise NumericalError(
            f"X has repeated points (rows {order[same[0]]} and {order[same[0] + 1]}), so the "
            "kernel matrix is singular with reg=0. Remove or average the duplicates, set reg > 0, "
            "or use vkoga, which skips them."
        )
