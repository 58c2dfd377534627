"""The distribution of a model's outputs under random inputs."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike

from .._checks.annotations import Distributions, Floats, Sampling, Seed
from .._checks.arrays import Array, finite_array, row_norms
from .._checks.exceptions import warn
from .._checks.options import flag
from .._checks.pickles import Versioned
from .._core.memory import require_memory
from .._models.base import Model, check_model, layout_of, values_at
from .._models.surrogate import encoding_of
from .._runtime.progress import Progress
from .bounds import require_numeric_inputs
from .distributions import input_transform
from .model_error import ModelError
from .monte_carlo import Moments, Quantiles, Sampler

_FEWEST_BEYOND = 5


@dataclasses.dataclass(frozen=True, eq=False)
class OutputStatistics(Versioned):
    """What `propagate` found. Without a q axis in the model, there is none here.

    Attributes
    ----------
    mean, std : ndarray, shape (q,)
    covariance : ndarray, shape (q, q)
        Empty if it was turned off.
    quantiles : ndarray, shape (len(levels), q)
    levels : ndarray
    standard_error : ndarray, shape (q,)
        Of the mean, from the sampling.
    samples : int
    model_error : ndarray, shape (q,)
        The deviation of the mean that the model's own error causes, or NaN as for `integrate`.
    mean_interval, std_interval : ndarray, shape (2, q)
    quantile_intervals : ndarray, shape (2, len(levels), q)
        They hold the values for the true function with the probability `level`. They count the
        errors of the sampling and of the model.
    level : float
    """

    mean: Floats
    std: Floats
    covariance: Floats
    quantiles: Array
    levels: Array
    standard_error: Floats
    samples: int
    model_error: Floats | float = math.nan
    mean_interval: Floats | float = math.nan
    std_interval: Floats | float = math.nan
    quantile_intervals: Floats | float = math.nan
    level: float = math.nan


def _statistics(values: Array, levels: Array) -> Array:
    """Return a row each for the mean, the deviation and the quantiles."""
    mean = values.mean(axis=0)
    deviation = row_norms((values - mean).T) / math.sqrt(max(len(values) - 1, 1))
    return np.vstack([mean, deviation, np.quantile(values, levels, axis=0)])


def _warn_of_tails(levels: Array, samples: int) -> None:
    if (beyond := np.minimum(levels, 1 - levels) * samples < _FEWEST_BEYOND).any():
        warn(
            f"Of the {samples} samples, fewer than {_FEWEST_BEYOND} lie beyond the quantile for "
            f"the level {levels[beyond][0]:.12g}, so it can be far too near the middle. Raise "
            "samples, or use probability, which reaches 1e-9."
        )


def propagate(
    model: Model,
    distributions: Distributions,
    *,
    levels: ArrayLike = (0.05, 0.5, 0.95),
    samples: int = 2**16,
    method: Sampling = "qmc",
    seed: Seed = 0,
    covariance: bool = True,
    progress: bool | None = None,
    level: float = 0.9,
    model_error: bool = True,
) -> OutputStatistics:
    """Find how uncertain inputs spread to the outputs.

    It estimates E[s(X)], Cov[s(X)] and the quantiles of s(X) for random inputs X.

    Parameters
    ----------
    model : Model
        The trained model.
    distributions : sequence, dict or scipy.stats.multivariate_normal
        One ``scipy.stats`` distribution or fixed number per input, all independent; as a dict, by
        the model's `input_names`. Or one multivariate normal for correlated inputs. A category
        takes a level, a list of equally likely ones, or a dict of their probabilities.
    levels : sequence of float
        The quantiles to give. Beyond 4 million output values, they come from a histogram whose
        bins each hold at most about 10⁻⁴ of the probability, or q·10⁻⁶ if that is more. For a
        large field, an empty list saves much time. A level that the samples don't reach gets a
        warning.
    samples, method, seed, progress, level, model_error
        As for `integrate`. Memory doesn't grow with the samples.
    covariance : bool
        Whether to give it. For a field, its q² entries take most of the time and memory.

    Returns
    -------
    OutputStatistics

    See Also
    --------
    integrate : Over a box.
    probability : For the far tails.
    sensitivity : Which inputs cause the variance.

    Examples
    --------
    >>> from scipy import stats
    >>> double = ks.expansion(ks.kernel("linear"), [1.0], [2.0])
    >>> result = ks.propagate(double, [stats.norm(5, 1)])
    >>> print(result.mean.round(2), result.std.round(2), result.quantiles.round(1))
    10.0 2.0 [ 6.7 10.  13.3]
    """
    require_numeric_inputs(check_model(model), "propagate")
    levels = np.array(finite_array("levels", levels), ndmin=1)
    if levels.ndim != 1 or ((levels < 0) | (levels > 1)).any():
        raise ValueError(f"levels must be a flat list of numbers from 0 to 1, not {levels}.")
    transform = input_transform(encoding_of(model), distributions)
    sampler = Sampler(model.d, model.q, samples, method, seed)
    if covariance := flag("covariance", covariance):
        what = f"The covariance of {model.q} outputs"
        require_memory(32.0 * model.q**2, what, "Pass covariance=False.")
    doubt = ModelError(
        model, lambda n: transform(sampler.fresh(n)), model_error, level, sampler.rng
    )
    moments, quantiles = Moments(sampler, model.q, covariance), Quantiles()
    replicates: dict[int, tuple[int, Array]] = {}
    with Progress(progress, "propagate", sampler.samples, " samples") as bar:
        for replicate, points in sampler.blocks():
            moments.add(replicate, values := values_at(model, transform(points)))
            if len(levels):
                quantiles.add(values)
            if replicate not in replicates:
                replicates[replicate] = len(values), _statistics(values, levels)
            bar.update(moments.count)
    _warn_of_tails(levels, moments.count)
    found = quantiles.at(levels) if len(levels) else np.zeros((0, model.q))
    found = np.vstack([moments.mean, moments.deviations(), found])
    # The first block of each replicate shows how a statistic scatters.
    sizes, firsts = zip(*replicates.values(), strict=True)
    errors = np.hypot.reduce(firsts - np.mean(firsts, axis=0), axis=0)
    errors *= math.sqrt(sizes[0] / (len(firsts) - 1) / moments.count)
    errors[0] = moments.standard_error()
    changes = doubt.changes(
        lambda f: _statistics(f(transform(sampler.fresh(doubt.points))), levels)
    )
    (own, ends), layout = doubt.uncertainty(found, errors, changes), layout_of(model)
    axes = 2 * layout.output_axes(model.q)
    return OutputStatistics(
        mean=layout.shaped(found[0]),
        std=layout.shaped(found[1]),
        covariance=moments.covariance().reshape(axes)[()] if covariance else np.zeros((0, 0)),
        quantiles=layout.shaped(found[2:]),
        levels=levels,
        standard_error=layout.shaped(errors[0]),
        samples=moments.count,
        model_error=layout.shaped(own[0]),
        mean_interval=layout.shaped(ends[:, 0]),
        std_interval=layout.shaped(ends[:, 1]),
        quantile_intervals=layout.shaped(ends[:, 2:]),
        level=doubt.level,
    )
