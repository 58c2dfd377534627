"""A model as a C function in this process."""

import ctypes
import gc
import weakref
from collections.abc import Callable
from typing import Any

from .._core.pointers import NoThunkLeft, Thunk
from .base import Model, check_model, plan_of, require_derivatives

_Signature = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_thunks: "weakref.WeakKeyDictionary[Model, Thunk]" = weakref.WeakKeyDictionary()


def _new_thunk(model: Model) -> Thunk:
    try:
        return Thunk(plan_of(model))
    except NoThunkLeft:
        gc.collect()
        return Thunk(plan_of(model))


def function_pointer(model: Model) -> Callable[..., int]:
    """Give a C function for a model and its Jacobian, which compiled code calls without Python.

    Its signature is::

        int f(const double *x, double *y, double *jacobian);

    It fills ``y[q]`` from ``x[d]`` and, unless `jacobian` is NULL, ``jacobian[c * d + j]`` with
    ∂y_c/∂x_j. It returns 0, or 1 with NaN as the result if it ran out of memory. Any number of
    threads may call it at once. Nothing checks the arrays: they must be contiguous float64 of those
    sizes, and must not overlap.

    Parameters
    ----------
    model : Model
        With built-in kernels.

    Returns
    -------
    ctypes function
        It keeps the model alive, and its address is valid for as long as either lives. Up to 1024
        models can have one at a time.

    See Also
    --------
    export_c : The same function as source code, for programs without Python.

    Notes
    -----
    In Numba's ``njit`` code, call it as ``f(x.ctypes, y.ctypes, jacobian.ctypes)``, or with 0 for
    no Jacobian. Pass `f` as an argument: Numba remembers only the address of a global, which then
    must not be deleted. Other compiled code gets the address from
    ``ctypes.cast(f, ctypes.c_void_p).value``.

    Examples
    --------
    >>> f = ks.function_pointer(ks.expansion(ks.kernel("linear"), [[1.0, 2.0]], [3.0]))
    >>> x, y, slope = np.ones(2), np.empty(1), np.empty(2)
    >>> print(f(x.ctypes, y.ctypes, slope.ctypes), y, slope)
    0 [9.] [3. 6.]
    """
    require_derivatives(check_model(model), "function_pointer")
    thunk = _thunks.get(model) or _thunks.setdefault(model, _new_thunk(model))
    function: Any = _Signature(thunk.address)
    function.model = model
    return function
