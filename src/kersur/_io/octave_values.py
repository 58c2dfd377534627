"""Reads all ordinary values of a file in Octave's text format, in their own types and shapes."""

import math
import re
from typing import Any

import numpy as np

from .._core.memory import require_memory
from .cells import nested
from .limits import BadFile
from .octave_text import Parser, parsed

_NUMERIC = re.compile(
    r"(?:(?P<type>u?int(?:8|16|32|64)|float|bool) ?)?(?P<complex>complex )?"
    r"(?P<form>scalar|(?:null_|diagonal )?matrix|)"
)


def _complex(word: str) -> complex:
    real, imaginary = word.strip("()").split(",")
    return complex(float(real), float(imaginary))


class _ValueParser(Parser):
    def _array(self, dtype: str | None, is_complex: bool) -> Any:
        words, is_single = self._words(), dtype == "float"
        if is_complex:
            return np.array(list(map(_complex, words)), np.complex64 if is_single else complex)
        if dtype and "int" in dtype:
            return np.array(list(map(int, words)), dtype)
        return np.array(list(map(float, words)), np.float32 if is_single else dtype or float)

    def _numeric(self, kind: re.Match[str]) -> Any:
        shape, order = ([1, 1], "C") if kind["form"] in ("", "scalar") else self._shape()
        values = self._array(kind["type"], bool(kind["complex"]))
        if kind["form"] == "diagonal matrix":
            require_memory(16.0 * math.prod(shape), "A diagonal matrix in the file")
            full = np.zeros(shape, values.dtype)
            np.fill_diagonal(full, values.reshape(min(shape)))
            return full
        return values.reshape(shape) if order == "C" else values.reshape(shape[::-1]).T

    def _text_value(self) -> str | list[str]:
        if self._has("ndims"):
            return self._string(math.prod(self._shape()[0]))
        count = int(self._keyword("elements"))
        rows = [self._string(int(self._keyword("length"))) for _ in range(count)]
        return rows if count > 1 else "".join(rows)

    def _range(self) -> Any:
        self._line()
        base, limit, step = self._numbers()
        count = max(math.floor((limit - base) / step * (1 + 1e-14)) + 1, 0) if step else 0
        require_memory(16.0 * count, "A range in the file")
        return (base + step * np.arange(count))[None]

    def _sparse(self, kind: str) -> Any:
        from scipy.sparse import coo_array

        count, shape, words = int(self._keyword("nnz")), self._shape()[0], self._words()
        if len(words) != 3 * count:
            raise ValueError("a sparse matrix lacks entries")
        values = np.array(list(map(_complex if "complex" in kind else float, words[2::3])))
        rows, columns = (np.array(list(map(int, words[axis::3])), int) - 1 for axis in (0, 1))
        require_memory(8.0 * shape[1], "A sparse matrix in the file")
        entries = values != 0 if "bool" in kind else values
        return coo_array((entries, (rows, columns)), shape=(shape[0], shape[1])).tocsc()

    def _entries(self, depth: int) -> tuple[list[Any], tuple[int, ...]]:
        shape = tuple(self._shape()[0])
        return [self.value(depth + 1)[1] for _ in range(math.prod(shape))], shape

    def _struct_array(self, depth: int) -> Any:
        """Each field is a cell of the array's shape."""
        shape, fields = tuple(self._shape()[0]), {}
        for _ in range(int(self._keyword("length"))):
            name, _ = self._keyword("name"), self._keyword("type")
            fields[name] = self._entries(depth)[0]
        rows = zip(*fields.values(), strict=True)
        structs = [dict(zip(fields, row, strict=True)) for row in rows]
        if structs and len(structs) != math.prod(shape):
            raise ValueError("a struct array doesn't have its shape")
        return structs[0] if len(structs) == 1 else nested(structs, shape)

    def _contents(self, kind: str, depth: int) -> Any:
        if kind == "scalar struct":
            self._shape()
            return dict(self.value(depth + 1) for _ in range(int(self._keyword("length"))))
        if kind == "struct":
            return self._struct_array(depth)
        if kind == "cell":
            return nested(*self._entries(depth))
        if kind.endswith("string"):
            return self._text_value()
        if kind.endswith("range"):
            return self._range()
        if kind.startswith("sparse"):
            return self._sparse(kind)
        if kind and (numeric := _NUMERIC.fullmatch(kind)):
            return self._numeric(numeric)
        return self._passed_over(kind, depth)

    def value(self, depth: int = 0) -> tuple[str, Any]:
        name, kind = self._keyword("name"), self._keyword("type").removeprefix("global ")
        if not self._budget.admits(depth, ""):
            raise BadFile("has values that are nested too deeply to be read")
        return name, self._contents(kind, depth)

    def _passed_over(self, kind: str, depth: int) -> ValueError:
        """Only a function handle has values within it: the variables that it has captured."""
        if kind not in ("function handle", "permutation matrix"):
            raise BadFile(
                f"holds an Octave value of type {kind[:40]!r}, which is not read. Save the other "
                "variables with save('-v7', ...)"
            )
        captured = 0
        while not self.at_end() and not self._has("name: "):
            if (line := self._line()).startswith("# length: "):
                captured = int(line.split(": ")[1])
        for _ in range(captured):
            self.value(depth + 1)
        return ValueError(f"it is an Octave {kind}")


def read_values(data: bytes) -> dict[str, Any]:
    """A value that can't be read becomes a ValueError that says why."""
    return parsed(data, _ValueParser)
