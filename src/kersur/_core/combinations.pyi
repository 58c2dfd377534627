from collections.abc import Sequence

from numpy import ndarray

from .plans import Plan

class SumPlan(Plan):
    def __init__(self, children: Sequence[Plan], targets: ndarray, weights: ndarray) -> None: ...

class BasisPlan(Plan):
    def __init__(self, matrix: ndarray, child: Plan) -> None: ...
