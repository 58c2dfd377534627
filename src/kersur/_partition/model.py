"""Many small expansions, blended by smooth weights."""

import dataclasses

import numpy as np

from .._arrays import Array, frozen
from .._core.patches import BlendPlan
from .._kernel_values import compiled
from .._kernels import Kernel
from .._model import Model
from .._samples import Layout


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
    # As in `cover.Cover`.
    _starts: Array
    _boxes: Array
    _ramps: Array
    # As in `Tail`, with one shift, scale and coef per patch.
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
        super().__init__(BlendPlan(compiled(self.kernel, self.d), *arrays), self._layout.scalar)

    @property
    def patches(self) -> int:
        return len(self._boxes)

    def __repr__(self) -> str:
        return f"Partition({self.kernel!r}, patches={self.patches}, d={self.d}, q={self.q})"
