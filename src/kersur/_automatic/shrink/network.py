"""A layered model as the student of an average."""

import math
from collections.abc import Sequence

import numpy as np

from ..._checks.arrays import Array
from ..._gp.scales import Scales
from ..._gp.spec import Spec
from ..._models.metrics import column_rms, rms
from ..._models.warps import unwarped
from ..._runtime.budget import is_out_of_time
from ..candidates.distillation import Distillation
from ..candidates.layers.candidate import allowed_operations
from ..candidates.layers.halving import MOST_CENTERS, Halving, Split, Trial
from ..candidates.layers.scaling import Samples, Scaling
from ..config import FREE_CHANGE, MARGIN, Config, SizeGoal
from ..fitted import Fitted
from ..validation.covariance import ErrorCovariance
from .teacher import Teacher

_POINTS = 2000
# A student gets the operations of so many of its teacher's networks. A large one needs them all to
# converge, so a search takes one of them for each ten centres. Small ones converge early, but often
# to a poor minimum, so they get up to three searches.
_EFFORT, _CENTERS_PER_EFFORT, _MOST_SEARCHES = 9, 10, 3


def _starts(teacher: Teacher) -> list[Spec]:
    """Return the scales of the heaviest member, and those of any network among the members."""
    spec, (heaviest, *others) = teacher.covariance.spec, teacher.members
    specs = []
    for member in [heaviest, *(each for each in others if each.is_layered)][:2]:
        own = dict(zip(member.outputs, member.output_warps, strict=True))
        warps = tuple(map(own.get, spec.outputs, spec.output_warps))
        specs.append(Spec(spec.outputs, member.input_warps, warps))
    return list(dict.fromkeys(specs))


def _search(halving: Halving, target: float) -> list[Trial]:
    trials = latest = halving.trials(target=target)
    # If the very first size meets the target, a smaller one may too.
    while latest and latest[0].rmse <= target and 1 < latest[0].size < halving.most:
        halving = halving._replace(most=latest[0].size)
        trials = trials + (latest := halving.trials(target=target))
    return trials


def network_student(
    teacher: Teacher,
    covariances: list[ErrorCovariance],
    goal: SizeGoal,
    units: Array,
    config: Config,
    starts: Sequence[Spec] = (),
) -> Fitted | None:
    """`covariances` are those of the teacher's groups. `units` take errors to those of `tol`."""
    spec, sites = teacher.covariance.spec, teacher.data.of_team(teacher.outputs)
    unit = float(np.max(units * np.nanstd(sites.Y, axis=0)))
    has_one_unit = goal.tol is not None or spec.pool_outputs
    factors = units / unit if has_one_unit else 1 / Scales(sites.Y).deviation
    options = [Scaling(s, sites, covariances, factors) for s in starts or _starts(teacher)]
    errors = (teacher.expected(sites)[:, teacher.outputs] - sites.Y) * factors
    teacher_rmse = rms(np.nan_to_num(column_rms(errors))[None])
    distillation = Distillation(teacher.covariance, teacher_rmse)

    def taught(U: Array, doubts: Array) -> Samples:
        Y = unwarped(spec.output_warps, teacher.values(U))
        return Samples(unwarped(spec.input_warps, U), Y, np.ones(Y.shape), doubts)

    points = taught(
        distillation.points[:_POINTS], distillation.doubts[:_POINTS] * distillation.own_rmse**2
    )
    checks = taught(distillation.checks, np.zeros(len(distillation.checks)))
    samples = Samples.joined([Samples.of(sites), points])
    samples = Samples(
        *(each[np.random.default_rng(0).permutation(len(samples.X))] for each in samples)
    )
    effort = np.clip(
        (goal.max_centers or 0) / _CENTERS_PER_EFFORT, _EFFORT / _MOST_SEARCHES, _EFFORT
    )
    operations = effort * allowed_operations(sites, spec.pool_outputs)
    most = goal.max_centers or MOST_CENTERS
    halving = Halving(options, [Split(samples, checks)], operations, config, most, is_student=True)
    target = math.sqrt(max((MARGIN * (goal.tol or 0) / unit) ** 2 - teacher_rmse**2, 0))
    trials, close_enough = _search(halving, target), max(target, FREE_CHANGE * teacher_rmse)
    for attempt in range(1, round(_EFFORT / effort) if goal.max_centers else 1):
        if is_out_of_time() or any(trial.rmse <= close_enough for trial in trials):
            break
        trials += _search(halving._replace(attempt=attempt), target)
    good = [trial for trial in trials if trial.rmse <= target]
    best = (
        min(good, key=lambda t: (t.size, t.score))
        if good
        else min(trials, key=lambda t: t.score, default=None)
    )
    if best is None:
        return None
    (finished,) = halving.finished(best, samples)
    return teacher.student(best.scaling.spec, best.scaling.model(finished.network))
