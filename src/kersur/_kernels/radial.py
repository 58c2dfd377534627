"""A radial kernel taken apart, for its first and second derivatives."""

from typing import NamedTuple

from .._checks.arrays import Array
from .algebra import Kernel, on_columns, slope_kernel, unscaled, with_parameters
from .families import FAMILIES
from .lifting import full_matrix, used_columns
from .matrices import compiled


class Radial(NamedTuple):
    """K(x, z) = weight · φ(r) with r = ‖A(x − z)‖, and φ'(r)/r = factor · ψ(r)."""

    weight: float
    A: Array
    phi: Kernel  # with gamma 1, as is psi
    factor: float
    psi: Kernel

    def profiles(self, r: Array) -> tuple[Array, Array, Array]:
        """φ, its slope φ'(r)/r, and the slope of that; all times the weight."""
        value, slope = self.weight * compiled(self.phi, 1).along_ray(r)
        return value, slope, self.weight * self.factor * compiled(self.psi, 1).along_ray(r)[1]

    def third_slope(self, r: Array) -> Array:
        """The slope of the last of `profiles`, for a Matérn kernel with k ≥ 2 or a smoother one."""
        factor, chi = slope_kernel(self.psi)
        return self.weight * self.factor * factor * compiled(chi, 1).along_ray(r)[1]


def twice_differentiable(k: Kernel, d: int) -> Radial:
    weight, leaf = unscaled(k)
    if "gamma" not in leaf.parameters:
        raise ValueError(f"gradients need one radial kernel, such as gauss or matern, not {k!r}.")
    if FAMILIES[leaf.name].slope is None or leaf.parameters.get("k") == 0:
        raise ValueError(
            f"gradients need a kernel that is twice differentiable, but {leaf!r} is not at r = 0. "
            "Choose a smoother one, such as matern with k=2, or cubic."
        )
    inputs = leaf.parameters.get("d") or len(used_columns(leaf, d))
    phi = with_parameters(on_columns(leaf, None), {"gamma": 1.0, "d": inputs})
    return Radial(weight, full_matrix(leaf, d), phi, *slope_kernel(phi))
