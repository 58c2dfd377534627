from numpy import ndarray

from .kernels import CompiledKernel

class PackedFactor:
    def __init__(self, kernel: CompiledKernel, centers: ndarray, L: ndarray) -> None: ...
    def squared(self, X: ndarray) -> ndarray: ...
