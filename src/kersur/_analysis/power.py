"""The power function and the native norm: the two factors of the error bound."""

from __future__ import annotations

import weakref

import numpy as np

from .._checks.annotations import Floats, Inputs
from .._checks.arrays import magnitude
from .._kernels.matrices import diagonal, finite_mask, finite_values, row_blocks
from .._kernels.suitability import check_trainable, is_surely_definite, outside_domain
from .._models.base import Model, query_points, tail_of, values_at
from .._models.expansion import Expansion, check_expansion, ridge_of, with_tail
from .._solvers.power_function import PowerFunction

# Loops call `power` with the same few models again and again, so their factors are kept.
_kept: weakref.WeakKeyDictionary[Expansion, PowerFunction] = weakref.WeakKeyDictionary()
_MOST_KEPT_ENTRIES = 2 * 4000**2


def _power_function(model: Expansion) -> PowerFunction:
    if (kept := _kept.get(model)) is None:
        # keyrefs is a snapshot, so other threads may add theirs meanwhile.
        models = [model, *filter(None, (reference() for reference in _kept.keyrefs()))]
        if sum(len(each.centers) ** 2 for each in models) > _MOST_KEPT_ENTRIES:
            _kept.clear()
        kept = PowerFunction(model.kernel, model.centers, ridge_of(model), tail_of(model))
        if len(model.centers) ** 2 <= _MOST_KEPT_ENTRIES:
            _kept[model] = kept
    return kept


def power(model: Model, X: Inputs) -> Floats:
    """Tell how far points are from what a model knows, by the power function of its centres.

    It is the Kriging deviation P(x) = √(K(x, x) − k(x)ᵀ(A + reg·I)⁻¹k(x)). For an interpolant s of
    a function f in the kernel's native space, |f(x) − s(x)| ≤ P(x)·‖f‖. P² is also the Kriging
    variance: the posterior variance of a Gaussian process with this kernel and noise variance reg.
    With a polynomial, it is that of universal Kriging.

    The first call for a model factorises its N×N matrix. Values below about 10⁻⁷ are rounding.

    Parameters
    ----------
    model : Expansion
        The trained model.
    X : array_like, shape (m, d)
        As for `evaluate`.

    Returns
    -------
    ndarray, shape (m,)
        P, not squared. It is NaN where the kernel is not positive definite, such as outside the
        domain of the Brownian bridge.

    See Also
    --------
    std : An error estimate in the outputs' units.
    native_norm : The other factor of the bound.

    References
    ----------
    H. Wendland, *Scattered Data Approximation*, Cambridge University Press (2005).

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
    function = _power_function(model)
    for block in row_blocks(len(points), len(model.centers) + model.d):
        inputs = np.require(points[block], model.centers.dtype, ["C", "A"])
        finite = finite_mask(inputs) & ~outside_domain(model.kernel, inputs)
        inputs = inputs[finite]
        squared = finite_values(function.squared(inputs))
        if not is_surely_definite(model.kernel, model.d):
            squared[squared < -1e-6 * np.abs(diagonal(model.kernel, inputs))] = np.nan
        result[block][finite] = np.sqrt(np.maximum(squared, 0))
    return result[0] if single else result


def native_norm(model: Model) -> float:
    """Give the model's norm in the kernel's native space: ‖s‖ = √(Σ_c α_cᵀ A α_c).

    For an interpolant of f, it is a lower bound of ‖f‖ that grows towards it. The polynomial or
    offset doesn't count.

    Parameters
    ----------
    model : Expansion
        The trained model.

    Returns
    -------
    float

    See Also
    --------
    power : The other factor of the error bound.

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
