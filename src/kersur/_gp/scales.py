"""Taking the units out of the columns."""

import numpy as np

from .._checks.arrays import Array, magnitude

_ROUNDING = 1000 * np.finfo(float).eps
# A value is far if the gap before it is this many times the range of the others.
_FAR = 20
_MOST_FAR_VALUES = 0.1
_MOST_FAR_ROWS = 0.25


def _far_entries(column: Array) -> Array:
    values = np.unique(column / magnitude(column))
    few = max(1, int(_MOST_FAR_VALUES * len(values)))
    if len(values) < 8:
        return np.full(len(column), False)
    low, high, gaps = few, len(values) - 1 - few, np.diff(values)
    # From the bulk outwards, so that a long but unbroken tail is not far.
    top = gaps[high:] > _FAR * (values[high:-1] - values[low])
    high = high + int(top.argmax()) if top.any() else len(values) - 1
    bottom = (gaps[:low] > _FAR * (values[high] - values[1 : low + 1]))[::-1]
    low = low - int(bottom.argmax()) if bottom.any() else 0
    scaled = column / magnitude(column)
    return np.asarray((scaled < values[low]) | (scaled > values[high]))


def far_entries(X: Array) -> Array:
    """Marks a few values far from all others of their input, such as the marker 9999."""
    far = np.column_stack([_far_entries(column) for column in X.T])
    return far & (far.any(axis=1).mean() <= _MOST_FAR_ROWS)


class Scales:
    """Takes each column to mean 0 and deviation 1, or to 0 if it is constant. NaN is ignored."""

    def __init__(self, rows: Array) -> None:
        missing = np.isnan(rows)
        if has_gaps := missing.any():
            rows = np.where(missing, np.nan_to_num(np.fmax.reduce(rows, axis=0)), rows)
        low, high = rows.min(axis=0), rows.max(axis=0)
        # Dividing by a power of two is exact, and keeps the squares from overflowing.
        sizes = np.ldexp(0.5, np.frexp(np.maximum(high, -low))[1])
        scaled, spread = rows / sizes, high / sizes - low / sizes
        known = ~missing | missing.all(axis=0) if has_gaps else True
        counts = np.sum(known, axis=0) if has_gaps else len(rows)
        mean = scaled.sum(axis=0, where=known) / counts
        scaled -= mean
        variance = np.square(scaled, out=scaled).sum(axis=0, where=known) / counts
        self.varies = spread > _ROUNDING
        self.mean = np.where(spread > 0, mean * sizes, rows[0])
        self.deviation = np.where(self.varies, np.sqrt(variance), 1) * sizes
        # What varies this little may be a constant, or zero, with the errors of its computation.
        self.may_be_rounding = self.varies & ((spread < 1e-5) | (sizes < 1e-6))

    def standard(self, rows: Array) -> Array:
        return np.asarray((rows - self.mean) / self.deviation * self.varies)
