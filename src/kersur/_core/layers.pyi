from collections.abc import Sequence

from numpy import ndarray

from .bfgs import SumOfSquares
from .kernels import CompiledKernel
from .plans import Plan

class LayeredPlan(Plan):
    numbers: ndarray
    places: ndarray
    factor_rows: ndarray
    starts: list[tuple[int, int]]

    def __init__(
        self,
        kernel: CompiledKernel,
        shift: ndarray,
        gamma: ndarray,
        shapes: Sequence[tuple[int, ...]],
    ) -> None: ...
    def scratch_sizes(self) -> tuple[int, int]: ...
    def factors(self, points: ndarray, seeds: ndarray) -> ndarray: ...

class LayeredSquares(SumOfSquares):
    def __init__(
        self,
        plan: LayeredPlan,
        places: ndarray,
        points: ndarray,
        targets: ndarray,
        weights: ndarray,
    ) -> None: ...

def fill_products(factors: ndarray, pairs: ndarray, first: int, out: ndarray) -> None: ...
