"""Gross outliers: runs that their neighbours contradict from all sides.

A real peak has shoulders, a real jump has samples on either side, and noise that grows with the
output is large for the neighbours too. Runs that agree with each other show a regime, and so may a
single run in a corner. An expensive run is worth more than a tidy model, so in doubt it stays.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._checks.arrays import Array, row_norms
from ..._checks.samples import MOST_SEPARATE_OUTPUTS
from ..._gp.choice import on_representatives, quick_kernel
from ..._gp.dataset import Dataset
from ..._gp.prediction import dense_model
from ..._gp.scales import Scales
from ..._gp.spec import Spec
from ..._gp.tuning import FEWEST_SITES, ROUND_COST, SCREENING_SITES, SEARCH_SITES, conditioned
from ..._gp.warp_family import sampled_logarithms, spans_decades
from ..._kernels.matrices import diagonal, matrix, row_blocks
from ..._models.base import values_at
from ..._models.warps import Warp, unwarped
from ..._runtime.budget import affordable_rows, affordable_values, current_budget, is_out_of_time
from ..._runtime.tasks import run_jobs
from ..candidates.proposals import proposed
from ..config import Config
from ..outputs.filling import filled

_MOST_SUSPECTS = 0.12
# A suspect's error is this many times the median one, each over its expected size: five deviations
# of normal noise. An outlier's is also this many times the median among its neighbours.
_SUSPICIOUS = 8.0
# An outlier's error is this many times the largest of any neighbour that is trusted.
_ALONE = 4.0
# As shares of the spread of the outputs: an error that matters, and a jump that blinds any model.
_GROSS, _ABSURD = 0.1, 1e4
# A run at the edge of the samples is dropped only if it lies so many ranges beyond their outputs.
_IMPLAUSIBLE = 10
_NEIGHBORS = 12
_ROUNDS = 4
# What the search costs, in passes over the outputs.
_PASSES = 100


class _Residuals(NamedTuple):
    """Of each site, by a model of the other trusted ones."""

    values: Array  # warped and standardised, as are the errors
    errors: Array
    scores: Array  # the size of each error over the expected one, and over the median of that
    points: Array  # the sites, in units of the length scales
    expected: Array  # in the user's units


def _residuals(spec: Spec, data: Dataset, trusted: Array) -> _Residuals:
    # The variance at each site takes as many operations as the centres' matrix has entries.
    affordable = (current_budget().operations_left / (_ROUNDS * len(data))) ** 0.5
    centers = np.flatnonzero(trusted)[: int(np.clip(affordable, 4 * FEWEST_SITES, SEARCH_SITES))]
    known, U = data.take(centers), spec.inputs(data.X)
    posterior, scales = conditioned(spec, known), Scales(spec.outputs_warped(known.Y))
    model, values = dense_model(spec, known, posterior), spec.outputs_warped(data.Y)
    # A zero has no logarithm, so it counts as two decades below the other values.
    values = np.where(np.isfinite(values), values, values[trusted].min(axis=0) - np.log(100))
    with np.errstate(over="ignore"):
        values = np.clip(scales.standard(values), -1e100, 1e100)
    errors, variances = values - scales.standard(values_at(model, U)), diagonal(model.kernel, U)
    others = np.setdiff1d(np.arange(len(data)), centers)
    for block in row_blocks(len(others), len(centers)):
        K = matrix(model.kernel, U[others[block]], U[centers]).T
        variances[others[block]] -= posterior.explained(K)
    variances = np.maximum(variances, 0) + spec.reg / data.weights
    errors[centers], variances[centers] = posterior.loo_errors(), 1 / posterior.precision.diagonal()
    # Many outliers on one side pull the whole model their way.
    errors -= np.median(errors[trusted], axis=0)
    scores = row_norms(errors) / np.sqrt(np.maximum(variances, 1e-14))
    scores /= np.median(scores[trusted]) or 1e-100
    inputs = Scales(U)
    metric = spec.metric(U) * inputs.deviation
    points = inputs.standard(U) * np.maximum(metric, metric.max() / 10)
    expected = unwarped(spec.output_warps, scales.mean + scales.deviation * (values - errors))
    return _Residuals(values, errors, scores, points, expected)


def _is_gross(found: _Residuals, trusted: Array) -> Array:
    values = found.values[trusted]
    spread = np.quantile(row_norms(values - np.median(values, axis=0)), 0.8)
    return np.asarray((row_norms(found.errors) > _GROSS * spread) & (found.scores > _SUSPICIOUS))


def _nearest(points: Array, rows: Array, count: int) -> Array:
    from scipy.spatial import cKDTree

    return np.asarray(cKDTree(points).query(points[rows], list(range(2, count + 2)))[1])


def _agree_with_neighbors(errors: Array, rows: Array, near: Array) -> Array:
    """Mark the suspects whose neighbours err alike, if that is far more common than by chance."""
    own, sizes = errors[rows], row_norms(errors[rows])

    def are_alike(others: Array) -> Array:
        ratios = np.linalg.norm(errors[others], axis=-1) / sizes[:, None]
        cosines = np.einsum("ic,ijc->ij", own / sizes[:, None] ** 2, errors[others]) / ratios
        return np.asarray((cosines > 0.5) & (np.abs(np.log10(ratios)) < 1))

    with np.errstate(all="ignore"):
        agrees = np.isin(near, rows) & are_alike(near)
    by_chance = near.size * (len(rows) - 1) / (len(errors) - 1)
    return np.asarray(agrees.any(axis=1) & (agrees.sum() > 3 * by_chance))


def _are_exposed(points: Array, rows: Array, trusted: Array) -> Array:
    """Mark those that lie beyond all trusted sites in more directions than the average site does.

    A regime that holds just this run then explains it better than a failure does.
    """
    directions = np.random.default_rng(0).standard_normal((points.shape[1], 1000))
    blocks = row_blocks(len(points), directions.shape[1])
    ends = np.max(
        [(points[b][trusted[b]] @ directions).max(axis=0, initial=-np.inf) for b in blocks], axis=0
    )
    return np.asarray(np.mean(points[rows] @ directions > ends, axis=1) > 1 / len(points))


def _unsupported(found: _Residuals, suspects: Array) -> Array:
    """Mark the suspects that stay so."""
    rows, trusted, scores = np.flatnonzero(suspects), ~suspects, found.scores
    near = _nearest(found.points, rows, min(_NEIGHBORS, len(scores) // 3))
    sizes, seen = row_norms(found.errors[rows]), found.values[trusted]
    largest = np.where(trusted[near], scores[near], 0).max(axis=1, initial=1)
    # Where the neighbours are far from ordinary themselves, it takes even more.
    stands_out = scores[rows] > _ALONE * largest * np.maximum(largest / 3, 1) ** 1.5
    stands_out &= scores[rows] > _SUSPICIOUS * np.median(scores[near], axis=1)
    stands_out &= sizes > _ALONE * np.quantile(row_norms(found.errors[trusted]), 0.98)
    # Where the model leaves the range of all that it has seen, it is the one in doubt.
    expected = (found.values - found.errors)[rows]
    stands_out &= (
        row_norms(expected - expected.clip(seen.min(axis=0), seen.max(axis=0))) < sizes / 2
    )
    # Beside a jump, a trusted neighbour has about the same value.
    distances = np.linalg.norm(found.values[near] - found.values[rows, None], axis=2)
    stands_out &= ~(trusted[near] & (distances < sizes[:, None] / 4)).any(axis=1)
    stands_out &= _is_gross(found, trusted)[rows] & ~_agree_with_neighbors(
        found.errors, rows, near[:, :4]
    )
    # Once one run has clearly failed, or two far apart have the same value, an edge is no excuse.
    values = found.values[rows[stands_out]]
    is_clear = sizes > _IMPLAUSIBLE * row_norms(np.ptp(seen, axis=0)[None])
    is_clear |= ~_are_exposed(found.points, rows, trusted)
    stands_out &= (stands_out & is_clear).any() or len(np.unique(values, axis=0)) < len(values)
    return np.isin(np.arange(len(scores)), rows[stands_out])


def _markers(values: Array, sites: Array) -> Array:
    """Mark the runs that repeat one exact value far from the rest, such as −999."""
    distinct, counts = np.unique(np.unique(np.c_[values, sites], axis=0)[:, 0], return_counts=True)
    distinct, counts = distinct[~np.isnan(distinct)] / 4, counts[~np.isnan(distinct)]
    is_repeated = (counts >= 2 * np.median(counts)) & (counts < counts.sum() / 2)
    if len(rest := distinct[~is_repeated]) < FEWEST_SITES / 2:
        return np.full(len(values), False)
    gaps = np.r_[np.inf, np.diff(distinct), np.inf]
    is_far = np.minimum(gaps[1:], gaps[:-1]) > 2 * np.ptp(np.quantile(rest, [0.02, 0.98]))
    return np.isin(values / 4, distinct[is_repeated & is_far])


def _first_suspects(Y: Array) -> Array:
    """Mark what no model could be tuned with: huge values, and a few zeros among decades."""
    distances = np.nan_to_num(np.abs(Y / 2 - np.nanmedian(Y, axis=0) / 2))
    top = np.sort(distances, axis=0)[-2 - int(_MOST_SUSPECTS * len(Y)) :]
    is_gap = (top[1:] / _ABSURD > top[:-1]) & (top[:-1] > 0)
    suspects = (distances > np.where(is_gap, top[:-1], np.inf).min(axis=0)).any(axis=1)
    if Y.shape[1] == 1 and (is_zero := Y[:, 0] <= 0).mean() <= _MOST_SUSPECTS / 2:
        suspects |= is_zero & spans_decades(Y[~is_zero, 0])
    # The nodes of a field that a pulse seldom reaches look like that too, in most of the rows.
    return np.asarray(suspects & (suspects.mean() <= 2 * _MOST_SUSPECTS))


def _may_take_logarithm(Y: Array) -> bool:
    return bool(Y.min() > 0 and (Y.max(axis=0) / 3 > Y.min(axis=0)).any())


def _quick_spec(start: Spec, may_warp: bool, trusted: Dataset) -> Spec:
    """Tune a kernel on the trusted sites, with the outputs' logarithm if that is likelier."""
    starts = [start]
    if may_warp and _may_take_logarithm(trusted.Y):
        starts.append(start._replace(output_warps=(Warp(),) * len(start.outputs)))
    some = trusted.first(
        max(affordable_rows(SCREENING_SITES, _ROUNDS * ROUND_COST), 4 * FEWEST_SITES)
    )
    chosen = on_representatives(Spec.unwarped(some), some)[0].outputs
    tuned = [quick_kernel(s.of_outputs(chosen), some.of_outputs(chosen)) for s in starts]
    best = int(np.argmin([each.cost for each in tuned]))
    return starts[best].with_kernel_of(tuned[best].spec)


def _rows_at(data: Dataset, sites: Array, expected: Array, outputs: Sequence[int]) -> Array:
    """Of the runs at each of these sites, return the user's numbers of those that are far off."""
    rows, deviation = [np.zeros(0, dtype=np.intp)], Scales(expected).deviation
    for site in np.flatnonzero(sites):
        runs = data.runs.take(data.runs.ids == data.ids[site])
        misses = np.nan_to_num(np.abs(runs.Y[:, list(outputs)] - expected[site]) / deviation).max(
            axis=1
        )
        rows.append(runs.rows[misses >= misses.max() / 3])
    return np.concatenate(rows)


def _outliers_of(start: Spec, may_warp: bool, data: Dataset) -> Array:
    """It suspects generously, and then clears suspects until the others can't support the rest."""
    suspects = _first_suspects(data.Y)
    if np.isnan(data.Y).any():
        scales, Y = Scales(data.Y[~suspects]), data.Y.copy()
        Y[~suspects] = scales.mean + scales.deviation * filled(
            data.take(~suspects), scales.standard(Y[~suspects])
        )
        data = data.with_outputs(np.where(np.isnan(Y), scales.mean, Y))
    cleared = np.full(len(data), False)

    def with_new_suspects(found: _Residuals, suspects: Array) -> Array:
        scores = np.where(_is_gross(found, ~suspects) & ~cleared, found.scores, 0)
        least = np.quantile(np.where(suspects, 1e300, scores), 1 - _MOST_SUSPECTS)
        return np.asarray(suspects | (scores > least))

    for turn in range(2 * _ROUNDS):
        # One huge value would make the logarithm likelier, so that waits for the first suspects.
        waits = turn == 0 and may_warp and _may_take_logarithm(data.Y[~suspects])
        spec = _quick_spec(start, may_warp and not waits, data.take(~suspects))
        if not spec.terms:  # the other values are all equal, and say nothing about these
            break
        found = _residuals(spec, data, ~suspects)
        still = _unsupported(found, suspects) if suspects.any() and not waits else suspects
        cleared |= suspects & ~still
        if np.array_equal(still, suspects):  # but these may have hidden others
            still = with_new_suspects(found, suspects)
            # However short the time, the first suspects get their turn.
            is_over = np.array_equal(still, suspects) or (turn > 1 and is_out_of_time("outliers"))
            if is_over and not waits:
                return _rows_at(data, suspects, found.expected, start.outputs)
        elif not still.any() and (is_out_of_time() or not any(spec.output_warps)):
            break
        suspects = still
    return np.zeros(0, dtype=np.intp)


def _confirmed_outliers(start: Spec, data: Dataset, config: Config) -> Array:
    """Warps or another shape of kernel may explain what a quick kernel could not."""
    own = data.of_outputs(start.outputs).bulk if len(start.outputs) == 1 else data.bulk
    if len(own) < FEWEST_SITES:
        return np.zeros(0, dtype=np.intp)
    may_warp = config.output_warps is None or bool(config.specs)
    quick = start._replace(
        input_warps=config.input_warps or sampled_logarithms(data.bulk.X) or start.input_warps
    )
    rows = _outliers_of(quick, may_warp, own.with_outputs(own.Y))
    if not len(rows) or len(start.outputs) > 1 or is_out_of_time():
        return rows
    search = dataclasses.replace(
        config, output_warps=None if may_warp else config.output_warps, specs=()
    )
    spec = proposed([start], data.without_rows(rows), search)[0].best()
    suspects = np.isin(own.ids, data.runs.ids[np.isin(data.runs.rows, rows)])
    if not spec.terms:
        return rows[:0]
    found = _residuals(spec, own, ~suspects)
    return np.intersect1d(
        rows, _rows_at(own, _unsupported(found, suspects), found.expected, spec.outputs)
    )


def _of_nodes(data: Dataset, nodes: list[int]) -> Dataset:
    if len(nodes) == data.Y.shape[1]:
        return data
    runs = data.runs._replace(Y=data.runs.Y[:, nodes], gradients=None)
    return dataclasses.replace(data.with_columns(nodes), runs=runs)


def without_outliers(data: Dataset, config: Config) -> Dataset:
    if not config.finds_outliers:
        return data
    runs, start = data.runs, Spec.unwarped(data)
    start = start._replace(
        input_warps=config.input_warps or start.input_warps,
        output_warps=start.output_warps
        if config.specs
        else config.output_warps or start.output_warps,
    )
    is_field = (q := data.Y.shape[1]) > MOST_SEPARATE_OUTPUTS
    columns = [np.nansum(runs.Y / q, axis=1)] if is_field else runs.Y.T
    marked = runs.rows[np.any([_markers(column, runs.ids) for column in columns], axis=0)]
    data = data.without_rows(marked)
    if is_field:  # of which evenly spaced outputs must do, if time is short
        count = int(np.clip(affordable_values(_PASSES) / len(data), MOST_SEPARATE_OUTPUTS, q))
        nodes = np.linspace(0, q - 1, count).astype(int).tolist()
        start = start.of_outputs(nodes)._replace(outputs=tuple(range(count)))
        return data.without_rows(_confirmed_outliers(start, _of_nodes(data, nodes), config))
    starts = [start.of_outputs([c]) for c in range(q)]
    found = run_jobs([functools.partial(_confirmed_outliers, s, data, config) for s in starts])
    return data.without_rows(np.concatenate(found))
