from numpy import ndarray

from .kernels import CompiledKernel

class LocalFits:
    def solve(
        self,
        kernel: CompiledKernel,
        X: ndarray,
        Y: ndarray,
        starts: ndarray,
        powers: ndarray,
        shifts: ndarray,
        scales: ndarray,
        active: ndarray,
        reg: ndarray,
    ) -> tuple[ndarray, ndarray, ndarray]: ...
