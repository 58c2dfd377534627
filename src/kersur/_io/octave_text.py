"""Reads the structs of a file in the text format that Octave's `save` writes by default."""

from typing import Any

import numpy as np

from .limits import BadFile, Budget

_CURE = "Save it with save('-v7', ...)"


class _Parser:
    def __init__(self, data: bytes) -> None:
        self._lines = [line for line in data.decode("latin-1").splitlines() if line.strip()]
        self._position, self._budget = 1, Budget()

    def at_end(self) -> bool:
        return self._position >= len(self._lines)

    def _line(self) -> str:
        if self.at_end():
            raise BadFile("is truncated: it ends inside a value")
        self._position += 1
        return self._lines[self._position - 1]

    def _has(self, key: str) -> bool:
        return not self.at_end() and self._lines[self._position].startswith(f"# {key}")

    def _keyword(self, key: str) -> str:
        if not (line := self._line()).startswith(f"# {key}: "):
            raise BadFile(f"is damaged: '# {key}:' was expected, not {line[:40]!r}")
        return line.split(": ", 1)[1].strip()

    def _shape(self) -> tuple[list[int], str]:
        """The dimensions, and the order in which the numbers follow."""
        if not self._has("ndims"):
            return [int(self._keyword("rows")), int(self._keyword("columns"))], "C"
        self._line()
        return [int(extent) for extent in self._line().split()], "F"

    def _numbers(self) -> Any:
        words = []
        while not self.at_end() and not self._has(""):
            words += self._line().split()
        return np.array([float("nan" if word == "NA" else word) for word in words])

    def value(self, depth: int = 0) -> tuple[str, Any]:
        self._budget.spend(depth)
        name, kind = self._keyword("name"), self._keyword("type")
        if kind == "scalar struct":
            self._shape()
            return name, dict(self.value(depth + 1) for _ in range(int(self._keyword("length"))))
        if kind == "cell":
            rows, columns = self._shape()[0]
            return name, [self.value(depth + 1)[1] for _ in range(rows * columns)]
        if kind.endswith("string"):
            if self._has("ndims"):
                self._shape()
                return name, ""
            count = int(self._keyword("elements"))
            return name, "".join(self._line() for _ in range(count) if int(self._keyword("length")))
        if "complex" not in kind and kind.endswith(("scalar", "bool")):
            return name, self._numbers().reshape(1, 1)
        if kind in ("matrix", "bool matrix", "null_matrix", "uint8 matrix"):
            shape, order = self._shape()
            numbers = self._numbers()
            return name, numbers.reshape(shape) if order == "C" else numbers.reshape(shape[::-1]).T
        raise BadFile(f"holds an Octave value of type {kind[:40]!r}, which is not read. {_CURE}")


def read_structs(data: bytes) -> dict[str, Any]:
    if not data.replace(b"\r", b"").endswith(b"\n\n"):
        raise BadFile("is truncated: its last value is not complete")
    parser, variables = _Parser(data), {}
    try:
        while not parser.at_end():
            name, value = parser.value()
            variables[name] = value
    except (ValueError, OverflowError) as error:
        raise BadFile(f"is damaged: {error}") from error
    return variables
