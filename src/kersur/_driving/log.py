"""Runs as lines of JSON. docs/file-format.md describes them."""

import json
import os
from typing import Any, NamedTuple

import numpy as np

from .._checks.annotations import PathLike
from .._checks.arrays import Array
from .locking import locked, release
from .runs import Run
from .space import Space

FORMAT = "kersur runs"
VERSION = 1


def _line(record: dict[str, Any]) -> bytes:
    return json.dumps(record, allow_nan=False).encode() + b"\n"


def _is_json(line: bytes) -> bool:
    try:
        json.loads(line)
    except ValueError:
        return False
    return True


class Contents(NamedTuple):
    """The whole lines of a log, and then any line that was cut short."""

    path: str
    lines: list[bytes]
    rest: bytes

    @classmethod
    def of(cls, path: PathLike) -> "Contents":
        with open(name := os.path.abspath(os.path.expanduser(path)), "rb") as file:
            *lines, rest = file.read().split(b"\n")
        return cls(name, [*lines, rest], b"") if _is_json(rest) else cls(name, lines, rest)

    def inputs(self) -> list[dict[str, Any]]:
        """Return the description of the inputs, from the first line."""
        header = json.loads(self.lines[0]) if self.lines and _is_json(self.lines[0]) else None
        is_ours = isinstance(header, dict) and header.get("format") == FORMAT
        if not (header and is_ours):
            raise ValueError(f"The file {self.path} is no log of runs. Choose another path.")
        if header.get("version") not in range(1, VERSION + 1):
            raise ValueError(f"The log {self.path} is from a newer kersur. Upgrade kersur.")
        return list(header.get("inputs") or ())

    def runs(self, space: Space) -> tuple[list[Run], list[Array]]:
        """Return those that ended, and the points whose worker died before they could."""
        runs, lost = [], {}
        for number, line in enumerate(self.lines[1:], 2):
            try:
                if not line.strip():
                    continue
                if "lost" in (record := json.loads(line)):
                    (x,) = space.read("x", [record["lost"]])
                    lost[x.tobytes()] = x
                    continue
                runs.append(run := _run(record, space))
                lost.pop(run.x.tobytes(), None)
            except (ValueError, TypeError, KeyError) as problem:
                raise ValueError(
                    f"Line {number} of the log {self.path} is damaged ({problem}). Mend or delete "
                    "it."
                ) from None
        return runs, list(lost.values())


def _run(record: dict[str, Any], space: Space) -> Run:
    (x,), y = space.read("x", [record["x"]]), record["y"]
    y, error = None if y is None else np.array(y, dtype=float), record.get("error", "")
    if not error and (y is None or not np.isfinite(y).all()):
        raise ValueError("it has neither finite outputs nor an error")
    return Run(x, y, str(error), bool(record.get("test")))


class Log:
    """Opening it takes a lock, reads its `runs` and `lost` points, and drops half a line."""

    def __init__(self, path: PathLike, space: Space) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"log must be a path, not {type(path).__name__}.")
        self.path, self._space = os.path.abspath(os.path.expanduser(path)), space
        if (lock := locked(self.path)) is None:
            raise ValueError(
                f"Another call is writing to the log {self.path}. Wait for it to end, or choose "
                "another path."
            )
        self._lock = lock
        try:
            self.runs, self.lost = self._opened(Contents.of(self.path))
        except BaseException:
            self.close()
            raise

    def _opened(self, contents: Contents) -> tuple[list[Run], list[Array]]:
        description = self._space.description()
        header = _line({"format": FORMAT, "version": VERSION, "inputs": description})
        is_new = not contents.lines and header.startswith(contents.rest)
        if not is_new and contents.inputs() != description:
            raise ValueError(
                f"The log {self.path} is for other bounds or names: {contents.inputs()}. Pass "
                "those. Or choose another path, and give this one as runs= to learn from it."
            )
        found = contents.runs(self._space)
        # Only now is it known to be our own file.
        with open(self.path, "r+b") as file:
            whole = file.read()[: -len(contents.rest) or None]
            file.truncate(file.seek(len(whole)))
            file.write(header if is_new else b"\n" * (not whole.endswith(b"\n")))
        return found

    def close(self) -> None:
        """Let another call use it. Runs that end later are still appended."""
        release(self._lock)

    def _write(self, record: dict[str, Any]) -> None:
        with open(self.path, "ab") as file:
            file.write(_line(record))
            file.flush()
            os.fsync(file.fileno())

    def append_lost(self, x: Array) -> None:
        self._write({"lost": self._space.user_points(x[None])[0].tolist()})

    def append(self, run: Run) -> None:
        record: dict[str, Any] = {"x": self._space.user_points(run.x[None])[0].tolist(), "y": None}
        if run.y is not None:
            outputs = run.y.astype(object)
            outputs[~np.isfinite(run.y)] = None
            record["y"] = outputs.tolist()
        marks = [("error", run.error), ("test", run.is_test)]
        self._write(record | {key: value for key, value in marks if value})
