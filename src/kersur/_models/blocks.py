"""Answering a query of any dtype, layout and size, with bounded copies."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks.arrays import Array
from .._checks.wrappers import is_on_disk
from .._core.memory import require_memory
from .._kernels.matrices import row_blocks
from .queries import Form, as_rows, read_points


def checked_out(out: Any, shape: tuple[int, ...]) -> Array:
    if not isinstance(out, np.ndarray) or (out.dtype.kind, out.dtype.itemsize) != ("f", 8):
        found = f"an array of {out.dtype}" if isinstance(out, np.ndarray) else type(out).__name__
        raise TypeError(f"out must be a NumPy array of float64, not {found}.")
    if out.shape != shape:
        raise ValueError(f"out must have the result's shape, {shape}, not {out.shape}.")
    if not out.flags.writeable:
        raise ValueError("out is read-only. Pass an array that can be written to.")
    return out


def answer_in_blocks(
    fill: Callable[[Array, Array, Array | None], None], form: Form, X: Any, out: Any, jacobian: bool
) -> tuple[Any, Array | None]:
    """The values, and the Jacobians if asked, in the shapes that the user expects."""
    is_streamed = is_on_disk(X) and X.ndim == 2 and X.dtype.kind in "fiub"
    points, single = as_rows("X", X, form.d) if is_streamed else read_points(form, X)
    m, q, d = len(points), form.q, form.d
    shape = (m,) * (not single) + form.layout.output_axes(q)
    numbers = m * q * ((out is None) + d * jacobian)
    require_memory(8.0 * numbers, "The result", "Ask for fewer points at a time.")
    result = np.empty(shape) if out is None else checked_out(out, shape)
    if not is_streamed and np.may_share_memory(result, points):
        points = points.copy()
    rows = np.asarray(result).reshape(m, q)  # a view, unless it merges axes that have gaps
    slopes = np.empty((m, q, d)) if jacobian else None
    for block in row_blocks(m, d + q, max(2**21, 512 * (d + q))):
        target = np.require(rows[block], np.float64, ["C", "A"])
        inputs = np.require(points[block], object if form.takes_objects else float, ["C", "A"])
        fill(inputs, target, None if slopes is None else slopes[block])
        if not np.may_share_memory(target, rows):
            rows[block] = target
    if rows.size and not np.may_share_memory(rows, result):
        result[...] = rows.reshape(shape)
    return result[()] if out is None else out, None if slopes is None else slopes.reshape(*shape, d)
