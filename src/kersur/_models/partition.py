"""Many small expansions, blended by smooth weights."""

import dataclasses
from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array, frozen, padded
from .._checks.samples import Layout
from .._core.linear_maps import MappedPlan
from .._core.patches import BlendPlan
from .._core.plans import Plan
from .._kernels.algebra import Kernel
from .._kernels.lifting import Lifting, lifting
from .._kernels.matrices import compiled
from .base import Model
from .error_model import ErrorModel


class Patches(NamedTuple):
    starts: Array  # (patches + 1,): where each begins among the centres
    boxes: Array  # (patches, d, 2); a face on the outside is infinitely far away
    ramps: Array  # (patches, d): the length over which a weight rises from a face
    # As in `Tail`, with one shift, scale and coef per patch.
    powers: Array
    shifts: Array
    scales: Array
    tail_coef: Array

    def widened(self, extra: int) -> "Patches":
        """For points with more coordinates, which neither the weights nor the polynomials use."""
        open_sides = np.broadcast_to([-np.inf, np.inf], (len(self.boxes), extra, 2))
        return self._replace(
            boxes=np.concatenate([self.boxes, open_sides], axis=1),
            ramps=padded(self.ramps, extra, 1),
            powers=padded(self.powers, extra, 0),
            shifts=padded(self.shifts, extra, 0),
            scales=padded(self.scales, extra, 1),
        )


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Partition(Model):
    """The model s(x) = Σₚ wₚ(x) sₚ(x) / Σₚ wₚ(x) that `partition` returns.

    It has the attributes of `Model`, where `centers` lists those of each patch in turn, and:

    Attributes
    ----------
    patches : int
    """

    kernel: Kernel
    centers: Array
    _coef: Array
    _layout: Layout
    # The fields of `Patches`. Pickles of release 0.1 give them by position.
    _starts: Array
    _boxes: Array
    _ramps: Array
    _powers: Array
    _shifts: Array
    _scales: Array
    _tail_coef: Array
    _errors: ErrorModel | None = None

    def __post_init__(self) -> None:
        if self.centers.shape != (self._starts[-1], self._boxes.shape[1]):
            raise ValueError("The model's parts don't fit together. Train it with partition.")
        for field in dataclasses.fields(self):
            if isinstance(value := getattr(self, field.name), np.ndarray):
                dtype = np.intp if field.name in ("_starts", "_powers") else float
                object.__setattr__(self, field.name, frozen(value, dtype))
        self._start(self._new_plan())

    def _new_plan(self) -> Plan:
        k, centers, patches, lift = lifted_patches(self)
        plan = BlendPlan(compiled(k, centers.shape[1]), centers, self._coef, *patches)
        return MappedPlan(lift.compiled, plan, None) if lift else plan

    @property
    def patches(self) -> int:
        return len(self._boxes)

    def __repr__(self) -> str:
        return f"Partition({self.kernel!r}, patches={self.patches}, d={self.d}, q={self.q})"


def patches_of(model: Partition) -> Patches:
    return Patches(*(getattr(model, f"_{name}") for name in Patches._fields))


def lifted_patches(model: Partition) -> tuple[Kernel, Array, Patches, Lifting | None]:
    """Its kernel, centres and patches, after the map of any matrix gamma."""
    k, centers, patches = model.kernel, model.centers, patches_of(model)
    if lift := lifting(k, centers, keep_inputs=True):
        return lift.kernel, lift(centers), patches.widened(len(lift.matrix)), lift
    return k, centers, patches, None
