"""Tuning a spec, and choosing its kernel family by successive halving."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array
from .._kernels.algebra import Kernel, kernel
from .._runtime.budget import affordable_rows, is_out_of_time
from .._runtime.threads import in_threads, one_core
from .dataset import Dataset
from .likelihood import ExactProcess
from .newton import first_point, maximize_likelihood
from .parameters import Nugget, Tunable, wide_gamma
from .process import Process, standard_outputs
from .scales import Scales
from .spec import Spec, Term

# The families from the roughest to the smoothest, each with the gamma that makes it about as wide
# as a Gaussian with gamma 1.
WIDTHS = {
    kernel("matern", k=1): 0.5,
    kernel("matern", k=2): 1.0,
    kernel("matern", k=3): 2.0,
    kernel("matern", k=5): 4.0,
    kernel("imq"): 1.0,
    kernel("gauss"): 1.0,
}
FAMILIES = tuple(WIDTHS)
# The one to try alone or first: it copes with smooth and with rough functions.
DEFAULT_FAMILY = kernel("matern", k=3)
# The sites in each round of successive halving. Each round costs about 15 times the last.
SCREENING_SITES, SEARCH_SITES, MOST_SITES = 300, 800, 2000
# With fewer sites, no error can be measured well enough to choose by.
FEWEST_SITES = 15
# What one contender's steps in a round cost, in inversions of its matrix.
ROUND_COST = 15
# The most Newton steps from a cold start, from a warm one, and from one that is about right.
FIRST_TRIALS, LATER_TRIALS, LAST_TRIALS = 30, 8, 4
# On the real sets, no family that was further behind in its log error went on to win.
_CATCH_UP = 0.1
# With fewer sites the work is all in Python, where threads only get in each other's way.
_FEWEST_FOR_THREADS = 120


class Tuned(NamedTuple):
    """A spec, and how well it explains the sites that it was tuned on."""

    spec: Spec
    cost: float  # minus the log likelihood
    loo_errors: Array  # of the standardised outputs

    @property
    def loo_rmse(self) -> float:
        return float(np.sqrt(np.mean(self.loo_errors**2)))

    @property
    def score(self) -> float:
        """A log error, by which to rank specs with the same warps on the same sites.

        The likelihood is the steadier part, and the leave-one-out error assumes less.
        """
        weight = max(_loo_weight(len(self.loo_errors)), 0.5)
        log_error = self.cost / self.loo_errors.size + weight * math.log(self.loo_rmse + 1e-300)
        return log_error / (1 + weight)


def penalized_cost(tuned: Tuned, hyperparameters: int) -> float:
    """Return minus the log likelihood, plus a price for the hyperparameters.

    The price rises as they near the values in number, as in the corrected Akaike criterion. It is
    half of Akaike's for few, since cross validation has the last word.
    """
    return tuned.cost + hyperparameters * (0.5 + 2 * hyperparameters / tuned.loo_errors.size)


def _loo_weight(n: int, hyperparameters: int = 0) -> float:
    """Return the weight of the leave-one-out error beside the likelihood.

    The likelihood misleads if the function is no typical draw of the process. The leave-one-out
    error doesn't, but it takes many samples to be steady, and many hyperparameters overfit it.
    """
    return 8 * (n / MOST_SITES) ** 2 * (n > max(SEARCH_SITES, 100 * hyperparameters))


def plain_start(spec: Spec, data: Dataset, family: Kernel = DEFAULT_FAMILY) -> Spec:
    """Give the spec one wide kernel, or none if its inputs or its outputs are constant."""
    scales = Scales(spec.inputs(data.X))
    if not (scales.varies.any() and Scales(data.Y).varies.any()):
        return spec._replace(terms=())
    gamma = WIDTHS[family] * wide_gamma(scales.varies.sum()) * scales.varies / scales.deviation
    return spec._replace(terms=(Term(family, gamma),), reg=1e-4)


def with_family(spec: Spec, family: Kernel) -> Spec:
    """Return the spec with about as wide kernels of another family."""
    terms = (
        term
        if term.gamma is None
        else term._replace(family=family, gamma=term.gamma * (WIDTHS[family] / WIDTHS[term.family]))
        for term in spec.terms
    )
    return spec._replace(terms=tuple(terms))


def maximized(problem: Tunable, trials: int, loo_weight: float = 0) -> Tuned:
    # A gain of this much for each value changes the predictions' error by about that share.
    enough = 0.02 + 1e-3 * problem.process.Y.size * (1 + loo_weight)
    best = maximize_likelihood(problem, trials, enough, loo_weight)
    return Tuned(problem.spec_at(best.theta), best.cost, best.loo_errors)


def tune(spec: Spec, data: Dataset, trials: int, keeps_shape: bool = False) -> Tuned:
    """Tune the kernel and the nugget on all these sites."""
    problem = Tunable.of(spec, data, keeps_shape=keeps_shape)
    return maximized(problem, trials, _loo_weight(len(data), len(problem.ranges.start)))


def conditioned(spec: Spec, data: Dataset) -> ExactProcess:
    """Condition the spec's process on these sites, with a larger nugget if it is singular."""
    process = Process.of(spec, data)
    return first_point(Tunable(spec, process, [Nugget(process)])).posterior


def scored(spec: Spec, data: Dataset) -> Tuned:
    """Return how well the spec explains these sites as it is."""
    if not spec.terms:
        return Tuned(spec, 0.0, standard_outputs(spec, data.Y)[0])
    posterior = conditioned(spec, data)
    return Tuned(spec, posterior.cost, posterior.loo_errors())


def _ranked(specs: Sequence[Spec], data: Dataset, trials: int, keeps_shape: bool) -> list[Tuned]:
    """Return them tuned, with the best first. Only the first is sure to get its turn in time."""

    def in_time(position: int) -> Tuned | None:
        if position and is_out_of_time():
            return None
        return tune(specs[position], data, trials, keeps_shape)

    with one_core() if len(data) < _FEWEST_FOR_THREADS else contextlib.nullcontext():
        results = in_threads(in_time, range(len(specs)))
    return sorted(filter(None, results), key=lambda tuned: tuned.score)


def _contenders(ranked: list[Tuned]) -> list[Spec]:
    """Return those that go on to more sites."""
    most = 1 if len(ranked[0].loo_errors) >= SEARCH_SITES else 2
    return [tuned.spec for tuned in ranked[:most] if tuned.score <= ranked[0].score + _CATCH_UP]


def screening_sites(hyperparameters: int) -> int:
    """Return how many sites it takes to tell roughly whether so many hyperparameters help."""
    return int(np.clip(10 * hyperparameters, SCREENING_SITES, SEARCH_SITES))


def _next_round(data: Dataset, sites: int, contenders: int) -> Dataset:
    """Return the first sites, but no more than the contenders can be tuned on in time."""
    return data.first(max(affordable_rows(sites, contenders * ROUND_COST), FEWEST_SITES))


def _with_neighbor_families(ranked: list[Tuned], data: Dataset, keeps_shape: bool) -> list[Tuned]:
    """Try the next rougher and smoother family than the best one's, until both are known."""
    while own := ranked[0].spec.family:
        position, tried = FAMILIES.index(own), [tuned.spec.family for tuned in ranked]
        families = [f for f in FAMILIES[max(position - 1, 0) : position + 2] if f not in tried]
        if not families or is_out_of_time():
            break
        starts = [with_family(ranked[0].spec, family) for family in families]
        ranked += _ranked(starts, data, LATER_TRIALS, keeps_shape)
        ranked.sort(key=lambda tuned: tuned.score)
    return ranked


def successive_halving(starts: Sequence[Spec], data: Dataset) -> Tuned:
    """Tune all on a few sites, and the better ones on as many as a search takes."""
    first = _next_round(data, screening_sites(data.X.shape[1]), len(starts))
    ranked = _with_neighbor_families(_ranked(starts, first, FIRST_TRIALS, False), first, False)
    some = _next_round(data, SEARCH_SITES, len(contenders := _contenders(ranked)))
    return (_ranked(contenders, some, LATER_TRIALS, False) if len(some) > len(first) else ranked)[0]


def rough_and_smooth(spec: Spec) -> list[Spec]:
    """Return two starts to compare. From a cold start, each can miss what the other finds."""
    return [with_family(spec, family) for family in (DEFAULT_FAMILY, FAMILIES[-1])]


def with_best_family(spec: Spec, data: Dataset) -> Spec:
    """Compare the families with the spec's own length scales, times a factor for each."""
    if spec.family is None:
        return spec
    first = _next_round(data, SCREENING_SITES, 3)
    ranked = _ranked([spec], first, LATER_TRIALS, True)
    contenders = _contenders(_with_neighbor_families(ranked, first, True))
    more = _next_round(data, SEARCH_SITES, len(contenders))
    if len(contenders) > 1 and len(more) > len(first):
        contenders = _contenders(_ranked(contenders, more, LATER_TRIALS, True))
    return spec if contenders[0].family == spec.family else contenders[0]


def on_most_sites(spec: Spec, data: Dataset) -> Tuned:
    """Tune a spec that is about right on as many sites as any is tuned on."""
    starts = [spec]
    # A Gaussian's likelihood has plateaus, on which it misses detail that only more sites show.
    if spec.family == FAMILIES[-1] and len(data) > SEARCH_SITES:
        starts.append(with_family(spec, FAMILIES[-2]))
    some = _next_round(data, MOST_SITES, len(starts))
    trials = LAST_TRIALS if len(starts) == 1 else LATER_TRIALS
    return _ranked(starts, some, trials, False)[0]
