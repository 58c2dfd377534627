"""The online functions. They are compiled so that one point costs little more than its sum.

Plain float64 arrays of a fitting shape are served here. Everything else, every error included,
goes to the model's `_respond` method.
"""

cimport numpy as cnp
from cpython.float cimport PyFloat_CheckExact

from .plans cimport Plan

from .memory import require_memory

cnp.import_array()

cdef enum:
    MOST_OUTPUT_AXES = 8
    # Smaller results, in numbers, take less time than asking for the free memory.
    WORTH_CHECKING = 2000000


cdef class CompiledModel:
    cdef readonly Plan _plan  # None if the kernel wraps a Python function
    cdef int output_axes
    cdef cnp.npy_intp output_shape[MOST_OUTPUT_AXES]

    def __init__(self, Plan plan, tuple output_shape):
        if self._plan is not None:
            raise TypeError("A model is immutable.")
        self._plan = plan
        for extent in output_shape[:MOST_OUTPUT_AXES]:
            self.output_shape[self.output_axes] = extent
            self.output_axes += 1


cdef inline bint is_plain(object array) noexcept:
    return (
        cnp.PyArray_CheckExact(array) and cnp.PyArray_TYPE(<cnp.ndarray>array) == cnp.NPY_DOUBLE
        and cnp.PyArray_ISNOTSWAPPED(<cnp.ndarray>array)
    )


cdef inline cnp.ndarray plain_points(object X):
    """X as a contiguous array if that is quick and safe, else None."""
    if is_plain(X):
        if cnp.PyArray_ISCARRAY_RO(<cnp.ndarray>X):
            return <cnp.ndarray>X
        if cnp.PyArray_SIZE(<cnp.ndarray>X) > 65536:
            return None
    elif type(X) is list or type(X) is tuple:
        for item in X:
            if not PyFloat_CheckExact(item):
                return None
    elif not PyFloat_CheckExact(X):
        return None
    return cnp.PyArray_FROM_OTF(X, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY)


cdef inline bint fits(object out, int axes, cnp.npy_intp *shape, cnp.ndarray points) noexcept:
    if not is_plain(out) or not cnp.PyArray_ISCARRAY(<cnp.ndarray>out):
        return False
    cdef cnp.ndarray target = <cnp.ndarray>out
    return (
        cnp.PyArray_NDIM(target) == axes
        and cnp.PyArray_CompareLists(cnp.PyArray_DIMS(target), shape, axes)
        and (cnp.PyArray_BYTES(target) >= cnp.PyArray_BYTES(points) + cnp.PyArray_NBYTES(points)
             or cnp.PyArray_BYTES(points) >= cnp.PyArray_BYTES(target) + cnp.PyArray_NBYTES(target))
    )


cdef object respond(object model, object X, object out, bint value, bint jacobian):
    if not isinstance(model, CompiledModel):
        hint = " Trainers return `model, info`: unpack it." if isinstance(model, tuple) else ""
        hint += " Run it with simulate, or pass its step." * hasattr(model, "step")
        raise TypeError(f"model must be a kersur model, not {type(model).__name__}.{hint}")
    cdef Plan plan = (<CompiledModel>model)._plan
    cdef cnp.ndarray points = None if plan is None else plain_points(X)
    if points is None:
        return model._respond(X, out, value, jacobian)

    cdef cnp.npy_intp shape[MOST_OUTPUT_AXES + 2]
    cdef cnp.npy_intp *given = cnp.PyArray_DIMS(points)
    cdef int axis, axes = 0, ndim = cnp.PyArray_NDIM(points)
    cdef Py_ssize_t m = 1
    if (ndim == 2 and given[1] == plan.d) or (ndim == 1 and plan.d == 1):
        m = shape[0] = given[0]
        axes = 1
    elif not ((ndim == 1 and given[0] == plan.d) or (ndim == 0 and plan.d == 1)):
        m = 0
    for axis in range((<CompiledModel>model).output_axes):
        shape[axes] = (<CompiledModel>model).output_shape[axis]
        axes += 1
    shape[axes] = plan.d
    if (m == 0 or (out is not None and not fits(out, axes, shape, points))
            or not plan.accepts(<const double *>cnp.PyArray_DATA(points), m)):
        return model._respond(X, out, value, jacobian)

    cdef double numbers = <double>m * plan.q * ((out is None) + plan.d * jacobian)
    if numbers > WORTH_CHECKING:
        require_memory(8 * numbers, "The result", "Ask for fewer points at a time.")

    cdef double number
    cdef double *target = &number
    values = cnp.PyArray_SimpleNew(axes, shape, cnp.NPY_DOUBLE) if axes and out is None else out
    if values is not None:
        target = <double *>cnp.PyArray_DATA(<cnp.ndarray>values)
    slopes = cnp.PyArray_SimpleNew(axes + 1, shape, cnp.NPY_DOUBLE) if jacobian else None
    plan.run(
        <const double *>cnp.PyArray_DATA(points), m, target,
        <double *>cnp.PyArray_DATA(<cnp.ndarray>slopes) if jacobian else <double *>NULL)
    if values is None:
        values = cnp.PyArray_ToScalar(target, points)  # which only lends its dtype
    if not jacobian:
        return values
    return (values, slopes) if value else slopes


def evaluate(model, X, out=None):
    """Evaluate a model: s(x) = Σⱼ coefⱼ K(x, centerⱼ), plus its polynomial if it has one.

    Parameters
    ----------
    model : Model
        The trained model.
    X : array_like, shape (m, d)
        One point per row. A 1-D `X` is m points if d = 1, and otherwise one point, which drops the
        m axis. A memory-mapped array is read block by block; a Dask array gives a lazy Dask array.
    out : ndarray of float64, optional
        Receives the result. It must have the result's shape, and may be memory-mapped.

    Returns
    -------
    ndarray, shape (m, q)
        Without the q axis if the model was made from a 1-D `Y`. A point with a NaN or an infinity
        gives NaN in its own row.

    See Also
    --------
    jacobian : Its derivatives.
    function_pointer, export_c : The same without Python.

    Examples
    --------
    >>> model = ks.expansion(ks.kernel("gauss"), [[0.0, 0.0]], [2.0])
    >>> ks.evaluate(model, [[0.0, 0.0], [1.0, 0.0]]).round(4)
    array([2.    , 0.7358])
    """
    return respond(model, X, out, True, False)


def jacobian(model, X):
    """Differentiate a model: J[i, c, j] = ∂s_c/∂x_j at X[i], analytically.

    Where a kernel has no derivative, a term contributes the mean of its opposite one-sided
    derivatives. That is 0 at the centre of a Matérn or Wendland kernel with k = 0, and ½ − zⱼ for
    a Brownian bridge factor at xⱼ = zⱼ. At the edge of the support of Wendland k = 0, d = 1, it
    contributes 0. A kernel that wraps a Python function raises TypeError.

    Parameters
    ----------
    model : Model
        The trained model.
    X : array_like, shape (m, d)
        As for `evaluate`.

    Returns
    -------
    ndarray, shape (m, q, d)
        The m and q axes drop as in `evaluate`.

    See Also
    --------
    value_and_jacobian : With the values, at no extra cost.

    Examples
    --------
    >>> model = ks.expansion(ks.kernel("gauss"), [[0.0, 0.0]], [2.0])
    >>> ks.jacobian(model, [1.0, 0.0]).round(4)
    array([-1.4715,  0.    ])
    """
    return respond(model, X, None, False, True)


def value_and_jacobian(model, X):
    """Give s(x) and ∂s/∂x together, for the cost of `jacobian` alone.

    Parameters
    ----------
    model : Model
        The trained model.
    X : array_like, shape (m, d)
        As for `evaluate`.

    Returns
    -------
    value : ndarray, shape (m, q)
    jacobian : ndarray, shape (m, q, d)

    See Also
    --------
    evaluate, jacobian : Each alone.

    Examples
    --------
    >>> model = ks.expansion(ks.kernel("linear"), [[1.0, 2.0]], [3.0])
    >>> value, slope = ks.value_and_jacobian(model, [1.0, 1.0])
    >>> print(value, slope)
    9.0 [3. 6.]
    """
    return respond(model, X, None, True, True)
