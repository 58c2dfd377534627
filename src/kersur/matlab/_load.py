"""KerMor's objects from files: MAT-files, and exported folders."""

from typing import Any

import numpy as np

from .._io.foreign import plain, read_variables
from .._io.paths import PathLike, check_path
from . import _kernels
from ._data import ApproxTrainData
from ._expansions import KernelExpansion, ParamTimeKernelExpansion, native_of, part_names
from ._exports import read_export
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


def _property(source: Any, *names: str) -> Any:
    """The first of these that the object has; a private one is saved with its class in front."""
    properties = {name.rsplit(".", 1)[-1]: value for name, value in source.properties.items()}
    for name in names:
        if name in properties:
            return plain(properties[name], _converted)
    raise ValueError(f"a {source.classname} has no property {names[-1]}")


def _file_matrix(source: Any) -> Any:
    block = np.asarray(_property(source, "cachedBlock"))
    shape = tuple(_property(source, name).item() for name in ("n", "m"))
    if _property(source, "nBlocks").item() != 1 or block.shape != shape:
        raise ValueError(
            "a data.FileMatrix keeps its values in other files, as blocks. In MATLAB, turn it into "
            "a plain matrix and save that"
        )
    return block


def _kernel(source: Any) -> BaseKernel:
    kernel: BaseKernel = getattr(_kernels, source.classname.removeprefix("kernels."))()
    for name in kernel._fields:
        if name not in ("G", "P"):
            value = _property(source, "f" + name, name).item()
            setattr(
                kernel,
                name,
                int(value) if name in ("d", "k", "Degree") and value % 1 == 0 else value,
            )
    # KerMor computes with fG and fP, whatever G and P were set to.
    if {"fG", "G"} & source.properties.keys():
        G = _property(source, "fG", "G")
        kernel.G = G.item() if G.size == 1 else G
    if {"fP", "P"} & source.properties.keys():
        kernel.P = np.ravel(_property(source, "fP", "P")) - 1.0
    return kernel


def _expansion(source: Any, kexp: KernelExpansion) -> KernelExpansion:
    for name, _ in part_names(kexp):
        kernel = _property(source, _KERNEL_PROPERTIES[name], name)
        if not isinstance(kernel, BaseKernel):
            raise ValueError(
                f"kersur lacks an expansion's kernel, {getattr(kernel, 'classname', kernel)}"
            )
        setattr(kexp, name, kernel)
    centers = _property(source, "Centers")
    for name in ("xi", "ti", "mui") if isinstance(centers, dict) else ():
        setattr(kexp.Centers, name, centers.get(name))
    kexp.Ma = _property(source, "Ma")
    if "Base" in source.properties:
        Base = _property(source, "Base")
        kexp.Base = Base.item() if Base.size == 1 else Base
    return kexp


def _converted(value: Any) -> Any:
    name = getattr(value, "classname", None)
    if not isinstance(name, str) or not isinstance(getattr(value, "properties", None), dict):
        return value
    if name == "data.FileMatrix":
        return _file_matrix(value)
    if name == "data.ApproxTrainData":
        return ApproxTrainData(
            **{field: _property(value, field) for field in ApproxTrainData._fields}
        )
    if name == "kernels.KernelExpansion":
        return _expansion(value, KernelExpansion())
    if name == "kernels.ParamTimeKernelExpansion":
        return _expansion(value, ParamTimeKernelExpansion())
    return _kernel(value) if name in [f"kernels.{kernel}" for kernel in _KERNELS] else value


def load(path: PathLike) -> dict[str, Any]:
    """Read the variables of a MAT-file of version 5 to 7.3. It needs the ``matlab`` extra.

    KerMor's training data, expansions and kernels become those of this package. Structs become
    dicts, cells lists and text strings; numbers stay matrices. Nothing in the file is executed.

    Parameters
    ----------
    path : str or path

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
    source, variables = check_path(path), {}
    for name, value in read_variables(source).items():
        try:
            variables[name] = plain(value, _converted)
        except (ValueError, TypeError, AttributeError, RecursionError) as error:
            raise ValueError(f"Can't read the variable {name} of {source}: {error}.") from error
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
