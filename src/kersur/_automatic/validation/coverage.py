"""Whether the design covers the space, so that held-out errors speak for the points between sites.

Held-out sites lie where the others do. If those crowd on lines, layers or clusters, their errors
say little about the gaps. The Gaussian process behind the kernel tells by how much they differ.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from ..._checks.arrays import Array
from ..._gp.dataset import Dataset
from ..._gp.scales import Scales
from ..._gp.spec import Spec, Term
from ..._gp.tuning import SEARCH_SITES, conditioned
from ..._kernels.algebra import Kernel
from ..._kernels.matrices import diagonal, matrix
from ..._trainers.probes import levels
from .probes import Probes

_PROBES = 500
# By how much the expected error may be larger between the levels, in the gaps, and in the box.
_LARGEST_GROWTH = np.array([2.0, 2.0, 3.0])
# And by how much the typical distance to the nearest site may be. For even sites it is smaller.
_WIDEST_GAP = 1.6
# With so few levels the data can't even show how smooth the function is between them.
_FEW_LEVELS = 4
_MOST_LEVELS = 30
_ROUNDING = 1e-14
# What a process expects between the levels can be this many times its true error.
_GUESS_MARGIN = 10
_FEWEST_SITES = 8


class Gaps(NamedTuple):
    """Why held-out sites mislead."""

    swept_inputs: Array  # those with few levels; none if the cause is another
    rmse: float  # that the process expects there beyond that at the sites, over the deviation
    are_wide: bool  # whether distances alone show them, whatever the process expects


def _has_gaps(Z: Array, probes: Array, gamma: Array) -> bool:
    """Go by distances alone, since a kernel can be wrong about what it has never seen."""
    from scipy.spatial import cKDTree

    # The distance to the nearest of random sites scatters by 1/d of itself. This is two standard
    # errors of the mean distance.
    chance = 1 + 2 / (Z.shape[1] * np.sqrt(len(Z)))

    def has_gaps(metric: Array) -> bool:
        tree = cKDTree(Z * metric)
        to_neighbor = np.asarray(tree.query(Z[:_PROBES] * metric, [2], eps=0.1)[0])
        to_site = np.asarray(tree.query(probes * metric, [1], eps=0.1)[0])
        return any(
            size(to_site) > _WIDEST_GAP * chance * size(to_neighbor)
            for size in (np.median, lambda distances: np.sqrt(np.mean(distances**2)))
        )

    shares = gamma / gamma.max()
    return has_gaps(np.maximum(shares, 0.5)) or has_gaps(np.where(shares > 0.1, 1, 0.5))


def find_gaps(k: Kernel, reg: float, metric: Array, data: Dataset, seed: int) -> Gaps | None:
    """Return None if the sites cover the space. `data` is warped, and k is a kernel on it."""
    data = data.bulk
    data = data.take(np.r_[True, np.diff(data.groups) > 0]).first(40 * _PROBES)
    scales = Scales(data.X)
    if len(data) < _FEWEST_SITES or not (metric * scales.varies).any():
        return None
    some, probes = data.first(SEARCH_SITES), Probes(data, metric, seed)
    posterior = conditioned(Spec.unwarped(some)._replace(terms=(Term(k, None),), reg=reg), some)
    points = probes.between_levels(_PROBES), probes.in_gaps(_PROBES), probes.in_box(_PROBES)
    variances = posterior.covariance.ridge.mean() + np.maximum(
        [diagonal(k, each) - posterior.explained(matrix(k, each, some.X).T) for each in points], 0
    )
    between, at_sites = variances.mean(axis=1), np.mean(1 / posterior.precision.diagonal())
    at_sites += _ROUNDING
    on_levels, in_gaps, in_box = between > _LARGEST_GROWTH**2 * at_sites
    # Any design leaves the corners of its box empty, so the typical point must be worse too.
    in_box &= np.median(variances[2]) > at_sites

    counts = np.array([len(levels(column)) for column in data.X.T])
    used = scales.varies & (metric > 0)
    for block, own in zip(data.encoding.blocks, data.encoding.levels, strict=True):
        counts[block] = len(data) if own else counts[block]  # nothing lies between its levels
    is_swept = counts <= min(np.clip(counts[used].min(), 10, _MOST_LEVELS), len(data) / 2)
    few = used & ((counts <= _FEW_LEVELS) | (on_levels & is_swept))
    Z, standard_probes = (scales.standard(each)[:, used] for each in (data.X, points[1]))
    are_wide = _has_gaps(Z, standard_probes, (metric * scales.deviation)[used])
    if not (few.any() or on_levels or in_gaps or in_box or are_wide):
        return None
    excess = max(0.0, (between[0] if few.any() else between[: 2 + in_box].max()) - at_sites)
    return Gaps(np.flatnonzero(few), float(np.sqrt(excess * posterior.variance)), are_wide)


def rmse_between_levels(spec: Spec, sites: Dataset) -> float:
    """Return the least that is likely there, over the deviation, if an input has few levels."""
    counts = [len(levels(column)) for column in sites.first(SEARCH_SITES).X.T]
    if not (spec.terms and any(2 < count <= _MOST_LEVELS for count in counts)):
        return 0.0
    own = dataclasses.replace(sites, X=spec.inputs(sites.X), Y=spec.outputs_warped(sites.Y))
    gaps = find_gaps(spec.kernel(own.X), spec.reg, spec.metric(own.X), own, 0)
    return gaps.rmse / _GUESS_MARGIN if gaps and len(gaps.swept_inputs) else 0.0
