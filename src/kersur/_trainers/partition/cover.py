"""Overlapping boxes that cover all of space, each with the samples that its local model fits."""

from typing import NamedTuple

import numpy as np

from ..._checks.arrays import Array
from ..._core.runtime import poll

_DEEPEST_PER_INPUT = 50


class Cover(NamedTuple):
    boxes: Array  # (patches, d, 2); a face on the outside is infinitely far away
    ramps: Array  # (patches, d): the length over which a weight rises from a face
    members: Array  # the rows of each patch in turn
    starts: Array  # (patches + 1,): where each patch begins in `members`


def _cells(U: Array, metric: Array, size: int, overlap: float) -> list[tuple[Array, Array, Array]]:
    """Halve the bounding box until no cell, widened by the overlap, holds more than `size` points.

    U is (d, n). A cell is its two corners and its rows; they come in an order that follows space.
    """
    cells = []
    pending = [(U.min(axis=1), U.max(axis=1), np.arange(U.shape[1]), U, 0)]
    while pending:
        low, high, rows, points, depth = pending.pop()
        axis = int(np.argmax((high - low) * metric))
        middle, reach = (low[axis] + high[axis]) / 2, overlap * (high[axis] - low[axis]) / 2
        # Repeated points can't be parted, and neither can faces that rounding would merge.
        inseparable = depth > _DEEPEST_PER_INPUT * len(U) or middle + reach / 1024 == middle
        if len(rows) <= size or inseparable or (depth > 20 and not np.ptp(points, axis=1).any()):
            cells.append((low, high, rows))
            continue
        if len(rows) > 20 * size:
            poll()
        for lower, upper in ((middle, high[axis]), (low[axis], middle)):
            inside = np.flatnonzero(
                (points[axis] >= lower - reach) & (points[axis] <= upper + reach)
            )
            corners = low.copy(), high.copy()
            corners[0][axis], corners[1][axis] = lower, upper
            pending.append((*corners, rows[inside], points.take(inside, axis=1), depth + 1))
    return cells


def make_cover(X: Array, metric: Array, size: int, overlap: float) -> Cover:
    """`metric` scales the inputs so that the kernel is round."""
    cells = _cells(np.ascontiguousarray(X.T), metric, size, overlap)
    low, high = (np.array([cell[side] for cell in cells]) for side in range(2))
    members = [cell[2] for cell in cells]

    # A patch at the edge of a cluster, or in a gap, borrows the samples nearest to its middle.
    fewest = min(size // 4, len(X))
    if thin := [patch for patch, rows in enumerate(members) if len(rows) < fewest]:
        from scipy.spatial import cKDTree

        tree = cKDTree((X - X[0]) * metric, balanced_tree=False, compact_nodes=False)
        middles = ((low[thin] + high[thin]) / 2 - X[0]) * metric
        nearest = tree.query(middles, list(range(1, min(size // 2, len(X)) + 1)))[1]
        for patch, rows in zip(thin, np.asarray(nearest), strict=True):
            members[patch] = np.union1d(members[patch], rows)

    # A local model is least accurate at the rim of its samples, so its weight ends short of that.
    reach = 0.8 * overlap * (high - low)
    boxes = np.stack(
        [
            np.where(low == X.min(axis=0), -np.inf, low - reach),
            np.where(high == X.max(axis=0), np.inf, high + reach),
        ],
        axis=-1,
    )
    starts = np.cumsum([0, *map(len, members)], dtype=np.intp)
    return Cover(boxes, np.where(reach > 0, 2 * reach, 1.0), np.concatenate(members), starts)
