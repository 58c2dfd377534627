"""Choosing a plain kernel from nothing: its family, a length scale for each input, and a nugget."""

from collections.abc import Callable

import numpy as np

from ..._checks.arrays import Array
from ..._kernels.algebra import Kernel
from ..dataset import Dataset
from ..deadline import UNLIMITED, Deadline
from ..recipe import Recipe
from ..scales import Scales
from .axes import tuned_with_weak_axes
from .fine_scales import with_fine_scales
from .process import standard_outputs
from .tuning import (
    FEWEST_SITES,
    FIRST_TRIALS,
    LAST_TRIALS,
    LATER_TRIALS,
    MOST_SITES,
    SCREENING_SITES,
    SEARCH_SITES,
    Tuned,
    plain_start,
    posterior_of,
    race,
    rough_and_smooth,
    scored,
    tune,
    with_best_family,
    with_family,
)

# The log likelihood by which an input that may be mere rounding must show that it matters.
_EVIDENCE = 5.0
# With a leave-one-out error above this share of its deviation, an output is as good as noise.
UNEXPLAINED = 0.95
_MOST_TUNED_OUTPUTS = 12


def _representatives(Y: Array, count: int) -> Array:
    """Return a few outputs that span the others, so that none depends on an input that they don't.

    This is a QR factorisation with column pivoting. It starts from the output that is most like
    the others, since standardised outputs are all equally long.
    """
    if Y.shape[1] <= count:
        return np.arange(Y.shape[1])
    rest = Y[:400].copy()
    chosen = [
        np.linalg.norm(rest.T @ np.linalg.svd(rest, full_matrices=False)[0][:, :1], axis=1).argmax()
    ]
    while len(chosen) < count:
        column = rest[:, chosen[-1]].copy()
        rest -= np.outer(column, column @ rest / (column @ column + 1e-300))
        norms = np.einsum("ij,ij->j", rest, rest)
        if norms.max() < 1e-8 * len(rest):
            break
        chosen.append(norms.argmax())
    return np.sort(chosen)


def on_representatives(recipe: Recipe, data: Dataset) -> tuple[Recipe, Dataset]:
    """Return the recipe and the data for the outputs that its kernel is tuned on."""
    if len(recipe.outputs) == 1:
        return recipe, data
    standard = standard_outputs(recipe, data.first(MOST_SITES).Y)[0]
    used = np.flatnonzero(standard.any(axis=0))
    if len(used) == 0:
        return recipe, data
    used = used[_representatives(standard[:, used], max(_MOST_TUNED_OUTPUTS, data.X.shape[1]))]
    return recipe.of_outputs(used.tolist()), data.of_outputs(used.tolist())


def _without_rounding_inputs(tuned: Tuned, data: Dataset) -> Recipe:
    """Even a small gamma per deviation would be huge in the units of such an input."""
    recipe, data = tuned.recipe, data.first(len(tuned.loo_errors))
    doubtful = np.flatnonzero(Scales(recipe.inputs(data.X)).may_be_rounding)
    if len(doubtful) == 0 or len(data) < FEWEST_SITES:
        return recipe
    limit = posterior_of(recipe, data).cost + _EVIDENCE * data.Y.shape[1]
    for j in doubtful:
        term = recipe.terms[0].rescaled(np.arange(data.X.shape[1]) != j)
        without = recipe._replace(terms=(term,))
        if np.any(term.gamma) and posterior_of(without, data).cost < limit:
            recipe = without
    return recipe


def is_noise(recipe: Recipe, data: Dataset) -> Array:
    """Mark the outputs that the recipe's kernel predicts no better than their mean does.

    That must hold for the typical error too, since one extreme site can rule the RMSE.
    """
    recipe, data = recipe._replace(unexplained=(), has_one_unit=False), data.first(SEARCH_SITES)
    errors, standard = scored(recipe, data).loo_errors, standard_outputs(recipe, data.Y)[0]
    spread = np.median(np.abs(standard - np.median(standard, axis=0)), axis=0)
    is_large = np.sqrt(np.mean(errors**2, axis=0)) > UNEXPLAINED
    return np.asarray(is_large & (np.median(np.abs(errors), axis=0) > spread / 2))


def _tuned_for_all(
    recipe: Recipe, data: Dataset, tune_on: Callable[[Recipe, Dataset], Recipe]
) -> Recipe:
    """Tune on representative outputs. Those that are noise get their mean, and have no say."""
    tuned = recipe.with_kernel_of(tune_on(*on_representatives(recipe, data)))
    if len(recipe.outputs) == 1 or len(data) < FEWEST_SITES or not tuned.terms:
        return tuned
    noise = np.flatnonzero(is_noise(tuned, data))
    unexplained = tuple(noise.tolist()) if len(noise) < Scales(data.Y).varies.sum() else ()
    if set(unexplained) <= set(recipe.unexplained):
        return tuned._replace(unexplained=unexplained)
    recipe = recipe._replace(unexplained=unexplained)
    return recipe.with_kernel_of(tune_on(*on_representatives(recipe, data)))


def choose_kernel(
    recipe: Recipe, data: Dataset, deadline: Deadline = UNLIMITED, example: Recipe | None = None
) -> Recipe:
    """Race the families from a wide start. A plain kernel that the recipe has joins in.

    Any other keeps its form, and is only tuned. An `example` from other sites gives the family.
    """
    if recipe.terms and not recipe.is_plain:
        return refined(recipe, data, deadline)

    def raced(given: Recipe, some: Dataset) -> Recipe:
        if not (wide := plain_start(given, some)).terms:
            return wide
        if example and example.family:
            tuned = race([with_family(wide, example.family)], some, deadline, keeps_family=True)
            other = scored(wide.with_kernel_of(example), some.first(len(tuned.loo_errors)))
            # Starting from the example would flatter, unless it has found what a wide start can't.
            if other.loo_rmse < tuned.loo_rmse / 2:
                tuned = race([other.recipe], some, deadline, keeps_family=True)
        else:
            starts = [given] if given.terms else []
            tuned = with_fine_scales(
                race(starts + rough_and_smooth(wide), some, deadline), some, deadline
            )
        return _without_rounding_inputs(tuned, some)

    return _tuned_for_all(recipe, data, raced)


def quick_kernel(recipe: Recipe, data: Dataset, deadline: Deadline = UNLIMITED) -> Tuned:
    """Tune the default family alone, from a wide start."""
    start = plain_start(recipe._replace(unexplained=()), data)
    return tune(start, data, FIRST_TRIALS, deadline) if start.terms else scored(start, data)


def _unstuck(tuned: Tuned, data: Dataset, deadline: Deadline) -> Tuned:
    """Start anew if all is taken for noise. The likelihood is flat there, so no step leads away."""
    if tuned.recipe.reg < 1 or not tuned.recipe.is_plain or deadline.has_passed:
        return tuned
    fresh = quick_kernel(tuned.recipe, data.first(len(tuned.loo_errors)), deadline)
    return min(tuned, fresh, key=lambda each: each.cost) if fresh.recipe.terms else tuned


def polished(recipe: Recipe, data: Dataset, family: Kernel | None, deadline: Deadline) -> Recipe:
    """Tune a recipe that a move has changed, in this family or else in the best at a quick look."""

    def polish(start: Recipe, some: Dataset) -> Recipe:
        first = some.first(SCREENING_SITES)
        if family is None:
            start = with_best_family(start, first, deadline)
        elif family != start.family:
            start = tune(with_family(start, family), first, LATER_TRIALS, deadline, True).recipe
        return _unstuck(tune(start, some, LAST_TRIALS, deadline), some, deadline).recipe

    return _tuned_for_all(recipe, data, polish) if recipe.terms else recipe


def refined(recipe: Recipe, data: Dataset, deadline: Deadline = UNLIMITED) -> Recipe:
    """Tune a recipe on all its sites. More than the search saw may show finer detail."""

    def refine(start: Recipe, some: Dataset) -> Recipe:
        tuned = tuned_with_weak_axes(with_best_family(start, some, deadline), some, deadline)
        return (
            with_fine_scales(tuned, some, deadline) if len(some) > SEARCH_SITES else tuned
        ).recipe

    return _tuned_for_all(recipe, data, refine) if recipe.terms else recipe
