"""Between KerMor's expansions and native models."""

import functools
import operator
from typing import Any

import numpy as np

from .._checks.arrays import Array
from .._kernels.algebra import Kernel, kernel, leaves, on_columns, unscaled
from .._kernels.lifting import full_matrix, used_columns
from .._kernels.matrices import matrix
from .._models.base import Model, layout_of, tail_of, with_names
from .._models.expansion import Expansion, check_expansion, expansion
from . import _kernels
from ._expansions import (
    SUBCLASS_THE_KERNEL,
    KernelExpansion,
    center_parts,
    inherited_layout,
    inheriting,
    native_of,
    part_names,
)
from ._kernels import BaseKernel, InputMap, on_inputs
from ._records import check_type, refuse_overrides
from ._vkoga_classes import VKOGA
from ._vkoga_package import VKOGAModel, package_model


def _mapped_matrix(k: Kernel, mapping: InputMap, X: Array, Z: Array) -> Array:
    """Pickles of release 0.1 name this."""
    return matrix(k, mapping(X), mapping(Z))


def _on_raw_inputs(source: BaseKernel, d: int, first: int | None) -> Kernel:
    k, mapping = on_inputs(source, d, first)
    if mapping.is_identity:
        return k
    rows = [] if mapping.rows is None else mapping.rows.tolist()
    if mapping.root is None and len(set(rows)) == len(rows):
        return on_columns(k, [(first or 0) + row for row in rows])
    return kernel(
        source.clone().evaluateRows, columns=None if first is None else range(first, first + d)
    )


def to_model(kexp: KernelExpansion | VKOGAModel | VKOGA) -> Expansion:
    """Give the native model s(x) = Σⱼ coefⱼ K(x, centerⱼ) of a KerMor expansion; rows are samples.

    Times and parameters become further inputs, after the state, unless their kernel is `NoKernel`.
    A radial kernel's `G` becomes its gamma. Another kernel with a `G` becomes a wrapped function,
    which can't be saved.

    Parameters
    ----------
    kexp : KernelExpansion, or the result of `vkoga`

    Returns
    -------
    kersur.Expansion

    Examples
    --------
    >>> kexp = ks.matlab.kernels.KernelExpansion(Centers={"xi": [0, 1]}, Ma=[1, -1])
    >>> ks.matlab.to_model(kexp)
    Expansion(kernel('gauss', gamma=1.0), N=2, d=1, q=1)
    """
    if isinstance(kexp, VKOGAModel | VKOGA):
        return package_model(kexp)
    native = native_of(check_type("kexp", kexp, KernelExpansion, "a KernelExpansion"))
    refuse_overrides(kexp, ("evaluate",), "to_model", SUBCLASS_THE_KERNEL)
    if any(leaf.name == "function" for leaf in leaves(native.model.kernel)) and all(
        m.is_identity for m in native.space.maps.values()
    ):
        return native.model
    factors, first = [], 0
    for position, mapping in native.space.maps.items():
        source = getattr(kexp, part_names(kexp)[position][0])
        factors.append(
            _on_raw_inputs(source, mapping.d, first if len(native.space.maps) > 1 else None)
        )
        first += mapping.d
    centers = np.vstack([center_parts(kexp)[position] for position in native.space.maps]).T
    model = expansion(functools.reduce(operator.mul, factors), centers, native.model.coef)
    layout = inherited_layout(kexp)
    sizes = zip(layout[1:5], (model.d, model.q) * 2, strict=True)
    return with_names(model, layout) if all(len(a) == n for a, n in sizes if a) else model


def _kermor_kernel(k: Kernel, d: int) -> BaseKernel:
    fields: dict[str, Any] = {"P": k.columns}
    if k.name in ("gauss", "wendland", "imq"):
        columns = used_columns(k, d)
        A = full_matrix(k, d)[:, columns]
        fields |= {"Gamma": 1 / k.gamma} if isinstance(k.gamma, float) else {"G": A.T @ A}
        if k.name == "wendland":
            return _kernels.Wendland(k=k.k, d=k.d or len(columns), **fields)
        return (
            _kernels.GaussKernel(**fields)
            if k.name == "gauss"
            else _kernels.InvMultiquadrics(k.beta, **fields)
        )
    if k.name == "linear":
        return _kernels.LinearKernel(**fields)
    if k.name == "sigmoid":
        return _kernels.SigmoidKernel(k.kappa, k.nu, **fields)
    if k.name == "polynomial" and (k.a == 0 or k.p == 0):
        return _kernels.PolyKernel(k.p, **fields) if k.p else _kernels.NoKernel()
    raise ValueError(
        f"KerMor has no kernel like {k!r}. It has gauss, wendland, imq, linear, sigmoid, and "
        "polynomial with a=0. Use kersur.save to take other models to MATLAB."
    )


def from_model(model: Model) -> KernelExpansion:
    """Give the KerMor expansion f(x) = Ma · K(centres, x) of a native model; columns are samples.

    Parameters
    ----------
    model : kersur.Expansion
        With a kernel that KerMor has, and no offset or polynomial.

    Returns
    -------
    KernelExpansion

    Examples
    --------
    >>> model = ks.expansion(ks.kernel("gauss", gamma=4), [0, 1], [1, -1])
    >>> ks.matlab.from_model(model).Kernel.Gamma
    0.25
    """
    model = check_expansion(model, "from_model")
    if (tail := tail_of(model)) and tail.coef.any():
        raise ValueError(
            "KerMor's expansions have no offset or polynomial, but this model has one. Use "
            "kersur.save to take it to MATLAB."
        )
    factor, k = unscaled(model.kernel)
    kexp = KernelExpansion(
        Kernel=_kermor_kernel(k, model.d), Centers={"xi": model.centers.T}, Ma=factor * model.coef.T
    )
    return inheriting(kexp, layout_of(model))
