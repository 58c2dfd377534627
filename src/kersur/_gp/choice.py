"""Choosing a plain kernel from nothing: its family, a length scale for each input, and a nugget."""

from collections.abc import Callable

import numpy as np

from .._checks.arrays import Array
from .._runtime.budget import is_out_of_time
from .axes import tuned_with_weak_axes
from .dataset import Dataset
from .fine_scales import with_fine_scales
from .process import standard_outputs
from .scales import Scales
from .spec import Spec
from .tuning import (
    FAMILIES,
    FEWEST_SITES,
    FIRST_TRIALS,
    LAST_TRIALS,
    LATER_TRIALS,
    MOST_SITES,
    SCREENING_SITES,
    SEARCH_SITES,
    Tuned,
    conditioned,
    plain_start,
    rough_and_smooth,
    scored,
    successive_halving,
    tune,
    with_best_family,
    with_family,
)

# The log likelihood by which an input that may be mere rounding must show that it matters.
_EVIDENCE = 5.0
# With a leave-one-out error above this share of its deviation, an output is as good as noise.
UNEXPLAINED = 0.95
_MOST_TUNED_OUTPUTS = 12
# The variance inflation factor from which an input is commonly called collinear.
_REDUNDANT, _MOST_REDUNDANT = 10, 3
# For each hyperparameter.
_SITES_FOR_ONE_MAXIMUM = 4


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


def on_representatives(spec: Spec, data: Dataset) -> tuple[Spec, Dataset]:
    """Return the spec and the data for the outputs that its kernel is tuned on."""
    if len(spec.outputs) == 1:
        return spec, data
    standard = standard_outputs(spec, data.first(MOST_SITES).Y)[0]
    used = np.flatnonzero(standard.any(axis=0))
    if len(used) == 0:
        return spec, data
    used = used[_representatives(standard[:, used], max(_MOST_TUNED_OUTPUTS, data.X.shape[1]))]
    return spec.of_outputs(used.tolist()), data.of_outputs(used.tolist())


def _without_rounding_inputs(tuned: Tuned, data: Dataset) -> Spec:
    """Even a small gamma per deviation would be huge in the units of such an input."""
    spec, data = tuned.spec, data.first(len(tuned.loo_errors))
    doubtful = np.flatnonzero(Scales(spec.inputs(data.X)).may_be_rounding)
    if len(doubtful) == 0 or len(data) < FEWEST_SITES:
        return spec
    limit = conditioned(spec, data).cost + _EVIDENCE * data.Y.shape[1]
    for j in doubtful:
        term = spec.terms[0].rescaled(np.arange(data.X.shape[1]) != j)
        without = spec._replace(terms=(term,))
        if np.any(term.gamma) and conditioned(without, data).cost < limit:
            spec = without
    return spec


def _without_redundant_inputs(wide: Spec, data: Dataset) -> list[Spec]:
    """Return starts in each of which one input is faint, if the others all but determine it.

    The likelihood then has a maximum for each choice of the input that is left out.
    """
    U, (term,) = wide.inputs(data.first(SEARCH_SITES).X), wide.terms
    if any(data.encoding.encoded_blocks) or len(U) < FEWEST_SITES * U.shape[1]:
        return []
    Z, inputs = Scales(U).standard(U), np.arange(U.shape[1])
    inflations = np.linalg.inv(Z.T @ Z / len(Z) + 1e-6 * np.eye(len(inputs))).diagonal()
    inflations = inflations * Z.any(axis=0)
    order = data.input_order[np.argsort(-inflations[data.input_order].round(3), kind="stable")]
    redundant = [j for j in order[:_MOST_REDUNDANT] if inflations[j] > _REDUNDANT]
    return [wide._replace(terms=(term.rescaled(1e-3 ** (inputs == j)),)) for j in redundant]


def is_noise(spec: Spec, data: Dataset) -> Array:
    """Mark the outputs that the spec's kernel predicts no better than their mean does.

    That must hold for the typical error too, since one extreme site can rule the RMSE.
    """
    spec, data = spec._replace(unexplained=(), pool_outputs=False), data.first(SEARCH_SITES)
    errors, standard = scored(spec, data).loo_errors, standard_outputs(spec, data.Y)[0]
    spread = np.median(np.abs(standard - np.median(standard, axis=0)), axis=0)
    is_large = np.sqrt(np.mean(errors**2, axis=0)) > UNEXPLAINED
    return np.asarray(is_large & (np.median(np.abs(errors), axis=0) > spread / 2))


def _tuned_for_all(spec: Spec, data: Dataset, tune_on: Callable[[Spec, Dataset], Spec]) -> Spec:
    """Tune on representative outputs. Those that are noise get their mean, and have no say."""
    tuned = spec.with_kernel_of(tune_on(*on_representatives(spec, data)))
    if len(spec.outputs) == 1 or len(data) < FEWEST_SITES or not tuned.terms:
        return tuned
    noise = np.flatnonzero(is_noise(tuned, data))
    unexplained = tuple(noise.tolist()) if len(noise) < Scales(data.Y).varies.sum() else ()
    if set(unexplained) <= set(spec.unexplained):
        return tuned._replace(unexplained=unexplained)
    spec = spec._replace(unexplained=unexplained)
    return spec.with_kernel_of(tune_on(*on_representatives(spec, data)))


def choose_kernel(spec: Spec, data: Dataset) -> Spec:
    """Compare the families from a wide start. A plain kernel that the spec has joins in.

    Any other keeps its form, and is only tuned. It takes no more sites than a search does.
    """
    if spec.terms and not spec.is_plain:
        return refined(spec, data)

    def compared(given: Spec, some: Dataset) -> Spec:
        if not (wide := plain_start(given, some)).terms:
            return wide
        starts = [given] * bool(given.terms) + rough_and_smooth(wide)
        # With smoother families, the faint input more often came back.
        starts += _without_redundant_inputs(with_family(wide, FAMILIES[1]), some)
        tuned = with_fine_scales(successive_halving(starts, some), some)
        return _without_rounding_inputs(tuned, some)

    return _tuned_for_all(spec, data, compared)


def quick_kernel(spec: Spec, data: Dataset) -> Tuned:
    """Tune the default family alone, from a wide start."""
    start = plain_start(spec._replace(unexplained=()), data)
    return tune(start, data, FIRST_TRIALS) if start.terms else scored(start, data)


def _unstuck(tuned: Tuned, data: Dataset) -> Tuned:
    """Start anew if all is taken for noise. The likelihood is flat there, so no step leads away."""
    if tuned.spec.reg < 1 or not tuned.spec.is_plain or is_out_of_time():
        return tuned
    fresh = quick_kernel(tuned.spec, data.first(len(tuned.loo_errors)))
    return min(tuned, fresh, key=lambda each: each.cost) if fresh.spec.terms else tuned


def polished(spec: Spec, data: Dataset) -> Spec:
    """Tune a spec whose structure has changed, in the family that is best at a quick look."""

    def polish(start: Spec, some: Dataset) -> Spec:
        start = with_best_family(start, some.first(SCREENING_SITES))
        return _unstuck(tune(start, some, LAST_TRIALS), some).spec

    return _tuned_for_all(spec, data, polish) if spec.terms else spec


def refined(spec: Spec, data: Dataset) -> Spec:
    """Tune a spec on all its sites. More than the search saw may show finer detail."""

    def refine(start: Spec, some: Dataset) -> Spec:
        tuned = tuned_with_weak_axes(with_best_family(start, some), some)
        return (with_fine_scales(tuned, some) if len(some) > SEARCH_SITES else tuned).spec

    return _tuned_for_all(spec, data, refine) if spec.terms else spec


def retuned(spec: Spec, data: Dataset) -> Spec:
    """Tune it again on a part of its sites, so that the others no longer have a say."""
    if not spec.terms or is_out_of_time():
        return spec
    own, some = on_representatives(spec, data)
    # With very few sites the likelihood has many maxima, and a warm start would keep its own.
    if own.is_plain and len(some) < _SITES_FOR_ONE_MAXIMUM * own.hyperparameters:
        return spec.with_kernel_of(choose_kernel(own._replace(terms=()), some))
    return spec.with_kernel_of(tune(own, some.first(MOST_SITES), LATER_TRIALS).spec)
