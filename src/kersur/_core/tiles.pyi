from numpy import ndarray

from .kernels import CompiledKernel

class Centers:
    def __init__(
        self, kernel: CompiledKernel, points: ndarray, largest_batch: float = ...
    ) -> None: ...

def matrix(
    kernel: CompiledKernel, X: ndarray, Z: ndarray, result: ndarray | None = None
) -> ndarray: ...
