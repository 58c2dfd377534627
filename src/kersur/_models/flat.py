"""The model that `interpolate_flat` returns."""

from __future__ import annotations

import dataclasses

from .._checks.arrays import Array
from .._checks.samples import Layout
from .._kernels.algebra import Kernel
from .._kernels.polynomial import Tail
from .base import Model
from .error_model import ErrorModel
from .leaves import FlatSeries


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FlatInterpolant(Model):
    """A Gaussian interpolant, held as a Gaussian times a series of Chebyshev polynomials.

    It has the attributes of `Model`. It has no `coef`: those of its centres could be 10³⁰⁰.
    """

    kernel: Kernel
    centers: Array
    _tail: Tail = dataclasses.field()  # with Chebyshev polynomials in place of the powers
    _layout: Layout = dataclasses.field()
    _errors: ErrorModel | None = None

    def _new_tree(self) -> FlatSeries:
        return FlatSeries(kernel=self.kernel, centers=self.centers, **vars(self._tail))

    def __repr__(self) -> str:
        return f"FlatInterpolant({self.kernel!r}, N={len(self.centers)}, d={self.d}, q={self.q})"
