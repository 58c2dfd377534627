"""Any MAT-file, through the optional mat-io package."""

import importlib.util
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._checks.options import suggestion
from . import mat5
from .limits import BadFile

_READER = Path(__file__).with_name("foreign_reader.py")


def _run_reader(path: Path, names: list[str]) -> Any:
    """None if it crashed."""
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder) / "result"
        command = [sys.executable, "-P", str(_READER), str(path), str(result), *names]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        try:
            # A damaged file can also send a parser round in circles.
            patience = 120 + path.stat().st_size / 1e6
            subprocess.run(
                command, capture_output=True, check=True, env=environment, timeout=patience
            )
        except subprocess.SubprocessError:
            return None
        return pickle.loads(result.read_bytes())


def _values(path: Path, names: list[str]) -> dict[str, Any]:
    if (found := _run_reader(path, names)) is not None:
        return {
            name: pickle.loads(found[name])
            if name in found
            else ValueError("mat-io doesn't find it")
            for name in names
        }
    if len(names) == 1:
        return {names[0]: ValueError("it is damaged, and crashed the parser")}
    return _values(path, names[::2]) | _values(path, names[1::2])


def _names(path: Path) -> list[str]:
    with open(path, "rb") as file:
        header = file.read(128)
        if mat5.has_header(header):
            return mat5.variable_names(header + file.read())
    if not has_hdf5_header(header):
        raise BadFile("is not a MAT-file of version 5 to 7.3, or is truncated")
    if (names := _run_reader(path, [])) is None:
        raise BadFile("is truncated or damaged: HDF5 can't open it")
    return list(names)


def has_hdf5_header(header: bytes) -> bool:
    return header[124:128] in (b"\x00\x02IM", b"\x02\x00MI")


def read_variables(path: Path, wanted: Sequence[str] = ()) -> dict[str, Any]:
    """By default all. One that can't be read is a ValueError that says why."""
    if importlib.util.find_spec("matio") is None:
        raise ImportError(
            f"Reading {path} needs the mat-io package: install kersur with its 'matlab' extra."
        )
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    names = _names(path)
    for name in wanted:
        if name not in names:
            raise BadFile(f"has no variable {name!r}. {suggestion(name, names)}".rstrip("."))
    names = list(dict.fromkeys(wanted or names))
    values = _values(path, names) if names else {}
    return {name: values[name] for name in names}


def _nested(entries: list[Any], shape: tuple[int, ...]) -> Any:
    """A row or a column is a flat list. Anything else has a list for each axis."""
    if sum(extent != 1 for extent in shape) <= 1 or not entries:
        return entries
    array = np.empty(len(entries), dtype=object)
    for position, entry in enumerate(entries):
        array[position] = entry
    return array.reshape(shape, order="F").tolist()


def plain(value: Any, other: Callable[[Any], Any]) -> Any:
    """Structs as dicts, cells and struct arrays as lists, text as str; the rest through `other`."""
    if not isinstance(value, np.ndarray):
        return other(value)
    if value.dtype.names:
        structs = [
            {name: plain(entry[name], other) for name in value.dtype.names}
            for entry in value.ravel(order="F")
        ]
        return structs[0] if len(structs) == 1 else _nested(structs, value.shape)
    if value.dtype == object:
        return _nested([plain(entry, other) for entry in value.ravel(order="F")], value.shape)
    if value.dtype.kind == "U":
        return "".join(value.ravel()) if value.size <= 1 else value.tolist()
    return other(value)
