from typing import Any

from numpy import ndarray

from .kernels import CompiledKernel
from .plans import Plan

class PatchPlan(Plan):
    def __init__(
        self,
        kernel: CompiledKernel,
        centers: ndarray,
        coef: ndarray,
        starts: ndarray,
        boxes: ndarray,
        tail: Any,
    ) -> None: ...

class BlendPlan(PatchPlan):
    def __init__(
        self,
        kernel: CompiledKernel,
        centers: ndarray,
        coef: ndarray,
        starts: ndarray,
        boxes: ndarray,
        ramps: ndarray,
        powers: ndarray,
        shifts: ndarray,
        scales: ndarray,
        tail_coef: ndarray,
    ) -> None: ...

def packed_patches(
    centers: ndarray, coef: ndarray, starts: ndarray, boxes: ndarray
) -> tuple[ndarray, ndarray, ndarray, ndarray]: ...
