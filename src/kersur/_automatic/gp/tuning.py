"""Tuning a recipe, and choosing its kernel family by successive halving."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._checks.arrays import Array
from ..._kernels.algebra import Kernel, kernel
from ..._runtime.threads import in_threads, one_core
from ..dataset import Dataset
from ..deadline import UNLIMITED, Deadline
from ..recipe import Recipe, Term
from ..scales import Scales
from .likelihood import Posterior
from .newton import first_point, maximize_likelihood
from .parameters import Member, Nugget, RecipeParameters, wide_gamma
from .process import Process, standard_outputs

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
# The sites in each round of a race. A step costs n³, so each round costs about 15 times the last.
SCREENING_SITES, SEARCH_SITES, MOST_SITES = 300, 800, 2000
# With fewer sites, no error can be measured well enough to choose by.
FEWEST_SITES = 15
# What one contender's steps in a round cost, in inversions of its matrix.
_ROUND_COST = 15
# The most Newton steps from a cold start, from a warm one, and from one that is about right.
FIRST_TRIALS, LATER_TRIALS, LAST_TRIALS = 30, 8, 4
# On the real sets, no family that was further behind in its log error went on to win.
_CATCH_UP = 0.1
# With fewer sites the work is all in Python, where threads only get in each other's way.
_FEWEST_FOR_THREADS = 120


class Tuned(NamedTuple):
    """A recipe, and how well it explains the sites that it was tuned on."""

    recipe: Recipe
    cost: float  # minus the log likelihood
    loo_errors: Array  # of the standardised outputs

    @property
    def loo_rmse(self) -> float:
        return float(np.sqrt(np.mean(self.loo_errors**2)))

    @property
    def score(self) -> float:
        """A log error, by which to rank recipes with the same warps on the same sites.

        The likelihood is the steadier part, and the leave-one-out error assumes less.
        """
        weight = max(_loo_weight(len(self.loo_errors)), 0.5)
        log_error = self.cost / self.loo_errors.size + weight * math.log(self.loo_rmse + 1e-300)
        return log_error / (1 + weight)


def _loo_weight(n: int, hyperparameters: int = 0) -> float:
    """Return the weight of the leave-one-out error beside the likelihood.

    The likelihood misleads if the function is no typical draw of the process. The leave-one-out
    error doesn't, but it takes many samples to be steady, and many hyperparameters overfit it.
    """
    return 8 * (n / MOST_SITES) ** 2 * (n > max(SEARCH_SITES, 100 * hyperparameters))


def plain_start(recipe: Recipe, data: Dataset, family: Kernel = DEFAULT_FAMILY) -> Recipe:
    """Give the recipe one wide kernel, or none if its inputs or its outputs are constant."""
    scales = Scales(recipe.inputs(data.X))
    if not (scales.varies.any() and Scales(data.Y).varies.any()):
        return recipe._replace(terms=())
    gamma = WIDTHS[family] * wide_gamma(scales.varies.sum()) * scales.varies / scales.deviation
    return recipe._replace(terms=(Term(family, gamma),), reg=1e-4)


def with_family(recipe: Recipe, family: Kernel) -> Recipe:
    """Return the recipe with about as wide kernels of another family."""
    terms = (
        term
        if term.gamma is None
        else term._replace(family=family, gamma=term.gamma * (WIDTHS[family] / WIDTHS[term.family]))
        for term in recipe.terms
    )
    return recipe._replace(terms=tuple(terms))


def tune_together(
    members: Sequence[Member], trials: int, deadline: Deadline = UNLIMITED, loo_weight: float = 0
) -> list[Tuned]:
    """Maximise the joint likelihood of groups that may share hyperparameters."""
    problem = RecipeParameters(members)
    values = sum(member.process.Y.size for member in members)
    # A gain of this much for each value changes the predictions' error by about that share.
    enough = 0.02 + 1e-3 * values * (1 + loo_weight)
    best = maximize_likelihood(problem, trials, enough, loo_weight, deadline)
    return list(map(Tuned, problem.recipes(best.theta), best.costs, best.loo_errors))


def tune(
    recipe: Recipe,
    data: Dataset,
    trials: int,
    deadline: Deadline = UNLIMITED,
    keeps_shape: bool = False,
) -> Tuned:
    """Tune the kernel and the nugget on all these sites."""
    member = Member.of(recipe, data, keeps_shape=keeps_shape)
    count = sum(len(block.ranges.start) for block in member.blocks)
    return tune_together([member], trials, deadline, _loo_weight(len(data), count))[0]


def posterior_of(recipe: Recipe, data: Dataset) -> Posterior:
    """Condition the recipe's process on these sites, with a larger nugget if it is singular."""
    process = Process.of(recipe, data)
    member = Member(recipe, process, [Nugget(process)])
    return first_point(RecipeParameters([member])).posteriors[0]


def scored(recipe: Recipe, data: Dataset) -> Tuned:
    """Return how well the recipe explains these sites as it is."""
    if not recipe.terms:
        return Tuned(recipe, 0.0, standard_outputs(recipe, data.Y)[0])
    posterior = posterior_of(recipe, data)
    return Tuned(recipe, posterior.cost, posterior.loo_errors())


def _ranked(
    recipes: Sequence[Recipe], data: Dataset, trials: int, deadline: Deadline, keeps_shape: bool
) -> list[Tuned]:
    """Return them tuned, with the best first. Only the first is sure to get its turn in time."""

    def in_time(position: int) -> Tuned | None:
        if position and deadline.has_passed:
            return None
        return tune(recipes[position], data, trials, deadline, keeps_shape)

    with one_core() if len(data) < _FEWEST_FOR_THREADS else contextlib.nullcontext():
        results = in_threads(in_time, range(len(recipes)))
    return sorted(filter(None, results), key=lambda tuned: tuned.score)


def _contenders(ranked: list[Tuned]) -> list[Recipe]:
    """Return those that go on to more sites."""
    most = 1 if len(ranked[0].loo_errors) >= SEARCH_SITES else 2
    return [tuned.recipe for tuned in ranked[:most] if tuned.score <= ranked[0].score + _CATCH_UP]


def screening_sites(hyperparameters: int) -> int:
    """Return how many sites it takes to tell roughly whether so many hyperparameters help."""
    return int(np.clip(10 * hyperparameters, SCREENING_SITES, SEARCH_SITES))


def _next_round(data: Dataset, sites: int, contenders: int, deadline: Deadline) -> Dataset:
    """Return the first sites, but no more than the contenders can be tuned on in time."""
    return data.first(max(deadline.affordable_rows(sites, contenders * _ROUND_COST), FEWEST_SITES))


def _with_neighbor_families(
    ranked: list[Tuned], data: Dataset, deadline: Deadline, keeps_shape: bool
) -> list[Tuned]:
    """Try the next rougher and smoother family than the best one's, until both are known."""
    while own := ranked[0].recipe.family:
        position, tried = FAMILIES.index(own), [tuned.recipe.family for tuned in ranked]
        families = [f for f in FAMILIES[max(position - 1, 0) : position + 2] if f not in tried]
        if not families or deadline.has_passed:
            break
        starts = [with_family(ranked[0].recipe, family) for family in families]
        ranked += _ranked(starts, data, LATER_TRIALS, deadline, keeps_shape)
        ranked.sort(key=lambda tuned: tuned.score)
    return ranked


def race(
    starts: Sequence[Recipe],
    data: Dataset,
    deadline: Deadline = UNLIMITED,
    keeps_family: bool = False,
) -> Tuned:
    """Tune all on a few sites, and the better ones on more and more, up to `MOST_SITES`."""
    first = _next_round(data, screening_sites(data.X.shape[1]), len(starts), deadline)
    ranked = _ranked(starts, first, FIRST_TRIALS, deadline, False)
    if not keeps_family:
        ranked = _with_neighbor_families(ranked, first, deadline, False)
    for sites in SEARCH_SITES, MOST_SITES:
        some = _next_round(data, sites, len(contenders := _contenders(ranked)), deadline)
        if len(some) > len(ranked[0].loo_errors):
            ranked = _ranked(contenders, some, LATER_TRIALS, deadline, False)
    return ranked[0]


def rough_and_smooth(recipe: Recipe) -> list[Recipe]:
    """Return two starts for a race. From a cold start, each can miss what the other finds."""
    return [with_family(recipe, family) for family in (DEFAULT_FAMILY, FAMILIES[-1])]


def with_best_family(recipe: Recipe, data: Dataset, deadline: Deadline) -> Recipe:
    """Compare the families with the recipe's own length scales, times a factor for each."""
    if recipe.family is None:
        return recipe
    first = _next_round(data, SCREENING_SITES, 3, deadline)
    ranked = _ranked([recipe], first, LATER_TRIALS, deadline, True)
    contenders = _contenders(_with_neighbor_families(ranked, first, deadline, True))
    more = _next_round(data, SEARCH_SITES, len(contenders), deadline)
    if len(contenders) > 1 and len(more) > len(first):
        contenders = _contenders(_ranked(contenders, more, LATER_TRIALS, deadline, True))
    return recipe if contenders[0].family == recipe.family else contenders[0]


def on_most_sites(recipe: Recipe, data: Dataset, deadline: Deadline) -> Tuned:
    """Tune a recipe that is about right on as many sites as any is tuned on."""
    starts = [recipe]
    # A Gaussian's likelihood has plateaus, on which it misses detail that only more sites show.
    if recipe.family == FAMILIES[-1] and len(data) > SEARCH_SITES:
        starts.append(with_family(recipe, FAMILIES[-2]))
    some = _next_round(data, MOST_SITES, len(starts), deadline)
    trials = LAST_TRIALS if len(starts) == 1 else LATER_TRIALS
    return _ranked(starts, some, trials, deadline, False)[0]
