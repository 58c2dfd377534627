"""The fields of a MATLAB struct: making them, and checking those from a file."""

from typing import Any

import numpy as np

from .._checks.arrays import Array, Names
from .limits import BadFile

# An empty array can claim any width for free.
WIDEST_EMPTY = 2**16


def cell_of(entries: list[Any]) -> Array:
    cell = np.empty((1, len(entries)), dtype=object)
    for position, entry in enumerate(entries):
        cell[0, position] = entry
    return cell


def row_of(numbers: Any) -> Array:
    return np.array(numbers, dtype=float).reshape(1, -1)


def name_cell(names: Names) -> Array:
    """Programs disagree about characters beyond ASCII, so such names are kept as UTF-8 bytes."""
    return cell_of(
        [
            name
            if name.isascii() and name.isprintable() and name and name == name.strip()
            else np.frombuffer(name.encode("utf-8", "surrogatepass"), np.uint8).reshape(1, -1)
            for name in names or ()
        ]
    )


class Fields:
    """The fields of a struct from a file. Each getter checks what it returns."""

    def __init__(self, struct: Any) -> None:
        if not isinstance(struct, dict):
            raise BadFile("is damaged: a kernel, a node or an expansion is not a struct")
        self._struct = struct

    def get(self, name: str, kind: type) -> Any:
        if not isinstance(value := self._struct.get(name), kind):
            raise BadFile(f"is damaged: the field {name} is missing or of the wrong type")
        return value

    def matrix(
        self, name: str, rows: int | None, columns: int | None, infinite: bool = False
    ) -> Array:
        array: Array = self.get(name, np.ndarray)
        if array.dtype.kind not in "fiub":
            raise BadFile(f"is damaged: the field {name} doesn't hold real numbers")
        array = array.astype(float, copy=False)
        if array.size == 0 and rows is not None and columns is not None and rows * columns == 0:
            return np.zeros((rows, columns))
        if (
            array.ndim != 2
            or rows not in (None, len(array))
            or columns not in (None, array.shape[1])
        ):
            raise BadFile(f"is damaged: the field {name} has the shape {array.shape}")
        if array.size == 0 and max(array.shape) > WIDEST_EMPTY:
            raise BadFile(f"is damaged: the empty field {name} claims the shape {array.shape}")
        if (np.isnan(array) if infinite else ~np.isfinite(array)).any():
            raise BadFile(f"is damaged: the field {name} has NaN or infinity")
        return array

    def has(self, name: str) -> bool:
        return name in self._struct

    def number(self, name: str) -> float:
        return float(self.matrix(name, 1, 1)[0, 0])

    def whole(self, name: str, low: int, high: int) -> Array:
        array = self.matrix(name, None, None)
        if ((array != array.round()) | (array < low) | (array > high)).any():
            raise BadFile(
                f"is damaged: the field {name} must hold whole numbers from {low} to {high}"
            )
        return array.astype(np.intp)

    def positive(self, name: str, rows: int, columns: int) -> Array:
        if ((array := self.matrix(name, rows, columns)) <= 0).any():
            raise BadFile(f"is damaged: the field {name} must be positive")
        return array

    def sizes(self, name: str, rows: int, columns: int | None) -> Array:
        """Return a field of deviations, widths or the like."""
        if ((array := self.matrix(name, rows, columns)) < 0).any():
            raise BadFile(f"is damaged: the field {name} is negative")
        return array

    def box(self, name: str, d: int | None, infinite: bool = False) -> Array:
        low, high = array = self.matrix(name, 2, d, infinite)
        if (low > high).any():
            raise BadFile(f"is damaged: the field {name} has its corners the wrong way round")
        return array

    def names(self, name: str, count: int) -> Names:
        entries = self.get(name, list)
        if len(entries) not in (0, count):
            raise BadFile(
                f"is damaged: the field {name} has {len(entries)} names for {count} columns"
            )
        return (
            tuple(
                entry
                if isinstance(entry, str)
                else Fields({name: entry})
                .whole(name, 0, 255)
                .astype(np.uint8)
                .tobytes()
                .decode("utf-8", "surrogatepass")
                for entry in entries
            )
            or None
        )
