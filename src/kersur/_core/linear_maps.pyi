from typing import Any

from numpy import ndarray

from .plans import Plan

class LinearMap:
    d: int
    kept: int
    width: int
    def __init__(self, origin: ndarray, matrix: ndarray, keeps_inputs: bool) -> None: ...
    def apply(self, X: ndarray) -> ndarray: ...

class MappedPlan(Plan):
    def __init__(self, map: LinearMap, inner: Plan, tail: Any) -> None: ...
