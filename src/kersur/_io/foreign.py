"""The variables of any file that MATLAB or Octave has saved.

Ordinary values are read here. Objects, and files of version 7.3, need the optional mat-io package,
which runs in a process of its own.
"""

import importlib.util
import os
import pickle
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._checks.options import suggestion
from . import mat4, mat5, octave_text
from .cells import nested
from .limits import BadFile

_READER = Path(__file__).with_name("foreign_reader.py")
_OTHER_FORMATS = {
    b"Octave-1-": "in Octave's binary format",
    b"\x89HDF": "an HDF5 file, as from Octave's save -hdf5",
    b"\x1f\x8b": "compressed with gzip, as by Octave's save -zip",
    b"PK\x03\x04": "a ZIP archive, such as NumPy's .npz",
    b"\x93NUMPY": "in NumPy's .npy format",
}


def _run_reader(path: Path, names: list[str]) -> Any:
    """None if it crashed."""
    if importlib.util.find_spec("matio") is None:
        raise ImportError(
            f"Reading {path} needs the mat-io package: install kersur with its 'matlab' extra."
        )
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


def _hdf5_names(path: Path) -> list[str]:
    if (names := _run_reader(path, [])) is None:
        raise BadFile("is truncated or damaged: HDF5 can't open it")
    return list(names)


def _refusal(header: bytes) -> BadFile:
    """Name the format, if it is known by its first bytes."""
    if header.startswith(b"MATLAB") or len(header) == 0:
        return BadFile("is truncated: it ends within the header of a MAT-file")
    found = [name for start, name in _OTHER_FORMATS.items() if header.startswith(start)]
    if re.fullmatch(rb"[-+.\deE\s,]+", header):
        found = ["plain numbers, as from save -ascii, which numpy.loadtxt reads"]
    return BadFile(
        f"is not a MAT-file{''.join(f', but {name}' for name in found)}. In MATLAB or Octave, load "
        "it and save it again with save('-v7', ...)"
    )


def has_hdf5_header(header: bytes) -> bool:
    return header[124:128] in (b"\x00\x02IM", b"\x02\x00MI")


def read_variables(path: Path, wanted: Sequence[str] = ()) -> dict[str, Any]:
    """By default all. One that can't be read is a ValueError that says why."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    with open(path, "rb") as file:
        data = file.read(128)
        data += b"" if has_hdf5_header(data) else file.read()
    values: dict[str, Any] = {}
    if has_hdf5_header(data):
        names = _hdf5_names(path)
    elif mat5.has_header(data):
        names = mat5.variable_names(data)
        values = mat5.ordinary_variables(data, wanted or names)
    elif octave_text.has_header(data):
        names = list(values := octave_text.read_values(data))
    elif mat4.has_header(data):
        names = list(values := mat4.read_variables(data))
    else:
        raise _refusal(data[:128])
    for name in wanted:
        if name not in names:
            raise BadFile(f"has no variable {name!r}. {suggestion(name, names)}".rstrip("."))
    names = list(dict.fromkeys(wanted or names))
    if others := [name for name in names if name not in values]:
        values |= _values(path, others)
    return {name: values[name] for name in names}


def plain(value: Any, other: Callable[[Any], Any]) -> Any:
    """Structs as dicts, cells and struct arrays as lists, text as str; the rest through `other`."""
    if not isinstance(value, np.ndarray):
        return other(value)
    if value.dtype.names:
        structs = [
            {name: plain(entry[name], other) for name in value.dtype.names}
            for entry in value.ravel(order="F")
        ]
        return structs[0] if len(structs) == 1 else nested(structs, value.shape)
    if value.dtype == object:
        return nested([plain(entry, other) for entry in value.ravel(order="F")], value.shape)
    if value.dtype.kind == "U":
        return "".join(value.ravel()) if value.size <= 1 else value.tolist()
    return other(value)
