"""What all stages of one call of `surrogate` share."""

from __future__ import annotations

import copy
from collections.abc import Mapping

import numpy as np

from .._checks.annotations import Executor
from .._checks.arrays import Array
from .._models.surrogate import Stages
from .._models.warps import Warp, Warps
from .._runtime.progress import Progress
from .dataset import Dataset
from .deadline import Deadline
from .fields.logarithm import is_positive_over_decades
from .holdout import Holdout
from .options import Options
from .parts import Part, Setting, train_part
from .recipe import Recipe
from .table import Table
from .thinning import SizeGoal
from .warp_family import spans_decades


def _kept_positive(Y: Array, warps: Warps, field: list[int]) -> Warps:
    """Outputs that are positive over decades stay so, even where no logarithm helped."""
    is_wide = spans_decades(Y)
    if field:
        is_wide[field] |= is_positive_over_decades(Y[:, field])
    return tuple(
        warp or (Warp("positive", knee=float(low)) if wide else None)
        for warp, wide, low in zip(warps, is_wide, np.nanmin(Y, axis=0), strict=True)
    )


class Job:
    """One call of `surrogate`: its data, options and time, and the steps that its stages share."""

    def __init__(
        self,
        data: Dataset,
        options: Options,
        goal: SizeGoal,
        seed: int,
        deadline: Deadline,
        executor: Executor | None,
        bar: Progress,
    ) -> None:
        self.data, self.options, self.goal = data, options, goal
        self.executor, self.bar = executor, bar
        self.setting = Setting(Holdout(data), seed, deadline)
        self.skipped: list[str] = []

    def on(self, data: Dataset, options: Options, goal: SizeGoal) -> Job:
        """Return a job for other outputs at the same sites, with the same folds and deadline."""
        other = copy.copy(self)
        other.data, other.options, other.goal = data, options, goal
        return other

    def with_time(self, share: float) -> Setting:
        return self.setting._replace(deadline=self.setting.deadline.share(share))

    def trained(
        self, recipe: Recipe, in_folds: Mapping[int, Recipe], table: Table, share: float
    ) -> Part:
        self.bar.redraw()
        goal = SizeGoal(has_one_unit=recipe.has_one_unit)
        is_last_step = not self.goal.limits_size and table.data.gradients is None
        return train_part(
            recipe,
            in_folds,
            table.data,
            goal,
            self.with_time(share * (0.8 if is_last_step else 0.3)),
        )

    def stages(self, data: Dataset, table: Table, parts: list[Part]) -> Stages:
        groups = tuple(part.recipe.outputs for part in parts)
        warps = [warp for part in parts for warp in part.recipe.output_warps]
        columns = np.argsort(np.concatenate(groups))
        output_warps = table.output_warps(tuple(warps[c] for c in columns))
        if self.options.output_warps is None:
            output_warps = _kept_positive(data.runs.Y, output_warps, table.others)
        models = tuple(part.model for part in parts)
        return Stages(
            parts[0].recipe.input_warps, models, groups, table.basis(len(columns)), output_warps
        )
