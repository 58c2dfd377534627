"""scikit-learn regressors for `surrogate`, `fit`, `vkoga` and `svr`.

After `fit`, each has the kersur model in ``model_`` and the trainer's report in ``info_``. This
module needs the ``sklearn`` extra.
"""

from __future__ import annotations

import numbers
import warnings
from typing import Any, Literal, Self

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as _error:
    raise ImportError(
        "kersur.sklearn needs scikit-learn 1.6 or later: install the 'sklearn' extra."
    ) from _error

import numpy as np
from numpy.typing import ArrayLike

from ._analysis.uncertainty import std
from ._automatic.fit import fit
from ._automatic.inputs.columns import Categories, OutputBounds, Periods, with_text_coded
from ._automatic.inputs.levels import Coarse
from ._automatic.inputs.options import GroupChoice, WarpChoice
from ._automatic.structure import Structure
from ._automatic.surrogate import surrogate
from ._checks.annotations import Floats, KernelName, Rule, Seed
from ._checks.arrays import Array, real_array
from ._checks.frames import NamedColumns
from ._checks.labels import as_trained, labels_of, warn_if_misaligned
from ._checks.pickles import State, numbered, unnumbered
from ._checks.samples import Layout
from ._checks.wrappers import computed_together, innermost
from ._core.entry import evaluate
from ._kernels import algebra
from ._kernels.algebra import Kernel
from ._models.base import layout_of, with_names
from ._trainers.greedy.trainer import vkoga
from ._trainers.svr.trainer import svr

__all__ = ["FitRegressor", "SVRRegressor", "SurrogateRegressor", "VKOGARegressor"]


def _bare(name: str, value: Any) -> Any:
    """scikit-learn's validation would drop a mask in silence, and can't read a quantity."""
    is_wrapped = innermost(value) is not value or isinstance(value, np.ndarray)
    return real_array(name, value) if is_wrapped and type(value) is not np.ndarray else value


class _Regressor(RegressorMixin, BaseEstimator):
    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def __getstate__(self) -> State:
        return numbered(super().__getstate__())

    def __setstate__(self, state: State) -> None:
        super().__setstate__(unnumbered(state))

    def _train(self, X: Any, y: Any, **options: Any) -> tuple[Any, Any]:
        raise NotImplementedError

    def _coded(self, X: Any) -> Any:
        """Return X with numbers in place of any labels that the trainer takes."""
        return X

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Train on X of shape (n, d) and y of shape (n,) or (n, q). A weight may serve all rows."""
        warn_if_misaligned(X=X, y=y)
        warn_if_misaligned(X=X, sample_weight=sample_weight)
        X, y, sample_weight = computed_together(X, y, sample_weight)
        given, X = X, self._coded(X)
        inputs, outputs = validate_data(
            self, _bare("X", X), _bare("y", y), dtype=float, multi_output=True, y_numeric=True
        )
        of_x, of_y = labels_of(X, inputs), labels_of(y, outputs.reshape(len(outputs), -1))
        inputs = as_trained("X", X, inputs, of_x)
        options = self.get_params(deep=False)
        if isinstance(sample_weight, numbers.Real):
            sample_weight = np.full(len(inputs), sample_weight)
        if sample_weight is not None:
            options["weights"] = sample_weight
        named = NamedColumns(inputs, of_x.names) if of_x.names else inputs
        model, self.info_ = self._train(
            named if given is X else given,
            NamedColumns(outputs, of_y.names) if of_y.names else outputs,
            **options,
        )
        self.model_ = with_names(
            model, Layout(False, of_x.names, of_y.names, of_x.units, of_y.units)
        )
        return self

    def _points(self, X: ArrayLike) -> Array:
        (X,) = computed_together(X)
        check_is_fitted(self)
        X = layout_of(self.model_).with_codes("X", X)
        points = validate_data(self, _bare("X", X), dtype=float, reset=False)
        # scikit-learn compares the names of frames itself.
        labels = layout_of(self.model_).inputs
        labels = labels._replace(names=None) if hasattr(X, "columns") else labels
        return as_trained("X", X, points, labels)

    def predict(self, X: ArrayLike) -> Floats:
        """Evaluate the model at X of shape (m, d)."""
        points = self._points(X)
        return evaluate(self.model_, points)


class _RegressorWithErrors(_Regressor):
    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Evaluate the model at X of shape (m, d).

        With `return_std`, also return the standard deviation of a new observation about each
        value. It includes the noise, as that of a Gaussian process with a white kernel does.
        """
        points = self._points(X)
        values = evaluate(self.model_, points)
        return (values, std(self.model_, points, noise=True)) if return_std else values


def _with_kernel(options: dict[str, Any]) -> dict[str, Any]:
    k, gamma = options.pop("kernel"), options.pop("gamma")
    k = k if isinstance(k, Kernel) else algebra.kernel(k)
    return {"k": k if gamma is None else k.replace(gamma=gamma), **options}


class VKOGARegressor(_Regressor):
    """Greedy kernel interpolation: `kersur.vkoga` as an estimator.

    Parameters
    ----------
    kernel : str or Kernel
    gamma : float or array_like, optional
        Replaces the kernel's gamma, so that it can be searched.
    rule, reg, tol_f, tol_p, max_centers, scale, stabilize, refit
        As for `kersur.vkoga`.

    Examples
    --------
    >>> from kersur.sklearn import VKOGARegressor
    >>> X = np.linspace(0, 1, 30)[:, None]
    >>> VKOGARegressor(gamma=2).fit(X, X[:, 0] ** 2).predict([[0.5]]).round(4)
    array([0.25])
    """

    def __init__(
        self,
        kernel: KernelName | Kernel = "gauss",
        *,
        gamma: ArrayLike | None = None,
        rule: Rule = "f",
        reg: float = 0.0,
        tol_f: float = 1e-6,
        tol_p: float = 1e-12,
        max_centers: int | None = 1000,
        scale: bool = False,
        stabilize: float = 0.0,
        refit: bool = False,
    ) -> None:
        self.kernel, self.gamma, self.rule, self.reg = kernel, gamma, rule, reg
        self.tol_f, self.tol_p, self.max_centers = tol_f, tol_p, max_centers
        self.scale, self.stabilize, self.refit = scale, stabilize, refit

    def _train(self, X: Any, y: Any, **options: Any) -> tuple[Any, Any]:
        return vkoga(X, y, **_with_kernel(options))


class SVRRegressor(_Regressor):
    """Support vector regression: `kersur.svr` as an estimator.

    Parameters
    ----------
    kernel : str or Kernel
    gamma : float or array_like, optional
        Replaces the kernel's gamma. It is kersur's: the root of scikit-learn's.
    reg, epsilon, tol, offset, nu, solver, scale
        As for `kersur.svr`.

    Examples
    --------
    >>> from kersur.sklearn import SVRRegressor
    >>> X = np.linspace(0, 1, 30)[:, None]
    >>> SVRRegressor(epsilon=1e-3).fit(X, X[:, 0] ** 2).predict([[0.5]]).round(2)
    array([0.25])
    """

    def __init__(
        self,
        kernel: KernelName | Kernel = "gauss",
        *,
        gamma: ArrayLike | None = None,
        reg: float = 0.01,
        epsilon: float = 0.01,
        tol: float = 1e-4,
        offset: bool = False,
        nu: float | None = None,
        solver: Literal["auto", "smo"] = "auto",
        scale: bool = False,
    ) -> None:
        self.kernel, self.gamma, self.reg, self.epsilon = kernel, gamma, reg, epsilon
        self.tol, self.offset, self.nu, self.solver, self.scale = tol, offset, nu, solver, scale

    def _train(self, X: Any, y: Any, **options: Any) -> tuple[Any, Any]:
        return svr(X, y, **_with_kernel(options))


class FitRegressor(_RegressorWithErrors):
    """A surrogate that chooses its own parameters: `kersur.fit` as an estimator.

    Parameters
    ----------
    max_centers, tol, seed
        As for `kersur.fit`.

    Examples
    --------
    >>> from kersur.sklearn import FitRegressor
    >>> X = np.linspace(0, 1, 30)[:, None]
    >>> FitRegressor().fit(X, X[:, 0] ** 2).predict([[0.5]]).round(4)
    array([0.25])
    """

    def __init__(
        self, *, max_centers: int | None = None, tol: float | None = None, seed: Seed = 0
    ) -> None:
        self.max_centers, self.tol, self.seed = max_centers, tol, seed

    def _train(self, X: Any, y: Any, **options: Any) -> tuple[Any, Any]:
        return fit(X, y, **options)


class SurrogateRegressor(_RegressorWithErrors):
    """A surrogate that finds the structure in the data: `kersur.surrogate` as an estimator.

    As everywhere in scikit-learn, y has at most two axes, and no missing values.

    Parameters
    ----------
    max_centers, tol, max_time, input_warps, output_warps, basis, groups, oblique, additive
    categories, periods, output_bounds, coarse, outliers, free_centers, layers, structure, seed
        As for `kersur.surrogate`.

    Examples
    --------
    >>> from kersur.sklearn import SurrogateRegressor
    >>> X = np.linspace(0, 1, 12)[:, None]
    >>> SurrogateRegressor().fit(X, X[:, 0] ** 2).predict([[0.5]]).round(3)
    array([0.25])
    """

    # For the pickles of release 0.2, which lack these.
    max_time: float | None = None
    layers: bool | None = None
    categories: Categories = None
    periods: Periods = None
    output_bounds: OutputBounds = None
    coarse: Coarse = None

    def __init__(
        self,
        *,
        max_centers: int | None = None,
        tol: float | None = None,
        max_time: float | None = None,
        categories: Categories = None,
        periods: Periods = None,
        output_bounds: OutputBounds = None,
        coarse: Coarse = None,
        input_warps: WarpChoice = None,
        output_warps: WarpChoice = None,
        basis: bool | int | None = None,
        groups: GroupChoice = None,
        oblique: bool | None = None,
        additive: bool | None = None,
        outliers: bool | None = None,
        free_centers: bool | None = None,
        layers: bool | None = None,
        structure: Structure | None = None,
        seed: Seed = 0,
    ) -> None:
        self.max_centers, self.tol, self.structure, self.seed = max_centers, tol, structure, seed
        self.input_warps, self.output_warps = input_warps, output_warps
        self.basis, self.groups, self.oblique, self.additive = basis, groups, oblique, additive
        self.outliers, self.free_centers, self.max_time = outliers, free_centers, max_time
        self.layers, self.categories, self.periods = layers, categories, periods
        self.output_bounds, self.coarse = output_bounds, coarse

    def _coded(self, X: Any) -> Any:
        with warnings.catch_warnings(action="ignore"):  # the trainer gives them
            return with_text_coded(X, self.categories)[0]

    def _train(self, X: Any, y: Any, **options: Any) -> tuple[Any, Any]:
        return surrogate(X, y, **options)
