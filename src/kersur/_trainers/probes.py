"""Points at which nothing is known, but where a model will be asked."""

import numpy as np

from .._checks.arrays import Array


def _neighbors(
    X: Array, gamma: Array, samples: int | Array, among: int, rng: "np.random.Generator"
) -> tuple[Array, Array]:
    """These samples or so many random ones, and for each another one `among` the nearest."""
    from scipy.spatial import cKDTree

    rows = samples if isinstance(samples, np.ndarray) else rng.integers(len(X), size=samples)
    origins, count, choices = X[rows], len(rows), min(len(X), among)
    near = cKDTree(X * gamma).query(
        origins * gamma, list(range(1, choices + 1)), eps=0.5 * (len(X) > 5000)
    )[1]
    return origins, X[np.asarray(near)[np.arange(count), rng.integers(1, choices, size=count)]]


def near_samples(X: Array, gamma: Array, samples: int | Array, rng: "np.random.Generator") -> Array:
    """They lie as the samples do: each near a sample, at the distance of a neighbour."""
    origins, others = _neighbors(X, gamma, samples, 8, rng)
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


def on_short_chords(X: Array, gamma: Array, count: int, rng: "np.random.Generator") -> Array:
    """Between a sample and one of its nearest neighbours, and so on any track that they share."""
    origins, others = _neighbors(X, gamma, count, 4, rng)
    return np.asarray(origins + rng.random((count, 1)) * (others - origins))
