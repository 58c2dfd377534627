"""The runs so far, and where they fail."""

from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array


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
