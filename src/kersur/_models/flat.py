"""The model that `interpolate_flat` returns."""

import dataclasses

from .._checks.arrays import Array, frozen
from .._checks.samples import Layout
from .._core.plans import ChebyshevPlan
from .._kernels.algebra import Kernel, has_gamma_matrix
from .._kernels.lifting import input_gammas
from .._kernels.polynomial import Tail
from .base import Model
from .error_model import ErrorModel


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

    def __post_init__(self) -> None:
        if (
            self.kernel.name != "gauss"
            or has_gamma_matrix(self.kernel)
            or len(self._tail.shift) != self.d
        ):
            raise ValueError(
                "The model's parts don't fit together. Train it with interpolate_flat."
            )
        object.__setattr__(self, "centers", frozen(self.centers))
        self._start(ChebyshevPlan(self._tail, input_gammas(self.kernel, self.d)))

    @property
    def q(self) -> int:
        return int(self._tail.coef.shape[1])

    def __repr__(self) -> str:
        return f"FlatInterpolant({self.kernel!r}, N={len(self.centers)}, d={self.d}, q={self.q})"
