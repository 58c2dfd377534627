"""Random points among the sites of a dataset, where nothing is known but a model will be asked."""

import numpy as np

from ..._checks.arrays import Array
from ..._gp.dataset import Dataset
from ..._trainers.probes import between_levels, near_samples, on_chords, on_short_chords

_MOST_KNOWN = 1000


class Probes:
    """They are drawn in the dataset's own order of the inputs, so the user's doesn't matter.

    `metric` has an inverse length scale for each input. There must be two sites or more.
    """

    def __init__(self, data: Dataset, metric: Array, seed: int) -> None:
        order, self._rng = data.input_order, np.random.default_rng(seed)
        self._X, self._metric = data.X[:, order], metric[order]
        self._back, self._data = np.argsort(order), data

    def _in_users_order(self, points: Array) -> Array:
        points = np.ascontiguousarray(points[:, self._back])
        # The columns of a category or a period mean something only as those of a real input.
        encoding = self._data.encoding
        for block, levels, period in zip(encoding.blocks, *encoding[:2], strict=True):
            if period:
                angles = np.arctan2(points[:, block[1]], points[:, block[0]])
                points[:, block] = np.c_[np.cos(angles), np.sin(angles)]
            elif levels:
                known = np.unique(self._data.X[:_MOST_KNOWN, block], axis=0)
                nearness = points[:, block] @ known.T - np.sum(known**2, axis=1) / 2
                nearness += 1e-9 * self._rng.random(nearness.shape)
                points[:, block] = known[nearness.argmax(axis=1)]
        return points

    def like_sites(self, sites: int | Array) -> Array:
        """Return a point near each of these sites, or near so many random ones."""
        return self._in_users_order(near_samples(self._X, self._metric, sites, self._rng))

    def around_sites(self, count: int) -> Array:
        """Return points near the sites, but also between the levels of any input that has few."""
        near = near_samples(self._X, self._metric, count, self._rng)
        return self._in_users_order(between_levels(near, self._X, self._rng))

    def between_levels(self, count: int) -> Array:
        """Return sites that are moved between the levels of their numeric inputs."""
        rows, encoding = self._rng.integers(len(self._X), size=count), self._data.encoding
        points = self._in_users_order(between_levels(self._X[rows], self._X, self._rng))
        for block, levels in zip(encoding.blocks, encoding.levels, strict=True):
            if levels:  # nothing lies between those of a category
                points[:, block] = self._data.X[rows][:, block]
        return points

    def in_gaps(self, count: int) -> Array:
        return self._in_users_order(on_chords(self._X, count, self._rng))

    def in_box(self, count: int) -> Array:
        low, high = self._X.min(axis=0), self._X.max(axis=0)
        return self._in_users_order(self._rng.uniform(low, high, (count, len(low))))

    def everywhere(self, count: int) -> Array:
        """Return points near the sites, along their tracks, in gaps, and on their box's faces."""
        rng, low, high = self._rng, self._X.min(axis=0), self._X.max(axis=0)
        outer = rng.uniform(low, high, (count // 5, len(low)))
        sides = rng.random(outer.shape) * rng.uniform(1, 4, (len(outer), 1))
        outer = np.where(sides < 0.5, low, np.where(sides < 1, high, outer))
        along = on_short_chords(self._X, self._metric, 3 * count // 10, rng)
        parts = [self.around_sites(3 * count // 10), self.in_gaps(count // 5)]
        return rng.permutation(np.concatenate([*parts, *map(self._in_users_order, (outer, along))]))
