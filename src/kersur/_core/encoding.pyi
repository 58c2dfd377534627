from numpy import ndarray

from .plans import Plan

class EncodedPlan(Plan):
    def __init__(
        self, inner: Plan, levels: ndarray, periods: ndarray, codes: ndarray, bounds: ndarray | None
    ) -> None: ...
