"""Choosing a kernel and two nuggets for values and derivatives together."""

import math
import operator
from typing import Any, NamedTuple

import numpy as np

from .._checks.arrays import Array
from .._checks.samples import Layout
from .._kernels.algebra import Kernel, kernel
from .._kernels.polynomial import Tail
from .._models.base import values_at
from .._models.metrics import rms
from .._runtime.budget import affordable_rows, is_out_of_time
from .dataset import Dataset
from .hermite import HermiteCovariance, HermiteParameters, HermiteSetting
from .newton import first_point, maximize_likelihood
from .scales import Scales
from .tuning import DEFAULT_FAMILY, FIRST_TRIALS, LAST_TRIALS, MOST_SITES, SEARCH_SITES, WIDTHS

# A kernel is tuned on at least so many sites, however many derivatives each has.
_FEWEST_TUNING_SITES = 25
_FAMILIES = DEFAULT_FAMILY, kernel("gauss")
# The share of the likelihood in a trial's score, which steadies its leave-one-out error.
_LIKELIHOOD_SHARE = 0.03
# Larger nuggets break ties, since more sites and an iterative solver both need them.
_NUGGET_BONUS = 0.01
_POLISH_TRIALS = 20


class _Trial(NamedTuple):
    score: float  # mostly the log RMSE of the values, when each site is left out in turn
    setting: HermiteSetting
    gradient_error: float  # the deviation of the gradients' noise, as a share of their size


_score = operator.attrgetter("score")


def first_sites(data: Dataset, functionals: int, fewest: int = _FEWEST_TUNING_SITES) -> Dataset:
    """Return those that have about so many values and derivatives."""
    assert data.gradients is not None
    sizes = np.cumsum(1 + np.sum(~np.isnan(data.gradients[:, 0]), axis=1))
    return data.first(max(fewest, int(np.searchsorted(sizes, functionals)) + 1))


def _scored(setting: HermiteSetting, sites: Dataset, size: int) -> _Trial:
    """The error is that of leaving out each site with its gradient, and that at the other sites."""
    data = first_sites(sites, size)
    others = sites.take(slice(len(data), len(data) + 500))
    problem = HermiteParameters(setting, data)
    point = first_point(problem)
    posterior, setting = point.posterior, problem.setting(point.theta)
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
    slopes = covariance.Y[~functionals.is_value]
    typical = rms(slopes) / math.sqrt(coef.shape[1]) if len(slopes) else 0
    noise = math.sqrt(setting.gradient_reg * posterior.variance) / (typical or 1)
    rmse = rms(np.vstack([errors, values_at(model, others.X) - others.Y]))
    score = math.log(rmse + 1e-300) + _LIKELIHOOD_SHARE * posterior.cost / coef.size
    score -= _NUGGET_BONUS * math.log(setting.reg * setting.gradient_reg)
    return _Trial(score, setting, noise)


def _tuned(start: HermiteSetting, data: Dataset, trials: int) -> _Trial:
    problem = HermiteParameters(start, first_sites(data, SEARCH_SITES))
    best = problem.setting(maximize_likelihood(problem, trials, 0.5).theta)
    return _scored(best, data, SEARCH_SITES)


def _polished(start: _Trial, data: Dataset, size: int) -> _Trial:
    """Minimise the score, since the likelihood follows the many derivatives even if biased."""
    from scipy.optimize import minimize

    problem = HermiteParameters(start.setting, data)
    trials: list[_Trial] = []
    theta, low, high = problem.ranges[:3]

    def score(theta: Array) -> float:
        if trials and is_out_of_time():
            return math.inf
        trials.append(_scored(problem.setting(theta), data, size))
        return trials[-1].score

    # The likelihood may blame the values for what the gradients get wrong, and there the score is
    # flat. So the search starts from the best of far larger nuggets too.
    larger = (reg for reg in np.log([1e-8, 1e-6, 1e-4, 1e-2]) if reg > theta[1])
    starts = [theta, *(np.r_[theta[0], reg, 0] for reg in larger)]
    theta = min(starts, key=score)
    # More noise in the values, more in the gradients, and a wider kernel with its larger variance.
    simplex = theta + np.array([[0, 0, 0], [4, 0, 0], [0, 3, 0], [0, -1.5, -0.6]])
    options: Any = {"initial_simplex": simplex.clip(low, high), "maxfev": _POLISH_TRIALS}
    with np.errstate(invalid="ignore"):
        minimize(score, theta, method="Nelder-Mead", bounds=np.c_[low, high], options=options)
    return min(trials, key=_score)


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


def best_trial(data: Dataset, own: Kernel, reg: float) -> _Trial:
    """`own` and `reg` are what the values alone chose."""
    metrics, some = _metrics(data), first_sites(data, SEARCH_SITES)
    # Gradients can resolve waves that the values alone show as noise.
    ladder = [
        HermiteSetting(DEFAULT_FAMILY.replace(gamma=scale * metrics[0]), max(reg / 100, 1e-6), 1e-2)
        for scale in (1, 3, 9)
    ]
    start = min(ladder, key=lambda s: first_point(HermiteParameters(s, some)).objective)
    first = _polished(_tuned(start, data, FIRST_TRIALS), data, SEARCH_SITES)
    scale = np.linalg.norm(first.setting.kernel.gamma) / np.linalg.norm(metrics[0])
    leaders = []
    for family in () if is_out_of_time() else _FAMILIES:
        factor = scale * WIDTHS[family] / WIDTHS[DEFAULT_FAMILY]
        rivals = (first.setting._replace(kernel=family.replace(gamma=factor * m)) for m in metrics)
        leaders.append(min((_scored(rival, data, SEARCH_SITES) for rival in rivals), key=_score))
    if not own.parts and own.parameters.get("k", 2) >= 2 and own.name in ("gauss", "imq", "matern"):
        start = HermiteSetting(own, reg, max(first.setting.gradient_reg, reg))
        leaders.append(_tuned(start, data, LAST_TRIALS))
    polished = [_polished(trial, data, SEARCH_SITES) for trial in leaders]
    best = min([first, *polished], key=_score)
    has_more = len(first_sites(data, MOST_SITES)) > len(some)
    if has_more and affordable_rows(MOST_SITES, _POLISH_TRIALS) == MOST_SITES:
        return _polished(best, data, MOST_SITES)
    return best
