"""Reads the structs of a file in the text format that Octave's `save` writes by default."""

import math
import re
from typing import Any

import numpy as np

from .limits import BadFile, Budget

_VISIBLE = re.compile(r"[^ \t\n]")
_CURE = "Save it with save('-v7', ...)"


class Parser:
    """It reads the kinds of value that a model has, and passes over or refuses the others."""

    def __init__(self, data: bytes) -> None:
        self._text = data.decode("latin-1")
        if self._text.partition("\n")[0].endswith("\r"):  # written in text mode on Windows
            self._text = self._text.replace("\r\n", "\n")
        self._position, self._budget = 0, Budget()
        if not self._has("name: "):
            self._line()

    def _start(self) -> int:
        """Of the next line that is not blank."""
        found = _VISIBLE.search(self._text, self._position)
        return found.start() if found else len(self._text)

    def at_end(self) -> bool:
        return self._start() == len(self._text)

    def _line(self) -> str:
        start = self._start()
        if (end := self._text.find("\n", start)) < 0:
            raise BadFile("is truncated: it ends inside a value")
        self._position = end + 1
        return self._text[start:end]

    def _string(self, length: int) -> str:
        """Its bytes may be anything, line breaks too."""
        start, self._position = self._position, self._position + max(length, 0)
        return self._text[start : self._position].encode("latin-1").decode("utf-8", "replace")

    def _has(self, key: str) -> bool:
        return self._text.startswith(f"# {key}", self._start())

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

    def _words(self) -> list[str]:
        words = []
        while not self.at_end() and not self._has(""):
            words += self._line().replace("NA", "nan").split()
        return words

    def _numbers(self) -> Any:
        return np.array([float(word) for word in self._words()])

    def value(self, depth: int = 0) -> tuple[str, Any]:
        name, kind = self._keyword("name"), self._keyword("type").removeprefix("global ")
        if not self._budget.admits(depth, name):
            raise BadFile(f"has values that are nested too deeply to be read. {_CURE}")
        if kind in ("scalar struct", "struct"):
            self._shape()
            return name, dict(self.value(depth + 1) for _ in range(int(self._keyword("length"))))
        if kind == "cell":
            return name, [self.value(depth + 1)[1] for _ in range(math.prod(self._shape()[0]))]
        if kind.endswith("string"):
            if self._has("ndims"):
                return name, self._string(math.prod(self._shape()[0]))
            count = int(self._keyword("elements"))
            return name, "".join(self._string(int(self._keyword("length"))) for _ in range(count))
        if "complex" not in kind and kind.endswith(("scalar", "bool")):
            return name, self._numbers().reshape(1, 1)
        if kind in ("matrix", "bool matrix", "null_matrix", "uint8 matrix"):
            shape, order = self._shape()
            numbers = self._numbers()
            return name, numbers.reshape(shape) if order == "C" else numbers.reshape(shape[::-1]).T
        if not kind.endswith(("matrix", "scalar", "range", "handle")):
            raise BadFile(
                f"holds an Octave value of type {kind[:40]!r}, which is not read. {_CURE}"
            )
        while not self.at_end() and not self._has("name: "):  # no model has these
            self._line()
        return name, None


def has_header(data: bytes) -> bool:
    return data.startswith((b"# Created by Octave", b"# name: "))


def parsed(data: bytes, kind: type[Parser]) -> dict[str, Any]:
    if not data.replace(b"\r", b"").endswith(b"\n\n"):
        raise BadFile("is truncated: its last value is not complete")
    parser, variables = kind(data), {}
    try:
        while not parser.at_end():
            name, value = parser.value()
            variables[name] = value
    except (ValueError, OverflowError) as error:
        raise BadFile(f"is damaged: {error}") from error
    return variables


def read_structs(data: bytes) -> dict[str, Any]:
    return parsed(data, Parser)
