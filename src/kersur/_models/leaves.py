"""The leaves of a model's tree, which hold its centres and coefficients."""

import dataclasses
import itertools
from typing import NamedTuple, Self

import numpy as np

from .._checks.arrays import Array, padded
from .._kernels.algebra import Kernel, bare_family, has_gamma_matrix
from .._kernels.lifting import Lifting, lifting, middle
from .._kernels.polynomial import Tail
from .._kernels.radial import Radial, twice_differentiable
from .tree import Node, WeightedSum

_MOST_LAYERS = 2


@dataclasses.dataclass(frozen=True, eq=False)
class Leaf(Node):
    coef: Array  # with a column for each output

    def select(self, outputs: Array) -> Self:
        return dataclasses.replace(self, coef=self.coef[:, outputs])


@dataclasses.dataclass(frozen=True, eq=False)
class Polynomial(Leaf, kind="polynomial"):
    """Σₜ coef[t] ∏ⱼ ((xⱼ − shift[j]) / scale[j]) ** powers[t, j]."""

    powers: Array
    shift: Array
    scale: Array

    def sizes(self) -> tuple[int, int]:
        return len(self.shift), self.coef.shape[1]

    def locations(self, lowest: Array) -> Array:
        return np.zeros((0, self.d))

    @property
    def tail(self) -> Tail:
        return Tail(self.powers, self.shift, self.scale, self.coef)


@dataclasses.dataclass(frozen=True, eq=False)
class KernelLeaf(Leaf):
    kernel: Kernel
    centers: Array

    def sizes(self) -> tuple[int, int]:
        return 1 if self.centers.dtype == object else self.centers.shape[1], self.coef.shape[1]

    def fits_together(self) -> bool:
        return len(self.centers) == len(self.coef)

    def locations(self, lowest: Array) -> Array:
        return self.centers


class KernelSum(KernelLeaf, kind="kernel_sum"):
    """Σⱼ coef[j] K(x, centers[j])."""

    def lifted(self) -> tuple["KernelSum", Lifting | None]:
        """Return it for the points after the map of any matrix gamma, and that map."""
        lift = lifting(self.kernel, self.centers)
        return KernelSum(self.coef, lift.kernel, lift(self.centers)) if lift else self, lift


class LiftedTerms(NamedTuple):
    """s(x) = Σⱼ aⱼ φ(rⱼ) + (cⱼ + bⱼ·u) φ'(rⱼ)/rⱼ, with u = lift(x) and rⱼ = ‖u − centersⱼ‖."""

    radial: Radial
    lift: Lifting
    centers: Array
    coef: Array  # (N, q, 2 + rank): a, c and b


@dataclasses.dataclass(frozen=True, eq=False)
class HermiteSum(KernelLeaf, kind="hermite_sum"):
    """Σⱼ coef[j] K(x, zⱼ) + gradient_coef[j] · ∇_z K(x, zⱼ), for the centres z."""

    gradient_coef: Array

    def fits_together(self) -> bool:
        return (
            self.gradient_coef.shape == (len(self.coef), self.q, self.d) and super().fits_together()
        )

    def select(self, outputs: Array) -> Self:
        coef, gradient_coef = self.coef[:, outputs], self.gradient_coef[:, outputs]
        return dataclasses.replace(self, coef=coef, gradient_coef=gradient_coef)

    def lifted(self) -> LiftedTerms:
        radial = twice_differentiable(self.kernel, self.d)
        lift = Lifting(radial.phi, middle(self.centers), radial.A, False)
        centers, b = lift(self.centers), -self.gradient_coef @ radial.A.T
        a, c = self.coef[..., None], -b @ centers[..., None]
        return LiftedTerms(radial, lift, centers, radial.weight * np.concatenate([a, c, b], axis=2))


@dataclasses.dataclass(frozen=True, eq=False)
class FlatSeries(KernelLeaf, kind="flat_series"):
    """A Gaussian around `shift`, times a `Polynomial` with Chebyshev polynomials for the powers."""

    powers: Array
    shift: Array
    scale: Array

    def fits_together(self) -> bool:
        is_plain = self.kernel.name == "gauss" and not has_gamma_matrix(self.kernel)
        return is_plain and len(self.shift) == self.d


@dataclasses.dataclass(frozen=True, eq=False)
class PartitionOfUnity(KernelLeaf, kind="partition"):
    """Σₚ wₚ(x) sₚ(x) / Σₚ wₚ(x), where sₚ is the kernel sum of patch p plus its polynomial."""

    starts: Array  # (patches + 1,): where each begins among the centres
    boxes: Array  # (patches, d, 2); a face on the outside is infinitely far away
    ramps: Array  # (patches, d): the length over which a weight rises from a face
    # As in `Polynomial`, with one shift, scale and coef per patch.
    powers: Array
    shifts: Array
    scales: Array
    tail_coef: Array

    def fits_together(self) -> bool:
        return (
            self.centers.shape == (self.starts[-1], self.boxes.shape[1])
            and self.shifts.shape[1] == self.d
        )

    def select(self, outputs: Array) -> Self:
        coef, tail_coef = self.coef[:, outputs], self.tail_coef[..., outputs]
        return dataclasses.replace(self, coef=coef, tail_coef=tail_coef)

    def lifted(self) -> tuple["PartitionOfUnity", Lifting | None]:
        """As for a kernel sum. Neither the weights nor the polynomials use the new coordinates."""
        if not (lift := lifting(self.kernel, self.centers, keep_inputs=True)):
            return self, None
        extra = len(lift.matrix)
        open_sides = np.broadcast_to([-np.inf, np.inf], (len(self.boxes), extra, 2))
        boxes, fills = np.hstack([self.boxes, open_sides]), (1, 0, 0, 1)
        rows = map(padded, (self.ramps, self.powers, self.shifts, self.scales), [extra] * 4, fills)
        terms = self.coef, lift.kernel, lift(self.centers), self.starts, boxes
        return PartitionOfUnity(*terms, *rows, self.tail_coef), lift  # type: ignore[call-arg]


@dataclasses.dataclass(frozen=True, eq=False)
class Layers(Leaf, kind="layered"):
    """f · coef. The features f start as [1, (x − shift) · gamma], and a layer appends φ(‖Lⱼ f‖)."""

    profile: Kernel
    layers: tuple[Array, ...]  # the matrices L, with shape (centres, rank, features so far)
    shift: Array
    gamma: Array
    anchors: Array  # for each centre, a sample at which it is active; they don't affect the values

    def sizes(self) -> tuple[int, int]:
        return len(self.shift), self.coef.shape[1]

    def fits_together(self) -> bool:
        widths = list(itertools.accumulate(map(len, self.layers), initial=1 + self.d))
        return (
            1 <= len(self.layers) <= _MOST_LAYERS
            and all(layer.ndim == 3 and layer.size for layer in self.layers)
            and [*(layer.shape[2] for layer in self.layers), len(self.coef)] == widths
            and self.anchors.shape == (widths[-1] - widths[0], self.d)
            and self.shift.shape == self.gamma.shape == (self.d,)
            and self.profile.name in ("gauss", "imq", "multiquadric")
            and self.profile == bare_family(self.profile)
        )

    def locations(self, lowest: Array) -> Array:
        return self.anchors

    @property
    def matrices(self) -> list[Array]:
        """The layers, and then the coefficients with shape (q, 1, features)."""
        return [*self.layers, self.coef.T[:, None]]


def plus_polynomial(leaf: Leaf, tail: Tail | None) -> Node:
    if tail is None:
        return leaf
    terms = leaf, Polynomial(tail.coef, tail.powers, tail.shift, tail.scale)
    return WeightedSum(terms, np.arange(2 * leaf.q) % leaf.q, np.ones(2 * leaf.q))


def split_polynomial(node: Node) -> tuple[Node, Polynomial | None]:
    """Undo `plus_polynomial` for a kernel sum, so that a back end can add it in place."""
    match node:
        case WeightedSum(terms=(KernelSum() | HermiteSum() as leaf, Polynomial() as tail)):
            is_plain = node.targets.tolist() == 2 * list(range(leaf.q))
            if is_plain and (node.weights == 1).all():
                return leaf, tail
    return node, None
