"""What all models share: how queries are read, and how answers are shaped."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from ._arrays import Array, in_training_order, object_samples, real_array
from ._core.entry import CompiledModel, evaluate
from ._kernel_values import row_blocks
from ._kernels import Kernel
from ._samples import Layout


class Model(CompiledModel):
    """An immutable, picklable surrogate. Trainers make models, and functions use them.

    ``model(X)`` is short for ``evaluate(model, X)``.

    Attributes
    ----------
    kernel : Kernel
    centers : ndarray, shape (N, d)
    d, q : int
        The numbers of inputs and outputs.
    input_names, output_names : tuple of str or None
        The columns of the frames that it was trained on.
    """

    kernel: Kernel
    centers: Array
    _coef: Array
    _layout: Layout

    @property
    def d(self) -> int:
        return 1 if self._takes_objects else int(self.centers.shape[1])

    @property
    def q(self) -> int:
        return int(self._coef.shape[1])

    @property
    def input_names(self) -> tuple[str, ...] | None:
        return self._layout.input_names

    @property
    def output_names(self) -> tuple[str, ...] | None:
        return self._layout.output_names

    @property
    def _takes_objects(self) -> bool:
        return bool(self.centers.dtype == object)

    def __call__(self, X: Any) -> Any:
        return evaluate(self, X)

    def __reduce__(self) -> tuple[Any, ...]:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return type(self), tuple(getattr(self, field.name) for field in fields)

    def _fill(self, X: Array, out: Array, jacobian: Array | None) -> None:
        """Evaluate at contiguous float64 rows."""
        assert self._plan is not None
        self._plan.fill(X, out, jacobian)

    def _values(self, X: Array) -> Array:
        """Shape (m, q), for checked points."""
        out = np.empty((len(X), self.q))
        self._fill(np.ascontiguousarray(X), out, None)
        return out

    def _points(self, X: Any, name: str = "X") -> tuple[Array, bool]:
        """The query as rows, in any dtype, and whether it is one point with no m axis."""
        if self._takes_objects:
            objects = object_samples(name, X)
            if objects is None:  # such as equally long tuples of numbers
                objects = np.fromiter(X, dtype=object)
            return objects, isinstance(X, str | bytes)
        array = in_training_order(name, X, real_array(name, X), self.input_names)
        return self._as_rows(name, array)

    def _as_rows(self, name: str, array: Any) -> tuple[Any, bool]:
        d = self.d
        if array.ndim == 2 and array.shape[1] == d:
            return array, False
        if (array.ndim <= 1 and d == 1) or array.shape == (d,):
            return array.reshape(-1, d), array.ndim == 0 or d > 1
        transposed = array.ndim == 2 and array.shape[0] == d
        raise ValueError(
            f"{name} has shape {array.shape}, but the model has {d} inputs: it takes (m, {d}) with "
            f"a point in each row, or one point of shape ({d},)."
            + (f" {name} looks transposed: pass {name}.T." if transposed else "")
        )

    def _respond(self, X: Any, out: Any, value: bool, jacobian: bool) -> Any:
        """Everything that the compiled entry points don't serve themselves."""
        if jacobian:
            require_derivatives(self, "jacobian")
        if hasattr(X, "map_blocks") and hasattr(X, "rechunk") and not jacobian:
            return self._evaluate_lazily(X, out)
        points, single = self._points(X)
        m, q, d = len(points), self.q, self.d
        shape = (m,) * (not single) + (q,) * (not self._scalar)
        result = np.empty(shape) if out is None else _check_out(out, shape)
        if np.may_share_memory(result, points):
            points = points.copy()
        rows = np.asarray(result).reshape(m, q)  # adds axes of length 1 only, so it is a view
        slopes = np.empty((m, q, d)) if jacobian else None
        for block in row_blocks(m, d + q, max(2**21, 512 * (d + q))):
            target = np.require(rows[block], np.float64, ["C", "A"])
            inputs = np.require(points[block], object if self._takes_objects else float, ["C", "A"])
            self._fill(inputs, target, None if slopes is None else slopes[block])
            if not np.may_share_memory(target, rows):
                rows[block] = target
        answer = result[()] if out is None else out
        if slopes is None:
            return answer
        return (answer, slopes.reshape(*shape, d)) if value else slopes.reshape(*shape, d)

    def _evaluate_lazily(self, X: Any, out: Any) -> Any:
        if out is not None:
            raise TypeError(
                "out can't be used with a Dask array, whose result is lazy. Pass that result to "
                "dask.array.store."
            )
        real_array("X", np.empty(0, X.dtype))
        if X.ndim == 1 and self.d == 1:
            X = X[:, None]
        points, single = self._as_rows("X", X)
        if math.isnan(points.shape[0]) and len(points.chunks[1]) > 1:
            points = points.compute_chunk_sizes()
        points = points.rechunk({1: -1})
        result = points.map_blocks(
            functools.partial(_block_values, self),
            chunks=(points.chunks[0], (self.q,)),
            meta=np.empty((0, 0)),
        )
        return result[0 if single else slice(None), 0 if self._scalar else slice(None)]


def _block_values(model: Model, block: Array) -> Array:
    return np.reshape(evaluate(model, block), (len(block), model.q))


def _check_out(out: Any, shape: tuple[int, ...]) -> Array:
    if not isinstance(out, np.ndarray) or (out.dtype.kind, out.dtype.itemsize) != ("f", 8):
        found = f"an array of {out.dtype}" if isinstance(out, np.ndarray) else type(out).__name__
        raise TypeError(f"out must be a NumPy array of float64, not {found}.")
    if out.shape != shape:
        raise ValueError(f"out must have the result's shape, {shape}, not {out.shape}.")
    if not out.flags.writeable:
        raise ValueError("out is read-only. Pass an array that can be written to.")
    return out


def check_model(model: object, name: str = "model") -> Model:
    if not isinstance(model, Model):
        hint = " Trainers return `model, info`: unpack it." if isinstance(model, tuple) else ""
        raise TypeError(f"{name} must be a kersur model, not {type(model).__name__}.{hint}")
    return model


def renamed(model: Any, layout: Layout) -> Any:
    """A model trained on bare arrays, with the column names of the frames they came from."""
    model = check_model(model, "The trainer's first result")
    if layout.input_names or layout.output_names:
        model = dataclasses.replace(model, _layout=layout._replace(scalar=model._scalar))
    return model


def require_derivatives(model: Model, function: str) -> None:
    if model._plan is None:
        raise TypeError(
            f"{function} needs derivatives, which a kernel that wraps a Python function doesn't "
            "have. Use built-in kernels."
        )
