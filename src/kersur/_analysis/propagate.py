"""The distribution of a model's outputs under random inputs."""

import dataclasses
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks.annotations import Distributions, Floats, Sampling, Seed
from .._checks.arrays import Array, finite_array
from .._checks.categories import Levels, coded
from .._checks.labels import described, entries_as_trained
from .._checks.options import flag
from .._checks.pickles import Versioned
from .._core.memory import require_memory
from .._models.base import Model, check_model, layout_of, values_at
from .._models.surrogate import encoding_of
from .._runtime.progress import Progress
from .bounds import refuse_categories, require_numeric_inputs
from .monte_carlo import Moments, Quantiles, Sampler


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
        Of the mean, from the sampling. The surrogate's own error is not in it.
    samples : int
    """

    mean: Floats
    std: Floats
    covariance: Floats
    quantiles: Array
    levels: Array
    standard_error: Floats
    samples: int


def _category(given: Any, column: str, levels: Levels) -> Callable[[Array], Any]:
    """Return the quantile function of one level, of a list of equally likely ones, or of a dict."""
    if hasattr(given, "pmf"):  # a discrete distribution of the codes
        return _marginal(given, 0)
    if not isinstance(given, str | numbers.Real | Mapping | list | tuple):
        raise TypeError(
            f"The {column} is a category, so it needs a level, a list of levels, or a dict of "
            "their probabilities."
        )
    if not isinstance(given, Mapping):
        given = dict.fromkeys(given if isinstance(given, list | tuple) else [given], 1.0)
    codes, shares = coded(column, given, levels), finite_array(column, list(given.values()))
    if not shares.any() or shares.min() < 0:
        raise ValueError(f"The probabilities of the {column} must be >= 0, and not all zero.")
    return lambda u: codes[np.searchsorted(np.cumsum(shares)[:-1] / shares.sum(), u, "right")]


def _marginal(distribution: Any, position: int) -> Callable[[Array], Any]:
    if isinstance(distribution, numbers.Real):
        return lambda u: np.full(len(u), distribution)
    for method in ("ppf", "icdf"):
        if hasattr(distribution, method):
            return getattr(distribution, method)
    raise TypeError(
        f"distributions[{position}] must be a scipy.stats distribution of one variable, such as "
        f"scipy.stats.norm(0, 1), or a fixed number; not {distribution!r}."
    )


def _covariance_root(covariance: Array) -> Array:
    """Through the correlations: eigenvalues of the covariance would lose the small scales."""
    deviations = np.sqrt(covariance.diagonal())
    units = np.where(deviations > 0, deviations, 1)
    variances, axes = np.linalg.eigh(covariance / units / units[:, None])
    return np.asarray(deviations[:, None] * axes * np.sqrt(np.maximum(variances, 0)))


def input_transform(model: Model, distributions: Any) -> Callable[[Array], Any]:
    """From points in the unit cube to inputs."""
    d, levels = model.d, encoding_of(model).levels
    if hasattr(distributions, "cov_object"):  # a multivariate normal
        from scipy.special import ndtri

        refuse_categories(model, "A multivariate normal distribution")
        if distributions.dim != d:
            raise ValueError(f"distributions has {distributions.dim} variables for {d} inputs.")
        root = _covariance_root(np.asarray(distributions.cov))
        return lambda u: distributions.mean + np.einsum("ij,kj->ik", ndtri(u), root)
    distributions = entries_as_trained("distributions", distributions, model.input_names)
    entries = list(distributions) if np.iterable(distributions) else [distributions]
    if len(entries) != d:
        raise ValueError(f"distributions has {len(entries)} entries, but the model has {d} inputs.")
    marginals = [
        _category(entry, described([j], model.input_names, "input"), levels[j])
        if levels[j]
        else _marginal(entry, j)
        for j, entry in enumerate(entries)
    ]
    return lambda u: np.column_stack(
        [ppf(column) for ppf, column in zip(marginals, u.T, strict=True)]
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
        large field, an empty list saves much time.
    samples, method, seed, progress
        As for `integrate`. Memory doesn't grow with the samples.
    covariance : bool
        Whether to give it. For a field, its q² entries take most of the time and memory.

    Returns
    -------
    OutputStatistics

    See Also
    --------
    integrate : Over a box.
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
    transform = input_transform(model, distributions)
    sampler = Sampler(model.d, model.q, samples, method, seed)
    if covariance := flag("covariance", covariance):
        what = f"The covariance of {model.q} outputs"
        require_memory(32.0 * model.q**2, what, "Pass covariance=False.")
    moments, quantiles = Moments(sampler, model.q, covariance), Quantiles()
    with Progress(progress, "propagate", sampler.samples, " samples") as bar:
        for replicate, points in sampler.blocks():
            inputs = np.asarray(transform(points), dtype=float)
            if inputs.shape != points.shape or not np.isfinite(inputs).all():
                raise ValueError(
                    "distributions gave NaN, infinity or several values for one input. Check "
                    "their parameters."
                )
            values = values_at(model, inputs)
            moments.add(replicate, values)
            if len(levels):
                quantiles.add(values)
            bar.update(moments.count)
    layout = layout_of(model)
    axes = 2 * layout.output_axes(model.q)
    return OutputStatistics(
        mean=layout.shaped(moments.mean),
        std=layout.shaped(moments.deviations()),
        covariance=moments.covariance().reshape(axes)[()] if covariance else np.zeros((0, 0)),
        quantiles=layout.shaped(quantiles.at(levels) if len(levels) else np.zeros((0, model.q))),
        levels=levels,
        standard_error=layout.shaped(moments.standard_error()),
        samples=moments.count,
    )
