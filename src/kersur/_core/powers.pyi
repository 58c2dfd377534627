from collections.abc import Sequence

from numpy import ndarray

from .kernels import CompiledKernel
from .linear_maps import LinearMap

class PackedFactor:
    def __init__(self, kernel: CompiledKernel, centers: ndarray, L: ndarray) -> None: ...
    def squared(self, X: ndarray) -> ndarray: ...

class PowersAtPoint:
    def __init__(
        self, factors: Sequence[PackedFactor], lifts: Sequence[LinearMap | None], warps: ndarray
    ) -> None: ...
    def squared(self, x: ndarray) -> ndarray: ...
