"""The kernel expansion, which every trainer but `partition` returns."""

from __future__ import annotations

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from .._checks.annotations import Inputs
from .._checks.arrays import Array, finite_array
from .._checks.exceptions import NumericalError
from .._checks.labels import as_trained
from .._checks.samples import Layout, check_samples, ridges
from .._kernels.algebra import Kernel, check_kernel, takes_objects
from .._kernels.matrices import finite_mask, matrix, row_blocks
from .._kernels.polynomial import Tail
from .base import Model, check_model
from .error_model import ErrorModel
from .leaves import KernelSum, plus_polynomial
from .tree import Node


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Expansion(Model):
    """The model s(x) = Σⱼ coef[j] K(x, centers[j]), plus a polynomial if it was given one.

    Make one with a trainer or with `expansion`. It has the attributes of `Model`, and:

    Attributes
    ----------
    coef : ndarray, shape (N, q)
    degree : int
        The polynomial's degree, or −1 if there is none.
    offset : ndarray, shape (q,)
        The polynomial if that is a constant, and zeros if there is none.
    """

    kernel: Kernel
    centers: Array
    _coef: Array
    _layout: Layout
    _tail: Tail | None = None
    _reg: float = 0.0
    _collocated: bool = True
    _weights: Array | None = None
    _box: Array | None = None
    _errors: ErrorModel | None = None

    def _new_tree(self) -> Node:
        if not np.isfinite(self._coef).all():
            raise NumericalError(
                "The coefficients overflow. Rescale the outputs, or raise reg or gamma."
            )
        return plus_polynomial(KernelSum(self._coef, self.kernel, self.centers), self._tail)

    @property
    def coef(self) -> Array:
        return self._coef

    @property
    def degree(self) -> int:
        return -1 if self._tail is None else self._tail.degree

    @property
    def offset(self) -> Array:
        if self.degree > 0:
            raise AttributeError(f"This model has a polynomial of degree {self.degree}, no offset.")
        return np.zeros(self.q) if self._tail is None else self._tail.coef[0]

    def __repr__(self) -> str:
        tail = f", degree={self.degree}" if self._tail else ""
        return f"Expansion({self.kernel!r}, N={len(self.centers)}, d={self.d}, q={self.q}{tail})"

    def _fill(self, X: Array, out: Array, jacobian: Array | None) -> None:
        if self._plan is not None:
            super()._fill(X, out, jacobian)
            return
        out[:] = np.nan
        for block in row_blocks(len(X), len(self.centers)):
            finite = finite_mask(X[block])
            points = X[block][finite]
            values = matrix(self.kernel, points, self.centers) @ self._coef
            out[block][finite] = values + self._tail.values(points) if self._tail else values


def with_tail(model: Expansion, tail: Tail | None) -> Expansion:
    return dataclasses.replace(model, _tail=tail) if tail is not model._tail else model


def with_added(model: Expansion, changes: Array) -> Expansion:
    """`changes` has a row for each centre, and then for each term of its polynomial."""
    N, tail = len(model.centers), model._tail
    tail = tail and tail.with_coef(tail.coef + changes[N:])
    return dataclasses.replace(model, _coef=model.coef + changes[:N], _tail=tail, _collocated=False)


def with_more_centers(model: Expansion, centers: Array) -> Expansion:
    """The same function, since their coefficients are 0."""
    coef = np.r_[model.coef, np.zeros((len(centers), model.q))]
    more = np.r_[model.centers, centers]
    return dataclasses.replace(model, centers=more, _coef=coef, _collocated=False, _weights=None)


def first_outputs(model: Expansion, count: int) -> Expansion:
    tail = model._tail and model._tail.with_coef(model._tail.coef[:, :count])
    return dataclasses.replace(model, _coef=model.coef[:, :count], _tail=tail)


def reg_of(model: Expansion) -> float:
    return model._reg


def with_box(model: Expansion, X: Array) -> Expansion:
    """For a model whose centres don't show where its samples X were."""
    return dataclasses.replace(model, _box=np.array([X.min(axis=0), X.max(axis=0)]))


def weights_of(model: Expansion) -> Array | None:
    """Those of the samples that are its centres, if they had any."""
    return model._weights


def ridge_of(model: Expansion) -> Array:
    """For each centre, what training added to the diagonal, and what `power` adds."""
    return np.zeros(len(model.centers)) + ridges(model._reg, model._weights)


def is_collocated(model: Expansion) -> bool:
    """Whether (A + ridge) coef gave the training values at the centres, which it then recovers."""
    return model._collocated


def expansion(
    k: Kernel, centers: Inputs, coef: ArrayLike, *, offset: ArrayLike | None = None
) -> Expansion:
    """Build the model s(x) = Σⱼ coef[j] K(x, centers[j]) + offset from its parts, which it copies.

    Parameters
    ----------
    k : Kernel
        The kernel, from `kernel`.
    centers : array_like, shape (N, d)
        The centres, one in each row.
    coef : array_like, shape (N, q) or (N,)
        If 1-D, results have no q axis.
    offset : float or array_like of shape (q,), optional
        A constant that is added to the outputs.

    Returns
    -------
    Expansion

    See Also
    --------
    evaluate : Its values.
    calibrate : Lets it give intervals.

    Examples
    --------
    >>> ks.expansion(ks.kernel("gauss"), [[0, 0], [1, 1]], [1.0, -1.0])
    Expansion(kernel('gauss', gamma=1.0), N=2, d=2, q=1)
    """
    objects = takes_objects(check_kernel(k))
    points, rows, layout = check_samples(
        centers, coef, objects, ("centers", "coef"), allow_empty=True
    )
    tail = None
    if offset is not None:
        constant, q = finite_array("offset", offset), rows.shape[1]
        if constant.shape not in ((), (q,)):
            raise ValueError(f"offset must be a number or have shape ({q},), not {constant.shape}.")
        constant = as_trained("offset", offset, constant, layout.outputs)
        tail = Tail.constant(np.broadcast_to(constant, q), points)
    return Expansion(k, points, rows, layout, tail)


def check_expansion(model: object, function: str, name: str = "model") -> Expansion:
    if not isinstance(checked := check_model(model, name), Expansion):
        kind = (
            "partition of unity, which blends many"
            if hasattr(model, "patches")
            else type(model).__name__
        )
        raise TypeError(
            f"{function} needs a single kernel expansion, but {name} is a {kind}. Train with "
            "interpolate, vkoga, svr or fit, and without gradients."
        )
    return checked
