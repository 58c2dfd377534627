"""Many small expansions, blended by smooth weights."""

from __future__ import annotations

import dataclasses

from .._checks.arrays import Array
from .._checks.samples import Layout
from .._kernels.algebra import Kernel
from .base import Model
from .error_model import ErrorModel
from .leaves import PartitionOfUnity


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
    # The fields of `PartitionOfUnity`. Pickles of release 0.1 give them by position.
    _starts: Array
    _boxes: Array
    _ramps: Array
    _powers: Array
    _shifts: Array
    _scales: Array
    _tail_coef: Array
    _errors: ErrorModel | None = None

    def _new_tree(self) -> PartitionOfUnity:
        names = "coef", "starts", "boxes", "ramps", "powers", "shifts", "scales", "tail_coef"
        arrays = {name: getattr(self, f"_{name}") for name in names}
        return PartitionOfUnity(kernel=self.kernel, centers=self.centers, **arrays)

    @property
    def patches(self) -> int:
        return len(self._boxes)

    def __repr__(self) -> str:
        return f"Partition({self.kernel!r}, patches={self.patches}, d={self.d}, q={self.q})"
