"""Making sure that the samples of a patch speak for its whole box.

Samples on a few lines or planes, or on one side of a hole, leave some polynomial small on them and
large in the box. Such a patch borrows well-spread samples from ever farther away. Monomials that
even those don't determine are left out.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._checks.arrays import Array
from ..._core.determinacy import amplifications
from ..._core.runtime import poll, threads
from ..._kernels.polynomial import monomial_powers

# A monomial's largest value in the box over its RMS on the samples is about 3 if they fill it.
_WELL_DETERMINED = 9.0
_USABLE = 200.0
# Without these monomials the kernel is not definite, so they go only if they are hopeless.
_USABLE_IF_NEEDED = 1000.0
_PATCHES_AT_ONCE = 4096


def _spread_points(d: int, count: int) -> Array:
    """In the unit cube, by the additive sequence of the generalised golden ratio."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (d + 1))
    return (0.5 + np.arange(count)[:, None] * ratio ** -np.arange(1.0, d + 1)) % 1


class Reach:
    """Boxes have the shape (patches, d, 2), and lie within the box of the samples."""

    def __init__(self, X: Array, metric: Array, size: int, degree: int) -> None:
        self._X, self._metric, self._size, d = X, metric, size, X.shape[1]
        self._low, self._high = X.min(axis=0), X.max(axis=0)
        # A kernel without a polynomial needs samples on all sides just as much.
        has_room = size >= 4 * math.comb(d + 2, d)
        self._powers = monomial_powers(d, max(degree, 2 if has_room else 1))
        levels = np.linspace(0, 1, 3) if d > 2 else np.linspace(0, 1, 4)
        self._probes = np.array(list(itertools.product(levels, repeat=d)))

    @functools.cached_property
    def _tree(self) -> Any:
        from scipy.spatial import cKDTree

        return cKDTree((self._X - self._low) * self._metric, balanced_tree=False)

    def _amplifications(self, members: Sequence[Array], boxes: Array, limits: Array) -> Array:
        starts = np.cumsum([0, *map(len, members)], dtype=np.intp)
        rows, powers = np.concatenate(members), self._powers[: len(limits)]
        return amplifications(self._X, rows, starts, boxes, powers, self._probes, limits)

    def failures(self, members: Sequence[Array], boxes: Array) -> Array:
        """How many monomials each patch leaves poorly determined."""
        limits = np.full(len(self._powers), _WELL_DETERMINED)
        return np.asarray(np.sum(~(self._amplifications(members, boxes, limits) <= limits), axis=1))

    def usable(self, members: Sequence[Array], boxes: Array, terms: int, needed: int) -> Array:
        """Marks the leading `terms` monomials that each patch may use."""
        if terms == 0:
            return np.zeros((len(boxes), 0), bool)
        limits = np.where(self._powers[:terms].sum(axis=1) > needed, _USABLE, _USABLE_IF_NEEDED)
        return self._amplifications(members, boxes, limits) <= limits

    def _around(self, boxes: Array, growth: Array, count: int) -> Array:
        """For each box, the samples nearest to `count` points in it, once it has grown."""
        low, high = boxes[..., 0], boxes[..., 1]
        margin = (high - low) * (growth[:, None] - 1) / 2
        low, high = np.maximum(low - margin, self._low), np.minimum(high + margin, self._high)
        points = low[:, None] + _spread_points(len(self._low), count) * (high - low)[:, None]
        # Nearly the nearest will do, and is found far sooner beside a dense line.
        scaled = (points - self._low) * self._metric
        return np.asarray(self._tree.query(scaled, eps=0.1, workers=threads())[1])

    def _growth(self, members: Sequence[Array], boxes: Array) -> Array:
        """The least factor by which each box must grow to leave the fewest failures."""
        count = min(4 * len(self._powers), self._size // 2)
        widths = np.ptp(boxes, axis=2)
        whole = np.max((self._high - self._low) / np.where(widths > 0, widths, np.inf), axis=1)
        best, fewest = np.ones(len(boxes)), np.full(len(boxes), np.inf)
        left, growth = np.arange(len(boxes)), 1.0
        while len(left):
            poll()
            near = self._around(boxes[left], np.full(len(left), growth), count)
            joined = [
                np.union1d(members[p][:: 1 + len(members[p]) // count], rows)
                for p, rows in zip(left.tolist(), near, strict=True)
            ]
            failures = self.failures(joined, boxes[left])
            better = failures < fewest[left]
            best[left[better]], fewest[left[better]] = growth, failures[better]
            left, growth = left[(failures > 0) & (growth < 2 * whole[left])], 2 * growth
        return best

    def extended(self, members: Sequence[Array], boxes: Array) -> list[Array]:
        """Each patch, which must be at most half full, with the samples that it borrows."""
        result = []
        for first in range(0, len(boxes), _PATCHES_AT_ONCE):
            batch = slice(first, first + _PATCHES_AT_ONCE)
            own, part = members[batch], boxes[batch]
            spread = self._around(part, 1.5 * self._growth(own, part), self._size // 2)
            middles = (part.mean(axis=2) - self._low) * self._metric
            count = min(self._size // 2, len(self._X))
            nearest = self._tree.query(middles, list(range(1, count + 1)), workers=threads())[1]
            for rows, far, near in zip(own, spread, nearest, strict=True):
                rows = np.union1d(rows, far)
                result.append(np.union1d(rows, near) if len(rows) < count else rows)
        return result
