"""The marks of failed runs, and the region in which runs have failed."""

import contextlib
import functools
import numbers
from typing import Any

import numpy as np

from ..._checks.arrays import Array, real_array
from ..._checks.categories import Columns
from ..._checks.frames import NamedColumns
from ..._checks.labels import labels_of
from ..._checks.wrappers import innermost, is_lazy
from ..._gp.dataset import Dataset
from ..._gp.scales import Scales
from ..._gp.warp_family import is_even_in_logarithm
from ..._kernels.algebra import kernel
from ..._models import tree
from ..._models.leaves import KernelSum
from ..._models.warps import Warp, warped
from .reading import Reading

# The region is bounded by up to so many runs of each kind, and by so many near each failed one.
_MOST_RUNS, _NEIGHBORS = 500, 8


def _number(item: Any) -> Any:
    with contextlib.suppress(ValueError):
        return float(item) if isinstance(item, str) else item
    return item.strip() or np.nan


def _are_marked(marks: list[Any], values: Array) -> Array:
    """A mark is rounded as the values were."""
    own = np.array([mark for mark in marks if not isinstance(mark, str)], float)
    return np.isin(values, own.astype(values.dtype) if values.dtype.kind == "f" else own)


def _without_marks(marks: list[Any], values: Array) -> Array:
    return np.where(_are_marked(marks, values), np.nan, values)


def with_failed_as_nan(Y: Any, failed: Any) -> tuple[Any, Array]:
    """Return the outputs with NaN in the marked cells, and the rows that have one."""
    given = [] if failed is None else [failed] if np.ndim(failed) == 0 else list(failed)
    if not all(isinstance(mark, str | numbers.Real) for mark in given):
        raise TypeError(
            f"failed must list the numbers or texts that mark a failed run, not {failed!r}."
        )
    marks, rows = list(map(_number, given)), set[int]()
    if marks and is_lazy(innermost(Y)):
        return innermost(Y).map_blocks(
            functools.partial(_without_marks, marks), dtype=float
        ), np.zeros(0, int)
    if marks and (columns := Columns(Y)).labelled:
        replaced = {}
        for j, items in columns.labelled.items():
            cells = [np.nan if item is None else _number(item) for item in items]
            rows |= (
                own := {
                    row for row, cell in enumerate(cells) if isinstance(cell, str) and cell in marks
                }
            )
            cells = [np.nan if row in own else cell for row, cell in enumerate(cells)]
            # Another text is refused, with its row.
            replaced[j] = real_array("Y", np.array(cells, dtype=object))
        names, Y = labels_of(Y, np.zeros((0, 1))).names, columns.replaced(replaced)
        Y = NamedColumns(Y.astype(float), names) if isinstance(Y, np.ndarray) else Y
    if marks and (is_marked := _are_marked(marks, values := real_array("Y", Y))).any():
        rows |= set(np.nonzero(np.atleast_1d(is_marked))[0].tolist())
        factors, names = (
            np.where(is_marked, np.nan, 1),
            labels_of(Y, values.reshape(len(values), -1)).names,
        )
        keeps_labels = hasattr(Y, "__array_ufunc__") and not names  # such as a quantity
        Y = Y * factors if keeps_labels else NamedColumns(values * factors, names)
    return Y, np.array(sorted(rows), int)


def failure_region(reading: Reading, data: Dataset) -> tree.Node | None:
    """Return a function that is positive where the nearest runs have failed, if any have.

    Each run votes with the eighth power of its inverse distance.
    """
    from scipy.spatial.distance import cdist

    has_failed, encoding = reading.has_failed, data.encoding
    has_worked = np.isin(np.arange(len(has_failed)), data.runs.rows) & ~has_failed
    if not (has_failed.any() and has_worked.any()):
        return None
    U = encoding.encoded(reading.samples.X)
    warps = tuple(
        Warp(knee=float(u.min())) if wide else None
        for u, wide in zip(U.T, is_even_in_logarithm(U), strict=True)
    )
    U = warped(warps, U)
    failed, worked = (np.unique(U[own], axis=0) for own in (has_failed, has_worked))
    failed, units = failed[:: 1 + len(failed) // (4 * _MOST_RUNS)], Scales(U).deviation
    distances = cdist(failed / units, worked / units)
    near = np.argpartition(distances, min(_NEIGHBORS, len(worked)) - 1, axis=1)[:, :_NEIGHBORS]
    worked = worked[np.union1d(near, np.arange(0, len(worked), 1 + len(worked) // _MOST_RUNS))]
    # A point that has worked once is in range, even if it has failed too.
    votes = np.r_[np.ones(len(failed)), np.full(len(worked), -1.01)][:, None]
    k = kernel(
        "imq", gamma=10 / np.clip(distances[distances > 0].min(initial=1), 1e-2, 1) / units, beta=-4
    )
    node: tree.Node = KernelSum(votes, k, np.r_[failed, worked])
    node = tree.InputWarp(node, warps) if any(warps) else node
    return (
        node if encoding.is_plain else tree.InputEncoding(node, encoding.levels, encoding.periods)
    )
