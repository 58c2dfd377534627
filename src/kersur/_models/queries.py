"""Reading the points that a model is asked about."""

from typing import Any, NamedTuple

import numpy as np

from .._checks.arrays import Array, object_samples, real_array, transposition_hint
from .._checks.labels import as_trained
from .._checks.samples import Layout


class Form(NamedTuple):
    """The shapes and names of a model's questions and answers."""

    d: int
    q: int
    layout: Layout
    takes_objects: bool


def read_points(form: Form, X: Any, name: str = "X") -> tuple[Array, bool]:
    """The query as rows, in any dtype, and whether it is one point with no m axis."""
    if form.takes_objects:
        objects = object_samples(name, X)
        if objects is None:  # such as equally long tuples of numbers
            objects = np.fromiter(X, dtype=object)
        return objects, isinstance(X, str | bytes)
    X = form.layout.with_codes(name, X)
    array = as_trained(name, X, real_array(name, X), form.layout.inputs)
    return as_rows(name, array, form.d)


def as_rows(name: str, array: Any, d: int) -> tuple[Any, bool]:
    if array.ndim == 2 and array.shape[1] == d:
        return array, False
    if (array.ndim <= 1 and d == 1) or array.shape == (d,):
        return array.reshape(-1, d), array.ndim == 0 or d > 1
    raise ValueError(
        f"{name} has shape {array.shape}, but the model has {d} inputs: it takes (m, {d}) with "
        f"a point in each row, or one point of shape ({d},)."
        + transposition_hint(name, when=array.ndim == 2 and array.shape[0] == d)
    )
