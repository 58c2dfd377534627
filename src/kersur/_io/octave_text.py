"""Reads the values of a file in the text format that Octave's `save` writes by default."""

import math
import re
from typing import Any

import numpy as np

from .._core.memory import require_memory
from .cells import nested
from .limits import BadFile, Budget

_VISIBLE = re.compile(r"[^ \t\n]")
_COMPACT = "range", "diagonal", "permutation", "sparse"
_NUMERIC = re.compile(
    r"(?:(?P<type>u?int(?:8|16|32|64)|float|bool) ?)?(?P<complex>complex )?"
    r"(?P<form>scalar|(?:null_|diagonal )?matrix|)"
)


def _complex(word: str) -> complex:
    real, imaginary = word.strip("()").split(",")
    return complex(float(real), float(imaginary))


def _range(base: float, limit: float, step: float) -> Any:
    """As in Octave, an element that misses the limit only by rounding is the limit."""
    count = max(math.floor((limit - base) / step) + 1, 0) if step else 0
    count += bool(step) and math.isclose(base + count * step, limit, rel_tol=3 * math.ulp(1))
    require_memory(16.0 * count, "A range in the file")
    return np.clip(base + step * np.arange(count), min(base, limit), max(base, limit))[None]


class _Parser:
    def __init__(self, data: bytes, expands: bool) -> None:
        self._text, self._expands = data.decode("latin-1"), expands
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
            shape = self._shape()[0]
            text = self._string(math.prod(shape))
            rows = [text[row :: shape[0]] for row in range(min(shape[0], len(text)))]
            return rows if len(rows) > 1 else text
        count = int(self._keyword("elements"))
        rows = [self._string(int(self._keyword("length"))) for _ in range(count)]
        return rows if count > 1 else "".join(rows)

    def _permutation(self) -> Any:
        size, by_columns = int(self._keyword("size")), self._keyword("orient") == "c"
        order = self._array("int64", False).reshape(size) - 1
        require_memory(16.0 * size * size, "A permutation matrix in the file")
        rows = 1.0 * (order[:, None] == np.arange(size))
        return rows.T if by_columns else rows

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
        if not self._expands and any(word in kind for word in _COMPACT):
            return self._passed_over(kind, depth)
        if kind == "scalar struct":
            self._shape()
            return dict(self.value(depth + 1) for _ in range(int(self._keyword("length"))))
        if kind == "struct":
            return self._struct_array(depth)
        if kind == "cell":
            return nested(*self._entries(depth))
        if kind == "lazy_index":  # what find and sort return
            return self.value(depth + 1)[1]
        if kind.endswith("string"):
            return self._text_value()
        if kind.endswith("range"):
            self._line()
            return _range(*self._array(None, False)[:3])
        if kind == "permutation matrix":
            return self._permutation()
        if kind.startswith("sparse"):
            return self._sparse(kind)
        if kind and (numeric := _NUMERIC.fullmatch(kind)):
            return self._numeric(numeric)
        return self._passed_over(kind, depth)

    def value(self, depth: int = 0) -> tuple[str, Any]:
        name, kind = self._keyword("name"), self._keyword("type").removeprefix("global ")
        if not self._budget.admits(depth, name):
            raise BadFile("has values that are nested too deeply to be read")
        try:
            return name, self._contents(kind, depth)
        except MemoryError as error:  # a compact value has been read whole by then
            return name, ValueError(str(error).rstrip("."))

    def _passed_over(self, kind: str, depth: int) -> ValueError:
        """Its `length` counts the values within it, such as the variables that a handle keeps."""
        lines = []
        while not self.at_end() and not self._has("name: "):
            lines.append(self._line())
        sizes = dict(re.findall(r"^# (\w+): (\d+)$", "\n".join(lines), re.MULTILINE))
        parents = int(sizes.get("rows", 0)) * int(sizes.get("columns", 0)) * ("handle" in kind)
        for _ in range(int(sizes.get("length", parents))):
            self.value(depth + 1)
        lost = ", at which Octave stopped saving" * (kind == "object" and self.at_end())
        return ValueError(f"it is an Octave {kind[:40]}{lost}")


def has_header(data: bytes) -> bool:
    return data.startswith((b"# Created by Octave", b"# name: "))


def read_values(data: bytes, expands: bool = True) -> dict[str, Any]:
    """A value that can't be read becomes a ValueError that says why.

    So does one that may take far more memory than its text, such as a range, unless it `expands`.
    """
    # Octave stops saving at an object, such as a containers.Map.
    if not data.replace(b"\r", b"").endswith((b"\n\n", b"\n# type: object\n")):
        raise BadFile("is truncated: its last value is not complete")
    parser, variables = _Parser(data, expands), {}
    try:
        while not parser.at_end():
            name, value = parser.value()
            variables[name] = value
    except (ValueError, TypeError, OverflowError) as error:
        raise BadFile(f"is damaged: {error}") from error
    return variables
