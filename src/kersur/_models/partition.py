"""Many small expansions, blended by smooth weights."""

import dataclasses
from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array, frozen
from .._checks.samples import Layout
from .._core.patches import BlendPlan
from .._kernels.algebra import Kernel
from .._kernels.matrices import compiled
from .base import Model


class Patches(NamedTuple):
    starts: Array  # (patches + 1,): where each begins among the centres
    boxes: Array  # (patches, d, 2); a face on the outside is infinitely far away
    ramps: Array  # (patches, d): the length over which a weight rises from a face
    # As in `Tail`, with one shift, scale and coef per patch.
    powers: Array
    shifts: Array
    scales: Array
    tail_coef: Array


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

    def __post_init__(self) -> None:
        if self.centers.shape != (self._starts[-1], self._boxes.shape[1]):
            raise ValueError("The model's parts don't fit together. Train it with partition.")
        arrays = []
        for field in dataclasses.fields(self):
            if isinstance(value := getattr(self, field.name), np.ndarray):
                arrays.append(
                    frozen(value, np.intp if field.name in ("_starts", "_powers") else float)
                )
                object.__setattr__(self, field.name, arrays[-1])
        self._start(BlendPlan(compiled(self.kernel, self.d), *arrays))

    @property
    def patches(self) -> int:
        return len(self._boxes)

    def __repr__(self) -> str:
        return f"Partition({self.kernel!r}, patches={self.patches}, d={self.d}, q={self.q})"


def patches_of(model: Partition) -> Patches:
    return Patches(*(getattr(model, f"_{name}") for name in Patches._fields))
