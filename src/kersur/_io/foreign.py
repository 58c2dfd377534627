"""Any MAT-file, through the optional mat-io package."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .limits import Budget


def read_variables(path: Path) -> dict[str, Any]:
    try:
        from matio import load_from_mat
    except ImportError as error:
        raise ImportError(
            f"Reading {path} needs the mat-io package: install kersur with its 'matlab' extra."
        ) from error
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        variables = load_from_mat(str(path))
    except MemoryError:
        raise
    except Exception as error:  # the parser's errors are of many kinds
        raise ValueError(f"{path} is truncated, damaged or not a MAT-file: {error!r}") from error
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def plain(
    value: Any, other: Callable[[Any], Any], budget: Budget | None = None, depth: int = 0
) -> Any:
    """Structs as dicts, cells and struct arrays as lists, text as str; the rest through `other`."""
    if budget:
        budget.spend(depth)
    if not isinstance(value, np.ndarray):
        return other(value)
    if value.dtype.names:
        structs = [
            {name: plain(entry[name], other, budget, depth + 1) for name in value.dtype.names}
            for entry in value.ravel(order="F")
        ]
        return structs[0] if len(structs) == 1 else structs
    if value.dtype == object:
        return [plain(entry, other, budget, depth + 1) for entry in value.ravel(order="F")]
    if value.dtype.kind == "U":
        return "".join(value.ravel()) if value.size <= 1 else value.tolist()
    return other(value)
