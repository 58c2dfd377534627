"""KerMor's objects from files: MAT-files, and exported folders."""

import re
from typing import Any

import numpy as np

from .._checks.annotations import PathLike
from .._checks.exceptions import warn
from .._io.foreign import plain, read_variables
from .._io.limits import BadFile
from .._io.paths import check_path
from . import _kernels
from ._data import ApproxTrainData
from ._expansions import KernelExpansion, ParamTimeKernelExpansion, native_of, part_names
from ._exports import read_export
from ._file_matrix import BlockFinder
from ._kernels import BaseKernel

_KERNELS = [
    "GaussKernel",
    "Wendland",
    "InvMultiquadrics",
    "PolyKernel",
    "LinearKernel",
    "SigmoidKernel",
    "NoKernel",
]
# Where KerMor keeps the kernel of each field.
_KERNEL_PROPERTIES = {"Kernel": "fSK", "TimeKernel": "fTK", "ParamKernel": "fPK"}


def _handle_text(handle: Any) -> str | None:
    if isinstance(handle, dict):
        own = handle.get("function")
        return own if isinstance(own, str) else _handle_text(handle.get("function_handle"))
    return handle if isinstance(handle, str) else None


def _is_product(text: str) -> bool:
    """Whether it is such as @(t, s, p) t .* s .* p."""
    found = re.search(r"@\((\w+),(\w+),(\w+)\)(.*)", text.replace(" ", ""))
    return bool(
        found and sorted(re.sub("[()]", "", found[4]).split(".*")) == sorted(found.groups()[:3])
    )


class _Converter:
    """Called on each value that is not plain data."""

    def __init__(self, blocks: BlockFinder) -> None:
        self._blocks = blocks

    def _property(self, source: Any, *names: str, default: Any = None) -> Any:
        """The first of these that it has; a private one is saved with its class in front."""
        properties = {name.rsplit(".", 1)[-1]: value for name, value in source.properties.items()}
        for name in names:
            if name in properties:
                return plain(properties[name], self)
        if default is None:
            raise ValueError(f"a {source.classname} has no property {names[-1]}")
        return default

    def _kernel(self, source: Any) -> BaseKernel:
        kernel: BaseKernel = getattr(_kernels, source.classname.removeprefix("kernels."))()
        for name in kernel._fields:
            if name not in ("G", "P"):
                value = self._property(source, "f" + name, name).item()
                is_whole = name in ("d", "k", "Degree") and value % 1 == 0
                setattr(kernel, name, int(value) if is_whole else value)
        # KerMor computes with fG and fP, whatever G and P were set to.
        G = self._property(source, "fG", "G", default=np.ones(1))
        kernel.G = G.item() if G.size == 1 else G
        kernel.P = np.ravel(self._property(source, "fP", "P", default=())) - 1.0
        return kernel

    def _expansion(self, source: Any, kexp: KernelExpansion) -> KernelExpansion:
        for name, _ in part_names(kexp):
            kernel = self._property(source, _KERNEL_PROPERTIES[name], name)
            if not isinstance(kernel, BaseKernel):
                raise ValueError(
                    f"kersur lacks an expansion's kernel, {getattr(kernel, 'classname', kernel)}"
                )
            setattr(kexp, name, kernel)
        text = _handle_text(
            self._property(source, "SubKernelCombinationFun", default="@(t,s,p)t.*s.*p")
        )
        if not (text and _is_product(text)):
            raise ValueError(
                f"its SubKernelCombinationFun is {text or 'unreadable'}, and only the product of "
                "the three kernels can be taken from a file"
            )
        centers = self._property(source, "Centers")
        for name in ("xi", "ti", "mui") if isinstance(centers, dict) else ():
            setattr(kexp.Centers, name, centers.get(name))
        kexp.Ma = self._property(source, "Ma")
        Base = self._property(source, "Base", default=np.ones(1))
        kexp.Base = Base.item() if isinstance(Base, np.ndarray) and Base.size == 1 else Base
        return kexp

    def __call__(self, value: Any) -> Any:
        name = getattr(value, "classname", None)
        if not isinstance(name, str) or not isinstance(getattr(value, "properties", None), dict):
            return value
        if name == "data.FileMatrix":
            return self._blocks.assembled(
                lambda key, default: self._property(value, key, default=default)
            )
        if name == "data.ApproxTrainData":
            return ApproxTrainData(
                **{field: self._property(value, field) for field in ApproxTrainData._fields}
            )
        if name == "kernels.KernelExpansion":
            return self._expansion(value, KernelExpansion())
        if name == "kernels.ParamTimeKernelExpansion":
            return self._expansion(value, ParamTimeKernelExpansion())
        return (
            self._kernel(value) if name in [f"kernels.{kernel}" for kernel in _KERNELS] else value
        )


def load(path: PathLike, *names: str, data_folder: PathLike | None = None) -> dict[str, Any]:
    """Read the variables of a MAT-file of version 4 to 7.3, or of Octave's default text format.

    KerMor's training data, expansions and kernels become those of this package. Structs become
    dicts, cells lists and text strings; numbers stay matrices. A cell or struct array that is no
    row or column becomes a list of its rows. Nothing in the file is executed. Objects, sparse
    matrices and files of version 7.3 need the ``matlab`` extra. They are parsed in another process,
    so that a damaged file can't crash this one, and that takes about a second.

    A variable that can't be read is left out, with a warning. If it was asked for by name, or if no
    other is left, that is a ValueError.

    Parameters
    ----------
    path : str or path
    *names : str
        The variables to read; by default all.
    data_folder : str or path, optional
        Where the blocks of each ``data.FileMatrix`` are, if not beside the file.

    Returns
    -------
    dict

    Examples
    --------
    >>> from scipy.io import savemat
    >>> savemat("numbers.mat", {"x": [[1.0, 2.0]], "label": "two"})
    >>> ks.matlab.load("numbers.mat")
    {'x': array([[1., 2.]]), 'label': 'two'}
    """
    source, variables, failures = check_path(path), {}, []
    folders = [source.parent] if data_folder is None else [check_path(data_folder), source.parent]
    convert = _Converter(BlockFinder(folders))
    try:
        found = read_variables(source, names)
    except BadFile as problem:
        raise ValueError(f"The file {source} {problem}.") from None
    for name, value in found.items():
        try:
            if isinstance(value, ValueError):
                raise value
            variables[name] = plain(value, convert)
        except (ValueError, TypeError, AttributeError, RecursionError) as error:
            failures.append(f"Can't read the variable {name} of {source}: {error}.")
    if failures and (names or not variables):
        raise ValueError(" ".join(failures))
    for failure in failures:
        warn(f"{failure} It is left out.")
    return variables


def importFromDirectory(directory: PathLike) -> KernelExpansion:
    """Read the expansion f(x) = coeffs · K(centers, x) that `exportToDirectory` wrote.

    Parameters
    ----------
    directory : str or path
        With kernel.bin, centers.bin and coeffs.bin.

    Returns
    -------
    KernelExpansion

    Examples
    --------
    >>> kexp = ks.matlab.kernels.KernelExpansion(Centers={"xi": [0, 1]}, Ma=[1, -1])
    >>> ks.matlab.exportToDirectory(kexp, "exported")
    >>> ks.matlab.importFromDirectory("exported").Size
    2
    """
    folder = check_path(directory)
    kernel, centers, coef = read_export(folder)
    kexp = KernelExpansion(Kernel=kernel, Centers={"xi": centers}, Ma=coef)
    try:
        native_of(kexp)
    except ValueError as error:
        raise ValueError(
            f"The files in {folder} are damaged, or don't belong together: {error}"
        ) from None
    return kexp
