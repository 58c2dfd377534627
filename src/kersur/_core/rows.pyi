from collections.abc import Callable

from numpy import ndarray

from .kernels import CompiledKernel

class RowCache:
    n: int
    width: int
    capacity: int
    def __init__(
        self,
        kernel: CompiledKernel | Callable[[int], ndarray],
        X: ndarray,
        budget_bytes: float,
        threads: int = 1,
        parent: RowCache | None = None,
        members: ndarray | None = None,
    ) -> None: ...
    def combine(self, indices: ndarray, weights: ndarray) -> ndarray: ...
    def fill_block(self, members: ndarray, block: ndarray) -> None: ...
