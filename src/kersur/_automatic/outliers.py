"""Gross outliers: runs that their neighbours can't support, on the scale that suits the data best.

A real peak has shoulders, a real jump has samples on either side, and noise that grows with the
output is large for the neighbours too. A run that diverged leaves no trace among them. An
expensive run is worth more than a tidy model, so in doubt it stays.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array, row_norms
from .._checks.samples import MOST_SEPARATE_OUTPUTS
from .._kernels.matrices import diagonal, matrix, row_blocks
from .._models.base import values_at
from .._models.warps import Warp, Warps, unwarped
from .dataset import Dataset
from .deadline import Deadline
from .fields.filling import filled
from .gp.choice import on_representatives, quick_kernel
from .gp.prediction import dense_model
from .gp.tuning import FEWEST_SITES, SCREENING_SITES, SEARCH_SITES, posterior_of
from .recipe import Recipe
from .scales import Scales
from .warp_family import sampled_logarithms, spans_decades

_MOST_SUSPECTS = 0.12
# A suspect's error is this many times the median one, each over its expected size: five deviations
# of normal noise. An outlier's is also this many times the median among its neighbours.
_SUSPICIOUS = 8.0
# An outlier's error is this many times the largest of any neighbour that is trusted.
_ALONE = 4.0
# As shares of the spread of the outputs: an error that matters, and a jump that blinds any model.
_GROSS, _ABSURD = 0.1, 1e4
_NEIGHBORS = 12
_ROUNDS = 4


class _Residuals(NamedTuple):
    """Of each site, by a model of the other trusted ones."""

    values: Array  # warped and standardised, as are the errors
    errors: Array
    scores: Array  # the size of each error over the expected one, and over the median of that
    points: Array  # the sites, in units of the length scales
    expected: Array  # in the user's units


def _residuals(recipe: Recipe, data: Dataset, trusted: Array) -> _Residuals:
    centers = np.flatnonzero(trusted)[:SEARCH_SITES]
    known, U = data.take(centers), recipe.inputs(data.X)
    posterior, scales = posterior_of(recipe, known), Scales(recipe.outputs_warped(known.Y))
    model, values = dense_model(recipe, known, posterior), recipe.outputs_warped(data.Y)
    # A zero has no logarithm, so it counts as two decades below the other values.
    values = np.where(np.isfinite(values), values, values[trusted].min(axis=0) - np.log(100))
    with np.errstate(over="ignore"):
        values = np.clip(scales.standard(values), -1e100, 1e100)
    errors, variances = values - scales.standard(values_at(model, U)), diagonal(model.kernel, U)
    others = np.setdiff1d(np.arange(len(data)), centers)
    for block in row_blocks(len(others), len(centers)):
        K = matrix(model.kernel, U[others[block]], U[centers]).T
        variances[others[block]] -= posterior.explained(K)
    variances = np.maximum(variances, 0) + recipe.reg / data.weights
    errors[centers], variances[centers] = posterior.loo_errors(), 1 / posterior.precision.diagonal()
    # Many outliers on one side pull the whole model their way.
    errors -= np.median(errors[trusted], axis=0)
    scores = row_norms(errors) / np.sqrt(np.maximum(variances, 1e-14))
    scores /= np.median(scores[trusted]) or 1e-100
    inputs = Scales(U)
    metric = recipe.metric(U) * inputs.deviation
    points = inputs.standard(U) * np.maximum(metric, metric.max() / 10)
    expected = unwarped(recipe.output_warps, scales.mean + scales.deviation * (values - errors))
    return _Residuals(values, errors, scores, points, expected)


def _is_gross(found: _Residuals, trusted: Array) -> Array:
    values = found.values[trusted]
    spread = np.quantile(row_norms(values - np.median(values, axis=0)), 0.8)
    return np.asarray((row_norms(found.errors) > _GROSS * spread) & (found.scores > _SUSPICIOUS))


def _nearest(points: Array, rows: Array, count: int) -> Array:
    from scipy.spatial import cKDTree

    return np.asarray(cKDTree(points).query(points[rows], list(range(2, count + 2)))[1])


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
    return np.isin(np.arange(len(scores)), rows[stands_out & _is_gross(found, trusted)[rows]])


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


def _quick_recipe(start: Recipe, may_warp: bool, trusted: Dataset, deadline: Deadline) -> Recipe:
    """Tune a kernel on the trusted sites, with the outputs' logarithm if that is likelier."""
    starts = [start]
    if may_warp and _may_take_logarithm(trusted.Y):
        starts.append(start._replace(output_warps=(Warp(),) * len(start.outputs)))
    some = trusted.first(SCREENING_SITES)
    chosen = on_representatives(Recipe.unwarped(some), some)[0].outputs
    tuned = [quick_kernel(s.of_outputs(chosen), some.of_outputs(chosen), deadline) for s in starts]
    best = int(np.argmin([each.cost for each in tuned]))
    return starts[best].with_kernel_of(tuned[best].recipe)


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


def _outliers_of(start: Recipe, may_warp: bool, data: Dataset, deadline: Deadline) -> Array:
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
        recipe = _quick_recipe(start, may_warp and not waits, data.take(~suspects), deadline)
        if not recipe.terms:  # the other values are all equal, and say nothing about these
            break
        found = _residuals(recipe, data, ~suspects)
        still = _unsupported(found, suspects) if suspects.any() and not waits else suspects
        cleared |= suspects & ~still
        if np.array_equal(still, suspects):  # but these may have hidden others
            still = with_new_suspects(found, suspects)
            if not waits and (np.array_equal(still, suspects) or deadline.has_passed):
                return _rows_at(data, suspects, found.expected, start.outputs)
        elif not still.any() and (deadline.has_passed or not any(recipe.output_warps)):
            break
        suspects = still
    return np.zeros(0, dtype=np.intp)


def find_outliers(
    data: Dataset, input_warps: Warps | None, output_warps: Warps | None, deadline: Deadline
) -> Array:
    """Return the user's numbers of the runs to leave out. Warps that are None are chosen here."""
    start, q = Recipe.unwarped(data), data.Y.shape[1]
    start = start._replace(
        input_warps=input_warps or sampled_logarithms(data.bulk.X) or start.input_warps,
        output_warps=output_warps or start.output_warps,
    )
    rows = [np.zeros(0, dtype=np.intp)]
    for c in range(q) if q <= MOST_SEPARATE_OUTPUTS else [None]:
        recipe = start if c is None else start.of_outputs([c])
        own = (data if c is None else data.of_outputs([c])).bulk
        if len(own) >= FEWEST_SITES:
            own = own.with_outputs(own.Y)
            share = deadline.share(1 if c is None else 1 / (q - c))
            rows.append(_outliers_of(recipe, output_warps is None, own, share))
    return np.unique(np.concatenate(rows))


def still_outliers(recipes: Sequence[Recipe], data: Dataset, rows: Array) -> Array:
    """Return those of the rows that are outliers under the recipes that were found without them."""
    kept, sites = [np.zeros(0, dtype=np.intp)], data.runs.ids[np.isin(data.runs.rows, rows)]
    for recipe in recipes:
        own = data.of_outputs(recipe.outputs).bulk
        suspects = np.isin(own.ids, sites)
        if recipe.terms and suspects.any() and len(own) >= FEWEST_SITES:
            found = _residuals(recipe, own, ~suspects)
            kept.append(
                _rows_at(own, _unsupported(found, suspects), found.expected, recipe.outputs)
            )
    return np.intersect1d(rows, np.concatenate(kept))
