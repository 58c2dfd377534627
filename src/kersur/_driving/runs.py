"""The runs so far, and where they fail."""

from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array

# A value is a penalty if it lies this many times as far above the least as all lower ones do.
_PENALTY_GAP = 1e3


class Run(NamedTuple):
    x: Array
    y: Array | None  # as the simulator gave it; None if it raised
    error: str = ""  # empty unless it failed
    is_test: bool = False  # whether it was drawn at random, to confirm a tolerance


def output_table(runs: list[Run]) -> Array:
    """Return their outputs, with the shape that the simulator gave, and NaN where it failed."""
    shapes = [run.y.shape for run in sorted(runs, key=lambda r: bool(r.error)) if run.y is not None]
    Y = np.full((len(runs), *(shapes[0] if shapes else ())), np.nan)
    for row, run in enumerate(runs):
        if not run.error:
            Y[row] = run.y
    return Y


def are_penalties(Y: Array) -> Array:
    """Mark the rows with about one huge value, by which a simulator tells that it has failed."""
    marks = np.full(len(Y), False)
    for column in Y.T:
        heights = column / 2 - column.min(initial=np.inf) / 2
        is_top = heights > heights.max(initial=0) / 2
        # Sizes count too, or runs that gather at a minimum would make all others look huge.
        rest = np.maximum(heights, np.abs(column) / 2)[~is_top]
        if len(np.unique(column[~is_top])) > 2 and heights.max() / _PENALTY_GAP > rest.max():
            marks |= is_top
    return marks


class Evidence(NamedTuple):
    """Points of the unit cube: those that gave Y, those that failed, and those under way."""

    U: Array
    Y: Array
    failed: Array
    pending: Array

    @classmethod
    def of(cls, U: Array, Y: Array, pending: Array) -> "Evidence":
        Y = Y.reshape(len(U), -1 if len(U) else 1)
        worked = np.isfinite(Y).all(axis=1)
        return cls(U[worked], Y[worked], U[~worked], pending)

    @property
    def taken(self) -> Array:
        return np.concatenate([self.U, self.failed, self.pending])

    def with_pending(self, U: Array) -> "Evidence":
        return self._replace(pending=np.r_[self.pending, U])

    def without_penalties(self) -> "Evidence":
        """Return it with those runs as failed, since they would blind any smooth model."""
        marks = are_penalties(self.Y)
        failed = np.r_[self.failed, self.U[marks]]
        return Evidence(self.U[~marks], self.Y[~marks], failed, self.pending)


def distances_between(A: Array, B: Array) -> Array:
    from scipy.spatial.distance import cdist  # slow to import

    return np.asarray(cdist(A, B))


def chances_of_success(points: Array, worked: Array, failed: Array) -> Array:
    """Go by the nearest run of each kind. The chance is a half midway between them."""
    if not len(failed) or not len(worked):
        return np.ones(len(points))
    to_worked, to_failed = (
        distances_between(points, runs).min(axis=1) ** 6 for runs in (worked, failed)
    )
    return np.asarray(to_failed / (to_failed + to_worked + 1e-300))
