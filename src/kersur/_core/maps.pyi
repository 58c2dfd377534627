from numpy import ndarray

from .plans import Plan

class InputWarpPlan(Plan):
    def __init__(self, warps: ndarray, child: Plan) -> None: ...

class InputEncodingPlan(Plan):
    def __init__(self, tables: tuple[ndarray, ndarray, ndarray], child: Plan) -> None: ...

class OutputWarpPlan(Plan):
    def __init__(self, warps: ndarray, child: Plan) -> None: ...

class OutputBoundsPlan(Plan):
    def __init__(self, bounds: ndarray, child: Plan) -> None: ...
