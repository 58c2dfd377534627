from collections.abc import Sequence
from typing import Any, Protocol, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .plans import Plan

class _DaskArray(Protocol):
    def map_blocks(self, *arguments: Any, **options: Any) -> Any: ...
    def rechunk(self, *arguments: Any, **options: Any) -> Any: ...

_Lazy = TypeVar("_Lazy", bound=_DaskArray)

class CompiledModel:
    _plan: Plan | None
    def __init__(self, plan: Plan | None, output_shape: tuple[int, ...]) -> None: ...

@overload
def evaluate(model: CompiledModel, X: _Lazy) -> _Lazy: ...
@overload
def evaluate(
    model: CompiledModel, X: ArrayLike | Sequence[object], out: NDArray[np.float64] | None = None
) -> NDArray[np.float64]: ...
def jacobian(model: CompiledModel, X: ArrayLike) -> NDArray[np.float64]: ...
def value_and_jacobian(
    model: CompiledModel, X: ArrayLike
) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
