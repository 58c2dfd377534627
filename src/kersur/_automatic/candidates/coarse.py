"""Models that build on one of coarse runs, as candidates beside that of the fine runs alone.

One adds a constant to the coarse model. The other adds a whole model to a multiple of it.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._checks.arrays import Array
from ..._checks.samples import MOST_SEPARATE_OUTPUTS
from ..._gp.dataset import Dataset
from ..._gp.scales import Scales
from ..._gp.spec import Spec
from ..._gp.warp_family import holding, with_knees
from ..._models import tree
from ..._models.base import Model, error_model_of
from ..._models.encoding import Encoding
from ..._models.error_model import ErrorModel
from ..._models.metrics import column_rms
from ..._models.posterior import error_maps_of
from ..._models.surrogate import Stages, as_part, stages_of, whole_stages_of
from ..._models.warps import Warps, unwarped, warp_slopes, warped
from ..._runtime.budget import current_budget
from ..assembly import Assembled, assembled
from ..config import FREE_CHANGE, Config, SizeGoal
from ..fitted import Average
from ..outputs.latent import OutputMap
from ..validation.folds import Folds, excess
from ..validation.probes import Probes
from ..validation.weights import model_weights, scaled_errors
from .coarse_factors import coarse_factors
from .process import GaussianProcess

Trainer = Callable[[Dataset, Folds, Config], Assembled]


class CoarseUse(NamedTuple):
    """`factors` are those on the coarse model, for each warped output."""

    model: Assembled
    ratio: float  # of the held-out error with the coarse runs, over that without them
    factors: Array | None = None  # if they are used
    errors: ErrorModel | None = None  # that the coarse model adds, with a basis to the outputs

    @property
    def note(self) -> str:
        if self.factors is None:
            return (
                "The coarse runs did not clearly help, so the model doesn't use them. With them, "
                f"its held-out error was {self.ratio:.2g} times as large."
            )
        low, high = self.factors.min(), self.factors.max()
        factors = f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}"
        return (
            f"The coarse runs helped: the held-out error is {self.ratio:.2g} of that without them. "
            f"Their model has the factor {factors}."
        )

    def with_coarse_errors(self, own: ErrorModel | None) -> ErrorModel | None:
        """Return the error model with the coarse one's groups as further modes."""
        if not (own and own.maps and self.errors and (more := self.errors.maps)):
            return own
        basis = np.eye(len(own.maps.output_warps)) if own.maps.basis is None else own.maps.basis
        maps = own.maps._replace(
            input_warps=own.maps.input_warps + more.input_warps,
            groups=own.maps.groups + tuple(tuple(len(basis) + c for c in g) for g in more.groups),
            basis=np.vstack([basis, more.basis]),  # type: ignore[list-item]
        )
        remainder = np.hypot(own.remainder if len(own.remainder) else 0, self.errors.remainder)
        return ErrorModel(
            own.spreads + self.errors.spreads, remainder, own.widths, own.weight, maps
        )


def _less(data: Dataset, coarse: Stages, values: Array) -> Dataset:
    """Return the data with warped outputs, less these values at its sites."""
    runs, sites = data.own_runs()
    runs = runs._replace(Y=warped(coarse.output_warps, runs.Y) - values[sites], gradients=None)
    return dataclasses.replace(
        data, Y=warped(coarse.output_warps, data.Y) - values, runs=runs, gradients=None
    )


def _constant(data: Dataset, folds: Folds, config: Config) -> Assembled:
    patterns: dict[bytes, list[int]] = {}
    for c, weights in enumerate(data.output_weights.T):
        patterns.setdefault(weights.tobytes(), []).append(c)
    means = [
        GaussianProcess(Spec.unwarped(data, group), config).fit(data, folds)
        for group in patterns.values()
    ]
    return assembled(Average.side_by_side(means, means), data, OutputMap.plain(data))


def _scaled_errors(
    model: Model, coarse: Stages, data: Dataset, factors: Array
) -> ErrorModel | None:
    """Return its error model for these multiples of its warped outputs, without its runs' noise."""
    if not (errors := error_model_of(model)):
        return None
    maps = error_maps_of(model)
    own, theirs = (
        np.abs(warp_slopes(with_knees(w, data.Y), data.Y))
        for w in (coarse.output_warps, maps.output_warps)
    )
    factors = factors * column_rms(own / theirs)
    spreads = tuple(
        dataclasses.replace(s, noise=0 * s.noise, log_noise=None) for s in errors.spreads
    )
    basis = np.diag(factors) if maps.basis is None else maps.basis * factors
    remainder = np.abs(factors) * (0 if maps.basis is None else errors.remainder)
    return ErrorModel(spreads, remainder, errors.widths, 1.0, maps._replace(basis=basis))


def _unseen_rmse(errors: ErrorModel | None, data: Dataset, seed: int) -> Array | float:
    """Return by how much the coarse model errs more between the fine sites than at them."""
    if not (errors and (maps := errors.maps)) or len(data) < 2:
        return 0.0

    def rmse(X: Array) -> Array:
        pairs = zip(errors.spreads, maps.input_warps, strict=True)
        return column_rms(
            maps.of_outputs([s.deviations(warped(w, X), 0.0) for s, w in pairs], errors.remainder)
        )

    return excess(rmse(Probes(data, 1 / Scales(data.X).deviation, seed).in_box(500)), rmse(data.X))


def _sum(terms: list[tuple[tree.Node, Array]]) -> tree.Node:
    """Return the sum of the nodes that have any weight. Each has one for each output."""
    nodes, weights = zip(*((node, own) for node, own in terms if own.any()), strict=True)
    return tree.WeightedSum(
        nodes, np.tile(np.arange(nodes[0].q), len(nodes)), np.concatenate(weights)
    )


def _weights(predictions: Array, data: Dataset, coarse: Stages, may_mix: bool) -> Array:
    """Return a row for each candidate, with that of the fine runs alone first."""
    errors = scaled_errors(predictions[:, ~data.far], data.bulk, [coarse.output_warps])
    q = errors.shape[2]
    teams = [[c] for c in range(q)] if q <= MOST_SEPARATE_OUTPUTS else [list(range(q))]

    def stacked(used: list[int]) -> Array:
        weights = np.zeros((len(errors), q))
        for team in teams:
            weights[np.ix_(used, team)] = model_weights(errors[used][:, :, team])[:, None]
        return weights

    every = stacked(list(range(len(errors))))
    mixed = np.einsum("kc,kics->ics", every, errors)
    choices = [stacked([0]), stacked(list(range(1, len(errors))))]
    for weights in choices:
        change = np.einsum("kc,kics->ics", weights, errors) - mixed
        if (
            np.linalg.norm(change, axis=(0, 1)) <= FREE_CHANGE * np.linalg.norm(mixed, axis=(0, 1))
        ).all():
            return weights
    return every if may_mix else choices[int(every[0].mean() < 0.5)]


def with_coarse_model(
    model: Model, alone: Assembled, data: Dataset, folds: Folds, config: Config, train: Trainer
) -> CoarseUse:
    """`alone` is the model of the fine runs. `train` makes such a model of other outputs."""
    coarse = whole_stages_of(model)._replace(encoding=Encoding.plain(0), bounds=None)
    q = model.q
    n = len(data)
    pairs = zip(coarse.output_warps, data.runs.Y.T, strict=True)
    warps = tuple(holding(w, column) if w and w.kind == "positive" else w for w, column in pairs)
    coarse = coarse._replace(output_warps=warps)
    values = coarse.warped_values(data.X)
    if (~np.isfinite(warped(warps, data.runs.Y)) & ~np.isnan(data.runs.Y)).any() or not np.isfinite(
        values
    ).all():
        raise ValueError(
            "The fine runs lie outside the domain or range of the coarse model's logarithms. Give "
            "its runs instead."
        )
    input_warps = stages_of(model).input_warps[0]
    with current_budget().share(0.2):
        factors = coarse_factors(
            dataclasses.replace(_less(data, coarse, 0 * values), X=warped(input_warps, data.X)),
            values,
        )
    most = config.goal.max_centers
    goal = SizeGoal(most and most - len(model.centers), None if any(warps) else config.goal.tol)
    own = dataclasses.replace(
        config,
        goal=goal,
        input_warps=input_warps,
        output_warps=(None,) * q,
        specs=(),
        layers=None if config.layers else config.layers,
    )
    corrections = [(np.ones(q), _constant(_less(data, coarse, values), folds, own))]
    if factors.any() and (
        goal.max_centers is None or goal.max_centers >= min(q, len(alone.average.processes))
    ):
        corrections.append((factors, train(_less(data, coarse, factors * values), folds, own)))

    true, sums = warped(warps, data.Y), []
    for factor, correction in corrections:
        # A factor has seen the held-out sites, which flatters as any fitted unknown does.
        flattery = np.where(np.isin(factor, [0, 1]), 1, math.sqrt((n + 1) / max(n - 2, 1)))
        sums.append(true + flattery * (factor * values + correction.held_out.predicted - true))
    predictions = np.array([alone.held_out.predicted, *(unwarped(warps, each) for each in sums)])
    weights = _weights(predictions, data, coarse, not config.goal.limits_size)
    errors = np.sqrt(np.mean(scaled_errors(predictions, data, ()) ** 2, axis=(1, 2, 3))) + 1e-300
    ratio, share = float(errors[1:].min() / errors[0]), weights[1:].sum(axis=0)
    if not share.any() or (not factors.any() and share.mean() < 0.5):
        return CoarseUse(alone, ratio)

    shares = np.where(share > 0, weights[1:], 1) / np.where(share > 0, share, len(corrections))
    factors = np.sum(shares * [factor for factor, _ in corrections], axis=0)
    terms = [
        (correction.stages.tree(), row)
        for (_, correction), row in zip(corrections, shares, strict=True)
    ]
    node = _sum([(coarse._replace(output_warps=(None,) * q).tree(), factors), *terms])
    stages = Stages(((None,) * node.d,), (as_part(node),), (tuple(range(q)),), None, warps)
    predicted = unwarped(warps, np.sum(shares[:, None] * sums, axis=0))
    if weights[0].any():
        node = _sum([(stages.tree(), share), (alone.stages.tree(), weights[0])])
        stages = stages._replace(parts=(as_part(node),), output_warps=(None,) * q)
        predicted = share * predicted + weights[0] * predictions[0]
    if share.mean() < 0.5:
        held_out = alone.held_out._replace(predicted=predicted)
        held_out = held_out._replace(
            maps=held_out.maps._replace(output_warps=_robust(held_out.maps.output_warps, data))
        )
        return CoarseUse(alone._replace(stages=stages, held_out=held_out), ratio, share * factors)
    leader = corrections[int(shares.sum(axis=1).argmax())][1]
    added = _scaled_errors(model, coarse, data, share * factors)
    maps = leader.held_out.maps._replace(
        output_warps=_robust(warps, data) if weights[0].any() else warps
    )
    held_out = leader.held_out._replace(
        predicted=predicted, maps=maps, unseen_rmse=_unseen_rmse(added, data, config.seed)
    )
    return CoarseUse(
        alone._replace(stages=stages, held_out=held_out), ratio, share * factors, added
    )


def _robust(warps: Warps, data: Dataset) -> Warps:
    """Return them for the errors of an average, which may cross their poles."""
    return tuple(w if w and w.kind == "log" else None for w in with_knees(warps, data.Y))
