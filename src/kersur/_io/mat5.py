"""Reads the structs of a MAT-file of version 5 to 7, as dicts, lists, strings and float arrays.

SciPy's reader trusts the sizes that a file claims, and can crash on a damaged one. This one checks
each size against the bytes that are really there. Values of other kinds become None.
"""

import contextlib
import math
import struct
import zlib
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from .._core.memory import require_memory
from .cells import nested
from .limits import MODEL_CELLS, BadFile, Budget

_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _OPAQUE = 1, 2, 4, 17
_NUMERIC_CLASSES = range(6, 16)
_CLASS_TYPES = "f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_NUMBERS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_TEXT = {16: "u1", 17: "u2", 18: "u4"}
_BEST_COMPRESSION = 1032  # of deflate
_LARGEST_LABEL = 2**16  # bytes of flags, dimensions or names
_BLOCK = 2**20


class _Stream:
    """The bytes of one variable, inflated only as far as they are read."""

    def __init__(self, data: memoryview, compressed: bool) -> None:
        self._data, self.position = data, 0
        self._inflater = zlib.decompressobj() if compressed else None
        self._input = b""
        self.most = len(data) * (_BEST_COMPRESSION if compressed else 1)

    def _some(self, size: int) -> bytes:
        """Up to `size` bytes, and none only at the end."""
        if self._inflater is None:
            part, self._data = self._data[:size], self._data[size:]
            return bytes(part)
        while not self._inflater.eof:
            if not self._input:
                self._input, self._data = bytes(self._data[:_BLOCK]), self._data[_BLOCK:]
            starved = not self._input
            try:
                output = self._inflater.decompress(self._input, size)
            except zlib.error as error:
                raise BadFile(f"is damaged: its compressed data is corrupt ({error})") from error
            self._input = self._inflater.unconsumed_tail
            if output or starved:
                return output
        return b""

    def read(self, size: int, keep: bool = True) -> bytearray:
        data, end = bytearray(), self.position + size
        while self.position < end:
            if not (part := self._some(min(end - self.position, _BLOCK))):
                raise BadFile("is damaged or truncated: it holds less data than it claims")
            self.position += len(part)
            if keep:
                data += part
        return data

    def verify(self) -> None:
        """The checksum is tested on reaching the end."""
        if self._inflater and (
            self._some(8).strip(b"\0") or self._some(1) or not self._inflater.eof
        ):
            raise BadFile("is damaged: its compressed data doesn't end where it should")


class _Parser:
    def __init__(self, stream: _Stream, order: str, budget: Budget) -> None:
        self._stream, self._order, self._budget = stream, order, budget

    def _tag(self, end: int) -> tuple[int, int, bytearray | None]:
        """The type, the size, and the data if it is small enough to share the tag's bytes."""
        tag = self._stream.read(8)
        kind, size = struct.unpack(self._order + "II", tag)
        if kind >> 16:
            return kind & 0xFFFF, min(kind >> 16, 4), tag[4 : 4 + (kind >> 16)]
        if self._stream.position + size > end:
            raise BadFile("is damaged: a part claims a size larger than what holds it")
        return kind, size, None

    def _element(self, end: int, count: int | None = None, text: bool = False) -> Any:
        kind, size, data = self._tag(end)
        code = _NUMBERS.get(kind) or _TEXT.get(kind)
        if code is None or size % int(code[1]):
            raise BadFile(f"is damaged: it has data of type {kind} and size {size}")
        if not text and (size > _LARGEST_LABEL if count is None else size != count * int(code[1])):
            raise BadFile("is damaged: an array's size doesn't match its dimensions")
        if data is None:
            require_memory(16.0 * (count or 0), "An array in the file", "Is the file damaged?")
            data = self._stream.read(size)
            self._stream.read(min(-size % 8, end - self._stream.position))
        array = np.frombuffer(data, self._order + code)
        return _decoded(array, kind) if text else array

    def _header(self, end: int) -> tuple[int, list[int], str]:
        flags = self._element(end)
        if flags.dtype.kind not in "iu" or len(flags) != 2:
            raise BadFile("is damaged: an array has no flags")
        kind = 0 if int(flags[0]) & _COMPLEX_FLAG else int(flags[0]) & 0xFF
        if kind not in (_CELL, _STRUCT, _CHAR, *_NUMERIC_CLASSES):
            return 0, [], ""
        shape = self._element(end)
        if shape.dtype.kind not in "iu" or not 2 <= len(shape) <= 32 or shape.min() < 0:
            raise BadFile("is damaged: an array has impossible dimensions")
        return kind, shape.tolist(), self._element(end).tobytes().decode("latin-1")

    def _labels(self, end: int) -> list[str]:
        width, names = self._element(end, 1)[0], self._element(end, text=True)
        if names and not 1 <= width <= _LARGEST_LABEL:
            raise BadFile("is damaged: a struct has no field names")
        width = int(width) if names else 1
        return [names[top : top + width].split("\0")[0] for top in range(0, len(names), width)]

    def _fields(self, end: int, depth: int) -> dict[str, Any]:
        return {label: self.value(end, depth + 1, label)[1] for label in self._labels(end)}

    def name(self) -> str:
        """Of the variable at the top, whatever its kind."""
        kind, size, _ = self._tag(self._stream.most)
        if kind != _MATRIX:
            raise BadFile("is damaged: an array was expected, but something else is there")
        end = self._stream.position + size
        if int(self._element(end, 2)[0]) & 0xFF != _OPAQUE:
            self._element(end)
        return str(self._element(end).tobytes().decode("latin-1"))

    def value(self, end: int, depth: int = 0, label: str = "") -> tuple[str, Any]:
        """A name and a value. At the top, only a struct or the matrix named `label` is read."""
        is_needed = self._budget.admits(depth, label)
        kind, size, small = self._tag(end)
        if kind != _MATRIX or small is not None:
            raise BadFile("is damaged: an array was expected, but something else is there")
        if size == 0:
            return "", np.zeros((0, 0))
        end = self._stream.position + size
        kind, shape, name = self._header(end)
        count = math.prod(shape)
        value: Any = None
        if kind == _STRUCT and count == 1 and is_needed:
            value = self._fields(end, depth)
        elif depth == 0 and (name != label or not label):
            return name, None
        elif kind == _CELL and label.endswith(MODEL_CELLS):
            value = [self.value(end, depth + 1)[1] for _ in range(count)]
        elif kind == _CHAR and count <= _LARGEST_LABEL:
            value = self._element(end, text=True) if count else ""
        elif kind in _NUMERIC_CLASSES and len(shape) == 2:
            value = self._element(end, count).astype(float).reshape(shape, order="F")
        if self._stream.position > end:
            raise BadFile("is damaged: a part runs past its end")
        self._stream.read(end - self._stream.position, keep=False)
        return name, value


class _Unusual(Exception):
    """A value that only a full reader of MAT-files can take, such as an object."""


class _ValueParser(_Parser):
    """It reads ordinary values in full: numbers of any type and shape, text, cells and structs."""

    def plain(self, end: int, depth: int = 0) -> Any:
        kind, size, small = self._tag(end)
        if kind != _MATRIX or small is not None or not size or not self._budget.admits(depth, ""):
            raise _Unusual
        end = self._stream.position + size
        flags, shape = int(self._element(end, 2)[0]), self._element(end)
        if shape.dtype.kind != "i" or not 2 <= len(shape) <= 32 or shape.min() < 0:
            raise _Unusual
        self._element(end)  # its name
        value = self._contents(flags, tuple(shape.tolist()), end, depth)
        if self._stream.position > end:
            raise _Unusual
        self._stream.read(end - self._stream.position, keep=False)
        return value

    def _contents(self, flags: int, shape: tuple[int, ...], end: int, depth: int) -> Any:
        kind, count = flags & 0xFF, math.prod(shape)
        if kind in _NUMERIC_CLASSES:
            values = self._element(end, count).astype(_CLASS_TYPES[kind - _NUMERIC_CLASSES[0]])
            if flags & _COMPLEX_FLAG:
                values = values.astype(np.result_type(values, np.complex64))
                values.imag = self._element(end, count)
            return (values != 0 if flags & _LOGICAL_FLAG else values).reshape(shape, order="F")
        if kind == _CHAR and len(shape) == 2 and shape[0] <= 1:
            return self._element(end, text=True) if count else ""
        if kind == _CELL:
            return nested([self.plain(end, depth + 1) for _ in range(count)], shape)
        if kind != _STRUCT or not count or not (labels := self._labels(end)):
            raise _Unusual
        structs = [{name: self.plain(end, depth + 1) for name in labels} for _ in range(count)]
        return structs[0] if count == 1 else nested(structs, shape)


def _decoded(codes: Any, kind: int) -> str:
    if codes.itemsize == 1:
        return str(codes.tobytes().decode("utf-8" if kind in _TEXT else "latin-1", "replace"))
    if codes.dtype.kind == "f":
        codes = np.clip(np.nan_to_num(codes), 0, 2**16 - 1)
    width = 4 if kind == 18 else 2
    return str(codes.astype(f"<u{width}").tobytes().decode(f"utf-{8 * width}-le", "replace"))


def has_header(data: bytes) -> bool:
    return data[124:128] in (b"\x00\x01IM", b"\x01\x00MI")


def _variables(data: bytes) -> Iterator[tuple[_ValueParser, _Stream]]:
    """`data` must start with a whole header."""
    order, position, budget = "<" if data[126:128] == b"IM" else ">", 128, Budget()
    while position < len(data):
        kind, size = struct.unpack(order + "II", data[position : position + 8].ljust(8, b"\xff"))
        end = position + 8 + size
        if end > len(data):
            raise BadFile(f"is truncated or damaged: it claims {end} bytes, but has {len(data)}")
        compressed = kind == _COMPRESSED
        stream = _Stream(memoryview(data)[position + 8 * compressed : end], compressed)
        yield _ValueParser(stream, order, budget), stream
        position = end


def variable_names(data: bytes) -> list[str]:
    names = (parser.name() for parser, _ in _variables(data))
    return [name for name in names if name.isidentifier()]


def ordinary_variables(data: bytes, wanted: Collection[str]) -> dict[str, Any]:
    """Return those of these variables that are whole and hold only ordinary values."""
    variables, names = {}, [parser.name() for parser, _ in _variables(data)]
    for name, (parser, stream) in zip(names, _variables(data), strict=True):
        if name in wanted:
            with contextlib.suppress(_Unusual, BadFile, ValueError, OverflowError):
                value = parser.plain(stream.most)
                stream.verify()
                variables[name] = value
    return variables


def read_structs(data: bytes, matrix: str = "") -> dict[str, Any]:
    """The variables that are structs, and the `matrix` of this name."""
    if len(data) == 128:
        raise BadFile("is truncated: it ends after its header")
    variables = {}
    for parser, stream in _variables(data):
        name, value = parser.value(stream.most, label=matrix)
        if value is not None and name:
            stream.verify()
            variables[name] = value
    return variables
