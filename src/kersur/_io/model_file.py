"""`save` and `load`."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from .._checks.annotations import PathLike
from .._models.base import Model, check_model
from .._models.dynamic import DynamicModel
from . import foreign, mat5, octave_text
from .limits import BadFile
from .paths import check_path, replacing
from .schema import FORMAT, from_struct, to_struct

_LARGEST_VARIABLE = 2**31 - 2**20  # bytes, in a MAT-file of version 7


def _bytes_in(value: Any) -> int:
    if isinstance(value, dict) or getattr(value, "dtype", None) == np.dtype(object):
        return sum(map(_bytes_in, value.values() if isinstance(value, dict) else value.flat))
    return getattr(value, "nbytes", 0)


def save(path: PathLike, model: Model | DynamicModel) -> None:
    """Write a model to a compressed MAT-file, as the plain struct ``model``.

    `load` gives it back bit for bit, in this and every later release. MATLAB and Octave open it
    with their own ``load``. If the save fails, an older file of that name stays whole.

    Parameters
    ----------
    path : str or path
        Used as given; ``.mat`` is the usual ending.
    model : Model or DynamicModel
        With built-in kernels, and at most 2 GB of numbers.

    See Also
    --------
    load : Reads the file.
    export_c : A model as source code.

    Examples
    --------
    >>> ks.save("bell.mat", ks.expansion(ks.kernel("gauss"), [0.0], [1.0]))
    """
    from scipy.io import savemat

    target, struct = (
        check_path(path),
        to_struct(model if isinstance(model, DynamicModel) else check_model(model)),
    )
    if _bytes_in(struct) > _LARGEST_VARIABLE:
        raise ValueError("This model has over 2 GB of numbers, which a MAT-file can't hold.")
    with replacing(target) as file:
        savemat(file, {"model": struct}, do_compression=True)  # type: ignore[arg-type]


def _variables(path: Path) -> dict[str, Any]:
    with open(path, "rb") as file:
        data = file.read(128)
        if octave_text.has_header(data):
            return octave_text.read_values(data + file.read(), expands=False)
        if mat5.has_header(data):
            return mat5.read_structs(data + file.read())
    if foreign.has_hdf5_header(data):
        variables = {}
        for name, value in foreign.read_variables(path).items():
            with contextlib.suppress(RecursionError):
                variables[name] = foreign.plain(value, lambda other: other)
        return variables
    if len(data) < 128 and b"MATLAB".startswith(data[:6]):
        raise BadFile(f"is {'truncated' if data else 'empty'}: it has only {len(data)} bytes")
    raise BadFile("is not a MAT-file, so not a kersur model. From Octave, use save('-v7', ...)")


def _model_structs(struct: dict[str, Any]) -> list[dict[str, Any]]:
    """Wherever they are, since MATLAB code may have renamed the variable or wrapped it."""
    if isinstance(struct.get("format"), str) and struct["format"] == FORMAT:
        return [struct]
    return [found for v in struct.values() if isinstance(v, dict) for found in _model_structs(v)]


def load(path: PathLike) -> Model | DynamicModel:
    """Read a model that `save` wrote, even if MATLAB or Octave has loaded and saved it since.

    Nothing in the file is executed.

    Parameters
    ----------
    path : str or path
        The file to read.

    Returns
    -------
    Model or DynamicModel

    Raises
    ------
    ValueError
        If the file is truncated, damaged, not a model, or from a newer format.

    See Also
    --------
    save : Writes the file.
    kersur.matlab.load : For KerMor's files.

    Examples
    --------
    >>> ks.save("bell.mat", ks.expansion(ks.kernel("gauss"), [0.0], [1.0]))
    >>> ks.load("bell.mat")
    Expansion(kernel('gauss', gamma=1.0), N=1, d=1, q=1)
    """
    source = check_path(path)
    try:
        structs = _model_structs(variables := _variables(source))
        for name, value in variables.items() if not structs else ():
            if isinstance(value, ValueError):
                raise BadFile(f"has no model, unless in {name}, which can't be read: {value}")
        if not structs:
            raise BadFile(
                "is not a kersur model: it has no struct whose format is 'kersur'. For KerMor's "
                "and other MAT-files, use kersur.matlab.load"
            )
        if len(structs) > 1:
            raise BadFile(f"holds {len(structs)} models. Save each to a file of its own")
        try:
            return from_struct(structs[0])
        except (ValueError, TypeError) as error:
            raise BadFile(f"is damaged: {str(error).rstrip('.')}") from error
    except BadFile as problem:
        raise ValueError(f"The file {source} {problem}.") from None
