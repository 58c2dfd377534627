from collections.abc import Sequence
from typing import Any

from numpy import ndarray

class CompiledKernel:
    d: int
    pair_ns: float
    def __init__(self, program: Sequence[Any], d: int) -> None: ...
    def diagonal(self, X: ndarray) -> ndarray: ...
    def profile(self, r2: ndarray) -> ndarray: ...
