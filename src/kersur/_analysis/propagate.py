"""The distribution of a model's outputs under random inputs."""

import dataclasses
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks.annotations import Distributions, Floats, Sampling, Seed
from .._checks.arrays import Array, finite_array
from .._checks.pickles import Versioned
from .._models.base import Model, check_model, layout_of, values_at
from .._runtime.progress import Progress
from .bounds import require_numeric_inputs
from .monte_carlo import Moments, Sampler

# Up to this many output values are kept, which makes the quantiles exact for the sample.
_KEPT_VALUES = 2**22
_BINS = 2**14


@dataclasses.dataclass(frozen=True, eq=False)
class OutputStatistics(Versioned):
    """What `propagate` found. Without a q axis in the model, there is none here.

    Attributes
    ----------
    mean, std : ndarray, shape (q,)
    covariance : ndarray, shape (q, q)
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


class _Quantiles:
    """Keeps the values while they are few. Then their quantiles become the edges of a histogram."""

    def __init__(self) -> None:
        self._kept: list[Array] = []
        self._size = 0
        self._edges = self._counts = np.zeros((0, 0))

    def add(self, values: Array) -> None:
        if self._edges.size:
            self._count(values)
            return
        self._kept.append(values)
        self._size += values.size
        if self._size > _KEPT_VALUES:
            kept, self._kept = np.sort(np.concatenate(self._kept), axis=0), []
            # Cosine spacing puts more edges in the tails.
            ranks = (
                (1 - np.cos(np.linspace(0, np.pi, min(_BINS, len(kept) + 1)))) / 2 * (len(kept) - 1)
            )
            self._edges = np.ascontiguousarray(kept[np.r_[0, ranks.round(), -1].astype(int)].T)
            self._counts = np.zeros((2, *self._edges.shape))
            self._count(kept)

    def _count(self, values: Array) -> None:
        for edges, below, up_to, column in zip(self._edges, *self._counts, values.T, strict=True):
            column = np.sort(column)
            edges[0], edges[-1] = min(edges[0], column[0]), max(edges[-1], column[-1])
            below[1:] += np.searchsorted(column, edges[1:], "left")
            up_to[1:] += np.searchsorted(column, edges[1:], "right")

    def at(self, levels: Array) -> Array:
        if not self._edges.size:
            return np.asarray(np.quantile(np.concatenate(self._kept), levels, axis=0))
        columns = []
        for edges, below, up_to in zip(self._edges, *self._counts, strict=True):
            # Both counts, so that a value which many samples share is a step and not a slope.
            counts = np.maximum.accumulate(np.column_stack([below, up_to]).ravel())
            columns.append(np.interp(levels * counts[-1], counts, np.repeat(edges, 2)))
        return np.stack(columns, axis=-1)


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


def _transform(model: Model, distributions: Any) -> Callable[[Array], Any]:
    """From points in the unit cube to inputs."""
    d = model.d
    if hasattr(distributions, "cov_object"):  # a multivariate normal
        from scipy.special import ndtri

        if distributions.dim != d:
            raise ValueError(f"distributions has {distributions.dim} variables for {d} inputs.")
        variances, axes = np.linalg.eigh(distributions.cov)
        root = axes * np.sqrt(np.maximum(variances, 0))
        return lambda u: distributions.mean + np.einsum("ij,kj->ik", ndtri(u), root)
    if isinstance(distributions, Mapping):
        if set(distributions) != set(model.input_names or ()):
            raise ValueError(
                f"The keys of distributions must be the model's input_names, {model.input_names}."
            )
        distributions = [distributions[name] for name in model.input_names or ()]
    entries = list(distributions) if np.iterable(distributions) else [distributions]
    marginals = [_marginal(entry, position) for position, entry in enumerate(entries)]
    if len(marginals) != d:
        raise ValueError(
            f"distributions has {len(marginals)} entries, but the model has {d} inputs."
        )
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
    progress: bool | None = None,
) -> OutputStatistics:
    """Estimate E[s(X)], Cov[s(X)] and the quantiles of s(X) for random inputs X.

    Parameters
    ----------
    model : Model
    distributions : sequence, dict or scipy.stats.multivariate_normal
        One ``scipy.stats`` distribution or fixed number per input, all independent; as a dict, by
        the model's `input_names`. Or one multivariate normal for correlated inputs.
    levels : sequence of float
        The quantiles to give. Beyond 4 million output values, they come from a histogram whose
        bins each hold about 10⁻⁴ of the probability at most.
    samples, method, seed, progress
        As for `integrate`. Memory doesn't grow with the samples.

    Returns
    -------
    OutputStatistics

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
    transform = _transform(model, distributions)
    sampler = Sampler(model.d, model.q, samples, method, seed)
    moments, quantiles = Moments(sampler, model.q, covariance=True), _Quantiles()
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
            quantiles.add(values)
            bar.update(moments.count)
    output = 0 if layout_of(model).scalar else slice(None)
    covariance = moments.covariance()
    return OutputStatistics(
        mean=moments.mean[output],
        std=np.sqrt(covariance.diagonal())[output],
        covariance=covariance[output, output],
        quantiles=quantiles.at(levels)[:, output],
        levels=levels,
        standard_error=moments.standard_error()[output],
        samples=moments.count,
    )
