"""Weighting the candidates that were fitted."""

from collections.abc import Sequence

import numpy as np

from ..._checks.arrays import Array
from ..._checks.samples import MOST_SEPARATE_OUTPUTS
from ..._gp.dataset import Dataset
from ..._gp.spec import Spec
from ..._gp.tuning import MOST_SITES
from ..config import Config
from ..fitted import Average, Fitted
from ..validation.coverage import rmse_between_levels
from ..validation.weights import model_weights, optimism, scaled_errors, with_unseen

# After a search on a subsample, all samples refit every coefficient of a Gaussian process, but only
# the last layer of a network. So a network needs this many times the weight to be chosen. Where
# noise made the two equally good, it got up to twice the weight.
_ODDS_FOR_LAYERS = 4


def _specs(rivals: list[Fitted]) -> list[Spec | None]:
    return [rival.covariance.spec if rival.covariance else None for rival in rivals]


def _between_levels(specs: list[Spec | None], sites: Dataset) -> list[float]:
    """Return each rival's expected RMSE between levels. Other models get the best process's."""
    if sum(spec is not None for spec in specs) == 1:
        return [0.0] * len(specs)
    own = {k: rmse_between_levels(spec, sites) for k, spec in enumerate(specs) if spec}
    return [own.get(k, min(own.values())) for k in range(len(specs))]


def _weights(rivals: list[Fitted], errors: Array, sites: int) -> Array:
    """The processes split their total by the geometric mean of these and their `prior` weights.

    One site often makes up half of a squared error. The screening has removed the wild processes
    by their RMSE, so the steadier mean absolute error can have an equal say here.
    """
    specs = _specs(rivals)
    weights = model_weights(errors, optimism(specs, min(sites, MOST_SITES)), norms=(1, 2)) + 1e-300
    own = [k for k, spec in enumerate(specs) if spec]
    shares = np.sqrt(weights[own] * [rivals[k].prior for k in own])
    weights[own] = weights[own].sum() * (shares / shares.sum())
    return weights


def _of_group(
    group: tuple[int, ...], rivals: list[Fitted], data: Dataset, config: Config
) -> tuple[Array, Fitted]:
    """Return a row of weights for each rival, and the heaviest process."""
    sites, predictions, warps = data.with_columns(group), [], []
    for rival in rivals:
        columns = [rival.outputs.index(c) for c in group]
        predictions.append(rival.expected(data)[:, columns])
        warps.append(tuple(rival.output_warps[c] for c in columns))
    specs = _specs(rivals)
    unseen = _between_levels(specs, data.of_outputs(group))
    errors = with_unseen(scaled_errors(np.array(predictions), sites, warps), unseen)
    pooled = _weights(rivals, errors, len(sites))
    weights = np.repeat(pooled[:, None], len(group), axis=1)
    if not config.may_average:
        odds = np.array([[_ODDS_FOR_LAYERS if rival.is_layered else 1] for rival in rivals])
        weights = np.eye(len(rivals))[:, (weights / odds).argmax(axis=0)]
    elif 1 < len(group) <= MOST_SEPARATE_OUTPUTS and specs[0] and not specs[0].pool_outputs:
        each = (errors[:, :, [c]] for c in range(len(group)))
        weights = np.column_stack([_weights(rivals, own, len(sites)) for own in each])
    process = rivals[int(np.argmax(pooled * [spec is not None for spec in specs]))]
    gradient_error = float(np.fmax.reduce([rival.gradient_error for rival in rivals]))
    return weights, process._replace(gradient_error=gradient_error)


def weighted(members: Sequence[Fitted], data: Dataset, config: Config) -> Average:
    """Return their average. If layers were asked for, they alone get weight wherever they can."""
    weights, processes = np.zeros((len(members), 1 + max(max(m.outputs) for m in members))), []
    for group in dict.fromkeys(member.outputs for member in members if member.covariance):
        rows = [k for k, member in enumerate(members) if group[0] in member.outputs]
        own, process = _of_group(group, [members[k] for k in rows], data, config)
        weights[np.ix_(rows, group)] = own
        processes.append(process)
    for only in (member for member in members if config.layers and member.is_layered):
        weights[:, only.outputs] = [[member is only] for member in members]
    return Average(tuple(members), weights, tuple(processes)).with_weights(weights)
