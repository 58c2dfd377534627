"""The expansion that training with gradients returns."""

from __future__ import annotations

import dataclasses

from .._checks.arrays import Array
from .._checks.samples import Layout
from .._kernels.algebra import Kernel
from .._kernels.polynomial import Tail
from .base import Model
from .error_model import ErrorModel
from .leaves import HermiteSum, plus_polynomial
from .tree import Node


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class HermiteExpansion(Model):
    """The model s(x) = Σⱼ coef[j] K(x, zⱼ) + gradient_coef[j] · ∇_z K(x, zⱼ), plus any polynomial.

    `interpolate` and `vkoga` return it when they are given `gradients`. It has the attributes of
    `Model`, and:

    Attributes
    ----------
    coef : ndarray, shape (N, q)
    gradient_coef : ndarray, shape (N, q, d)
    """

    kernel: Kernel
    centers: Array
    _coef: Array
    gradient_coef: Array
    _layout: Layout
    _tail: Tail | None = None
    _errors: ErrorModel | None = None

    def _new_tree(self) -> Node:
        terms = HermiteSum(self._coef, self.kernel, self.centers, self.gradient_coef)
        return plus_polynomial(terms, self._tail)

    @property
    def coef(self) -> Array:
        return self._coef

    def __repr__(self) -> str:
        return f"HermiteExpansion({self.kernel!r}, N={len(self.centers)}, d={self.d}, q={self.q})"
