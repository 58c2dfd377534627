from numpy import ndarray

from .rows import RowCache

class SMO:
    beta: ndarray
    residual: ndarray
    def __init__(
        self,
        rows: RowCache,
        diagonal: ndarray,
        beta: ndarray,
        residual: ndarray,
        bound: float | ndarray,
        epsilon: float,
        offset: bool,
        pairs: bool,
    ) -> None: ...
    def run(self, steps: int) -> int: ...
