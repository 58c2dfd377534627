"""Reads the structs of a MAT-file of version 5 to 7, as dicts, lists, strings and float arrays.

SciPy's reader trusts the sizes that a file claims, and can crash on a damaged one. This one checks
each size against the bytes that are really there. Values of other kinds become None.
"""

import math
import struct
import zlib
from typing import Any

import numpy as np

from .._core.memory import require_memory
from .limits import BadFile, Budget

_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR = 1, 2, 4
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX_FLAG = 0x800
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
        if size > _LARGEST_LABEL if count is None or text else size != count * int(code[1]):
            raise BadFile("is damaged: an array's size doesn't match its dimensions")
        if data is None:
            require_memory(16.0 * (count or 0), "An array in the file", "Is the file damaged?")
            data = self._stream.read(size)
            self._stream.read(min(-size % 8, end - self._stream.position))
        return np.frombuffer(data, self._order + code)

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

    def _fields(self, end: int, depth: int) -> dict[str, Any]:
        width, names = self._element(end, 1)[0], self._element(end).tobytes()
        if not 1 <= width <= _LARGEST_LABEL:
            raise BadFile("is damaged: a struct has no field names")
        width = int(width)
        labels = (names[first : first + width] for first in range(0, len(names), width))
        return {
            label.split(b"\0")[0].decode("latin-1"): self.value(end, depth + 1)[1]
            for label in labels
        }

    def value(self, end: int, depth: int = 0) -> tuple[str, Any]:
        """A name and a value. At the top, only a struct is read."""
        self._budget.spend(depth)
        kind, size, small = self._tag(end)
        if kind != _MATRIX or small is not None:
            raise BadFile("is damaged: an array was expected, but something else is there")
        if size == 0:
            return "", np.zeros((0, 0))
        end = self._stream.position + size
        kind, shape, name = self._header(end)
        count = math.prod(shape)
        value: Any = None
        if kind == _STRUCT and count == 1:
            value = self._fields(end, depth)
        elif depth == 0:
            return name, None
        elif kind == _CELL:
            value = [self.value(end, depth + 1)[1] for _ in range(count)]
        elif kind == _CHAR:
            value = "".join(
                chr(code) if 0 <= code < 128 else "?"
                for code in map(_code, self._element(end, text=True))
            )
        elif kind in _NUMERIC_CLASSES and len(shape) == 2:
            value = self._element(end, count).astype(float).reshape(shape, order="F")
        if self._stream.position > end:
            raise BadFile("is damaged: a part runs past its end")
        self._stream.read(end - self._stream.position, keep=False)
        return name, value


def _code(character: Any) -> int:
    return int(character) if np.isfinite(character) else -1


def read_structs(data: bytes) -> dict[str, Any]:
    """The variables that are structs. `data` must start with a whole header."""
    order = "<" if data[126:128] == b"IM" else ">"
    variables, position, budget = {}, 128, Budget()
    if len(data) == position:
        raise BadFile("is truncated: it ends after its header")
    while position < len(data):
        kind, size = struct.unpack(order + "II", data[position : position + 8].ljust(8, b"\xff"))
        end = position + 8 + size
        if end > len(data):
            raise BadFile(f"is truncated or damaged: it claims {end} bytes, but has {len(data)}")
        compressed = kind == _COMPRESSED
        stream = _Stream(memoryview(data)[position + 8 * compressed : end], compressed)
        name, value = _Parser(stream, order, budget).value(stream.most)
        if isinstance(value, dict):
            stream.verify()
            variables[name] = value
        position = end
    return variables
