"""Letting a layered model replace parts, where it is more accurate, or as accurate and smaller."""

import math
from collections.abc import Callable, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from ..._checks.annotations import Executor
from ..._checks.arrays import Array
from ..._models.hermite import HermiteExpansion
from ..._models.layered import with_coef
from ..._models.warps import unwarped
from ..grouping import joined
from ..holdout import Comparison, Holdout
from ..parts import Part, Setting
from ..thinning import MARGIN, SizeGoal
from .lesson import Lesson
from .network import Network
from .race import MOST_CENTERS, Aim, Race
from .unwarping import Unwarping

# Fewer validation sites can't show that a network beats a Gaussian process.
_FEWEST_JUDGES = 30
# No network came below this share of the deviation on a function that kernels suit.
_TOO_EXACT = 1e-4
# A network whose score may come within this factor of the parts' could still tie with them.
_TIE = 1.03
# With no more than this ratio of held-out errors, it is worth training on all sites to see.
_OPEN_QUESTION = 1.3
# Its leave-one-out errors flatter a network a little, so they must be this much smaller.
_CLEAR_GAIN = 0.9
# A linearisation may flatter, so the held-out sites are trusted to shrink errors by no more.
_MOST_GAIN_FROM_ALL = 2
# Nor does it show that the centres were chosen to suit the sites. On noisy data, test errors were
# this much larger.
_LOO_OPTIMISM = 1.05


class Rules(NamedTuple):
    """What the caller asks of the layers, and allows them."""

    is_forced: bool
    may_unwarp_inputs: bool
    may_unwarp_outputs: bool
    is_thorough: bool = False  # whether they get as much time as when a small model is asked for


def joint_part(members: Sequence[Part], holdout: Holdout) -> Part:
    """Return one part for the outputs of all. Its kernel is that of the least accurate one."""
    worst = max(
        members, key=lambda m: np.nan_to_num(holdout.relative_rmse(m.data, m.predicted)).max()
    )
    references = [member.reference for member in members]
    gaps = next((each.gaps for each in [worst.reference, *references] if each.gaps), None)
    in_gaps = [each.gaps.rmse if each.gaps else 0 * each.untested_rmse for each in references]
    reference = worst.reference._replace(
        predicted=np.hstack([each.predicted for each in references]),
        untested_rmse=np.concatenate([each.untested_rmse for each in references]),
        thinning=worst.reference.thinning if len(members) == 1 else None,
        gaps=gaps and gaps._replace(rmse=np.concatenate(in_gaps)),
    )
    data = worst.data.with_outputs(np.hstack([member.data.Y for member in members]))
    recipe = joined([member.recipe for member in members]).with_kernel_of(worst.recipe)
    predicted = np.hstack([member.predicted for member in members])
    part = Part(recipe, data, reference, worst.model, predicted)
    return part._replace(log_noise=worst.log_noise, held_out_noise=worst.held_out_noise)


def _allowed_seconds(part: Part, goal: SizeGoal, rules: Rules) -> float:
    """Return about what the stages before take, in the optimiser's nominal seconds."""
    searches = min(part.data.Y.shape[1], 3) if goal.has_one_unit else part.data.Y.shape[1]
    effort = 3 if goal.limits_size or rules.is_thorough else 1
    return float(0.55 * (max(len(part.data), 100) / 256) ** 0.75 * searches * effort)


def _compared(part: Part, new: Array, goal: SizeGoal, holdout: Holdout) -> Comparison:
    """Compare these predictions with the part's own, in the user's units."""
    warps = part.recipe.output_warps
    data = part.data.with_outputs(unwarped(warps, part.data.Y))
    new, old = (unwarped(warps, each) for each in (new, part.predicted))
    return holdout.compare(data, new, old, goal.has_one_unit)


def _wins(comparison: Comparison, is_quicker: bool, goal: SizeGoal) -> bool:
    # A model that was cut down to size has no claim to the benefit of the doubt.
    is_clear = comparison.typical_ratio < 1 if goal.limits_size else comparison.is_better(0)
    return (is_clear and comparison.ratio < 1) or (is_quicker and comparison.is_surely_close())


def _process_loo_errors(part: Part) -> Array:
    """Return those of its Gaussian process as predictions less values, or NaN if unknown."""
    thinning = part.reference.thinning
    return -thinning.loo_errors if thinning else np.full_like(part.data.Y, np.nan)


def _loo_ratio(part: Part, new: Array, old: Array, goal: SizeGoal, holdout: Holdout) -> float:
    """Compare two sets of leave-one-out errors at the part's sites."""
    if not np.isfinite([new, old]).all():
        return math.nan
    predicted = np.array([holdout.no_predictions(new.shape[1])] * 2)
    predicted[:, part.data.ids] = part.data.Y + np.array([new, old])
    return _compared(part._replace(predicted=predicted[1]), predicted[0], goal, holdout).ratio


def _was_luck(win: Comparison, loo_ratio: float, holdout: Holdout) -> bool:
    """The network was the best of many on the fold, which can decide a small fold or a tie."""
    if holdout.folds > 1:
        return loo_ratio > _CLEAR_GAIN
    return loo_ratio > 1 and not win.is_better(0)


def _is_quicker(network: Network, members: Sequence[Part], factor: float) -> bool:
    """Go by multiplications for one point, of which a kernel's profile takes about 12."""
    old = sum(part.size * (2 * part.model.d + part.model.q + 12) for part in members)
    return factor * (len(network.entries()) + 12 * network.size) <= old


def is_worth_challenging(part: Part, holdout: Holdout) -> bool:
    errors = np.nan_to_num(holdout.relative_rmse(part.data, part.predicted))
    return bool(
        part.recipe.terms
        and not isinstance(part.model, HermiteExpansion)
        and not part.data.far.any()
        and len(holdout.split(part.data, 0)[1]) >= _FEWEST_JUDGES
        and errors.max() > _TOO_EXACT
    )


def _aim(lesson: Lesson, part: Part, size: int, goal: SizeGoal, rules: Rules) -> Aim:
    old = lesson.standard_values(part.predicted)
    most, target, rmse = goal.max_centers or MOST_CENTERS, 0.0, lesson.rmse(old)
    to_beat = _TIE * lesson.score(old)
    if lesson.tol is not None:
        target = MARGIN * lesson.tol
        if rmse <= lesson.tol and not rules.is_forced:
            most, target = min(most, max(size - 1, 1)), max(target, rmse)
            to_beat *= target / (rmse or 1)
    to_beat = math.inf if rules.is_forced or rules.is_thorough else to_beat
    return Aim(most, target, to_beat, _allowed_seconds(part, goal, rules))


def _lessons(
    lesson: Lesson, members: Sequence[Part], joint: Part, goal: SizeGoal, rules: Rules
) -> list[Lesson]:
    """Return the lesson, and also one without the warps that nothing else would need."""
    is_all_or_none = goal.limits_size or goal.has_one_unit or len(members) == 1
    plainer = Unwarping.of(
        joint, rules.may_unwarp_inputs and is_all_or_none, rules.may_unwarp_outputs
    )
    if any(member.log_noise for member in members) or not plainer.changes_anything:
        return [lesson]
    return [lesson, lesson.after(plainer)]


def _with_all_tested(part: Part, loo_errors: Array) -> Part:
    """One fold may miss the few sites that rule the RMSE, and its network lacked a fifth of all."""
    bulk, predicted = part.data.bulk, np.full_like(part.predicted, np.nan)
    has_near_copies = not np.diff(bulk.groups).all()
    if has_near_copies or not np.isfinite(loo_errors).all():
        return part
    held_out = np.nanmedian(np.abs(part.predicted[bulk.ids] - bulk.Y), axis=0)
    least = held_out / _MOST_GAIN_FROM_ALL / (np.median(np.abs(loo_errors), axis=0) + 1e-300)
    predicted[bulk.ids] = bulk.Y + loo_errors * np.maximum(least, _LOO_OPTIMISM)
    reference = part.reference._replace(untested_rmse=0 * part.reference.untested_rmse)
    return part._replace(reference=reference, predicted=predicted, is_leave_one_out=True)


def challenged(
    members: Sequence[Part],
    goal: SizeGoal,
    rules: Rules,
    setting: Setting,
    executor: Executor | None,
    tick: Callable[[], object],
) -> list[Part]:
    """Return the parts, with one layered part in place of those that it beats.

    They must have the same sites. The goal is for all of them together.
    """
    holdout, joint = setting.holdout, joint_part(members, setting.holdout)
    lesson, size = Lesson(joint, members, goal, setting), sum(member.size for member in members)
    lessons = _lessons(lesson, members, joint, goal, rules)
    race = Race(lessons, aim := _aim(lesson, joint, size, goal, rules), setting, executor)
    if (winner := race.winner(tick)) is None:
        return list(members)
    lesson, predicted = lessons[winner.lesson], holdout.no_predictions(lesson.q)
    predicted[lesson.validation_sites.ids] = lesson.predictions(winner.network)
    is_quicker = _is_quicker(winner.network, members, 1 if goal.limits_size else 2)
    is_needed = rules.is_forced or (winner.rmse <= aim.target and winner.network.size < size)
    rivals = list(zip(members, lesson.columns, strict=True))
    if goal.limits_size or goal.has_one_unit:
        rivals = [(joint, np.arange(lesson.q))] * len(members)
    comparisons = [_compared(rival, predicted[:, own], goal, holdout) for rival, own in rivals]
    beaten = [is_needed or _wins(each, is_quicker, goal) for each in comparisons]
    if not any(beaten) and min(each.ratio for each in comparisons) > _OPEN_QUESTION:
        return list(members)
    network, loo_errors = race.finished(winner)
    loo_errors = lesson.part_errors(loo_errors, lesson.sites)
    # One fold misleads if it is small, or if a few sites at a kink or a peak rule the RMSE.
    old_errors = np.hstack([_process_loo_errors(member) for member in members])
    for position, ((rival, own), first) in enumerate(zip(rivals, comparisons, strict=True)):
        second = _loo_ratio(rival, loo_errors[:, own], old_errors[:, own], goal, holdout)
        if not beaten[position]:
            is_open = first.ratio <= _OPEN_QUESTION
            beaten[position] = is_open and first.ratio * second < _CLEAR_GAIN**2
        elif not (is_needed or goal.limits_size):
            beaten[position] = not _was_luck(first, second, holdout)
    if not any(beaten):
        return list(members)
    model, kept = lesson.user_model(network), np.concatenate(list(compress(lesson.columns, beaten)))
    part = joint_part(list(compress(members, beaten)), holdout)
    part = part._replace(model=with_coef(model, model.coef[:, kept]), predicted=predicted[:, kept])
    if not goal.has_one_unit:
        part = _with_all_tested(part, loo_errors[:, kept])
    undone = lesson.unwarping._replace(outputs=tuple(lesson.unwarping.outputs[c] for c in kept))
    return [undone.part(part), *compress(members, np.logical_not(beaten))]
