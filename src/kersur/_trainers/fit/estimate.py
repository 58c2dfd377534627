"""Whether errors on held-out samples speak for the space between the samples.

Held-out samples lie where the others do. If those crowd on lines, layers or clusters, their errors
say little about the gaps. The Gaussian process behind the kernel tells by how much they differ.
"""

from typing import NamedTuple

import numpy as np

from ..._checks.arrays import Array
from ..._models.metrics import rms
from ..probes import between_levels, levels, on_chords
from .choice import KernelChoice
from .folds import NESTED_SAMPLES
from .likelihood import factorize
from .sites import Sites

_MOST_SITES = 1200
_MOST_LEFT_OUT, _FAR_LARGER = 2500, 2.0
_PROBES = 500
# By how much the expected error may be larger between the samples.
_TOLERATED = 2.0
# And by how much the distance to the nearest sample may be. For even samples it is smaller.
_WIDEST_GAP = 1.6
# With so few levels the data can't even show how smooth the function is between them.
_FEW_LEVELS = 4
_MOST_LEVELS = 30
_ROUNDING = 1e-14

OVERLOOKED = ", and leaving out each sample in turn, where that shows far larger errors"


class Blindness(NamedTuple):
    """Why held-out samples mislead."""

    inputs: Array  # those with few levels; none if the cause is another
    hidden: Array  # for each output, the RMSE between the samples that they are expected to miss


def _has_gaps(X: Array, probes: Array, gamma: Array) -> bool:
    """By distances alone, since a kernel can be wrong about what it has never seen."""
    from scipy.spatial import cKDTree

    def has_gaps(metric: Array) -> bool:
        tree = cKDTree(X * metric)
        to_neighbor = np.asarray(tree.query(X[:_PROBES] * metric, [2], eps=0.1)[0])
        to_sample = np.asarray(tree.query(probes * metric, [1], eps=0.1)[0])
        return rms(to_sample) > _WIDEST_GAP * rms(to_neighbor)

    shares = gamma / gamma.max()
    return has_gaps(np.maximum(shares, 0.5)) or has_gaps(np.where(shares > 0.1, 1, 0.5))


def blindness(choice: KernelChoice, bulk: Sites, rng: "np.random.Generator") -> Blindness | None:
    if not choice.ranked or len(bulk.X) < 8:
        return None
    X = choice.inputs.standard(bulk.X[:20_000])
    counts = np.array([len(levels(column)) for column in X.T])
    factorization = factorize(choice.ranked[0], choice.standard(bulk.take(slice(_MOST_SITES))))
    probes = (
        between_levels(X[rng.integers(len(X), size=_PROBES)], X, rng),
        on_chords(X, _PROBES, rng),
    )
    between = [factorization.posterior_variances(points).mean() for points in probes]
    noise = factorization.ridge.mean()
    at_samples = np.mean(1 / factorization.W.diagonal()) + _ROUNDING
    on_levels, in_gaps = ((variance + noise) / at_samples > _TOLERATED**2 for variance in between)
    is_swept = counts <= min(np.clip(counts.min(), 10, _MOST_LEVELS), len(X) / 2)
    few = (counts <= _FEW_LEVELS) | (on_levels & is_swept)
    if not (few.any() or on_levels or in_gaps or _has_gaps(X, probes[1], choice.ranked[0].gamma)):
        return None
    outputs, hidden = choice.outputs, np.zeros(len(choice.outputs.used))
    excess = max(0.0, (between[0] if few.any() else max(between)) + noise - at_samples)
    hidden[outputs.used] = (
        np.sqrt(excess * factorization.variances) * outputs.deviation[outputs.used]
    )
    return Blindness(np.flatnonzero(choice.inputs.used)[few], hidden)


def overlooked_errors(choice: KernelChoice, bulk: Sites, held_out: Array) -> Array:
    """For each output, the RMSE that the `held_out` one has missed, or else 0.

    A few samples at a peak or an edge can rule the RMSE, and one fold often has none of them.
    Leaving out each sample in turn shows them. That flatters, so it counts only if far larger.
    """
    left_out, outputs = np.zeros(len(held_out)), choice.outputs
    if choice.ranked and NESTED_SAMPLES < len(bulk.X) <= _MOST_LEFT_OUT:
        standard = choice.standard(bulk)
        errors = factorize(choice.ranked[0], standard).left_out_errors()
        sizes = np.sqrt(np.average(errors**2, axis=0, weights=standard.weights))
        left_out[outputs.used] = sizes * outputs.deviation[outputs.used]
    return np.where(left_out > _FAR_LARGER * held_out, left_out, 0)
