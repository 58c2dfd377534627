"""The types in public signatures."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol, Union

import numpy as np
from numpy.typing import ArrayLike, NDArray

# A result with an axis per output is a number if the model has no q axis.
Floats = NDArray[np.float64]
Integers = NDArray[np.intp]
# Kernels that wrap a function also take strings and other objects.
Inputs = ArrayLike | Sequence[object]
# In quotes, since importing numpy.random takes time.
Seed = Union[int, "np.random.Generator", "np.random.SeedSequence", None]
Rule = Literal["f", "P", "f/P", "f*P"] | float
PathLike = str | os.PathLike[str]
# An entry for each input: (low, high), (low, high, scale), or the levels of a category.
Ranges = Sequence[Iterable[object]] | Mapping[str, Iterable[object]] | NDArray[np.float64]
# One of SciPy's LinearConstraint and NonlinearConstraint, or a list. Those are slow to import.
Constraints = object
Sampling = Literal["qmc", "mc"]
ErrorMeasure = Literal["max", "rmse", "max_rel"] | Callable[..., float]
KernelName = Literal[
    "gauss",
    "matern",
    "imq",
    "wendland",
    "polynomial",
    "linear",
    "brownian_bridge",
    "thin_plate",
    "cubic",
    "linear_spline",
    "quintic",
    "multiquadric",
    "sigmoid",
]


class Executor(Protocol):
    """A `concurrent.futures` executor, or a Dask client."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Any: ...


class Splitter(Protocol):
    """A cross validator of scikit-learn."""

    def split(self, X: Any, y: Any, /) -> Iterable[tuple[ArrayLike, ArrayLike]]: ...


class Corners(Protocol):
    """Such as `scipy.optimize.Bounds`."""

    lb: Any
    ub: Any


class WithPpf(Protocol):
    def ppf(self, q: Floats, /) -> ArrayLike: ...


class WithIcdf(Protocol):
    def icdf(self, p: Floats, /) -> ArrayLike: ...


class MultivariateNormal(Protocol):
    @property
    def cov_object(self) -> object: ...


Folds = int | Literal["loo"] | Splitter | Iterable[tuple[ArrayLike, ArrayLike]]
Interval = tuple[float | None, float | None]
Bounds = ArrayLike | Sequence[Interval] | Mapping[str, Interval] | Corners
Marginal = WithPpf | WithIcdf | float
Distributions = Marginal | Iterable[Marginal] | Mapping[str, Marginal] | MultivariateNormal
# A list has the known value of an input in each experiment.
Priors = Distributions | Iterable[Marginal | ArrayLike] | Mapping[str, Marginal | ArrayLike]
EarlierRuns = tuple[Inputs, ArrayLike] | PathLike | None
