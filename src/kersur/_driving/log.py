"""Runs as lines of JSON. docs/file-format.md describes them."""

import json
import os
from typing import Any

import numpy as np

from .._checks.annotations import PathLike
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


class Log:
    """Opening it reads the `runs` that it has, and drops a last line that was cut short."""

    def __init__(self, path: PathLike, space: Space) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"log must be a path, not {type(path).__name__}.")
        self._path, self._space = os.path.abspath(os.path.expanduser(path)), space
        header = _line({"format": FORMAT, "version": VERSION, "inputs": space.description()})
        with open(self._path, "a+b") as file:
            file.seek(0)
            *lines, rest = file.read().split(b"\n")
            is_whole = _is_json(rest)
            lines += [rest] * is_whole
            if lines:
                self._check_header(lines[0])
            elif not header.startswith(rest):
                raise ValueError(f"The file {self._path} is no log of runs. Choose another path.")
            numbered = enumerate(lines[1:], 2)
            self.runs = [self._run(number, line) for number, line in numbered if line.strip()]
            # Only now is it known to be our own file.
            if not is_whole:
                file.truncate(file.tell() - len(rest))
            file.write(b"\n" * is_whole if lines else header)

    def _check_header(self, line: bytes) -> None:
        header = json.loads(line) if _is_json(line) else None
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise ValueError(f"The file {self._path} is no log of runs. Choose another path.")
        if header.get("version") not in range(1, VERSION + 1):
            raise ValueError(f"The log {self._path} is from a newer kersur. Upgrade kersur.")
        if header.get("inputs") != self._space.description():
            raise ValueError(
                f"The log {self._path} is for other bounds or names: {header.get('inputs')}. Pass "
                "those, or choose another path."
            )

    def _run(self, number: int, line: bytes) -> Run:
        try:
            record = json.loads(line)
            (x,), y = self._space.read("x", [record["x"]]), record["y"]
            y, error = None if y is None else np.array(y, dtype=float), record.get("error", "")
            if not error and (y is None or not np.isfinite(y).all()):
                raise ValueError("it has neither finite outputs nor an error")
        except (ValueError, TypeError, KeyError) as problem:
            raise ValueError(
                f"Line {number} of the log {self._path} is damaged ({problem}). Mend or delete it."
            ) from None
        return Run(x, y, str(error), bool(record.get("test")))

    def append(self, run: Run) -> None:
        record: dict[str, Any] = {"x": self._space.user_points(run.x[None])[0].tolist(), "y": None}
        if run.y is not None:
            outputs = run.y.astype(object)
            outputs[~np.isfinite(run.y)] = None
            record["y"] = outputs.tolist()
        record |= {
            key: value for key, value in [("error", run.error), ("test", run.is_test)] if value
        }
        with open(self._path, "ab") as file:
            file.write(_line(record))
            file.flush()
            os.fsync(file.fileno())
