"""Successive halving: networks of several forms grow in size, and those that lag are dropped."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._checks.arrays import Array
from ...._kernels.algebra import kernel
from ...._runtime.blas import serial_blas
from ...._runtime.budget import current_budget, is_out_of_time
from ...._runtime.tasks import run_jobs
from ...config import Config
from .growth import Form, grown
from .network import Network
from .objective import Targets
from .optimizer import Costs, Optimizer, Prior
from .scaling import Samples, Scaling

# Each wins on some of the benchmark's sets. Multiquadrics, and one layer alone, never won by much.
_CAUCHY = kernel("imq", beta=-1.0)
_FORMS = Form(kernel("gauss"), False), Form(_CAUCHY, False), Form(_CAUCHY, True)
# Exported code keeps a panel of each centre's values on the stack.
MOST_CENTERS = 200
_GROWTH = 1.5
# For each size in turn: its share of the operations, how many forms go on, and whether the leader
# also tries the other scales. The rest goes to learning from all samples, where it gains most.
_RUNGS = (0.05, 6, False), (0.06, 3, False), (0.1, 2, True), (0.12, 1, True), (0.17, 1, False)
# The largest network leaves time for so many rounds in all, and has fewer unknowns than values.
_FEWEST_ROUNDS, _UNKNOWNS_PER_VALUE = 6, 0.8
# A network gets no more samples than this for each unknown, until it learns from all at last.
_SAMPLES_PER_UNKNOWN = 40
# From this size on, a network of local shapes leads only with half the error of one of ridges.
# Local shapes lead at first, but are slower, and many of them stray at a sharp front.
_MANY_SHAPES = 25


class Split(NamedTuple):
    training: Samples
    validation: Samples


class Trained(NamedTuple):
    network: Network
    prior: Prior = Prior()


class Trial(NamedTuple):
    """A network of one form and size for each split. None has seen its validation samples."""

    form: Form
    scaling: Scaling
    members: Sequence[Trained]
    score: float = math.inf  # which it is if one has failed
    rmse: float = 1.0

    @property
    def size(self) -> int:
        return self.members[0].network.size


def score_of(errors: Array) -> float:
    """Return the size of weighted errors, with a row for each site.

    A few sites at a peak can rule the RMSE, so the mean error has an equal say.
    """
    sizes = np.sqrt(np.sum(errors**2, axis=1))
    score = math.sqrt(math.sqrt(np.mean(sizes**2)) * np.mean(sizes))
    return score if math.isfinite(score) else math.inf


def trained(
    start: Trained, form: Form, size: int, targets: Targets, operations: float, seed: Sequence[int]
) -> Trained:
    """Bring a network to this size, and train it."""
    rng, network = np.random.default_rng(seed), start.network
    count = max(3000, _SAMPLES_PER_UNKNOWN * form.unknowns(size, network.d, targets.Y.shape[1]))
    if size > network.size and count < len(targets.X):
        targets = targets.take(np.sort(rng.permutation(len(targets.X))[:count]))
    with serial_blas, np.errstate(all="ignore"):
        optimizer = Optimizer(grown(network, form, size, targets, rng), start.prior, targets, rng)
        optimizer.run(operations)
    return Trained(optimizer.network, optimizer.prior._replace(variance=optimizer.variance))


def _judged(trial: Trial, members: Sequence[Trained], splits: Sequence[Split]) -> Trial:
    """The noise is then taken to be the geometric mean of the training and the held-out error."""
    scaling = trial.scaling
    pairs = list(zip(members, (split.validation for split in splits), strict=True))
    with np.errstate(all="ignore"):
        errors = np.concatenate(
            [scaling.errors(scaling.values(m.network, own.X), own) for m, own in pairs]
        )
        score, rmse = score_of(errors), math.sqrt(np.mean(np.sum(errors**2, axis=1)))
        every = ((m.network, scaling.targets(own)) for m, own in pairs)
        held_out = score_of(
            np.concatenate([(n.values(t.X) - t.Y) * np.sqrt(t.weights) for n, t in every])
        )
    excess = math.sqrt(
        max(held_out**2 / scaling.q / np.mean([m.prior.variance for m in members]), 1)
    )
    members = [m._replace(prior=m.prior._replace(excess=excess)) for m in members]
    return Trial(trial.form, trial.scaling, members, score, rmse)


def _rank(trial: Trial) -> float:
    return trial.score * (1 + trial.form.is_local * min(trial.size / _MANY_SHAPES, 1))


def _survivors(ranked: list[Trial], places: int) -> list[Trial]:
    """The smallest networks say little about a form, so each keeps a place while there is room."""
    leaders = list({trial.form: trial for trial in ranked[::-1]}.values())
    if places != len(leaders):
        return ranked[:places]
    return sorted(leaders, key=_rank)


def _best_hope(scores: list[float], rungs_left: int) -> float:
    """Extrapolate the leaders' scores. Gains fade, and the nearer the end, the surer that is."""
    gain = min(scores[-1] / scores[-2], (scores[-1] / scores[0]) ** (1 / (len(scores) - 1)), 1)
    return float(min(scores) * gain ** (rungs_left**2 / 3))


class Halving(NamedTuple):
    scalings: Sequence[Scaling]
    splits: Sequence[Split]
    operations: float  # for each split
    config: Config
    most: int = MOST_CENTERS
    is_student: bool = False
    attempt: int = 0  # each has other random starts

    def _largest_size(self, form: Form) -> int:
        scaling, samples = self.scalings[0], self.splits[0].training
        targets = scaling.targets(samples)
        # A student has a teacher's values everywhere, which keep it from fitting the noise.
        values = np.count_nonzero(samples.weights[(samples.doubts == 0) | self.is_student])
        values = max(values, 100 * scaling.q)
        for size in range(min(self.most, MOST_CENTERS), 1, -1):
            unknowns = form.unknowns(size, scaling.d, scaling.q)
            has_time = _FEWEST_ROUNDS * Costs.of(unknowns, size, targets).round <= self.operations
            if has_time and unknowns <= _UNKNOWNS_PER_VALUE * values:
                return size
        return 1

    def _on_plainer_scales(self, trials: list[Trial]) -> list[Trial]:
        """Return the leader with fewer warps, unless a trial has those scales already."""
        leader = trials[0]
        plainer = leader.scaling.plainer(self.config)
        if any(trial.scaling.spec == plainer.spec for trial in trials):
            return []
        members = [
            m._replace(network=plainer.adopted(m.network, leader.scaling)) for m in leader.members
        ]
        return [leader._replace(scaling=plainer, members=members)]

    def _rung(
        self, trials: list[Trial], sizes: list[int], operations: float, rung: int
    ) -> list[Trial]:
        jobs = [
            functools.partial(
                trained,
                member,
                trial.form,
                size,
                trial.scaling.targets(split.training, trial.rmse),
                operations,
                (self.config.seed, rung, position, fold, self.attempt),
            )
            for position, (trial, size) in enumerate(zip(trials, sizes, strict=True))
            for fold, (member, split) in enumerate(zip(trial.members, self.splits, strict=True))
        ]
        results, count = run_jobs(jobs), len(self.splits)
        judged = (
            _judged(t, results[p * count :][:count], self.splits) for p, t in enumerate(trials)
        )
        return sorted((trial for trial in judged if trial.score < math.inf), key=_rank)

    def trials(self, to_beat: float = math.inf, target: float = 0.0) -> list[Trial]:
        """Return all that were trained. It ends once `to_beat` seems out of reach for the score,
        or once an RMSE has met the `target`.
        """
        scaling, largest = self.scalings[0], {form: self._largest_size(form) for form in _FORMS}
        # In one input a local shape is a ridge, and in very many it has too many unknowns.
        trials = [
            Trial(form, each, [Trained(form.empty(scaling.d, scaling.q))] * len(self.splits))
            for each in self.scalings
            for form in _FORMS
            if not form.is_local or (scaling.d > 1 and largest[form] > 1)
        ]
        found, scores = [], []
        for rung, (share, places, tries_scales) in enumerate(_RUNGS):
            left, trials = len(_RUNGS) - 1 - rung, _survivors(trials, places)
            operations = share * self.operations / len(trials)
            trials += self._on_plainer_scales(trials) * tries_scales
            sizes = [math.ceil(largest[trial.form] / _GROWTH**left) for trial in trials]
            with current_budget().share(share / (1 - sum(done[0] for done in _RUNGS[:rung]))):
                found += (trials := self._rung(trials, sizes, operations, rung))
            if not trials or is_out_of_time() or any(trial.rmse <= target for trial in trials):
                break
            scores.append(trials[0].score + 1e-300)
            if rung and _best_hope(scores, left) > to_beat:
                break
        return found

    def finished(self, trial: Trial, samples: Samples) -> list[Trained]:
        """Return its networks after they have learned from all samples."""
        targets, share = trial.scaling.targets(samples, trial.rmse), 1 - sum(r[0] for r in _RUNGS)
        jobs = [
            functools.partial(
                trained,
                m,
                trial.form,
                trial.size,
                targets,
                share * self.operations,
                [self.config.seed, fold],
            )
            for fold, m in enumerate(trial.members)
        ]
        return run_jobs(jobs)
