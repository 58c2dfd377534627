"""How far to trust a prediction."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._automatic.validation.calibration import (
    MOST_POINTS,
    Shape,
    distance_kernel,
    error_model,
    mode_projection,
    suitable_kernel,
)
from .._checks.annotations import Floats, Inputs
from .._checks.arrays import Array, finite_array, float_array
from .._checks.exceptions import warn
from .._checks.options import flag, number
from .._checks.samples import Layout, Samples, refuse_bad_weights
from .._checks.wrappers import computed_together
from .._gp.scales import Scales
from .._kernels.algebra import Kernel
from .._kernels.matrices import row_blocks
from .._models.base import (
    AnyModel,
    Model,
    check_model,
    error_model_of,
    layout_of,
    query_points,
    values_at,
    with_error_model,
)
from .._models.error_model import LEVELS
from .._models.expansion import Expansion, reg_of, ridge_of, weights_of
from .._models.flat import FlatInterpolant
from .._models.hermite import HermiteExpansion
from .._models.metrics import predicted_and_true
from .._models.posterior import posterior_of
from .._models.surrogate import is_nested, unclipped, whole_stages_of
from .._models.warps import exactly_warped, warped
from .._solvers.power_function import PowerFunction
from .._trainers.warm_start import locate

_FEWEST_SAMPLES = 5


def _noise_factors(weights: Any, count: int, typical: float) -> Array:
    """Return a column with the noise of each new observation, over that of a typical one."""
    if weights is None:
        return np.ones((count, 1))
    given = float_array("weights", weights).ravel()
    if len(given) not in (1, count):
        raise ValueError(f"weights must be one number, or one for each of the {count} points.")
    refuse_bad_weights(given)
    if not given.all():
        raise ValueError("weights must be above 0, or the noise would be infinite.")
    return np.broadcast_to(np.sqrt(typical / given)[:, None], (count, 1))


def _at_points(
    model: Model,
    X: Any,
    weights: Any,
    count: int,
    answer: Callable[[Array, Array], Sequence[Array]],
) -> list[Any]:
    """Return `count` arrays that are shaped like the model's values.

    `answer` gets some of the points, and the factors on their noise.
    """
    (points, single), posterior = query_points(model, X), posterior_of(model, "std")
    factors = _noise_factors(weights, len(points), posterior.errors.weight)
    dtype = model.centers.dtype
    if len(points) == 1:
        results = answer(np.asarray(points, dtype), factors)
    else:
        results = list(whole := np.empty((count, len(points), model.q)))
        for block in row_blocks(len(points), model.q + model.d, 2**18):
            whole[:, block] = answer(np.asarray(points[block], dtype), factors[block])
    return [layout_of(model).shaped(each[0] if single else each) for each in results]


def std(
    model: Model, X: Inputs, *, noise: bool = False, weights: ArrayLike | None = None
) -> Floats:
    """Estimate the standard deviation of the model's error: √(σ²P(x)² + loss²), for each output.

    P is the power function of the samples, so it grows away from them. σ and the loss, such as that
    from thinning or a truncated basis, come from errors on samples that were held out. Under a
    logarithm, it is the deviation of the logarithm times the value.

    Parameters
    ----------
    model : Model
        From `fit`, `compress`, `surrogate` or `calibrate`. The first call factorises a matrix of at
        most 2000 rows for each group of outputs, which the model then keeps.
    X : array_like, shape (m, d)
        As for `evaluate`.
    noise : bool
        Whether to add the noise of a new observation.
    weights : float or array_like of shape (m,), optional
        Those of the new observations, on the scale of the weights in training. By default they have
        the median weight of the training samples. Giving them implies `noise`.

    Returns
    -------
    ndarray
        Shaped as by `evaluate`, in the outputs' units.

    See Also
    --------
    interval : Calibrated bounds, which don't assume that errors are normal.
    power : The power function itself, which has no units.

    Examples
    --------
    >>> x = np.linspace(0, 1, 15)
    >>> model, info = ks.fit(x, np.sin(6 * x))
    >>> inside, outside = ks.std(model, [0.5, 2.0])
    >>> bool(inside < 1e-3 < outside)
    True
    """
    posterior, noise = posterior_of(check_model(model), "std"), flag("noise", noise)
    noise = noise or weights is not None

    def answer(X: Array, factors: Array) -> list[Array]:
        return [posterior.own_deviations(X, factors if noise else None)]

    result: Floats = _at_points(model, X, weights, 1, answer)[0]
    return result


def interval(
    model: Model, X: Inputs, *, level: float = 0.9, weights: ArrayLike | None = None
) -> tuple[Floats, Floats]:
    """Give bounds that hold a new observation with this probability: g⁻¹(g(s(x)) ± c·std(x)).

    g is the output's warp, if any. c is the quantile of |error| / std on held-out samples. So the
    probability is an average over points that are drawn as the samples were. With m held-out
    samples, levels above m / (m + 2) rest on an assumed tail, or above m / (m + 1) after
    `calibrate`.

    Parameters
    ----------
    model, X, weights
        As for `std`.
    level : float
        Between 0 and 1.

    Returns
    -------
    low, high : ndarray
        Shaped as by `evaluate`.

    See Also
    --------
    std : The deviation that it scales.
    kersur.plot.calibration : Checks it on new samples.

    References
    ----------
    J. Lei et al., "Distribution-free predictive inference for regression", JASA 113 (2018).

    Examples
    --------
    >>> x = np.linspace(0, 1, 60)
    >>> model, info = ks.fit(x, x + 0.1 * np.random.default_rng(0).standard_normal(60))
    >>> low, high = ks.interval(model, 0.5)
    >>> bool(0.25 < low < 0.45 and 0.55 < high < 0.75)
    True
    """
    errors = (posterior := posterior_of(check_model(model), "interval")).errors
    level = number("level", level, above=0, below=1)
    # Between the listed levels, and beyond, widths are linear in the logarithm of 1 − level.
    places, place = -np.log1p(-LEVELS), -np.log1p(-level)
    above = min(int(np.searchsorted(places, place)), len(places) - 1)
    share = (place - places[above - 1]) / (places[above] - places[above - 1])
    widths = (1 - share) * errors.widths[above - 1] + share * errors.widths[above]

    def answer(X: Array, factors: Array) -> tuple[Array, Array]:
        middle, half = posterior.mean(X), widths * posterior.deviations(X, factors)
        ends = [posterior.outputs(middle + sign * half) for sign in (-1, 1)]
        return np.minimum(*ends), np.maximum(*ends)

    low, high = _at_points(model, X, weights, 2, answer)
    return low, high


def _typical_weight(model: Model) -> float:
    weights = weights_of(model) if isinstance(model, Expansion) else None
    return float(np.median(weights)) if weights is not None and len(weights) else 1.0


def _process(part: Model, U: Array) -> tuple[Kernel, Array, Array, float]:
    """A kernel, points, their ridge and a reg, for a model that has no error model yet."""
    step = 1 + (len(part.centers) - 1) // MOST_POINTS
    points, around = part.centers[:: step or 1], np.concatenate([part.centers, U])
    is_one_expansion = isinstance(part, Expansion | HermiteExpansion | FlatInterpolant)
    k = suitable_kernel(part.kernel, around) if is_one_expansion else distance_kernel(around)
    if isinstance(part, Expansion) and k is part.kernel:
        return (
            k,
            points,
            ridge_of(part)[:: step or 1] / (step or 1),
            reg_of(part) / _typical_weight(part),
        )
    return k, points, np.full(len(points), 1e-12), 0.0


def _share_among(U: Array, points: Array) -> float:
    if U.dtype == object:
        return 0.0
    return float(
        np.mean(locate(U, 0 * U[:, :1], Samples(points, 0 * points[:, :1], Layout())) >= 0)
    )


def calibrate(model: AnyModel, X: Inputs, Y: ArrayLike) -> AnyModel:
    """Let a model give `std` and `interval`, by its errors yᵢ − s(xᵢ) on samples it hasn't seen.

    This calibrates a model's error bars. To calibrate the parameters of a simulation against
    measurements, use `infer`.

    Without a reg, as from `svr`, noise can't be told from the model's own error, and `std` counts
    it as that. Intervals hold either way.

    Parameters
    ----------
    model : Model
        The trained model.
    X : array_like, shape (m, d)
        The inputs, with a row for each sample.
    Y : array_like, shape (m, q)
        At least 5 samples, and better some hundreds, drawn as later points will be.

    Returns
    -------
    Model
        The same function.

    See Also
    --------
    std, interval : What it makes possible.
    infer : Finds which inputs fit measured outputs.

    Examples
    --------
    >>> x, z = np.split(np.random.default_rng(0).random(60), [10])
    >>> model, info = ks.interpolate(x, np.sin(6 * x), ks.kernel("matern", gamma=3))
    >>> model = ks.calibrate(model, z, np.sin(6 * z))
    >>> low, high = ks.interval(model, z)
    >>> float(np.mean((low <= np.sin(6 * z)) & (np.sin(6 * z) <= high)))
    0.9
    """
    X, Y = computed_together(X, Y)
    predicted, true = predicted_and_true(model, X, Y)
    finite_array("Y", true)
    if len(true) < _FEWEST_SAMPLES:
        raise ValueError(f"calibrate needs at least {_FEWEST_SAMPLES} samples, not {len(true)}.")
    stages, old = whole_stages_of(model), error_model_of(model)
    maps = (old and old.maps) or stages.error_maps()
    X = np.asarray(query_points(model, X)[0], model.centers.dtype)
    is_hit, true = predicted == true, exactly_warped(maps.output_warps, true)
    if (bad := ~np.isfinite(true + predicted).all(axis=1)).any():
        raise ValueError(
            f"Row {bad.argmax()} of X or Y is outside the model's domain or range. Drop it."
        )
    # A value that is rightly clipped has no error, however far it was beyond the bound.
    mean = exactly_warped(maps.output_warps, values_at(unclipped(model), X))
    errors, shapes = np.where(is_hit, 0, mean - true), []
    modes = true if maps.basis is None else true @ mode_projection(maps.basis, errors)
    for position, (warps, group) in enumerate(zip(maps.input_warps, maps.groups, strict=True)):
        U = np.ascontiguousarray(warped(warps, stages.encoding.encoded(X)))
        if old:
            known = old.spreads[position]
            reg = float(known.noise.max() / (known.signal.max() or 1)) ** 2
            k, points, ridge = known.kernel, known.points, known.ridge
        else:
            k, points, ridge, reg = _process(stages.parts[position], U)
        if _share_among(U, points) > 0.5:
            warn(
                "Most of these samples are ones that the model has seen, so its errors will be "
                "understated."
            )
        variances = PowerFunction(k, points, ridge, None).squared(U)
        size = Scales(modes[:, list(group)]).deviation
        log_noise = old.spreads[position].log_noise if old else None
        shapes.append(Shape(k, points, ridge, reg, size, variances).with_noise(log_noise, U))
    weight = old.weight if old else _typical_weight(model)
    found = error_model(maps, shapes, errors, np.ones(len(X)), weight)[0]
    is_chain = not is_nested(model) and not (old and old.maps)
    return with_error_model(
        model, found and dataclasses.replace(found, maps=None if is_chain else maps)
    )
