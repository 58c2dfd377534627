"""From an average of latent outputs to the whole model, and to its held-out predictions."""

from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array
from .._gp.dataset import Dataset
from .._gp.scales import Scales
from .._gp.warp_family import with_knees
from .._models import tree
from .._models.base import tree_of
from .._models.error_model import ErrorMaps
from .._models.metrics import column_rms
from .._models.surrogate import Stages, as_part
from .._models.warps import Warps, warped
from .fitted import Average
from .outputs.latent import OutputMap
from .validation.estimate import HeldOut


class Assembled(NamedTuple):
    stages: Stages  # on the encoded inputs, and without bounds
    held_out: HeldOut
    average: Average
    separate: tuple[int, ...]  # the outputs that its first columns are
    outer_warps: Warps  # those that no member has


def _in_outputs(of_columns: Warps, output_map: OutputMap) -> Warps:
    """Return the map's warps, but for those that separate outputs have of their own."""
    own = dict(zip(output_map.separate, of_columns, strict=False))
    return tuple(own.get(c) or warp for c, warp in enumerate(output_map.warps))


def _stages(average: Average, output_map: OutputMap) -> Stages:
    shared, terms, groups = average.shared_warps, [], []
    for member, weights in zip(average.members, average.weights, strict=True):
        used = np.flatnonzero(weights[list(member.outputs)])
        groups.append(tuple(member.outputs[c] for c in used))
        own = tuple(None if shared[member.outputs[c]] else member.output_warps[c] for c in used)
        node = tree_of(member.model)
        node = tree.OutputWarp(node.select(used), own) if any(own) else node.select(used)
        terms.append(
            member.model if len(used) == member.model.q and not any(own) else as_part(node)
        )
    inputs = tuple(member.input_warps for member in average.members)
    outer = _in_outputs(shared, output_map)
    if sum(map(len, groups)) == len(shared):
        return Stages(inputs, tuple(terms), tuple(groups), output_map.basis, outer)
    shares = np.concatenate(
        [row[list(group)] for row, group in zip(average.weights, groups, strict=True)]
    )
    node = tree.warped_sum(list(map(tree_of, terms)), inputs, np.concatenate(groups), shares)
    return Stages(
        ((None,) * node.d,), (as_part(node),), (tuple(range(node.q)),), output_map.basis, outer
    )


def _error_warps(average: Average, Y: Array) -> Warps:
    """Return those of each output's heaviest member, or those on which its noise was modelled."""
    warps = list(average.output_warps)
    for spec in (each.spec for each in average.covariances if each.log_noise):
        for c, warp in zip(spec.outputs, spec.output_warps, strict=True):
            warps[c] = warp
    # Where the members' scales differ, the average may cross a pole. A knee keeps errors finite.
    triples = zip(warps, average.shared_warps, with_knees(tuple(warps), Y), strict=True)
    return tuple(warp if warp == shared else with_knee for warp, shared, with_knee in triples)


def assembled(average: Average, latent: Dataset, output_map: OutputMap) -> Assembled:
    Y, predicted = latent.Y[:, : average.weights.shape[1]], average.likely(latent)
    warps = _error_warps(average, Y)
    covariances, stages = average.covariances, _stages(average, output_map)
    maps = ErrorMaps(
        tuple(each.spec.input_warps for each in covariances),
        tuple(each.spec.outputs for each in covariances),
        stages.error_maps().basis,
        _in_outputs(warps, output_map),
    )
    of_processes: Array = Average.side_by_side(average.processes, ()).expected(latent)
    own, theirs = (
        column_rms(each - Y)
        for each in (predicted, np.where(np.isnan(predicted), np.nan, of_processes))
    )
    noise_shares = np.fmin(theirs / np.where(own > 0, own, np.nan), 1)
    scales = Scales(warped(warps, Y[~latent.far]))
    # A warp that the members share has acted already.
    has_acted = dict(zip(output_map.separate, average.shared_warps, strict=False))
    rest = tuple(None if has_acted.get(c) else warp for c, warp in enumerate(output_map.warps))
    held_out = HeldOut(
        output_map._replace(warps=rest).held_out(predicted),
        maps,
        covariances,
        scales.deviation,
        noise_shares,
    )
    return Assembled(stages, held_out, average, output_map.separate, output_map.warps)
