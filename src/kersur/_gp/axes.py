"""The principal axes of a matrix gamma, and how many of them the sites support."""

import numpy as np

from .._checks.arrays import Array
from .dataset import Dataset
from .scales import Scales
from .spec import Spec
from .tuning import SEARCH_SITES, Tuned, conditioned, on_most_sites

# A Newton step solves a system of this size at most.
MOST_ENTRIES = 600
# An axis is faint if it is this much weaker than the strongest, or than the one before it.
FAINT = 0.2


def principal_axes(A: Array) -> Array:
    """Return a matrix with the same kernel, whose rows are orthogonal and fall in length."""
    _, sizes, axes = np.linalg.svd(A, full_matrices=False)
    return np.asarray(sizes[:, None] * axes)


def free_entries(rank: int, d: int) -> int:
    """Return how many entries of such a matrix matter, since a rotation of its rows doesn't."""
    return rank * d - rank * (rank - 1) // 2


def tuned_with_weak_axes(spec: Spec, data: Dataset) -> Tuned:
    """Tune it on most sites. Those may show weak directions that the search's few could not."""
    scales = Scales(spec.inputs(data.X))
    term, used = spec.terms[0], np.flatnonzero(scales.varies)
    can_grow = term.gamma is not None and term.is_oblique and len(term.gamma) < len(used)
    can_grow = can_grow and not term.keeps_zeros
    all_entries = free_entries(len(used), len(used))
    if not can_grow or len(data) <= SEARCH_SITES or all_entries > MOST_ENTRIES // 2:
        return on_most_sites(spec, data)

    def with_axes(like: Spec, A: Array) -> Spec:
        gamma = np.zeros((len(A), len(scales.varies)))
        gamma[:, used] = A / scales.deviation[used]
        return like._replace(terms=(like.terms[0]._replace(gamma=gamma),))

    def axes_of(like: Spec) -> Array:
        return principal_axes((like.terms[0].gamma * scales.deviation)[:, used])

    A = axes_of(spec)
    missing = np.linalg.svd(A)[2][len(A) :] * FAINT * np.linalg.norm(A[-1])
    full = on_most_sites(with_axes(spec, np.vstack([A, missing])), data)
    some = data.first(len(full.loo_errors))
    # Akaike's criterion: each entry must gain 1 in the log likelihood.
    price = all_entries - free_entries(len(A), len(used))
    if full.cost + price < min(
        conditioned(each, some).cost
        for each in (spec, with_axes(full.spec, axes_of(full.spec)[: len(A)]))
    ):
        return full
    return on_most_sites(spec, data)
