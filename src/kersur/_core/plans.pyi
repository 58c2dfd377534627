from typing import Any

from numpy import ndarray

from .kernels import CompiledKernel

class Plan:
    def accepts_all(self, X: ndarray) -> bool: ...
    def fill(self, X: ndarray, out: ndarray, jacobian: ndarray | None) -> None: ...

class ExpansionPlan(Plan):
    def __init__(
        self, kernel: CompiledKernel, centers: ndarray, coef: ndarray, tail: Any
    ) -> None: ...

class HermitePlan(Plan):
    def __init__(
        self,
        kernel: CompiledKernel,
        of_slope: CompiledKernel,
        factor: float,
        centers: ndarray,
        coef: ndarray,
    ) -> None: ...

class ChebyshevPlan(Plan):
    def __init__(self, series: Any, gamma: ndarray) -> None: ...

def fits_across(d: int, q: int) -> bool: ...
def goes_across(count: int, d: int, q: int) -> bool: ...
def is_fused(q: int) -> bool: ...
def pack_outputs(coef: ndarray) -> ndarray: ...
