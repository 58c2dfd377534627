from collections.abc import Callable

from numpy import ndarray

from .basis_store import BasisStore
from .kernels import CompiledKernel

class NewtonBasis:
    basis: BasisStore
    residual2: float
    power2: float
    passes: int
    def __init__(
        self,
        kernel: CompiledKernel | Callable[[int], ndarray],
        X: ndarray,
        Y: ndarray,
        diagonal: ndarray,
        *,
        beta: float,
        stabilize: float,
        limit: int,
        selectable: int,
    ) -> None: ...
    def advance(self, steps: int, tol_residual2: float, tol_power2: float) -> bool: ...
    def add(self, sample: int) -> bool: ...
    def samples(self) -> ndarray: ...
    def residuals(self, first: int = 0) -> ndarray: ...
    def replace_residuals(self, rows: ndarray) -> None: ...
    def maxima(self) -> ndarray: ...
    def newton_coefficients(self) -> ndarray: ...
    def coefficients(self, size: int) -> ndarray: ...
