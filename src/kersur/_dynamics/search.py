"""Choosing the number of states and of ridges, and the models that make up the average.

Every choice goes by free runs on outputs that the model has not seen.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array
from .._runtime.budget import is_out_of_time
from .._runtime.progress import Progress
from .._runtime.threads import in_threads
from .free_run import Fit, System, free_runs, trained
from .records import FOLDS, Records
from .subspace import Subspace

STEPS = 4
MOST_STATES = 12
_FIRST_SIZE, _MOST_RIDGES = 4, 32
# A further state, more ridges or another member must lower the error by this share. Where models
# overfit, it must do so by up to this factor.
_LEAST_GAIN, _MOST_PRICE = 0.1, 1.5
# The time steps that a pilot trains on, and that the later models do until the last descent.
_PILOT_STEPS, _SEARCH_STEPS = 6000, 25_000
# Segments start this short, and grow by this factor.
_SHORTEST, _GROWTH = 16, 4
# The members are as many as cost so many operations for each step of their descents.
_EFFORT = 2e9
_MOST_MEMBERS = 4
# Below this share of the deviation, a smaller error isn't worth the longer step of an average.
_ACCURATE = 1e-3
# Below this share, an error counts as none.
_EXACT = 1e-5
# New inputs reach this far beyond the old ones, which exposes a model that is about to stray.
_AMPLIFIED = 1.2
# A mode that decays fewer times than this in a trajectory may be a pure integral.
_SLOW = 10


class Form(NamedTuple):
    states: int
    integrates: bool = False
    is_affine: bool = False  # whether the inputs act linearly, as forces and flows do


class Trial(NamedTuple):
    fit: Fit
    fold: int
    error: float  # on that fold
    length: int  # of its segments
    is_limited: bool = False  # whether it can't follow longer ones, as in a chaotic system

    @property
    def system(self) -> System:
        return self.fit.system


def _rms(errors: Array) -> float:
    known = np.abs(errors[~np.isnan(errors)]).clip(0, 1e100)
    return math.sqrt(np.mean(known**2) + 1e-14) if known.size else math.inf


class Search:
    def __init__(self, records: Records, seed: int, bar: Progress) -> None:
        self.records, self._seed, self._bar = records, seed, bar
        self._is_known = np.asarray(~np.isnan(records.Y).all(axis=1))
        self.held_out = [own for fold in range(FOLDS) if (own := records.held_out(fold)).any()]
        self._longest = int(np.diff(records.spans).max())
        self._subspace = functools.cache(
            lambda fold: Subspace(records, self._used(fold), MOST_STATES)
        )
        self.linear = functools.cache(self._linear)

    def _used(self, fold: int | None) -> Array:
        return self._is_known if fold is None else self._is_known & ~self.held_out[fold]

    def _trained(
        self, system: System, fold: int, length: int, most_steps: float, descents: int
    ) -> Trial:
        spans = self.records.segments(self._used(fold), length, most_steps)
        fit = trained(system, self.records, self._used(fold), spans, descents)
        errors = (
            np.nan_to_num(fit.outputs, nan=np.inf)[self.held_out[fold]]
            - self.records.Y[self.held_out[fold]]
        )
        # Any run of a chaotic system parts from the truth in the end, so the first steps count too.
        error = (
            _rms(errors) if _rms(errors) < 0.5 else math.sqrt(_rms(errors) * _rms(errors[:length]))
        )
        return Trial(fit, fold, error, length)

    def _standard(self, trial: Trial) -> System:
        return trial.system.standardized(np.flatnonzero(self._used(trial.fold)))

    def _linear(self, form: Form, fold: int) -> tuple[Trial, Trial]:
        """Return the linear model of short segments, and that of whole runs."""
        start = System.linear(*self._subspace(fold).linear_model(form.states))
        start = (
            self.linear(Form(form.states), fold)[0].system.integrating()
            if form.integrates
            else start
        )
        short = self._trained(start, fold, _SHORTEST, _PILOT_STEPS, 10)
        whole = short
        while whole.length < self._longest:
            length = max(_GROWTH * whole.length, _SHORTEST * _GROWTH**2)
            whole = self._trained(
                self._standard(whole), fold, length, max(length, _PILOT_STEPS), 15
            )
            if length >= _SEARCH_STEPS:
                break
        return short, whole

    def _grown(self, trial: Trial, size: int, rng: "np.random.Generator") -> System:
        return self._standard(trial).grown(
            size, self.records, np.flatnonzero(self._used(trial.fold)), rng
        )

    def _lengthened(self, trial: Trial, longest: int, most_steps: int) -> Trial:
        """Lengthen the segments for as long as the model can follow them."""
        longest = min(longest, self._longest)
        while trial.length < longest and not (trial.is_limited or is_out_of_time()):
            longer = self._trained(trial.system, trial.fold, _GROWTH * trial.length, most_steps, 25)
            if longer.fit.rmse > max(0.3, 2 * trial.fit.rmse):
                return trial._replace(is_limited=True)
            trial = longer
        return trial

    def _pilot(self, form: Form, fold: int, start: int) -> Trial:
        """Every other start has short segments first, which a strongly nonlinear system needs."""
        rng, (short, whole) = (
            np.random.default_rng([self._seed, *form, start]),
            self.linear(form._replace(is_affine=False), fold),
        )
        inputs = self.records.d * form.is_affine
        short, whole = (
            t._replace(fit=t.fit._replace(system=t.system._replace(linear_inputs=inputs)))
            for t in (short, whole)
        )
        size, longest = _FIRST_SIZE + form.states // 2, _PILOT_STEPS // 6
        if start % 2 and whole.fit.rmse < 0.7:
            return self._trained(self._grown(whole, size, rng), fold, longest, _PILOT_STEPS, 80)
        trial = self._trained(self._grown(short, size, rng), fold, _SHORTEST, _PILOT_STEPS, 40)
        return self._lengthened(trial, longest, _PILOT_STEPS)

    def _each(self, function: Callable[[int], Trial], count: int) -> list[Trial]:
        """Return the trials of as many starts as there is time for, with the best first."""
        found = in_threads(
            lambda k: None if k and is_out_of_time("further starts") else function(k),
            range(count),
            self._bar.redraw,
        )
        return sorted(filter(None, found), key=lambda trial: trial.error)

    def _best_pilot(self, form: Form) -> Trial:
        """In a short record one fold says little, so the better half of all give the error."""
        is_short = len(self._is_known) <= _PILOT_STEPS / 2
        folds = len(self.held_out) if is_short else 1
        trials = self._each(
            lambda start: self._pilot(form, start % folds, start), 6 if is_short else 4
        )
        errors = [trial.error for trial in trials[: 3 if is_short else 1]]
        return trials[0]._replace(error=float(np.exp(np.log(errors).mean())))

    def best_pilots(self, states: int | None) -> dict[Form, Trial]:
        """Return the best of each form, until two more states have gained nothing."""
        found: dict[Form, Trial] = {}
        for n in [states] if states else range(1, MOST_STATES + 1):
            if found and (n > chosen_form(found).states + 2 or is_out_of_time("further states")):
                break
            change = self.linear(Form(n), 0)[0].system.slowest_mode()[0]
            found[Form(n)] = self._best_pilot(Form(n))
            if change * self._longest < _SLOW and not is_out_of_time("an integrating state"):
                found[Form(n, True)] = self._best_pilot(Form(n, True))
        if self.records.d and not is_out_of_time("inputs that act linearly"):
            form = chosen_form(found)._replace(is_affine=True)
            found[form] = self._best_pilot(form)
        return found

    def _enlarged(self, trial: Trial, most: int, start: int) -> Trial:
        """Add ridges for as long as that pays."""
        rng = np.random.default_rng([self._seed, start])

        def refined(system: System, descents: int) -> Trial:
            found = self._trained(system, trial.fold, trial.length, _SEARCH_STEPS, descents)
            return found._replace(is_limited=trial.is_limited)

        trial = self._lengthened(trial, _SEARCH_STEPS, _SEARCH_STEPS)
        best = trial = refined(trial.system, 60)
        samples = min(self._used(trial.fold).sum(), _SEARCH_STEPS) * self.records.Y.shape[1]
        while trial.system.size < most and 8 * len(trial.system.unknowns) < samples:
            if trial.error < _EXACT or is_out_of_time("further ridges"):
                break
            size = min(math.ceil(1.6 * trial.system.size), most)
            trial = refined(self._grown(trial, size, rng), 100)
            if not trial.error < (1 - _LEAST_GAIN) * best.error:
                return min(best, trial, key=lambda each: each.error)
            best = trial
        return best

    def members(self, pilot: Trial) -> list[Trial]:
        """Train further models like this one, each with a fold of its own."""
        form = Form(pilot.system.n, pilot.system.integrates, pilot.system.linear_inputs > 0)
        cost = (
            min(len(self._is_known), _SEARCH_STEPS)
            * self.records.Y.shape[1]
            * len(pilot.system.unknowns) ** 2
        )
        count = 2 * int(np.clip(_EFFORT / cost / 8, 1, 2 * FOLDS))

        def member(start: int) -> Trial:
            fold = start % len(self.held_out)
            first = self._pilot(form, fold, 6 + start) if start else pilot
            return self._enlarged(first, _MOST_RIDGES, start)

        return self._each(member, count)

    def _on_new_inputs(self, trials: list[Trial]) -> Array:
        """Return the outputs of each for pieces of the training inputs, reversed and amplified."""
        spans = self.records.segments(self._is_known, _PILOT_STEPS // 6, _PILOT_STEPS)
        U, rows = self.records.U.copy(), np.concatenate([np.arange(*span) for span in spans])
        for start, stop in spans:
            U[start:stop] = _AMPLIFIED * U[start:stop][::-1]
        systems = [trial.system for trial in trials]
        runs = [free_runs(s, U, spans, s.states[spans[:, 0]], s.bounds())[0] for s in systems]
        return np.nan_to_num(np.array(runs)[:, rows], nan=1e100).clip(-1e100, 1e100)

    def trusted(self, trials: list[Trial]) -> list[Trial]:
        """Return the best of them, and others like it as far as their mean is clearly better.

        A model that fits its fold may still stray on other inputs, where most of the others agree.
        """
        if trials[0].is_limited:  # the mean of chaotic runs would be no run of the system
            return trials[:1]
        runs, Y = self._on_new_inputs(trials), self.records.Y
        # The folds differ in how hard they are, so all outputs judge, held out or not.
        errors = np.array([_rms(np.nan_to_num(t.fit.outputs, nan=np.inf) - Y) for t in trials])
        good = np.argsort(errors)[: max(len(trials) // 2, 1)]
        consensus = np.median([runs[k] for k in good], axis=0)
        strays = np.array([_rms(run - consensus) for run in runs])
        costs = np.sqrt(errors * np.hypot(errors, strays * (len(good) > 2)))
        kept = [k for k in np.argsort(costs)[:_MOST_MEMBERS] if costs[k] < 1.5 * costs.min()]
        helps = (
            _rms(np.std([runs[k] for k in kept], axis=0)) ** 2
            > 2 * _LEAST_GAIN * errors[kept[0]] ** 2
        )
        helps &= errors[kept[0]] > _ACCURATE
        return [trials[k] for k in (kept if helps else kept[:1])]

    def on_all_data(self, trial: Trial) -> System:
        """Go on with the held-out outputs too. If that fails, the validated model stays."""
        spans = self.records.segments(self._is_known, trial.length, 8 * _SEARCH_STEPS)
        fit = trained(trial.system, self.records, self._is_known, spans, 40)
        return fit.system if fit.rmse <= max(trial.error, trial.fit.rmse) * 1.1 else trial.system


def chosen_form(pilots: dict[Form, Trial]) -> Form:
    """Each further state must gain a share of the error, and more if its pilot overfits.

    So must each freedom that a form with as many states lacks. Held-out errors scatter, so the
    training error has a third of the say.
    """

    def cost(form: Form, freedoms: int) -> float:
        error, trained_error = max(pilots[form].error, _EXACT), max(pilots[form].fit.rmse, _EXACT)
        price = min(max(math.sqrt(error / trained_error), 1 + _LEAST_GAIN), _MOST_PRICE)
        return float(math.cbrt(error**2 * trained_error) * price**freedoms)

    best, *larger = sorted(pilots)
    for form in larger:
        if cost(form, form.states - best.states) < cost(best, 0):
            best = form
    n = best.states
    rivals = [form for form in pilots if form.states == n]
    return min(rivals, key=lambda form: cost(form, -form.integrates - form.is_affine))
