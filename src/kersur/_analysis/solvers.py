"""What a solver asks of a model beyond its values and slopes."""

from __future__ import annotations

import dataclasses
import weakref

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._checks.annotations import Floats, Inputs
from .._checks.arrays import Array
from .._checks.labels import column_position
from .._core.curvature import fill_hessians
from .._core.entry import evaluate, jacobian
from .._core.memory import require_memory
from .._models.base import (
    Model,
    check_model,
    layout_of,
    plan_of,
    query_points,
    require_derivatives,
    tree_of,
)
from .._models.curvature import Program, write_program
from .._models.domain import is_in_range
from .._models.surrogate import encoding_of
from .bounds import require_numeric_inputs

_programs: weakref.WeakKeyDictionary[Model, Program] = weakref.WeakKeyDictionary()


def hessian(model: Model, X: Inputs) -> Floats:
    """Give a model's second derivatives: H[i, c, j, k] = ∂²s_c/∂x_j∂x_k at X[i], analytically.

    They are 0 along a category, and where a bound clips the output.

    Parameters
    ----------
    model : Surrogate, Expansion or HermiteExpansion
        Its kernel must be twice differentiable. So it can't be `thin_plate`, `linear_spline`,
        `brownian_bridge`, or `matern` or `wendland` with k = 0. A model that was trained with
        gradients needs k ≥ 2, and can't be `cubic`.
    X : array_like, shape (m, d)
        The points, as for `evaluate`.

    Returns
    -------
    ndarray, shape (m, q, d, d)
        The m and q axes drop as in `evaluate`.

    See Also
    --------
    jacobian : The first derivatives.
    objective : The same, as SciPy's optimisers want them.

    Examples
    --------
    >>> model = ks.expansion(ks.kernel("gauss"), [[0.0, 0.0]], [3.0])
    >>> ks.hessian(model, [0.0, 0.0]).diagonal()
    array([-6., -6.])
    """
    require_derivatives(check_model(model), "hessian")
    program = _programs.get(model) or _programs.setdefault(model, write_program(tree_of(model)))
    (points, single), d = query_points(model, X), model.d
    points = np.require(points, np.float64, ["C", "A"])
    if not plan_of(model).accepts_all(points):
        encoding_of(model).refuse_unknown_codes(points)
    require_memory(8.0 * len(points) * model.q * d * d, "The result", "Ask for fewer points.")
    out = np.empty((len(points), model.q * d * d))
    if len(points):
        fill_hessians(*program, points, out)
    return out.reshape(
        (len(points),) * (not single) + layout_of(model).output_axes(model.q) + (d, d)
    )


def in_range(model: Model, X: Inputs) -> NDArray[np.bool_]:
    """Tell whether points lie within the box of a model's samples: low ≤ x ≤ high for each input.

    Outside it, the model extrapolates. A category must have a known level, and a periodic input may
    be any number of periods away. NaN is never in range. Nor is a point whose nearest runs gave
    `surrogate` no output, or had a cell that `failed` marks.

    Parameters
    ----------
    model : Model
        Those from `surrogate`, `fit` and `compress` know their samples' box. Any other, and any
        from a file that has no box, uses that of its centres.
    X : array_like, shape (m, d)
        The points, as for `evaluate`. An unknown level is no error here.

    Returns
    -------
    ndarray of bool, shape (m,)
        It is a single value for one point.

    See Also
    --------
    std : Also tells of gaps within the box.

    Examples
    --------
    >>> model, info = ks.fit([0.0, 1.0, 2.0], [0.0, 1.0, 4.0])
    >>> ks.in_range(model, [0.5, 2.5, np.nan])
    array([ True, False, False])
    """
    require_numeric_inputs(check_model(model), "in_range")
    points, single = query_points(model, layout_of(model).with_codes("X", X, is_strict=False))
    inside = is_in_range(model, np.asarray(points, dtype=float))
    return inside[0] if single else inside


@dataclasses.dataclass(frozen=True)
class Objective:
    """One output of a model as functions of one point, which `objective` returns.

    Attributes
    ----------
    model : Model
    output : int
    """

    model: Model
    output: int

    def _point(self, x: ArrayLike) -> Array:
        return np.reshape(x, (1, self.model.d))

    def fun(self, x: ArrayLike) -> float:
        """Return the value."""
        return float(np.ravel(evaluate(self.model, self._point(x)))[self.output])

    def jac(self, x: ArrayLike) -> Floats:
        """Return the gradient, with shape (d,)."""
        return jacobian(self.model, self._point(x)).reshape(self.model.q, -1)[self.output]

    def hess(self, x: ArrayLike) -> Floats:
        """Return the Hessian, with shape (d, d)."""
        d = self.model.d
        return hessian(self.model, self._point(x)).reshape(-1, d, d)[self.output]


def objective(model: Model, output: int | str = 0) -> Objective:
    """Give one output as the functions f(x), ∇f(x) and ∇²f(x) that SciPy's optimisers call.

    They take one point of shape (d,), also for d = 1, where `evaluate` would see a batch.

    Parameters
    ----------
    model : Model
        With built-in kernels.
    output : int or str
        The output, by position or by name.

    Returns
    -------
    Objective
        Its methods `fun`, `jac` and `hess` go to the arguments of those names.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> f = ks.objective(ks.expansion(ks.kernel("gauss"), [2.0], [-1.0]))
    >>> minimize(f.fun, [1.5], jac=f.jac, method="BFGS").x.round(4)
    array([2.])
    """
    require_derivatives(check_model(model), "objective")
    return Objective(model, column_position("output", output, model.output_names, model.q))
