from collections.abc import Sequence

from numpy import ndarray

from .plans import Plan

class StagedPlan(Plan):
    def __init__(
        self,
        input_warps: ndarray,
        parts: Sequence[Plan],
        targets: ndarray,
        basis: ndarray | None,
        output_warps: ndarray,
    ) -> None: ...
