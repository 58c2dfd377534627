"""KerMor's big-endian files: a vector or matrix is its int32 sizes, then its doubles row by row."""

import contextlib
import math
from pathlib import Path

import numpy as np

from .._arrays import Array
from .._files.paths import PathLike, check_path, replacing
from ._expansions import KernelExpansion
from ._kernels import GaussKernel, Wendland

# An empty matrix can claim any other size for free.
_WIDEST_EMPTY = 2**16


def read_array(path: Path, axes: int) -> Array:
    size = path.stat().st_size
    with open(path, "rb") as file:
        if size < 4 * axes:
            raise ValueError(f"{path} is truncated: it has only {size} bytes.")
        shape = np.frombuffer(file.read(4 * axes), ">i4").tolist()
        count = math.prod(shape)
        if min(shape) < 0 or size != 4 * axes + 8 * count or max(shape) > (count or _WIDEST_EMPTY):
            raise ValueError(
                f"{path} is truncated or damaged: its header claims the shape {tuple(shape)}, but "
                f"it has {size} bytes."
            )
        return np.frombuffer(file.read(), ">f8").astype(float).reshape(shape)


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
    match read_array(folder / "kernel.bin", 1)[:5].tolist():
        case [1, Gamma]:
            kernel: GaussKernel | Wendland = GaussKernel(Gamma)
        case [2, Gamma, d, k] if d.is_integer() and k.is_integer():
            kernel = Wendland(Gamma=Gamma, d=int(d), k=int(k))
        case other:
            raise ValueError(
                f"{folder / 'kernel.bin'} holds {other}, but must be (1, Gamma) for a Gaussian or "
                "(2, Gamma, d, k) for a Wendland kernel."
            )
    centers, coef = (read_array(folder / name, 2) for name in ("centers.bin", "coeffs.bin"))
    kexp = KernelExpansion(Kernel=kernel, Centers={"xi": centers}, Ma=coef)
    try:
        kexp._native()
    except ValueError as error:
        raise ValueError(
            f"The files in {folder} are damaged, or don't belong together: {error}"
        ) from None
    return kexp


def export_to_directory(kexp: KernelExpansion, directory: PathLike) -> None:
    folder, native, kernel = check_path(directory), kexp._native(), kexp.Kernel
    if not native.is_direct or not isinstance(kernel, GaussKernel | Wendland):
        raise ValueError(
            "KerMor's binary files hold only a Gaussian or Wendland kernel of the state, without G "
            "or P. Use kersur.save(path, to_model(kexp))."
        )
    description = [1, kernel.Gamma]
    if isinstance(kernel, Wendland):
        description = [2, kernel.Gamma, kernel.d, kernel.k]
    arrays = {
        "kernel": np.array(description),
        "centers": native.model.centers.T,
        "coeffs": native.model.coef.T,
    }
    folder.mkdir(parents=True, exist_ok=True)
    # No old file is replaced until all three new ones are written.
    with contextlib.ExitStack() as files:
        for name, array in arrays.items():
            file = files.enter_context(replacing(folder / f"{name}.bin"))
            file.write(np.array(array.shape, ">i4").tobytes() + array.astype(">f8").tobytes())
            file.flush()
