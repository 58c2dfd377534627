"""The interface of the VKOGA package. Here rows are samples, and the tolerances bound squares."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks.arrays import Array
from .._checks.options import choice, flag, integer, number
from .._core.entry import evaluate
from .._kernels.algebra import Kernel
from .._kernels.suitability import training_samples
from .._models.expansion import Expansion, expansion
from .._runtime.progress import Progress
from .._solvers.newton_basis import RULES, GreedyRun
from ._records import Changes, Record, name_value_pairs, refuse_overrides
from ._vkoga_kernels import (
    IMQ,
    Gaussian,
    Matern,
    Polynomial,
    Wendland,
    check_own_methods,
    is_custom,
    native_kernel,
)
from ._vkoga_kernels import Kernel as PackageKernel

# Pickles of release 0.1 look for the kernels here.
__all__ = ["IMQ", "Gaussian", "Matern", "Polynomial", "Wendland"]

_GREEDY_TYPES = {"p_greedy": "P", "f_greedy": "f", "fp_greedy": "f/P"}
_DEFAULTS: dict[str, Any] = {
    "greedy_type": "p_greedy",
    "reg_par": 0,
    "restr_par": 0,
    "tol_f": 1e-10,
    "tol_p": 1e-10,
    "maxIter": 100,
    "verbose": False,
}


def greedy_run(k: Kernel, X: Array, Y: Array, options: Mapping[str, Any], **more: Any) -> GreedyRun:
    """With the package's greedy_type, reg_par and restr_par."""
    return GreedyRun(
        k,
        X,
        Y,
        reg=number("reg_par", options["reg_par"], at_least=0),
        beta=RULES[_GREEDY_TYPES[choice("greedy_type", options["greedy_type"], _GREEDY_TYPES)]],
        stabilize=math.sqrt(number("restr_par", options["restr_par"], at_least=0, at_most=1)),
        **more,
    )


class TrainHistory(Record):
    """The size after each step `n`, and the squared maxima `f` and `p` before it."""

    n: Array
    f: Array
    p: Array

    def __getitem__(self, name: str) -> Array:
        return np.asarray(getattr(self, name))


class Predictor(Record):
    """It keeps its native model for as long as no field, centre or coefficient changes."""

    # The token, the centres and their bytes, the coefficients and their bytes, and the model.
    _cached: tuple[Any, ...] = (None,) * 6
    _caches = "_cached", "_built"  # pickles of release 0.1 have the second

    def _model_of(self, source: PackageKernel, centers: Any, coef: Any) -> Expansion:
        model = expansion(native_kernel(source), centers, coef)
        # A list, or an array within the kernel, could change unnoticed.
        is_watched = not is_custom(source) and all(map(np.isscalar, vars(source).values()))
        if is_watched and type(centers) is type(coef) is np.ndarray:
            self._cached = Changes.token, centers, centers.tobytes(), coef, coef.tobytes(), model
        return model

    def _model(self) -> Expansion:
        """Return the model that `predict` evaluates."""
        raise NotImplementedError

    def _for_users_points(self) -> Expansion:
        return self._model()

    def predict(self, X: ArrayLike) -> Array:
        """The m×q values at the rows of X."""
        token, centers, old_centers, coef, old_coef, model = self._cached
        is_current = token is Changes.token and centers.tobytes() == old_centers
        if not (is_current and coef.tobytes() == old_coef):
            model = self._model()
        values = evaluate(model, X)
        return values if values.ndim == 2 else values.reshape(-1, model.q)


class VKOGAModel(Predictor):
    """The result of `vkoga`: centres `ctrs`, `coef`, their rows `indI`, and `train_hist`."""

    kernel: PackageKernel
    ctrs: Array
    coef: Array
    indI: Array
    train_hist: TrainHistory

    def _model(self) -> Expansion:
        return self._model_of(self.kernel, self.ctrs, self.coef)


def package_model(result: Predictor) -> Expansion:
    refuse_overrides(result, ("predict",), "to_model", "Convert an object of the plain class.")
    return result._for_users_points()


def vkoga(
    X: ArrayLike, Y: ArrayLike, kernel: PackageKernel, *pairs: Any, **keywords: Any
) -> VKOGAModel:
    """Train as the VKOGA package does: each centre maximises P², ‖r‖² or ‖r‖²/P².

    Parameters
    ----------
    X : array_like, shape (n, d)
    Y : array_like, shape (n, q)
    kernel : Gaussian, IMQ, Matern, Wendland or Polynomial
    *pairs, **keywords
        ``greedy_type`` ('p_greedy', 'f_greedy' or 'fp_greedy'), ``reg_par`` = 0, ``restr_par`` = 0,
        ``tol_f`` = ``tol_p`` = 1e-10, ``maxIter`` = 100 and ``verbose``. Both tolerances bound
        squares, and ``restr_par`` keeps the points with P² ≥ restr_par · max P².

    Returns
    -------
    A record with ``ctrs``, ``coef``, ``indI`` and ``train_hist``.

    Examples
    --------
    >>> from kersur.matlab import Gaussian, predict, vkoga
    >>> X = np.linspace(0, 1, 20)[:, None]
    >>> model = vkoga(X, X**2, Gaussian(1), "greedy_type", "f_greedy")
    >>> predict(model, [[0.5]]).round(4)
    array([[0.25]])
    """
    k = native_kernel(kernel)
    options = _DEFAULTS | name_value_pairs(pairs, keywords, list(_DEFAULTS))
    X, Y, _ = training_samples(X, Y, k, "vkoga")
    check_own_methods(kernel, X)
    run = greedy_run(k, X, Y, options, limit=integer("maxIter", options["maxIter"], 1))
    tol_f, tol_p = (number(name, options[name], at_least=0) for name in ("tol_f", "tol_p"))
    with Progress(flag("verbose", options["verbose"]), "vkoga", run.limit, " centres") as bar:
        run.run(math.sqrt(tol_f), tol_p, progress=bar)
    residual, power = run.maxima()
    history = TrainHistory(n=np.arange(1, run.size + 1), f=residual[:-1] ** 2, p=power[:-1] ** 2)
    coef = run.coefficients(run.size)
    return VKOGAModel(
        kernel=kernel.clone(), ctrs=X[run.indices], coef=coef, indI=run.indices, train_hist=history
    )
