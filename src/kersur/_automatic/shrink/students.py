"""Meeting `max_centers` and `tol`: small models learn from the average, and the best wins."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..._checks.arrays import Array
from ..._gp.choice import choose_kernel
from ..._gp.dataset import Dataset
from ..._gp.scales import Scales
from ..._gp.spec import joined
from ..._models.metrics import column_rms, rms
from ..._models.warps import warp_slopes
from ..._runtime.budget import current_budget, is_out_of_time
from ..candidates.process import GaussianProcess
from ..config import FREE_CHANGE, MARGIN, Config, SizeGoal
from ..fitted import Average, Fitted
from ..validation.covariance import ErrorCovariance
from .free_centers.compression import Compressed, Freedom, can_move, compressed
from .network import network_student
from .pruning import pruned
from .teacher import Teacher
from .thinning import thinned
from .tolerance import Tolerance

# With more sites than can all be centres, free ones do better: about one for so many unknowns.
_SITES_PER_UNKNOWN = 8
# Unasked, they move only with more sites than this. With fewer, as on the four largest real sets,
# moving them doubled the time and gave a less accurate model.
_SITES_TO_MOVE_UNASKED = 40_000


def shared_goals(goal: SizeGoal, teachers: Sequence[Teacher]) -> list[SizeGoal]:
    """Centres go in proportion to the root of what each teacher has, and each gets at least one."""
    sizes, most = np.array([teacher.size for teacher in teachers]), goal.max_centers
    shares = np.minimum(sizes, 1)
    for _ in range(min(most or 0, sizes.sum()) - int(shares.sum())):
        shares[np.where(shares < sizes, np.sqrt(sizes) / (shares + 1), 0).argmax()] += 1
    tol = goal.tol and goal.tol / math.sqrt(len(teachers))
    return [SizeGoal(most and int(share) if len(teachers) > 1 else most, tol) for share in shares]


def kernel_student(
    teacher: Teacher, process: Fitted, goal: SizeGoal, units: Array, config: Config
) -> Compressed:
    """Return one expansion, with free centres if they may move. `process` has the covariance."""
    covariance, spec = teacher.covariance, teacher.covariance.spec
    tol = goal.tol and goal.tol / (units[teacher.outputs].max() or 1)
    if config.free_centers is False or not can_move(teacher):
        alone = Average.side_by_side([process], [process])
        if len(covariance.data.bulk) > 1:
            process = thinned(
                process, Tolerance(alone, covariance, teacher.data, tol), goal._replace(tol=tol)
            )
        return Compressed(process, "thinned" if process.size < teacher.size else "unchanged", {})
    if tol and any(spec.output_warps):  # with a margin, since a logarithm magnifies errors unevenly
        tol /= (
            2
            * column_rms(
                1 / warp_slopes(spec.output_warps, teacher.data.Y[:, teacher.outputs])
            ).max()
        )
    (n, d), most = covariance.data.X.shape, goal.max_centers
    if n > covariance.folds.dense_sites and not goal.limits_size and not config.is_compression:
        most = int(np.clip(n / (_SITES_PER_UNKNOWN * (d + 1)), 100, 600))
    is_optional = not (goal.limits_size or config.free_centers or config.is_compression)
    return compressed(
        teacher,
        SizeGoal(most, tol),
        Freedom(config.oblique is not False, bool(config.free_centers), is_optional),
    )


def _joint_covariance(processes: Sequence[Fitted], data: Dataset) -> ErrorCovariance:
    """Return that of the least accurate process, for the outputs of all."""
    worst = max(processes, key=lambda process: process.relative_error(data)).covariance
    specs = [process.covariance.spec for process in processes if process.covariance]
    assert worst is not None
    return dataclasses.replace(worst, spec=joined(specs).with_kernel_of(worst.spec))


def _options(
    average: Average, data: Dataset, units: Array, config: Config
) -> Iterator[Average | None]:
    """Yield a model of each kind, or None where that is impossible."""
    goal, folds = config.goal, average.covariances[0].folds
    varying = [process for process in average.processes if process.size]
    constant = [process for process in average.processes if not process.size]

    def taught(
        teams: list[list[Fitted]], learn: Callable[[Teacher, list[Fitted], SizeGoal], Fitted | None]
    ) -> Average | None:
        if not goal.allows(len(teams)):
            return None
        teachers = [Teacher(average, _joint_covariance(team, data), data) for team in teams]
        students = []
        for position, own in enumerate(shared_goals(goal, teachers)):
            with current_budget().share(1 / (len(teams) - position)):
                students.append(learn(teachers[position], teams[position], own))
        found = [student for student in students if student]
        return (
            Average.side_by_side(found + constant, average.processes)
            if len(found) == len(teams)
            else None
        )

    def expansion(teacher: Teacher, team: list[Fitted], own: SizeGoal) -> Fitted:
        process = team[0]
        if len(team) > 1:
            spec = teacher.covariance.spec._replace(terms=(), unexplained=())
            spec = choose_kernel(spec, even.of_outputs(spec.outputs).bulk)
            process = GaussianProcess(
                spec, dataclasses.replace(config, input_warps=spec.input_warps)
            ).fit(even, folds)
            teacher = teacher._replace(covariance=process.covariance or teacher.covariance)
        return kernel_student(teacher, process, own, units, config).student

    def network(teacher: Teacher, team: list[Fitted], own: SizeGoal) -> Fitted | None:
        covariances = [process.covariance for process in team if process.covariance]
        return (
            network_student(teacher, covariances, own, units[teacher.outputs], config)
            if can_move(teacher)
            else None
        )

    apart, even = [[process] for process in varying], data.with_outputs(data.Y)
    has_layers = config.layers or (
        config.layers is None and (not config.specs or config.layered_outputs)
    )
    if has_layers and goal.limits_size and (config.layers or not is_out_of_time("layers")):
        with current_budget().share(1 if config.layers else 0.4):
            layered = taught(apart if config.groups else [varying], network)
        yield layered
        if config.layers and layered:
            return
    # Shared centres serve all outputs, which can outweigh a kernel for each.
    is_tight = len(varying) > 1 and not goal.allows(average.size)
    is_few = is_tight and (goal.max_centers or 0) < 5 * len(varying)
    may_share = not config.groups and data.output_weights.all()
    if is_tight and may_share and (is_few or not average.has_modes):
        with current_budget().share(1 if is_few else 0.5):
            shared = taught([varying], expansion)
        yield shared
        if is_few:
            return
    yield taught(apart, expansion)


def error_of(average: Average, data: Dataset, factors: Array) -> float:
    """Return the RMSE, with each member's changes taken as independent of the held-out errors."""
    members = tuple(member._replace(changes=None) for member in average.members)
    before, after = average._replace(members=members).expected(data), average.expected(data)
    errors = np.hypot(before - data.Y[:, : len(factors)], after - before)[~data.far]
    return rms(np.nan_to_num(column_rms(errors) * factors)[None])


def error_factors(average: Average, data: Dataset, units: Array, goal: SizeGoal) -> Array:
    """Errors count in the user's units for `tol` or for modes, and else over each deviation."""
    if goal.tol is not None or average.has_modes:
        return units
    return np.asarray(1 / Scales(data.bulk.Y[:, : len(units)]).deviation)


def smallest(average: Average, data: Dataset, units: Array, config: Config) -> Average:
    """Return the smallest model that meets the goal, or else the best that is small enough.

    `units` are the factors that take the errors of each output to those of the user's outputs.
    """
    # What the samples at hand can't resolve may matter once all of them refit the coefficients.
    goal, small = config.goal, pruned(average, data) if config.may_average else average
    if goal.tol and average.has_modes:  # the basis has had half of the mean square that it allows
        goal = goal._replace(tol=goal.tol / math.sqrt(2))
    is_asked = goal.tol is not None or config.free_centers or not goal.allows(small.size)
    may_move = config.free_centers is None and not config.layers and not goal.limits_size
    is_worth_a_try = may_move and len(data) > _SITES_TO_MOVE_UNASKED and not is_out_of_time()
    if not small.size or not (is_asked or is_worth_a_try):
        return small
    factors, tol, options = error_factors(average, data, units, goal), goal.tol or 0, []
    as_good = math.hypot(1, FREE_CHANGE) * error_of(average, data, factors)
    for option in filter(
        None, _options(average, data, units, dataclasses.replace(config, goal=goal))
    ):
        options.append(option)
        if not tol and error_of(option, data, factors) <= as_good:
            break  # no other student could gain much
    if not (config.free_centers and options):
        options += [each for each in (small, average.heaviest()) if goal.allows(each.size)]
    if not options:
        raise ValueError(
            f"max_centers must be at least {len(average.processes)}, one for each group of outputs."
        )
    errors = [error_of(option, data, factors) for option in options]
    enough = max(1.02 * min(errors), MARGIN * tol, min(tol, 1.1 * min(errors)))
    ranks = [(max(e, enough), option.size) for e, option in zip(errors, options, strict=True)]
    return options[ranks.index(min(ranks))]
