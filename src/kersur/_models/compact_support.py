"""Wendland kernels whose support is small: each point meets only the centres near it."""

from typing import Any, NamedTuple

import numpy as np

from .._checks.arrays import Array
from .._kernels.algebra import Kernel, unscaled
from .._kernels.families import FAMILIES
from .._kernels.matrices import program

_FEWEST_POINTS = 1500
_LEAF_SIZE = 64


def support_scaling(k: Kernel, X: Array, largest_share: float = 0.05) -> Array | None:
    """Factors for the inputs that make the support a unit ball, if it covers little of X's box."""
    _, base = unscaled(k)
    if len(X) < _FEWEST_POINTS or base.name not in FAMILIES or not FAMILIES[base.name].compact:
        return None
    (leaf,) = program(base, X.shape[1])
    gamma = np.zeros(X.shape[1])
    gamma[list(leaf.columns)] = leaf.gamma
    share = np.prod(2 / np.maximum(gamma * np.ptp(X, axis=0), 2))
    return gamma if share <= largest_share else None


class LocalTerms(NamedTuple):
    """Patch p has the rows starts[p]:starts[p + 1], and matters in boxes[p]."""

    centers: Array
    coef: Array
    starts: Array
    boxes: Array


def local_terms(k: Kernel, centers: Array, coef: Array) -> LocalTerms | None:
    gamma = support_scaling(k, centers)
    if gamma is None:
        return None
    from scipy.spatial import cKDTree

    tree = cKDTree((centers - centers[0]) * gamma, leafsize=_LEAF_SIZE)
    firsts = []
    pending: list[Any] = [tree.tree]
    while pending:
        node = pending.pop()
        if node.lesser is None or node.greater is None:
            firsts.append(node.start_idx)
        else:
            pending += [node.greater, node.lesser]
    ordered = centers[tree.indices]
    with np.errstate(divide="ignore"):
        radius = 1 / gamma
    # Boxes are open, and their faces are rounded, so they move out by one unit in the last place.
    low = np.nextafter(np.minimum.reduceat(ordered, firsts) - radius, -np.inf)
    high = np.nextafter(np.maximum.reduceat(ordered, firsts) + radius, np.inf)
    starts = np.array([*firsts, len(centers)], dtype=np.intp)
    return LocalTerms(ordered, coef[tree.indices], starts, np.stack([low, high], axis=-1))


def sparse_scaling(k: Kernel, X: Array) -> Array | None:
    """As `support_scaling`, if interpolation on X is quicker with a sparse matrix."""
    return support_scaling(k, X, 0.02 if len(X) < 20_000 else 0.1)
