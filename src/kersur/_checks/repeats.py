"""Finding the samples that repeat each other, exactly or nearly."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .arrays import Array

_NEIGHBORS = 8
# A tree is no help with more inputs, and copies are copies in any projection.
_TREE_INPUTS = 8


def in_order_of_appearance(labels: Array) -> Array:
    """The same groups, numbered from 0 in an order that doesn't change with the units."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse.ravel()]


def exact_labels(X: Array) -> Array:
    """Equal rows get the same label."""
    if X.dtype == object:
        seen: dict[Any, int] = {}
        keys = (x if isinstance(x, Hashable) else repr(np.asarray(x, object).tolist()) for x in X)
        return np.array([seen.setdefault(key, len(seen)) for key in keys], dtype=np.intp)
    rows = np.ascontiguousarray(X + 0.0)  # adding 0 turns −0 into 0
    return in_order_of_appearance(rows.view(f"V{rows[0].nbytes}").ravel())


def _in_unit_cube(X: Array) -> Array:
    """The bulk of each input that varies, so that a few far values don't squeeze the rest."""
    low, middle, high = np.quantile(X, [0.1, 0.5, 0.9], axis=0)
    spread = np.where(high > low, 1.25 * (high - low), np.ptp(X, axis=0))
    varies = spread > 1e-12 * np.abs(middle)
    return np.clip((X - middle)[:, varies] / spread[varies], -1e100, 1e100)


def _components(count: int, pairs: tuple[Array, Array]) -> Array:
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(pairs[0]), bool), pairs), shape=(count, count))
    return np.asarray(csgraph.connected_components(graph, directed=False)[1])


def _tight_groups(U: Array, tightness: float) -> Array:
    """Groups that are smaller than `tightness` times the distance between groups."""
    from scipy.spatial import cKDTree

    n, d = U.shape
    tree, alone = cKDTree(U), np.arange(n)
    # The spacing of evenly spread samples bounds how far apart the members of a group can be.
    reach = tightness * np.sqrt(d) * 0.5 * (n / _NEIGHBORS) ** (-1 / d)
    distances, near = map(np.asarray, tree.query(U, min(_NEIGHBORS, n), distance_upper_bound=reach))
    by_chance = max(0.02, 8 * tightness**d)
    for radius in reach * 0.25 ** np.arange(6):
        linked = distances[:, 1:] < radius
        if linked.any(axis=1).mean() <= by_chance:
            break
        labels = _components(n, (np.nonzero(linked)[0], near[:, 1:][linked]))
        first = np.unique(labels, return_index=True)[1]
        if len(first) < 3:
            continue
        extent = np.zeros(len(first))
        np.maximum.at(extent, labels, np.linalg.norm(U - U[first][labels], axis=1))
        gaps = np.asarray(cKDTree(U[first]).query(U[first], 2)[0])[:, 1]
        is_tight = extent < tightness * np.minimum(gaps, np.median(gaps))
        # A chain of close points is no group, but a track or a line.
        if np.mean((is_tight & (extent > 0))[labels]) > by_chance:
            return np.where(is_tight[labels], first[labels], alone)
    return alone


def copy_labels(X: Array, tightness: float = 0.05) -> Array:
    """Rows get the same label if they are equal, or far closer than the samples are otherwise."""
    labels = exact_labels(X)
    if X.dtype == object or labels.max() < 5:
        return labels
    U = _in_unit_cube(X[np.unique(labels, return_index=True)[1]])
    if U.shape[1] > _TREE_INPUTS:
        mixing = np.random.default_rng(0).standard_normal((U.shape[1], _TREE_INPUTS))
        U = np.einsum("ij,jk->ik", U, mixing) / np.sqrt(U.shape[1])
    return in_order_of_appearance(_tight_groups(U, tightness)[labels]) if U.size else labels
