"""Proper orthogonal decomposition: thousands of outputs as a few modes."""

import itertools

import numpy as np
from scipy import linalg

from ..._checks.arrays import Array, row_norms
from .filling import filled

# Outputs whose deviations differ by this factor, with none between, are in other units.
_UNIT_GAP = 30.0
_MOST_ROWS = 3000
MOST_MODES = 255


def _components(rows: Array) -> tuple[Array, Array]:
    """Singular values and right singular vectors."""
    _, sizes, axes = linalg.svd(rows[:_MOST_ROWS], full_matrices=False, check_finite=False)
    return sizes, axes


def _units(centered: Array, means: Array) -> Array:
    """One for all outputs, unless they fall into blocks such as pressures and strains."""
    deviations = row_norms(centered.T) / np.sqrt(len(centered))
    units, order = np.full(len(deviations), deviations.max() or 1.0), np.argsort(deviations)[::-1]
    gaps = np.flatnonzero(deviations[order[1:]] < deviations[order[:-1]] / _UNIT_GAP) + 1
    for block in np.split(order, gaps)[1:]:
        if (size := deviations[block[0]]) > 1e-9 * np.abs(means[block]).max():
            # Rounding errors have no few modes that hold nearly all of them.
            energies = _components(centered[:, block] / size)[0] ** 2
            if (
                energies[: max(1, len(centered) // 8)].sum() > 0.99 * energies.sum()
                and len(block) > len(centered) // 4
            ):
                units[block] = size
    return units


class Decomposition:
    """`modes` has a column for each row of `basis`; its last row is the mean."""

    def __init__(self, X: Array, Y: Array) -> None:
        known = ~np.isnan(Y)
        mean = np.nanmean(Y, axis=0)
        units = _units(np.where(known, Y - mean, 0), mean)
        self._centered = (Y - mean) / units
        if not known.all():
            self._centered = filled(X, self._centered)
            mean = mean + units * self._centered.mean(axis=0)
            self._centered -= self._centered.mean(axis=0)
        sizes, axes = _components(self._centered)
        rank = int(np.clip(np.sum(sizes > 1e-13 * sizes[0]), 1, MOST_MODES))
        self.modes = self._centered @ axes[:rank].T
        self.basis, self._axes, self._units = np.vstack([axes[:rank] * units, mean]), axes, units
        self.unit = float(units.max())
        # The mean square that is lost with each number of modes.
        self.losses = np.r_[np.cumsum(sizes[::-1] ** 2)[::-1], 0][: rank + 1] / min(
            len(Y), _MOST_ROWS
        )

    def truncated(self, rank: int) -> Array:
        return self.basis[[*range(rank), -1]]

    def slopes_of_modes(self, slopes: Array) -> Array:
        """From (n, q, d) to (n, modes, d)."""
        return np.asarray(self._axes[: self.modes.shape[1]] @ (slopes / self._units[:, None]))

    def unseen_remainder(self, rank: int, rows: Array) -> Array:
        """What so many modes would miss of these rows, had each been left out of the basis."""
        modes = self.modes[:, :rank]
        leverage = np.sum(modes[rows] ** 2 / np.maximum(np.sum(modes**2, axis=0), 1e-300), axis=1)
        remainder = (self._centered[rows] - modes[rows] @ self._axes[:rank]) * self._units
        return np.asarray(remainder / np.maximum(1 - leverage, 0.05)[:, None])


def mode_groups(rank: int) -> list[tuple[int, ...]]:
    """Later modes wiggle more, and matter less: so groups double in size."""
    ends = [0, *(min(2**power, rank) for power in range((rank - 1).bit_length() + 1))]
    return [tuple(range(first, last)) for first, last in itertools.pairwise(ends)]
