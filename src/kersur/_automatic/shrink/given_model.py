"""Seeing a model that the user has trained as an average, with honest held-out predictions."""

import dataclasses

import numpy as np

from ..._checks.arrays import Array
from ..._checks.exceptions import NumericalError
from ..._gp.dataset import Dataset
from ..._gp.scales import Scales
from ..._gp.spec import Spec, Term
from ..._kernels.algebra import Kernel, least_degree, leaves, unscaled
from ..._kernels.lifting import input_gammas
from ..._models.base import Model, error_model_of, tail_of, tree_of, values_at
from ..._models.encoding import Encoding
from ..._models.error_model import LEVELS, ErrorMaps, Spread
from ..._models.expansion import Expansion, is_collocated, ridge_of
from ..._models.hermite import HermiteExpansion
from ..._models.metrics import column_rms, rms
from ..._models.posterior import error_maps_of
from ..._models.surrogate import Stages, as_part, is_nested, stages_of, whole_stages_of
from ..._models.warps import Warps, exactly_warped, unwarped, warp_slopes, warped
from ..._trainers.interpolate import interpolate
from ..candidates.nested_fits import NestedFits
from ..candidates.noise import reweighted
from ..fitted import Average, Fitted, Known
from ..outputs.latent import OutputMap
from ..validation.calibration import distance_kernel, mode_projection
from ..validation.covariance import ErrorCovariance
from ..validation.folds import Folds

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


def _covariance(
    spec: Spec, k: Kernel, data: Dataset, folds: Folds, seed: int, spread: Spread | None
) -> ErrorCovariance:
    log_noise = spread.log_noise if spread else None
    own = spec.applied(reweighted(data, spec, log_noise) if log_noise else data)
    spec = spec._replace(terms=(Term(k, None),))
    return ErrorCovariance(spec, own, k, _metric(k, own.X.shape[1]), folds, seed, log_noise)


def _retrainable(model: Expansion | HermiteExpansion, covariance: ErrorCovariance) -> Fitted:
    spec, data, folds = covariance.spec, covariance.data, covariance.folds
    has_seen = len(data) <= _SITES_PER_CENTER * len(model.centers)
    has_seen = has_seen and bool(np.isin(model.centers[:, 0], data.X[:, 0]).any())
    predicted, unseen = folds.no_predictions(model.q), None
    for training, validation in folds.splits(data):
        own = _retrained(model, spec.reg, training) if has_seen else model
        predicted[validation.ids] = unwarped(spec.output_warps, values_at(own, validation.X))
        unseen = unseen or own
    return Fitted(
        spec.outputs,
        spec.input_warps,
        model,
        spec.output_warps,
        predicted,
        Known(unseen or model),
        covariance,
    )


def _with_recorded_errors(
    member: Fitted, data: Dataset, deviations: Array, widths: Array
) -> Fitted:
    """A layered model or an average can't be trained again without some sites.

    Where it has seen these, its errors are drawn as its error model has them.
    """
    Y, shape = data.Y[:, list(member.outputs)], deviations.shape
    rng, errors = np.random.default_rng(0), member.values(data.X) - Y
    drawn = deviations * rng.choice([-1, 1], shape) * np.interp(rng.random(shape), LEVELS, widths)
    predicted = member.out_of_fold.copy()
    predicted[data.ids] = Y + np.where(column_rms(errors) > column_rms(drawn), errors, drawn)
    return member._replace(out_of_fold=predicted)


def _latent(stages: Stages, data: Dataset) -> Dataset:
    """Return the data of the model's modes, if it has any."""
    values = exactly_warped(stages.output_warps, data.Y)
    bad = ~np.isfinite(np.hstack(stages.inputs(data.X))).all(axis=1)
    if (bad := bad | (~np.isfinite(values) & ~np.isnan(data.Y)).any(axis=1)).any():
        row = data.runs.rows[np.isin(data.runs.ids, data.ids[bad])].min()
        raise ValueError(f"Row {row} of X or Y is outside the model's domain or range. Drop it.")
    if stages.basis is None:
        return data
    # Where a value is missing, the model's own stands in for it.
    differences = values - stages.warped_values(data.X)
    own = stages.modes(stages.part_values(data.X))
    return data.with_outputs(
        own + np.nan_to_num(differences) @ mode_projection(stages.basis[:-1], differences)
    )


def _logarithms(maps: Stages | ErrorMaps, group: tuple[int, ...]) -> Warps:
    warps = [maps.output_warps[c] if maps.basis is None else None for c in group]
    return tuple(dataclasses.replace(w, knee=0.0) if w and w.kind == "log" else None for w in warps)


def _spread_of(model: Model, c: int) -> tuple[Spread, Warps, int] | None:
    """Return how the errors of an output or mode vary, on which inputs, and its column there."""
    if (errors := error_model_of(model)) is None:
        return None
    maps = error_maps_of(model)
    g = next(g for g, group in enumerate(maps.groups) if c in group)
    return errors.spreads[g], maps.input_warps[g], maps.groups[g].index(c)


def _recorded_deviations(model: Model, covariance: ErrorCovariance, data: Dataset) -> Array:
    """Return those of its error model near each site, for the covariance's unwarped outputs."""
    outputs, maps = list(covariance.spec.outputs), error_maps_of(model)
    near = covariance.probes().like_sites(np.arange(len(data)) % len(data.bulk))
    X, deviations = unwarped(covariance.spec.input_warps, near), np.zeros((len(data), len(outputs)))
    for place, c in enumerate(outputs):
        if found := _spread_of(model, c):
            spread, warps, column = found
            deviations[:, place] = spread.deviations(warped(warps, X), 1.0)[:, column]
    if maps.basis is None:
        deviations /= np.abs(warp_slopes(maps.output_warps, data.Y))[:, outputs]
    return deviations


def _member(
    model: Model, whole: Stages, position: int, latent: Dataset, folds: Folds, seed: int
) -> Fitted:
    """Return the one for the group at this position among the model's."""
    view = stages_of(model)
    part, group, warps = view.parts[position], view.groups[position], view.input_warps[position]
    data = latent.take(np.flatnonzero(latent.output_weights[:, list(group)].all(axis=1)))
    if not len(data):
        raise ValueError(f"Y has no row with all of the outputs {list(group)}.")
    spec = Spec(group, warps, _logarithms(view, group), pool_outputs=view.basis is not None)
    spread, spread_warps, _ = _spread_of(model, group[0]) or (None, warps, 0)
    if isinstance(part, Expansion | HermiteExpansion) and not is_nested(model):
        spec = spec._replace(reg=_nugget(part, spec.applied(data)))
        return _retrainable(part, _covariance(spec, part.kernel, data, folds, seed, spread))

    # The Gaussian process behind its intervals stands in wherever a kernel is needed.
    reg = float(np.median(spread.ridge)) if spread and len(spread.ridge) else 1e-8
    spec, output_warps = spec._replace(input_warps=spread_warps, reg=reg), spec.output_warps
    if spread and spread.log_noise:  # which holds only on the scale that it was modelled on
        spec = spec._replace(output_warps=_logarithms(error_maps_of(model), group))
    k = spread.kernel if spread else distance_kernel(spec.inputs(data.bulk.X))
    covariance = _covariance(spec, k, data, folds, seed, spread)
    if is_nested(model):
        part = as_part(tree_of(whole.parts[0]).select(np.sort(group)))
        warps, output_warps = whole.input_warps[0], _logarithms(whole, group)
    predicted, errors = folds.no_predictions(len(group)), error_model_of(model)
    member = Fitted(group, warps, part, output_warps, predicted, Known(part), covariance)
    widths = errors.widths.mean(axis=1) if errors else LEVELS
    return _with_recorded_errors(
        member, data, _recorded_deviations(model, covariance, data), widths
    )


def as_average(
    model: Model, data: Dataset, folds: Folds, seed: int
) -> tuple[Average, Dataset, OutputMap]:
    """Return a member for each of its groups, the data of their outputs, and the map from those."""
    whole = whole_stages_of(model)._replace(encoding=Encoding.plain(0), bounds=None)
    latent, view = _latent(whole, data), stages_of(model)
    members = [_member(model, whole, g, latent, folds, seed) for g in range(len(view.groups))]
    output_map = OutputMap((), view.basis, whole.output_warps)
    if view.basis is None:
        outer = tuple(w if w and w.kind == "positive" else None for w in whole.output_warps)
        output_map = OutputMap.plain(data)._replace(warps=outer)
    return Average.side_by_side(members, members), latent, output_map
