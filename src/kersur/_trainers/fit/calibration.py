"""From errors on held-out samples to an error model.

The power function says how errors vary from place to place. The held-out errors set their size, and
their own quantiles set the width of intervals, as in split conformal prediction.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ..._checks.arrays import Array, magnitude
from ..._checks.samples import MOST_SEPARATE_OUTPUTS
from ..._kernels.algebra import Kernel, is_builtin, kernel, leaves
from ..._kernels.families import FAMILIES
from ..._kernels.matrices import diagonal
from ..._kernels.suitability import is_surely_definite
from ..._models.base import with_error_model
from ..._models.error_model import LEVELS, ErrorModel, Spread
from ..._models.expansion import Expansion, reg_of
from ..._solvers.power_function import PowerFunction
from .folds import held_out_folds
from .scales import Scales
from .sites import Merged, Sites

_MOST_POINTS = 2000
_ROUNDING = 1e-15
# Far from all samples, the variance is at least this share of the output's own.
_LEAST_FAR_VARIANCE = 0.25


class HeldOut(NamedTuple):
    """A row for each sample that was predicted by a model which didn't know it."""

    sites: Array
    errors: Array
    weights: Array


def with_added_errors(errors: Array, deviations: Array) -> Array:
    """Of the added errors only the size is known, so they are taken to be normal."""
    from scipy import special

    ranks = np.random.default_rng(0).permutation(len(errors))
    return np.asarray(errors + deviations * special.ndtri((ranks[:, None] + 0.5) / len(errors)))


def tested_folds(groups: Array, tested: Array) -> list[Array]:
    """The sites that were held out together, if those that are marked ever were."""
    return held_out_folds(groups)[0] if tested.mean() > 0.5 else [np.flatnonzero(tested)]


def suitable_kernel(k: Kernel, X: Array) -> Kernel:
    """k, if it is that of a Gaussian process. Else one for which any distance counts."""
    if X.dtype == object or not is_builtin(k):
        return k
    families = [FAMILIES[leaf.name] for leaf in leaves(k)]
    if is_surely_definite(k, X.shape[1]) and all(
        f.positive and f.least_degree < 0 and not f.domain for f in families
    ):
        return k
    return distance_kernel(X)


def distance_kernel(X: Array) -> Kernel:
    return kernel("matern", k=1, gamma=1 / Scales(X).deviation / np.sqrt(X.shape[1]))


def _interval_score(sizes: Array, shape: Array) -> float:
    """Of the 90% intervals whose widths follow `shape`."""
    half = shape * np.quantile(sizes / shape, 0.9)
    return float(np.mean(half + 10 * np.maximum(sizes - half, 0)))


def _floor(sizes: Array, variances: Array, least_signal: float) -> float:
    """What to add to the variances, since some of the error is the same everywhere."""
    best, least = 0.0, _interval_score(sizes, np.sqrt(variances)) / (1 + 0.7 / np.sqrt(len(sizes)))
    most = max(np.mean(sizes**2) / least_signal, 2 * _ROUNDING)
    for floor in np.geomspace(most, max(np.quantile(variances, 0.1), 1e-6 * most), 15):
        signal = np.mean(sizes**2 / (variances + floor))
        if (
            signal >= least_signal / 2
            and (score := _interval_score(sizes, np.sqrt(variances + floor))) < least
        ):
            best, least = floor, score
    return best


def scaled_spread(
    k: Kernel,
    points: Array,
    ridge: Array,
    reg: float,
    squares: Array,
    held_out: HeldOut,
    size: Array,
) -> tuple[Spread, Array]:
    """Also the deviation that it expects of each error. `squares` are the P² that those had."""
    far = float(np.median(diagonal(k, points[:100]))) or 1.0 if len(points) else 1.0
    variances = np.maximum(squares, 0) + reg / held_out.weights + _ROUNDING * far
    size, q = np.where(size > 0, size, magnitude(held_out.errors)), len(size)
    sizes = np.minimum(np.abs(held_out.errors / size), 1e100)
    columns = sizes.T if q <= MOST_SEPARATE_OUTPUTS else [np.sqrt(np.mean(sizes**2, axis=1))]
    floors = np.broadcast_to([_floor(c, variances, _LEAST_FAR_VARIANCE / far) for c in columns], q)
    shapes = np.sqrt(variances[:, None] + floors)
    signal = size * np.sqrt(np.mean((sizes / shapes) ** 2, axis=0))
    loss, noise = signal * np.sqrt(floors + _ROUNDING * far), signal * np.sqrt(reg)
    return Spread(k, points, ridge, signal, loss, noise, size), signal * shapes


def spread_between(
    k: Kernel,
    reg: float,
    sites: Sites,
    groups: Array,
    usable: Array,
    held_out: HeldOut,
    most_noise: float,
) -> tuple[Spread, Array]:
    """For a kernel that was trained on the `usable` sites, but in each fold without some.

    What a small model loses can look like noise. The error of a larger one is the `most_noise`.
    """
    k, everything = suitable_kernel(k, sites.X), np.arange(len(sites.X))

    def support(rows: Array) -> tuple[Array, Array]:
        """Where there are too many, each that is kept stands for several."""
        kept = rows[:_MOST_POINTS]
        return sites.X[kept], reg / sites.weights[kept] * len(kept) / max(len(rows), 1)

    squares = np.zeros(len(everything))
    for fold in tested_folds(groups, np.isin(everything, held_out.sites)):
        rows = np.setdiff1d(everything[usable], fold)
        squares[fold] = PowerFunction(k, *support(rows), None).squared(sites.X[fold])
    size = Scales(sites.Y[usable]).deviation
    spread, expected = scaled_spread(
        k, *support(everything[usable]), reg, squares[held_out.sites], held_out, size
    )
    noise = np.fmin(spread.noise, most_noise)
    lost = np.sqrt(spread.noise - noise) * np.sqrt(spread.noise + noise)
    return dataclasses.replace(spread, noise=noise, loss=np.hypot(spread.loss, lost)), expected


def _widths(scores: Array) -> Array:
    """A new score is below the r-th of m with the probability r / (m + 1)."""
    from scipy import special

    ranked = np.r_[0, np.sort(scores[~np.isnan(scores)])]
    if len(ranked) == 1:
        return special.ndtri(0.5 + LEVELS / 2)
    known = np.arange(len(ranked)) / len(ranked)
    # Beyond the largest score, they grow as those of Student's t with 4 degrees of freedom.
    growth = special.stdtrit(4, 0.5 + LEVELS / 2) / special.stdtrit(4, 0.5 + known[-1] / 2)
    return np.asarray(np.interp(LEVELS, known, ranked) * np.maximum(growth, 1))


def error_model(
    spreads: list[Spread], errors: Array, expected: Array, remainder: Array | None = None
) -> ErrorModel:
    """From the errors of the outputs, and the deviations that the spreads expect of them."""
    scores = np.abs(errors) / np.where(expected == 0, np.nan, expected)
    columns = scores.T if scores.shape[1] <= MOST_SEPARATE_OUTPUTS else [scores.ravel()]
    widths = np.column_stack([_widths(column) for column in columns])
    return ErrorModel(tuple(spreads), np.zeros(0) if remainder is None else remainder, widths)


def calibrated(
    model: Expansion,
    teacher: Expansion,
    data: Merged,
    usable: Array,
    held_out: HeldOut,
    most_noise: float = math.inf,
) -> Expansion:
    """With an error model from the kernel and the reg of `teacher`."""
    if len(held_out.sites) == 0:
        return model
    spread, expected = spread_between(
        teacher.kernel, reg_of(teacher), data.sites, data.groups, usable, held_out, most_noise
    )
    return with_error_model(model, error_model([spread], held_out.errors, expected))
