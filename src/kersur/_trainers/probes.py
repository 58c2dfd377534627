"""Points at which nothing is known, but where a model will be asked."""

import numpy as np

from .._checks.arrays import Array


def near_samples(X: Array, gamma: Array, count: int, rng: "np.random.Generator") -> Array:
    """They lie as the samples do: each near a sample, at the distance of a neighbour."""
    from scipy.spatial import cKDTree

    origins, choices = X[rng.integers(len(X), size=count)], min(len(X), 8)
    near = cKDTree(X * gamma).query(origins * gamma, list(range(1, choices + 1)))[1]
    others = X[np.asarray(near)[np.arange(count), rng.integers(1, choices, size=count)]]
    points = origins + rng.uniform(-1, 1, origins.shape) * (others - origins)
    return np.asarray(np.clip(points, X.min(axis=0), X.max(axis=0)))


def on_chords(X: Array, count: int, rng: "np.random.Generator") -> Array:
    """Between any two samples, and so in the gaps between clusters, tracks and layers."""
    first, second = X[rng.integers(len(X), size=(2, count))]
    return np.asarray(first + rng.random((count, 1)) * (second - first))


def levels(column: Array) -> Array:
    """The values of an input, with those that differ only by jitter taken as one."""
    values = np.unique(column)
    gaps = np.diff(values)
    wide = gaps > 0.1 * gaps.max(initial=0)
    if gaps[~wide].sum() > 0.1 * gaps.sum() or wide.sum() > len(column) / 4:
        return values
    return np.asarray(values[np.r_[True, wide]])


def between_levels(points: Array, X: Array, rng: "np.random.Generator") -> Array:
    """Moves each coordinate to anywhere between the levels of the samples next to it."""
    moved = points.copy()
    for column, known in zip(moved.T, map(levels, X.T), strict=True):
        if 1 < len(known) <= len(X) / 2:
            below = np.searchsorted(known, column, "right") - 1
            below -= np.isin(column, known) & (rng.random(len(column)) < 0.5)
            below = np.clip(below, 0, len(known) - 2)
            column[:] = rng.uniform(known[below], known[below + 1])
    return moved
