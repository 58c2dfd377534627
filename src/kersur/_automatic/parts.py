"""The final expansion for one group of outputs, with held-out predictions to judge it by."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array
from .._kernels.algebra import Kernel
from .._models.base import values_at
from .._models.expansion import Expansion, first_outputs
from .._models.metrics import rms
from .._models.surrogate import PartModel
from .coverage import Gaps, find_gaps
from .dataset import Dataset
from .deadline import Deadline
from .gp.prediction import dense_model, predictions
from .gp.tuning import FEWEST_SITES, MOST_SITES, posterior_of
from .holdout import Holdout, column_rms, excess
from .probes import Probes
from .recipe import Recipe
from .scales import Scales
from .thinning import (
    DEFAULT_CENTERS,
    MARGIN,
    NestedFits,
    SizeGoal,
    Thinning,
    smallest_within,
)

# Up to here, the model with every site as a centre is made first. Its matrix has 184 MB.
DENSE_SITES = 4800
_PROBES = 2000
# More sites to choose the centres among would take longer, and hardly change the error.
_CANDIDATES_PER_CENTER = 6
# Far sites may contradict each other, so they get at least this nugget.
_FAR_REG = 1e-4
# What training a part costs, in inversions of the matrix of its centres.
PART_COST = 4


class Setting(NamedTuple):
    """What all steps of one run share."""

    holdout: Holdout
    seed: int
    deadline: Deadline


class Reference(NamedTuple):
    """The Gaussian process behind a part, which the part's own model may only approximate."""

    kernel: Kernel
    reg: float
    metric: Array  # an inverse length scale for each input
    model: PartModel
    predicted: Array
    # A like model that has not seen the first fold, unless the dense one will do.
    unseen: PartModel | None
    # For each output, the RMSE that leaving out each site in turn shows beyond the held-out ones.
    untested_rmse: Array
    gaps: Gaps | None
    thinning: Thinning | None = None


class Part(NamedTuple):
    """Its data, models and predictions are warped."""

    recipe: Recipe
    data: Dataset
    reference: Reference
    model: PartModel
    predicted: Array  # by models like it that didn't know the site
    has_free_centers: bool = False
    gradient_error: float = math.nan
    # Whether `predicted` leaves out one site at a time, in place of a fold.
    is_leave_one_out: bool = False
    # If the noise varies: the logarithm of a factor on it, which the data's weights follow.
    log_noise: Expansion | None = None
    held_out_noise: Array | None = None  # what it would add at each site that it had not seen

    @property
    def size(self) -> int:
        return len(self.model.centers)

    @property
    def rmse(self) -> Array:
        """The held-out RMSE of each output."""
        return column_rms(self.predicted[self.data.ids] - self.data.Y, self.data.weights)

    @property
    def reference_rmse(self) -> Array:
        return self._replace(predicted=self.reference.predicted).rmse

    def first_outputs(self, count: int) -> Part:
        """Return it without its other outputs."""
        old, used = self.reference, slice(count)
        assert isinstance(old.model, Expansion) and isinstance(self.model, Expansion)
        model, data = first_outputs(old.model, count), self.data.of_outputs(range(count))
        reference = old._replace(
            model=model,
            predicted=old.predicted[:, used],
            unseen=first_outputs(old.unseen, count) if isinstance(old.unseen, Expansion) else None,
            untested_rmse=old.untested_rmse[used],
            gaps=old.gaps and old.gaps._replace(rmse=old.gaps.rmse[used]),
            thinning=old.thinning and old.thinning.for_first_outputs(model, data),
        )
        recipe = self.recipe.of_outputs(range(count))
        return Part(
            recipe, data, reference, first_outputs(self.model, count), self.predicted[:, used]
        )

    def probes(self, seed: int) -> Probes:
        return Probes(self.data.bulk, self.reference.metric, seed)

    def unseen_reference(self, training: Dataset) -> PartModel:
        """Return a model like the reference from the first fold's training sites alone."""
        return self.reference.unseen or dense_model(_without_warps(self.recipe, training), training)

    def with_approximation(self, model: Expansion, seed: int) -> Part:
        """Return it with a model that approximates the reference, and was not itself held out.

        Each prediction then moves by the difference between the two at a point near its site.
        """
        reference, bulk, predicted = self.reference, self.data.bulk, self.reference.predicted.copy()
        tested = np.flatnonzero(~np.isnan(predicted[bulk.ids, 0]))
        if model is not reference.model and len(tested) and len(bulk) > 1:
            points = self.probes(seed).like_sites(np.resize(tested, max(_PROBES, len(tested))))
            changes = values_at(model, points) - values_at(reference.model, points)
            own = changes[: len(tested)]
            # All the probes tell the size of the changes better than a few.
            sizes = np.where((size := column_rms(own)) > 0, size, 1)
            predicted[bulk.ids[tested]] += own / sizes * column_rms(changes)
        return self._replace(model=model, predicted=predicted)


def untested_rmse(loo_errors: Array, data: Dataset, predicted: Array) -> Array:
    """Return the RMSE that leaving out each site in turn shows beyond the held-out predictions.

    A few sites at a peak or an edge can rule the RMSE, and the folds may have none of them. Or the
    folds' own recipes may be far better than the final one.
    """
    errors, bulk = predicted[data.ids] - data.Y, ~data.far
    tested = ~np.isnan(errors[:, 0]) & bulk
    everywhere, there = (column_rms(loo_errors[s], data.weights[s]) for s in (bulk, tested))
    return excess(everywhere, np.fmin(there, 2 * column_rms(errors[tested], data.weights[tested])))


def cross_validated(
    recipe: Recipe, fold_recipes: Mapping[int, Recipe], data: Dataset, holdout: Holdout
) -> Array:
    """Return warped predictions, if possible from recipes that were tuned without the site.

    `data` has just the recipe's outputs.
    """
    predicted, last_tuned = (
        holdout.no_predictions(len(recipe.outputs)),
        data.bulk.first(MOST_SITES).ids[-1],
    )
    lowest = recipe.outputs_warped(data.Y).min(axis=0)
    for fold, training, validation in holdout.splits(data):
        own = recipe if validation.ids[0] > last_tuned else fold_recipes.get(fold, recipe)
        values = recipe.outputs_warped(predictions(own, training.bulk, validation))
        # A fold with a warp of its own may predict values outside the range of this one.
        predicted[validation.ids] = np.where(np.isfinite(values), values, lowest)
    return predicted


def _dense_reference(plain: Recipe, data: Dataset, predicted: Array, seed: int) -> Reference:
    metric, q = plain.metric(data.bulk.X), data.Y.shape[1]
    posterior = posterior_of(plain, data) if plain.terms else None
    model = dense_model(plain, data, posterior)
    if posterior is None:
        return Reference(model.kernel, plain.reg, metric, model, predicted, None, np.zeros(q), None)
    ridge = posterior.covariance.ridge
    reg = float(np.median(ridge * data.weights))
    loo_errors = posterior.loo_errors() * Scales(data.Y).deviation
    own_shares = np.clip(1 - ridge * posterior.precision.diagonal(), 0, 1)
    del posterior  # it is large
    probes = Probes(data.bulk, metric, seed).around_sites(_PROBES)
    return Reference(
        model.kernel,
        reg,
        metric,
        model,
        predicted,
        None,
        untested_rmse(loo_errors, data, predicted),
        find_gaps(model.kernel, reg, metric, data, seed),
        Thinning(model, data, probes, loo_errors, own_shares),
    )


def _sparse_reference(plain: Recipe, data: Dataset, goal: SizeGoal, setting: Setting) -> Reference:
    """For many sites: the smallest model that does about as well as any on the held-out ones."""
    training, validation = setting.holdout.split(data, 0)
    base = dense_model(
        plain, training.bulk.first(setting.deadline.affordable_rows(MOST_SITES, 20) + 2)
    )
    factors, tol = goal.error_weights(data)
    target = MARGIN * (tol or 0)

    def nested_fits(limit: int) -> NestedFits:
        guide = (training.Y[: _CANDIDATES_PER_CENTER * max(limit, 1000)] - base.offset) * factors
        return NestedFits(
            base.kernel, plain.reg, base.offset, training, guide, limit, "f*P", target / 4
        )

    def rmse(model: Expansion) -> float:
        return rms((values_at(model, validation.X) - validation.Y) * factors)

    affordable = math.sqrt(min(setting.deadline.operations_left / (PART_COST * len(data)), 1e18))
    most = min(goal.max_centers or DEFAULT_CENTERS, max(int(affordable), FEWEST_SITES))
    # A quarter of the centres take a sixteenth of the time, and often they are enough.
    for limit in [most // 4, most] if most > DEFAULT_CENTERS / 2 else [most]:
        nested = nested_fits(limit)
        errors = nested.errors(validation.X, validation.Y, factors)
        # Noise hides a model's own error, so a size must come very near the best.
        size = smallest_within(errors, max(1.001 * min(errors.values()), target))
        if size <= limit / 2:
            break
    if goal.max_centers is None and size > MARGIN * DEFAULT_CENTERS and errors[size] > target:
        # More sites must not give a worse model than fewer, all of which could be centres.
        has_time = affordable > DENSE_SITES
        if (
            has_time
            and rmse(dense_model(plain, training.bulk.first(DENSE_SITES))) < 0.95 * errors[size]
        ):
            size = (nested := nested_fits(DENSE_SITES)).size
    unseen, predicted = nested.model(size), setting.holdout.no_predictions(data.Y.shape[1])
    predicted[validation.ids] = values_at(unseen, validation.X)
    nested.add(data.take(~np.isin(data.ids, training.ids)))
    metric = plain.metric(data.bulk.X)
    gaps = find_gaps(base.kernel, plain.reg, metric, data, setting.seed)
    none = np.zeros(data.Y.shape[1])
    return Reference(
        base.kernel, plain.reg, metric, nested.model(size), predicted, unseen, none, gaps
    )


def _without_warps(recipe: Recipe, data: Dataset) -> Recipe:
    plain = Recipe.unwarped(data)
    return plain._replace(terms=recipe.terms, reg=recipe.reg, unexplained=recipe.unexplained)


def train_part(
    recipe: Recipe,
    fold_recipes: Mapping[int, Recipe],
    table: Dataset,
    goal: SizeGoal,
    setting: Setting,
) -> Part:
    """Train on all sites, with no more centres than the goal needs. `table` has all outputs."""
    data = recipe.applied(table)
    doubts = np.where(data.far, min(1, recipe.reg / _FAR_REG), 1)
    data = dataclasses.replace(data, output_weights=data.output_weights * doubts[:, None])
    plain, own = _without_warps(recipe, data), table.of_outputs(recipe.outputs)
    most_dense = max(setting.deadline.affordable_rows(DENSE_SITES, PART_COST), 10 * FEWEST_SITES)
    if len(data) > most_dense and recipe.terms and len(setting.holdout.split(data, 0)[1]):
        reference = _sparse_reference(plain, data, goal, setting)
        return Part(recipe, data, reference, reference.model, reference.predicted)
    predicted = cross_validated(recipe, fold_recipes, own, setting.holdout)
    reference = _dense_reference(plain, data, predicted, setting.seed)
    return thinned_part(Part(recipe, data, reference, reference.model, predicted), goal, setting)


def thinned_part(part: Part, goal: SizeGoal, setting: Setting) -> Part:
    """Choose the centres among the sites anew, for this goal."""
    reference, plain = part.reference, _without_warps(part.recipe, part.data)
    if reference.thinning:
        has_time = setting.deadline.affordable_rows(len(part.data), PART_COST) == len(part.data)
        model = reference.thinning.thinned(reference.reg, goal, has_time)
        return part.with_approximation(model, setting.seed)
    if not plain.terms:
        return part
    smaller = _sparse_reference(plain, part.data, goal, setting)
    return part._replace(model=smaller.model, predicted=smaller.predicted)
