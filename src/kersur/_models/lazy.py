"""Evaluating at a Dask array, which gives a Dask array."""

import functools
import math
from typing import Any

import numpy as np

from .._checks.arrays import Array, real_array
from .._checks.labels import lazily_as_trained
from .._checks.wrappers import is_lazy
from .._core.entry import CompiledModel, evaluate
from .blocks import checked_out
from .queries import Form, as_rows


def _block_values(model: CompiledModel, q: int, block: Array) -> Array:
    return np.reshape(evaluate(model, block), (len(block), q))


def evaluate_lazily(model: CompiledModel, form: Form, X: Any, out: Any) -> Any:
    """An xarray gets its values as a NumPy array, which are computed block by block."""
    given, X = X, lazily_as_trained("X", X, form.layout.inputs)
    if not is_lazy(X):
        return evaluate(model, X, out)
    if hasattr(type(given), "dims"):
        values = evaluate_lazily(model, form, X, None).compute()
        if out is not None:
            checked_out(out, np.shape(values))[...] = values
        return values if out is None else out
    if out is not None:
        raise TypeError(
            "out can't be used with a Dask array, whose result is lazy. Pass that result to "
            "dask.array.store."
        )
    real_array("X", np.empty(0, X.dtype))
    if X.ndim == 1 and form.d == 1:
        X = X[:, None]
    points, single = as_rows("X", X, form.d)
    if math.isnan(points.shape[0]) and len(points.chunks[1]) > 1:
        points = points.compute_chunk_sizes()
    points = points.rechunk({1: -1})
    result = points.map_blocks(
        functools.partial(_block_values, model, form.q),
        chunks=(points.chunks[0], (form.q,)),
        meta=np.empty((0, 0)),
    )
    if form.layout.output_shape:
        result = result.reshape(-1, *form.layout.output_shape)
    return result[0 if single else slice(None), 0 if form.layout.scalar else slice(None)]
