"""Letting a part learn from gradients too, if that predicts held-out sites better."""

import dataclasses
import itertools
import math
from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array
from .._checks.exceptions import NumericalError, warn
from .._checks.samples import Layout
from .._kernels.algebra import Kernel, kernel
from .._kernels.polynomial import Tail
from .._models.base import tail_of, values_at
from .._models.hermite import HermiteExpansion
from .._models.metrics import rms
from .._trainers.hermite.gradients import Gradients
from .._trainers.hermite.solve import approximate_interpolant
from .dataset import Dataset
from .deadline import Deadline
from .gp.hermite import HermiteCovariance, HermiteParameters, HermiteSetting
from .gp.newton import first_point, maximize_likelihood
from .gp.tuning import DEFAULT_FAMILY, FIRST_TRIALS, LATER_TRIALS, MOST_SITES, SEARCH_SITES, WIDTHS
from .parts import Part, Setting
from .scales import Scales

# A kernel is tuned on at least so many sites, however many derivatives each has.
_FEWEST_TUNING_SITES = 25
# The most values and derivatives in a model. Beyond that, it has only some of the sites.
_MOST_FUNCTIONALS = 20_000
_FAMILIES = DEFAULT_FAMILY, kernel("gauss")
# The likelihood follows the many derivatives even where they are biased, so it is tried with less
# trust in them too.
_DISTRUST = 1, 10, 100, 1e4


class _Trial(NamedTuple):
    rmse: float  # of the values, when each site is left out in turn
    setting: HermiteSetting
    gradient_error: float  # the deviation of the gradients' noise, as a share of their size


def _first_sites(data: Dataset, functionals: int, fewest: int = _FEWEST_TUNING_SITES) -> Dataset:
    assert data.gradients is not None
    sizes = np.cumsum(1 + np.sum(~np.isnan(data.gradients[:, 0]), axis=1))
    return data.first(max(fewest, int(np.searchsorted(sizes, functionals))))


def _scored(setting: HermiteSetting, data: Dataset, others: Dataset) -> _Trial:
    """The error is that of leaving out each site with its gradient, and that at the other sites."""
    problem = HermiteParameters(setting, data)
    point = first_point(problem)
    (posterior,), setting = point.posteriors, problem.setting(point.theta)
    covariance = posterior.covariance
    assert isinstance(covariance, HermiteCovariance)
    functionals, W, coef = covariance.functionals, posterior.precision, posterior.coef
    blocks = (np.flatnonzero(functionals.points == site) for site in range(len(data)))
    errors = [
        np.linalg.lstsq(W[np.ix_(rows, rows)], coef[rows], rcond=None)[0][0] for rows in blocks
    ]
    model = functionals.model(
        np.arange(len(coef)), coef, Layout(), Tail.constant(posterior.offset, data.X)
    )
    size = (
        rms(covariance.Y[~functionals.is_value]) / math.sqrt(coef.shape[1])
        if len(coef) > len(data)
        else 0
    )
    noise = math.sqrt(setting.gradient_reg * posterior.variance) / (size or 1)
    return _Trial(rms(np.vstack([errors, values_at(model, others.X) - others.Y])), setting, noise)


def _tuned(
    start: HermiteSetting, data: Dataset, size: int, trials: int, deadline: Deadline
) -> _Trial:
    some = _first_sites(data, size)
    problem, others = HermiteParameters(start, some), data.take(slice(len(some), len(some) + 500))
    best = problem.setting(maximize_likelihood(problem, trials, 0.5, deadline=deadline).theta)
    found = _scored(best, some, others)
    for factor in _DISTRUST[1:]:
        doubtful = _scored(best._replace(gradient_reg=factor * best.gradient_reg), some, others)
        if not doubtful.rmse < found.rmse or deadline.has_passed:
            break
        found = doubtful._replace(gradient_error=found.gradient_error)
    return found


def _metrics(data: Dataset) -> list[Array]:
    """Return gammas that are largest along the directions of the gradients: powers of Σ ggᵀ."""
    assert data.gradients is not None
    deviation, d = Scales(data.X).deviation, data.X.shape[1]
    G = (np.nan_to_num(data.gradients) * deviation).reshape(-1, d)
    C = G.T @ G
    unknown, trace = np.isnan(data.gradients).all(axis=(0, 1)), np.trace(C)
    C += np.diag(1e-8 * trace + 1e-300 + unknown * trace / d)
    sizes, axes = np.linalg.eigh(C)
    gammas = []
    for power in 0.25, 0.5:
        if d > 1:
            gammas.append((sizes / sizes.max())[:, None] ** power * axes.T)
        gammas.append((C.diagonal() / C.max()) ** power)
    return [gamma / np.linalg.norm(gamma) / deviation for gamma in gammas[: 4 if d > 1 else 1]]


def _best_trial(data: Dataset, own: Kernel, reg: float, deadline: Deadline) -> _Trial:
    """`own` and `reg` are what the values alone chose."""
    metrics, some = _metrics(data), _first_sites(data, SEARCH_SITES)
    # Gradients can resolve waves that the values alone show as noise.
    ladder = [
        HermiteSetting(DEFAULT_FAMILY.replace(gamma=scale * metrics[0]), max(reg / 100, 1e-6), 1e-2)
        for scale in (1, 3, 9)
    ]
    start = min(ladder, key=lambda s: first_point(HermiteParameters(s, some)).objective)
    trials = [first := _tuned(start, data, SEARCH_SITES, FIRST_TRIALS, deadline)]
    scale = (
        np.linalg.norm(first.setting.kernel.gamma)
        / np.linalg.norm(metrics[0])
        / WIDTHS[DEFAULT_FAMILY]
    )
    kernels = [
        f.replace(gamma=scale * WIDTHS[f] * m) for m, f in itertools.product(metrics, _FAMILIES)
    ]
    starts = [first.setting._replace(kernel=k) for k in kernels[1:]]
    if not own.parts and own.parameters.get("k", 2) >= 2 and own.name in ("gauss", "imq", "matern"):
        starts.insert(0, HermiteSetting(own, reg, max(first.setting.gradient_reg, reg)))
    for start in starts:
        if not deadline.has_passed:
            trials.append(_tuned(start, data, SEARCH_SITES, 3, deadline))
    best = min(trials, key=lambda trial: trial.rmse)
    if deadline.affordable_rows(MOST_SITES, 30) < MOST_SITES:
        return best
    return _tuned(best.setting, data, MOST_SITES, LATER_TRIALS, deadline)


def _trained(
    setting: HermiteSetting, data: Dataset, most: int | None, scales: Scales
) -> HermiteExpansion:
    """Return the model for the warped outputs, with larger nuggets if its matrix is singular."""
    data = _first_sites(data.first(most or len(data)), _MOST_FUNCTIONALS, 1)
    assert data.gradients is not None
    for factor in 100.0 ** np.arange(7):
        try:
            slopes = Gradients(data.gradients, factor * setting.gradient_reg)
            model = approximate_interpolant(
                setting.kernel, data.X, data.Y, slopes, factor * setting.reg, data.weights
            )
            break
        except NumericalError:
            if factor * min(setting.reg, setting.gradient_reg) >= 1:
                raise
    tail, units = tail_of(model), scales.deviation
    assert tail is not None
    constant = Tail.constant(scales.mean + units * tail.coef[0], data.X)
    slopes_coef = model.gradient_coef * units[:, None]
    return HermiteExpansion(
        model.kernel, data.X, model.coef * units, slopes_coef, Layout(), constant
    )


def with_gradients(part: Part, most: int | None, setting: Setting) -> Part:
    """`most` limits the centres. `gradient_error` stays NaN if the part has no gradients."""
    bulk, scales, holdout = part.data.bulk, Scales(part.data.bulk.Y), setting.holdout
    assert bulk.gradients is not None
    slopes = bulk.gradients / scales.deviation[:, None]
    slopes[np.isnan(slopes).any(axis=1, keepdims=True).repeat(slopes.shape[1], axis=1)] = np.nan
    if np.isnan(slopes).all():
        return part
    data = dataclasses.replace(bulk, Y=(bulk.Y - scales.mean) / scales.deviation, gradients=slopes)

    def ordered(sites: Dataset) -> Dataset:
        """Those that have gradients come first, for the tuning and for a limited size."""
        assert sites.gradients is not None
        return sites.take(np.argsort(np.isnan(sites.gradients).all(axis=(1, 2)), kind="stable"))

    tuning = holdout.split(data, 0)[0] if holdout.folds == 1 else data
    try:
        deadline = setting.deadline.share(0.5)
        best = _best_trial(ordered(tuning), part.reference.kernel, part.reference.reg, deadline)
        if setting.deadline.end < math.inf:
            most = min(
                most or len(data),
                len(
                    _first_sites(
                        data,
                        setting.deadline.affordable_rows(_MOST_FUNCTIONALS, 3 * holdout.folds + 3),
                    )
                ),
            )
        predicted = holdout.no_predictions(len(scales.mean))
        for _, training, validation in holdout.splits(data):
            model = _trained(best.setting, ordered(training), most, scales)
            predicted[validation.ids] = values_at(model, validation.X)
        part = part._replace(gradient_error=best.gradient_error)
        # The user expects them to be used, so they need not win by more than chance.
        if holdout.compare(bulk, predicted, part.predicted).ratio > 1:
            return part
        model = _trained(best.setting, ordered(data), most, scales)
    except NumericalError as error:
        warn(f"surrogate could not use the gradients, and learned from the values alone. {error}")
        return part
    return part._replace(model=model, predicted=predicted, has_free_centers=False)
