"""Learning what the coarse model misses of the fine runs, and whether that beats them alone."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ..._checks.arrays import Array
from ..._models.base import Model, error_model_of
from ..._models.surrogate import Stages, stages_of
from ..._models.warps import warped
from ..building import Built, build
from ..dataset import Dataset
from ..estimate import Assessment, Offset
from ..holdout import column_rms, excess
from ..job import Job
from ..parts import train_part
from ..probes import Probes
from ..recipe import Recipe
from ..scales import Scales
from ..thinning import SizeGoal
from ..warp_family import holding
from .factors import coarse_factors

# With fewer fine runs than this, chance often passes for significance. Then the error must fall to
# this share, which speaks for itself.
_FEW_SITES, _SURE_GAIN = 30, 0.4


class Correction(NamedTuple):
    """`built` is a model of the warped fine outputs, less the `factors` times the coarse ones."""

    coarse: Stages
    factors: Array
    built: Built
    assessment: Assessment  # of the sum of both
    is_constant: bool


def _coarse_stages(model: Model, Y: Array) -> Stages:
    """Return them for encoded inputs, with a warp or None for every column."""
    stages = stages_of(model)
    pairs = zip(stages.output_warps or (None,) * model.q, Y.T, strict=True)
    return Stages(
        stages.input_warps or (None,) * model.d,
        *stages[1:4],
        tuple(holding(w, column) if w and w.kind == "positive" else w for w, column in pairs),
    )


def _less(data: Dataset, coarse: Stages, values: Array) -> Dataset:
    """Return the data with warped outputs, less these values at its sites."""
    runs, sites = data.own_runs()
    runs = runs._replace(Y=warped(coarse.output_warps, runs.Y) - values[sites], gradients=None)
    Y = warped(coarse.output_warps, data.Y) - values
    return dataclasses.replace(data, Y=Y, runs=runs, gradients=None)


def _constant(job: Job) -> Built:
    data = job.data
    patterns: dict[bytes, list[int]] = {}
    for c, weights in enumerate(data.output_weights.T):
        patterns.setdefault(weights.tobytes(), []).append(c)
    recipes = (
        Recipe.unwarped(data, group)._replace(input_warps=job.options.input_warps or ())
        for group in patterns.values()
    )
    parts = [train_part(recipe, {}, data, SizeGoal(), job.setting) for recipe in recipes]
    models, groups = zip(*((part.model, part.recipe.outputs) for part in parts), strict=True)
    stages = Stages(parts[0].recipe.input_warps, models, groups, None, (None,) * data.Y.shape[1])
    return Built(data, job.setting.holdout, parts, stages, tuple(range(data.Y.shape[1])), 0.0, ())


def _unseen_rmse(model: Model, coarse: Stages, data: Dataset, seed: int) -> Array | float:
    """Return by how much the coarse model errs more between the fine sites than at them."""
    if not (errors := error_model_of(model)) or len(data) < 2:
        return 0.0
    points = data.X, Probes(data, 1 / Scales(data.X).deviation, seed).in_box(500)
    at_sites, between = (
        column_rms(coarse.deviations(errors, coarse.inputs(X), 0.0)) for X in points
    )
    return excess(between, at_sites)


def corrected(
    job: Job, alone: Built, own: Assessment, model: Model
) -> tuple[Correction | None, float]:
    """Return the best correction, if it beats the fine runs alone, and its error over theirs."""
    data, holdout, coarse = alone.data, alone.holdout, _coarse_stages(model, alone.data.runs.Y)
    is_outside = ~np.isfinite(warped(coarse.output_warps, data.runs.Y)) & ~np.isnan(data.runs.Y)
    values = coarse.warped_values(U := coarse.inputs(data.X))
    if is_outside.any() or not np.isfinite(values).all():
        raise ValueError(
            "The fine runs lie outside the domain or range of the coarse model's logarithms. Give "
            "its runs instead."
        )
    warped_data = dataclasses.replace(_less(data, coarse, 0 * values), X=U)
    estimated = coarse_factors(warped_data, values, job.with_time(0.2).deadline)
    unseen, q = _unseen_rmse(model, coarse, data, job.setting.seed), model.q
    options = job.options._replace(
        input_warps=coarse.input_warps,
        output_warps=(None,) * q,
        kernels=None,
        layers=None if job.options.layers else job.options.layers,
        layered_groups=(),
    )
    most, tol = job.goal.max_centers, None if any(coarse.output_warps) else job.goal.tol
    spare = None if most is None else most - len(model.centers)

    def candidate(factors: Array, is_constant: bool) -> Correction:
        inner = job.on(_less(data, coarse, factors * values), options, SizeGoal(spare, tol))
        built = _constant(inner) if is_constant else build(inner, False)
        stages = built.stages._replace(output_warps=coarse.output_warps, bounds=own.stages.bounds)
        offset = Offset(factors * values, np.abs(factors) * unseen)
        assessment = Assessment(
            stages, built.parts, data, built.holdout, built.basis_optimism, offset
        )
        return Correction(coarse, factors, built._replace(stages=stages), assessment, is_constant)

    def predicted(each: Correction) -> Array:
        """The factor has seen the held-out sites, which flatters as any fitted unknown does."""
        is_fitted, n = not np.isin(each.factors, [0, 1]).all(), len(data)
        flattery = math.sqrt((n + 1) / max(n - 2, 1)) if is_fitted else 1.0
        result = each.assessment.at_sites()
        result[data.ids] = data.Y + flattery * (result[data.ids] - data.Y)
        return result

    candidates = [candidate(np.ones(q), True)]
    if spare is None or spare >= min(q, len(alone.parts)):
        candidates.append(candidate(estimated, False))
    best = candidates[0]
    if holdout.compare(data, predicted(candidates[-1]), predicted(best)).ratio < 1:
        best = candidates[-1]
    comparison = holdout.compare(data, predicted(best), own.at_sites())
    is_significant = len(data) >= _FEW_SITES and comparison.is_better()
    helps = estimated.any() and (is_significant or comparison.ratio < _SURE_GAIN)
    return best if helps else None, comparison.ratio
