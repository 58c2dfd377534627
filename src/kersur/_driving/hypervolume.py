"""Pareto fronts, and the volume that they dominate. All objectives are minimised."""

import numpy as np

from .._checks.arrays import Array

# By default, the reference point lies this share of the front's extent beyond it.
_BEYOND = 0.1


def on_front(Y: Array) -> Array:
    """Return the rows that no other dominates, in rising order of Y. Of equal ones, the first."""
    rows: list[int] = []
    for row in np.lexsort(Y.T[::-1]).tolist():
        if not (Y[rows] <= Y[row]).all(axis=1).any():
            rows.append(row)
    return np.array(rows, dtype=np.intp)


def default_reference(Y: Array) -> Array:
    front = Y[on_front(Y)]
    extent = np.maximum(np.ptp(front, axis=0), _BEYOND * Y.std(axis=0))
    return np.asarray(front.max(axis=0) + _BEYOND * np.where(extent > 0, extent, 1))


class Undominated:
    """The space below a reference point that no point dominates, as disjoint boxes."""

    def __init__(self, reference: Array) -> None:
        self.low, self.high = np.full((1, len(reference)), -np.inf), reference[None].astype(float)

    def add(self, y: Array) -> float:
        """Take away what this point dominates, and return the volume of that."""
        is_cut = (y < self.high).all(axis=1)
        low, high = self.low[is_cut], self.high[is_cut]
        lows, highs = [self.low[~is_cut]], [self.high[~is_cut]]
        for j, value in enumerate(y):
            has_rest = low[:, j] < value
            lows.append(low[has_rest])
            highs.append(np.where(np.arange(len(y)) == j, value, high[has_rest]))
            low[:, j] = np.maximum(low[:, j], value)
        self.low, self.high = np.concatenate(lows), np.concatenate(highs)
        return float(np.prod(high - low, axis=1).sum())
