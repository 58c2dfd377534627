"""`to_casadi`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._checks.arrays import Array
from ..._models.base import Model, check_model, tree_of
from ..._models.dynamic import DynamicModel
from .formulas import Formulas, Value, check_tree, optional_module

if TYPE_CHECKING:
    import casadi


class _CasadiOperations:
    """A matrix is one row, since the function takes one point."""

    def __init__(self, module: Any) -> None:
        self._ca = module

    def constant(self, values: Array) -> Value:
        return self._ca.DM(np.array(values, dtype=float)[None])

    def apply(self, name: str, x: Value) -> Value:
        return getattr(self._ca, name)(x)

    def remainder(self, x: Value, period: float) -> Value:
        return x - period * self._ca.floor(x / period)

    def where_less(self, x: Value, limit: Value, below: Value, otherwise: Value) -> Value:
        return self._ca.if_else(x < limit, below, otherwise)

    def equal(self, x: Value, values: Value) -> Value:
        return self._ca.eq(x, values)

    def times(self, x: Value, matrix: Array) -> Value:
        return self._ca.mtimes(x, self._ca.DM(np.array(matrix)))

    def columns(self, x: Value, which: Sequence[int]) -> Value:
        return x[0, [int(column) for column in which]]

    def joined(self, pieces: Sequence[Value]) -> Value:
        return self._ca.horzcat(*pieces)


def to_casadi(model: Model | DynamicModel) -> "casadi.Function":
    """Give the model as a symbolic function y = s(x), for optimal control and optimisation.

    CasADi then has its derivatives of any order, and they are finite at the centres too. This needs
    the ``casadi`` extra.

    Parameters
    ----------
    model : Model or DynamicModel
        Any from `surrogate` or `dynamics`, or an expansion with `gauss`, `imq`, `matern` or
        `wendland` kernels.

    Returns
    -------
    casadi.Function
        It takes a column x of d numbers, and gives a column y of q. A category stands as its code.
        It can be called with SX and with MX symbols. An unknown code gives NaN, where `evaluate`
        raises an error. Where the value is NaN, a derivative may be NaN or 0. For a dynamic
        model it takes the state x and the inputs u, which end with any parameters. It gives the
        next state and the outputs y.

    See Also
    --------
    export_onnx : The same formulas, as a file.
    hessian : Second derivatives without CasADi.

    Examples
    --------
    >>> f = ks.to_casadi(ks.expansion(ks.kernel("gauss"), [[0.0, 0.0]], [2.0]))
    >>> round(float(f([1.0, 0.0])), 4)
    0.7358
    """
    if isinstance(model, DynamicModel):
        step, ca, n = to_casadi(model.step), optional_module("casadi", "to_casadi"), model.states
        x, u = ca.MX.sym("x", n), ca.MX.sym("u", model.d + model.parameters)
        both = step(ca.vertcat(x, u))
        return ca.Function("step", [x, u], [both[:n], both[n:]], ["x", "u"], ["next", "y"])
    check_tree(root := tree_of(check_model(model)), "to_casadi")
    ca = optional_module("casadi", "to_casadi")
    x = ca.MX.sym("x", model.d)
    y = ca.densify(Formulas(_CasadiOperations(ca)).at_finite_points(root, x.T).T)
    return ca.Function("surrogate", [x], [y], ["x"], ["y"])
