"""The power function and the native norm: the two factors of the error bound."""

import weakref

import numpy as np

from .._checks.annotations import Floats, Inputs
from .._checks.arrays import magnitude
from .._checks.exceptions import NumericalError
from .._kernels.algebra import least_degree
from .._kernels.matrices import diagonal, finite_mask, finite_values, matrix, row_blocks
from .._kernels.polynomial import Tail
from .._kernels.suitability import check_trainable, is_surely_definite, outside_domain
from .._models.base import Model, query_points, values_at
from .._models.expansion import Expansion, check_expansion, ridge_of, tail_of, with_tail
from .._solvers.dense import DenseSystem, polynomial_frame, square_matrix

# Loops call `power` with one model again and again, so its factor is kept until the next model.
_last: weakref.WeakKeyDictionary[Expansion, tuple[DenseSystem, Tail | None]]
_last = weakref.WeakKeyDictionary()
_LARGEST_KEPT = 4000


def _factorised(model: Expansion) -> tuple[DenseSystem, Tail | None]:
    if (kept := _last.get(model)) is not None:
        return kept
    _last.clear()
    tail = tail_of(model)
    if tail is None and least_degree(model.kernel) >= 0:
        tail = Tail.spanning(model.centers, least_degree(model.kernel))
    P = tail.basis(model.centers) if tail else None
    if P is not None:
        polynomial_frame(P)
    # Centres that depend on each other need a little extra, which can only raise the result.
    for extra in (0, 1e-15, 1e-14, 1e-13, 1e-12, 1e-10):
        A = square_matrix(model.kernel, model.centers)
        try:
            system = DenseSystem(A, ridge_of(model) + extra * magnitude(A), P)
        except NumericalError:
            continue
        if len(A) <= _LARGEST_KEPT:
            _last[model] = system, tail
        return system, tail
    raise NumericalError("power needs a positive definite kernel, which this one is not.")


def power(model: Model, X: Inputs) -> Floats:
    """Give the power function P(x) = √(K(x, x) − k(x)ᵀ(A + reg·I)⁻¹k(x)) of the model's centres.

    For an interpolant s of a function f in the kernel's native space, |f(x) − s(x)| ≤ P(x)·‖f‖.
    P² is also the Kriging variance: the posterior variance of a Gaussian process with this kernel
    and noise variance reg. With a polynomial, it is that of universal Kriging.

    The first call for a model factorises its N×N matrix. Values below about 10⁻⁷ are rounding.

    Parameters
    ----------
    model : Expansion
    X : array_like, shape (m, d)
        As for `evaluate`.

    Returns
    -------
    ndarray, shape (m,)
        P, not squared. It is NaN where the kernel is not positive definite, such as outside the
        domain of the Brownian bridge.

    Examples
    --------
    >>> model, info = ks.interpolate([0.0, 1.0], [1.0, 2.0], ks.kernel("gauss"))
    >>> ks.power(model, [0.0, 0.5, 9.0]).round(3)
    array([0.   , 0.336, 1.   ])
    """
    model = check_expansion(model, "power")
    check_trainable(model.kernel, model.centers[:0], "power", takes_tail=True)
    points, single = query_points(model, X)
    result = np.full(len(points), np.nan)
    system, tail = _factorised(model) if len(model.centers) else (None, None)
    for block in row_blocks(len(points), len(model.centers) + model.d):
        inputs = np.require(points[block], model.centers.dtype, ["C", "A"])
        finite = finite_mask(inputs) & ~outside_domain(model.kernel, inputs)
        inputs = inputs[finite]
        squared = prior = diagonal(model.kernel, inputs)
        if system is not None and len(inputs):
            K = matrix(model.kernel, inputs, model.centers).T
            squared = prior - system.explained(K, tail.basis(inputs) if tail else None)
        if not is_surely_definite(model.kernel, model.d):
            squared[squared < -1e-6 * np.abs(prior)] = np.nan
        result[block][finite] = np.sqrt(np.maximum(squared, 0))
    return result[0] if single else result


def native_norm(model: Model) -> float:
    """Give the model's norm in the kernel's native space: ‖s‖ = √(Σ_c α_cᵀ A α_c).

    For an interpolant of f, it is a lower bound of ‖f‖ that grows towards it. The polynomial or
    offset doesn't count.

    Parameters
    ----------
    model : Expansion

    Returns
    -------
    float

    Examples
    --------
    >>> ks.native_norm(ks.expansion(ks.kernel("gauss"), [0.0], [[3.0, 4.0]]))
    5.0
    """
    model = check_expansion(model, "native_norm")
    check_trainable(model.kernel, model.centers, "native_norm", takes_tail=True)
    unit = magnitude(model.coef)
    values = finite_values(values_at(with_tail(model, None), model.centers))
    return unit * float(np.sqrt(max(0.0, np.sum(model.coef / unit * (values / unit)))))
