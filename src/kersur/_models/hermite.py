"""The expansion that training with gradients returns."""

import dataclasses
from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array, frozen
from .._checks.exceptions import NumericalError
from .._checks.samples import Layout
from .._core.linear_maps import MappedPlan
from .._core.plans import HermitePlan
from .._kernels.algebra import Kernel
from .._kernels.lifting import Lifting, middle
from .._kernels.matrices import compiled
from .._kernels.polynomial import Tail
from .._kernels.radial import Radial, twice_differentiable
from .base import Model
from .error_model import ErrorModel


class LiftedTerms(NamedTuple):
    """s(x) = Σⱼ aⱼ φ(rⱼ) + (cⱼ + bⱼ·u) φ'(rⱼ)/rⱼ, with u = lift(x) and rⱼ = ‖u − centersⱼ‖."""

    radial: Radial
    lift: Lifting
    centers: Array
    coef: Array  # (N, q, 2 + rank): a, c and b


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

    def __post_init__(self) -> None:
        shape = len(self.centers), self.q, self.d
        if self.gradient_coef.shape != shape or len(self._coef) != shape[0]:
            raise ValueError("The model's parts don't fit together. Train it with gradients.")
        for name in ("centers", "_coef", "gradient_coef"):
            object.__setattr__(self, name, frozen(getattr(self, name)))
        radial, lift, centers, coef = lifted_terms(self)
        if not np.isfinite(coef).all():
            raise NumericalError("The coefficients overflow. Rescale the outputs, or raise reg.")
        phi, psi = (compiled(k, len(radial.A)) for k in (radial.phi, radial.psi))
        plan = HermitePlan(phi, psi, radial.factor, centers, coef)
        self._start(MappedPlan(lift.compiled, plan, self._tail))

    @property
    def coef(self) -> Array:
        return self._coef

    def __repr__(self) -> str:
        return f"HermiteExpansion({self.kernel!r}, N={len(self.centers)}, d={self.d}, q={self.q})"


def lifted_terms(model: HermiteExpansion) -> LiftedTerms:
    radial = twice_differentiable(model.kernel, model.d)
    lift = Lifting(radial.phi, middle(model.centers), radial.A, False)
    centers, b = lift(model.centers), -model.gradient_coef @ radial.A.T
    a, c = model.coef[..., None], -b @ centers[..., None]
    return LiftedTerms(radial, lift, centers, radial.weight * np.concatenate([a, c, b], axis=2))
