"""Sharing `max_centers` and `tol` among the parts, and bringing each to its size."""

import math
from collections.abc import Sequence

import numpy as np

from .._checks.annotations import Executor
from .._checks.arrays import Array
from .._models.metrics import rms
from .._models.surrogate import Stages
from .._runtime.progress import Progress
from .free_centers.compression import Freedom, can_move, compressed
from .holdout import column_rms
from .parts import DENSE_SITES, Part, Setting, thinned_part
from .scales import Scales
from .thinning import SizeGoal

# With more sites than can all be centres, free ones do better: about one for so many unknowns.
_SITES_PER_UNKNOWN = 8
_MOST_FREE_CENTERS = 600
# Unasked, they move only with more sites than this. With fewer, as on the four largest real sets,
# moving them doubled the time and gave a less accurate model.
_SITES_TO_MOVE_UNASKED = 40_000
# Moving centres gains nothing on a model with less than this share of the deviation as its error.
_TOO_EXACT_TO_MOVE = 1e-4


def _center_shares(sizes: Array, total: int) -> list[int]:
    """Return shares in proportion to the root of what each has now, and at least one."""
    if total < np.count_nonzero(sizes):
        raise ValueError(
            f"max_centers must be at least {len(sizes)}, one for each group of outputs."
        )
    shares = np.minimum(sizes, 1)
    for _ in range(total - int(shares.sum())):
        shares[np.where(shares < sizes, np.sqrt(sizes) / (shares + 1), 0).argmax()] += 1
    return list(shares.tolist())


def magnification(stages: Stages, parts: Sequence[Part]) -> list[float]:
    """Return, for each part, by how much the basis and the warps magnify its errors."""
    values = stages.warped_values(parts[0].data.bulk.first(1000).X)
    slopes = np.ones(values.shape[1])
    if logs := [c for c, warp in enumerate(stages.output_warps) if warp and warp.kind == "log"]:
        # With a margin, since a logarithm magnifies errors unevenly.
        slopes[logs] = 2 * column_rms(np.exp(np.minimum(values[:, logs], 700)))
    if stages.basis is not None:
        slopes = np.hypot.reduce(stages.basis[:-1] * slopes, axis=1)
    return [float(slopes[list(group)].max()) or 1.0 for group in stages.groups]


def shared_goals(goal: SizeGoal, parts: Sequence[Part], stages: Stages) -> list[SizeGoal]:
    """Return each part's share of the goal, in the units of its own outputs."""
    most, sizes = goal.max_centers, np.array([part.size for part in parts])
    shares: Sequence[int | None] = [most] * len(parts)
    if most and len(parts) > 1:
        shares = _center_shares(sizes, most) if sizes.sum() > most else sizes.tolist()
    tols: list[float | None] = [None] * len(parts)
    if goal.tol is not None:
        # With a basis, half of the mean square that is allowed goes to that.
        each = goal.tol / math.sqrt(len(parts) * (1 if stages.basis is None else 2))
        tols = [each / factor for factor in magnification(stages, parts)]
    has_one_unit = stages.basis is not None
    return [
        SizeGoal(share or None, tol, has_one_unit) for share, tol in zip(shares, tols, strict=True)
    ]


def joint_goal(goal: SizeGoal, parts: Sequence[Part], stages: Stages, team: list[int]) -> SizeGoal:
    """Return the goal for one model in place of these parts, which have their sizes already."""
    most, tol = goal.max_centers, None
    if most is not None:
        sizes = np.array([part.size for part in parts])
        most = int(sizes[team].sum() + (most - sizes.sum()) * len(team) // len(parts))
    if goal.tol is not None:
        goals = shared_goals(goal._replace(max_centers=None), parts, stages)
        tol = min(goals[p].tol or 0 for p in team) * math.sqrt(len(team))
    return SizeGoal(most, tol, parts[team[0]].recipe.has_one_unit)


def sized_part(
    part: Part,
    goal: SizeGoal,
    free_centers: bool | None,
    allows_oblique: bool,
    setting: Setting,
    executor: Executor | None,
) -> Part:
    """Return it with no more centres than the goal allows; free ones if they help or are wanted."""
    (n, d), scales = part.data.X.shape, Scales(part.data.Y)
    is_asked = goal.tol is not None or (goal.max_centers or part.size) < part.size
    is_inexact = rms(np.nan_to_num(part.rmse / scales.deviation)[None]) > _TOO_EXACT_TO_MOVE
    has_many = n > DENSE_SITES and is_inexact
    if free_centers is False or not can_move(part, setting):
        return thinned_part(part, goal, setting) if is_asked else part
    is_optional = not (free_centers or is_asked)
    is_promising = has_many and n > _SITES_TO_MOVE_UNASKED
    if is_optional and (not is_promising or setting.deadline.has_passed):
        return part
    if has_many and goal.tol is None:
        plenty = int(np.clip(n / (_SITES_PER_UNKNOWN * (d + 1)), 100, _MOST_FREE_CENTERS))
        goal = goal._replace(max_centers=plenty if is_optional else goal.max_centers or plenty)
    freedom = Freedom(allows_oblique, bool(free_centers), is_optional)
    with Progress(False, "", 0, "") as silent:
        smaller = compressed(part, goal, freedom, setting, executor, silent).part
    if (
        is_optional
        and not setting.holdout.compare(part.data, smaller.predicted, part.predicted).is_as_good()
    ):
        return part
    return smaller
