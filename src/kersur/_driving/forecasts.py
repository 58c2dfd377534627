"""Normal forecasts of an objective or a constraint, each on the scale that predicts it best."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array
from .._gp.scales import Scales
from .guides import Guide, Guides

# From features to the mean and the deviation there; and from pending points to that.
Predictor = Callable[[Array], tuple[Array, Array]]
Forecast = Callable[[Array], Predictor]
# The prior variance of a quadratic's slopes over that of its curvature, so that they come first.
_LINEAR_PRIOR = 100
# A fold is modelled if a folded quadratic leaves less than this share of what a plain one does.
_FOLDED = 0.3


class _Option(NamedTuple):
    forecast: Forecast
    left_out: Array  # its prediction of each run from the others, in the user's units


def _forecast(guide: Guide, trend: Callable[[Array], Array | float] = lambda F: 0.0) -> Forecast:
    def given(pending: Array) -> Predictor:
        posterior = guide.posterior.given(pending)
        return lambda F: (posterior.mean(F)[:, 0] + trend(F), posterior.deviations(F)[:, 0])

    return given


def _on_scale(
    guides: Guides, key: object, F: Array, values: Array, inverse: Callable[[Array], Array], n: int
) -> _Option:
    guide = guides.trained(key, F, values[:, None], n)
    with np.errstate(over="ignore"):
        return _Option(_forecast(guide), inverse(values - guide.loo_errors[:, 0] * guide.deviation))


def _with_quadratic(guides: Guides, key: object, F: Array, y: Array, n: int) -> list[_Option]:
    """A narrow valley takes more digits than a kernel gives, but a quadratic has them."""
    scales, d = Scales(F), F.shape[1]
    rows, columns = (
        np.triu_indices(d) if len(y) > (d + 1) * (d + 2) / 2 + 1 else 2 * (np.arange(d),)
    )
    if len(y) <= len(rows) + d + 2:
        return []

    def terms(F: Array) -> Array:
        Z = scales.standard(F)
        return np.c_[np.ones(len(Z)), Z, Z[:, rows] * Z[:, columns]]

    inverse = np.linalg.pinv(A := terms(F))
    coef, leverages = inverse @ y, np.minimum(np.sum(A * inverse.T, axis=1), 1 - 1e-9)
    rest = y - A @ coef
    guide = guides.trained(key, F, rest[:, None], n)
    return [_Option(_forecast(guide, lambda F: terms(F) @ coef), y - rest / (1 - leverages))]


def _curvature_axes(F: Array, y: Array) -> Array:
    """Return the principal axes of a quadratic through the runs, as columns.

    Where the runs are too few to fix it, it has about the least curvature, as in Powell's NEWUOA.
    """
    Z = F - F[y.argmin()]
    Z = Z / (np.sqrt(np.mean(Z**2)) or 1)
    linear = 1 + Z @ Z.T
    K = linear**2 + _LINEAR_PRIOR * linear
    coef = np.linalg.solve(K + 1e-9 * np.diag(K.diagonal()), y - y.min())
    return np.asarray(np.linalg.eigh(Z.T * coef @ Z)[1])


def _in_axes(axes: Array, option: _Option) -> _Option:
    """Return an option that was made for F @ axes as one for F."""

    def given(pending: Array) -> Predictor:
        predict = option.forecast(pending @ axes)
        return lambda F: predict(F @ axes)

    return option._replace(forecast=given)


def _sides_of_fold(F: Array, heights: Array) -> Array | None:
    """Return ±1 for each run, such that the heights with those signs are about a quadratic."""
    Z, rng = F - F[heights.argmin()], np.random.default_rng(0)
    weights = 1 / (heights + np.median(heights))
    V = Z / (np.abs(Z).max() or 1)
    curvatures = V[:, : V.shape[1] * (len(V) >= 4 * V.shape[1] + 4)] ** 2  # if the runs allow
    A = np.c_[np.ones(len(V)), V, curvatures] * weights[:, None]
    fitted, sizes = A @ np.linalg.pinv(A), (heights * weights)[:, None]
    signs = np.sign(Z @ rng.standard_normal((Z.shape[1], 32)))
    for _ in range(10):
        signs = np.where(fitted @ (signs * sizes) < 0, -1.0, 1.0)
    misses = np.linalg.norm(fitted @ (signs * sizes) - signs * sizes, axis=0)
    is_folded = misses.min() < _FOLDED * np.linalg.norm(fitted @ sizes - sizes)
    return signs[:, misses.argmin()] if is_folded else None


def _folded(guides: Guides, key: object, F: Array, y: Array, n: int) -> list[_Option]:
    """An equality is often written as |g| − tol. No kernel resolves that kink, but g is smooth."""
    depth = max(-y.min(), 0.0)
    if len(y) < 2 * F.shape[1] + 4 or not np.median(y + depth) > 0:
        return []
    if (signs := _sides_of_fold(F, y + depth)) is None:
        return []
    option = _on_scale(guides, key, F, signs * (y + depth), lambda g: np.abs(g) - depth, n)

    def given(pending: Array) -> Predictor:
        predict = option.forecast(pending)

        def folded(F: Array) -> tuple[Array, Array]:
            mean, deviation = predict(F)
            return np.abs(mean) - depth, deviation

        return folded

    return [option._replace(forecast=given)]


def _best(options: list[_Option], y: Array, matter: Array) -> Forecast:
    """Judge them on the half of the runs with the least `matter`."""
    rows = np.argsort(matter)[: max(len(y) // 2, 3)]
    return min(options, key=lambda each: np.mean(np.sqrt(np.abs(each.left_out - y)[rows]))).forecast


def objective_forecast(guides: Guides, key: object, F: Array, y: Array, n: int) -> Forecast:
    """`n` is the number of all runs so far."""
    options = [_on_scale(guides, (key, "plain"), F, y, lambda values: values, n)]
    if (gap := np.quantile(y, 0.25) - y.min()) > 0:
        heights = np.log(y - y.min() + gap)
        pole = y.min() - gap

        def logarithmic(name: str, points: Array) -> _Option:
            return _on_scale(guides, (key, name), points, heights, lambda v: pole + np.exp(v), n)

        options.append(logarithmic("log", F))
        if F.shape[1] > 1:  # length scales along the inputs can't follow an oblique valley
            axes = _curvature_axes(F, y)
            options.append(_in_axes(axes, logarithmic("turned", F @ axes)))
    return _best(options + _with_quadratic(guides, (key, "quadratic"), F, y, n), y, y)


def constraint_forecast(guides: Guides, key: object, F: Array, y: Array, n: int) -> Forecast:
    """All its scales keep the sign, which is all that counts."""
    options = [_on_scale(guides, (key, "plain"), F, y, lambda values: values, n)]
    if (size := np.median(np.abs(y))) and np.abs(y).max() > 5 * size:
        bent = np.arcsinh(y / size)
        options.append(_on_scale(guides, (key, "bent"), F, bent, lambda v: size * np.sinh(v), n))
    return _best(options + _folded(guides, (key, "folded"), F, y, n), y, np.abs(y))


def plain_forecast(guides: Guides, key: object, F: Array, y: Array, n: int) -> Forecast:
    """Return one on the user's own scale, on which volumes are measured."""
    options = [_on_scale(guides, (key, "plain"), F, y, lambda values: values, n)]
    return _best(options + _with_quadratic(guides, (key, "quadratic"), F, y, n), y, y)
