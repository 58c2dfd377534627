"""The distributions of a model's inputs, as users give them."""

import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._checks.arrays import Array, finite_array
from .._checks.categories import Levels, coded
from .._checks.labels import described, entries_as_trained
from .._models.encoding import Encoding
from .bounds import refuse_categories

# From points of the unit cube to inputs.
Transform = Callable[[Array], Array]


def _category(given: Any, column: str, levels: Levels) -> Callable[[Array], Any]:
    """Return the quantile function of one level, of a list of equally likely ones, or of a dict."""
    if hasattr(given, "pmf"):  # a discrete distribution of the codes
        return _marginal(given, column)
    if not isinstance(given, str | numbers.Real | Mapping | list | tuple | set):
        raise TypeError(
            f"The {column} is a category, so it needs a level, a list of levels, or a dict of "
            "their probabilities."
        )
    if not isinstance(given, Mapping):
        given = sorted(given) if isinstance(given, set) else given
        given = dict.fromkeys(given if isinstance(given, list | tuple) else [given], 1.0)
    codes, shares = coded(column, given, levels), finite_array(column, list(given.values()))
    if not shares.any() or shares.min() < 0:
        raise ValueError(f"The probabilities of the {column} must be >= 0, and not all zero.")
    return lambda u: codes[np.searchsorted(np.cumsum(shares)[:-1] / shares.sum(), u, "right")]


def _marginal(distribution: Any, name: str) -> Callable[[Array], Any]:
    if isinstance(distribution, numbers.Real):
        return lambda u: np.full(len(u), distribution)
    for method in ("ppf", "icdf"):
        if hasattr(distribution, method):
            return getattr(distribution, method)
    raise TypeError(
        f"{name} must be a scipy.stats distribution of one variable, such as "
        f"scipy.stats.norm(0, 1), or a fixed number; not {distribution!r}."
    )


def _covariance_root(covariance: Array) -> Array:
    """Through the correlations: eigenvalues of the covariance would lose the small scales."""
    deviations = np.sqrt(covariance.diagonal())
    units = np.where(deviations > 0, deviations, 1)
    variances, axes = np.linalg.eigh(covariance / units / units[:, None])
    return np.asarray(deviations[:, None] * axes * np.sqrt(np.maximum(variances, 0)))


def is_multivariate(distributions: Any) -> bool:
    return hasattr(distributions, "cov_object")


def entries_of(name: str, distributions: Any, inputs: Encoding) -> list[Any]:
    """Return the entry of each input, in their order."""
    distributions = entries_as_trained(name, distributions, inputs.names)
    entries = list(distributions) if np.iterable(distributions) else [distributions]
    if len(entries) != (d := len(inputs.levels)):
        raise ValueError(f"{name} has {len(entries)} entries, but the model has {d} inputs.")
    return entries


def _of_normal(name: str, normal: Any, inputs: Encoding) -> Transform:
    from scipy.special import ndtri

    refuse_categories(inputs, "A multivariate normal distribution")
    if normal.dim != (d := len(inputs.levels)):
        raise ValueError(f"{name} has {normal.dim} variables for {d} inputs.")
    root = _covariance_root(np.asarray(normal.cov))
    return lambda u: normal.mean + np.einsum("ij,kj->ik", ndtri(u), root)


def input_transform(inputs: Encoding, distributions: Any, name: str = "distributions") -> Transform:
    if is_multivariate(distributions):
        return _of_normal(name, distributions, inputs)
    marginals = [
        _category(entry, described([j], inputs.names, "input"), levels)
        if (levels := inputs.levels[j])
        else _marginal(entry, f"{name}[{j}]")
        for j, entry in enumerate(entries_of(name, distributions, inputs))
    ]

    def transform(U: Array) -> Array:
        X = np.column_stack([ppf(u) for ppf, u in zip(marginals, U.T, strict=True)]).astype(float)
        if X.shape != U.shape or not np.isfinite(X).all():
            raise ValueError(
                f"{name} gave NaN, infinity or several values for one input. Check their "
                "parameters."
            )
        return X

    return transform
