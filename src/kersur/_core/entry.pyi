from typing import Any

from numpy import ndarray

from .plans import Plan

class CompiledModel:
    _plan: Plan | None
    _scalar: bool
    def __init__(self, plan: Plan | None, scalar: bool) -> None: ...

def evaluate(model: CompiledModel, X: Any, out: ndarray | None = None) -> Any: ...
def jacobian(model: CompiledModel, X: Any) -> Any: ...
def value_and_jacobian(model: CompiledModel, X: Any) -> tuple[Any, Any]: ...
