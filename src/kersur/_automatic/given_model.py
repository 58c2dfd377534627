"""Seeing a model that the user has trained as parts, with honest held-out predictions."""

import dataclasses

import numpy as np

from .._checks.arrays import Array
from .._checks.exceptions import NumericalError
from .._kernels.algebra import Kernel, least_degree, leaves, unscaled
from .._kernels.lifting import input_gammas
from .._models.base import Model, error_model_of, tail_of, values_at
from .._models.error_model import Spread
from .._models.expansion import Expansion, is_collocated, ridge_of
from .._models.hermite import HermiteExpansion
from .._models.layered import LayeredExpansion
from .._models.metrics import rms
from .._models.surrogate import Stages, stages_of
from .._models.warps import exactly_warped, warped
from .._trainers.interpolate import interpolate
from .calibration import distance_kernel, mode_projection, suitable_kernel
from .coverage import find_gaps
from .dataset import Dataset
from .gp.tuning import MOST_SITES, posterior_of
from .holdout import column_rms
from .noise import reweighted
from .parts import Part, Reference, Setting, untested_rmse
from .probes import Probes
from .recipe import Recipe, Term
from .scales import Scales
from .thinning import NestedFits

# With more sites than this for each centre, having seen one hardly helps a model to predict it.
_SITES_PER_CENTER = 12


def _nugget(model: Expansion | HermiteExpansion, data: Dataset) -> float:
    """Return the model's own for a site of the usual weight, whatever the scale of the weights."""
    if isinstance(model, Expansion):
        ridge = ridge_of(model)
        if len(ridge) and (ridge.any() or is_collocated(model)):
            return float(np.median(ridge))
    # One such as svr's smooths all the same.
    scales = Scales(data.Y)
    misfit = (values_at(model, data.X) - data.Y) / scales.deviation
    return rms(misfit) ** 2 / max(scales.varies.sum(), 1) * abs(unscaled(model.kernel)[0])


def _retrained(model: Expansion | HermiteExpansion, reg: float, training: Dataset) -> Expansion:
    """Return a model of the same kernel and size from these sites alone."""
    k, N, tail = model.kernel, len(model.centers), tail_of(model)
    if 0.75 * len(training) > N and tail and tail.degree == 0 and least_degree(k) < 0:
        guide = (values_at(model, training.X) - tail.coef[0]) / Scales(training.Y).deviation
        return NestedFits(k, reg, tail.coef[0], training, guide, N, "f*P").model()
    degree = max(tail.degree if tail else -1, least_degree(k))
    while True:
        try:
            options = {"reg": reg, "degree": degree, "weights": training.weights}
            return interpolate(training.X, training.Y, k, **options)[0]  # type: ignore[arg-type]
        except NumericalError:
            if (reg := max(100 * reg, 1e-13)) > 1e3:
                raise


def _metric(k: Kernel, d: int) -> Array:
    return np.asarray(np.hypot.reduce([input_gammas(leaf, d) for leaf in leaves(k)]))


def _part(
    model: Expansion | HermiteExpansion, recipe: Recipe, data: Dataset, setting: Setting
) -> Part:
    bulk, reg, predicted = data.bulk, _nugget(model, data), setting.holdout.no_predictions(model.q)
    has_seen = len(data) <= _SITES_PER_CENTER * len(model.centers)
    has_seen = has_seen and bool(np.isin(model.centers[:, 0], data.X[:, 0]).any())
    unseen = model
    for fold, training, validation in setting.holdout.splits(data):
        own = _retrained(model, reg, training) if has_seen else model
        predicted[validation.ids] = values_at(own, validation.X)
        unseen = own if fold == 0 else unseen
    metric = _metric(model.kernel, model.d)
    k, untested, gaps = suitable_kernel(model.kernel, bulk.X), np.zeros(model.q), None
    if len(model.centers) and Scales(bulk.Y).varies.any():
        some = bulk.first(MOST_SITES)
        process = Recipe.unwarped(some)._replace(terms=(Term(k, None),), reg=reg)
        loo_errors = posterior_of(process, some).loo_errors() * Scales(some.Y).deviation
        if len(some) == len(bulk):
            untested = untested_rmse(loo_errors, some, predicted)
        gaps = find_gaps(k, reg, metric, data, setting.seed)
    reference = Reference(model.kernel, reg, metric, model, predicted, unseen, untested, gaps)
    return Part(recipe, data, reference, model, predicted)


def _layered_part(
    model: LayeredExpansion, spread: Spread | None, recipe: Recipe, data: Dataset, setting: Setting
) -> Part:
    """The Gaussian process behind its intervals stands in wherever a kernel is needed.

    It can't be trained again without some sites. So its errors there are scaled up to the size
    that its error model has.
    """
    k = spread.kernel if spread else distance_kernel(data.bulk.X)
    reg = float(np.median(spread.ridge)) if spread else 1e-8
    errors, predicted = values_at(model, data.X) - data.Y, setting.holdout.no_predictions(model.q)
    metric, none = _metric(k, model.d), np.zeros(model.q)
    if spread and len(data.bulk) > 1:
        points = Probes(data.bulk, metric, setting.seed).like_sites(1000)
        expected = column_rms(spread.deviations(points, 1.0))
        errors *= np.maximum(expected / (column_rms(errors) + 1e-300), 1)
    predicted[data.ids] = data.Y + errors
    gaps = find_gaps(k, reg, metric, data, setting.seed)
    reference = Reference(k, reg, metric, model, predicted, model, none, gaps)
    return Part(recipe, data, reference, model, predicted, is_leave_one_out=True)


def _modes(stages: Stages, data: Dataset, U: Array) -> Array:
    values = exactly_warped(stages.output_warps, data.Y)
    bad = ~np.isfinite(U).all(axis=1) | (~np.isfinite(values) & ~np.isnan(data.Y)).any(axis=1)
    if bad.any():
        row = data.runs.rows[np.isin(data.runs.ids, data.ids[bad])].min()
        raise ValueError(f"Row {row} of X or Y is outside the model's domain or range. Drop it.")
    if stages.basis is None:
        return values
    # Where a value is missing, the model's own stands in for it.
    differences = values - stages.warped_values(U)
    own = stages.modes([values_at(part, U) for part in stages.parts])
    return np.asarray(own + np.nan_to_num(differences) @ mode_projection(stages.basis, differences))


def parts_of(model: Model, data: Dataset, setting: Setting) -> list[Part]:
    """Return a part for each expansion of the model, on these samples with encoded inputs."""
    stages = stages_of(model)
    U = np.ascontiguousarray(warped(stages.input_warps, data.X))
    weights = data.output_weights if stages.basis is None else None
    table = dataclasses.replace(data.with_outputs(_modes(stages, data, U), weights), X=U)
    parts, errors = [], error_model_of(model)
    for position, (expansion, group) in enumerate(zip(stages.parts, stages.groups, strict=True)):
        own = table.take(table.output_weights[:, list(group)].min(axis=1) > 0)
        if len(own) == 0:
            raise ValueError(f"Y has no row with all of the outputs {list(group)}.")
        recipe, own = Recipe.unwarped(table, group), own.of_outputs(group)
        spread = errors.spreads[position] if errors else None
        if log_noise := spread.log_noise if spread else None:
            own = reweighted(own, own.X, log_noise)
        if isinstance(expansion, LayeredExpansion):
            part = _layered_part(expansion, spread, recipe, own, setting)
        else:
            assert isinstance(expansion, Expansion | HermiteExpansion)
            part = _part(expansion, recipe, own, setting)
        parts.append(part._replace(log_noise=log_noise))
    return parts
