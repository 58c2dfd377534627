"""KerMor's stop flags, norms and helpers."""

import enum
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks.annotations import PathLike
from .._checks.arrays import Array, row_norms
from .._checks.options import choice
from .._io.paths import check_path
from ._exports import write_arrays
from ._records import columns


class StopFlag(enum.IntEnum):
    """Why an algorithm stopped."""

    ABS_ERROR = 1
    REL_ERROR = 2
    MAX_SIZE = 3
    NEGATIVE_POWFUN = 4
    MAX_ITER = 5
    SUCCESS = 6
    NO_SUPPORT_VECTORS_FOUND = 7
    TOL_OK = 8


class Norm:
    """Norms of each column of a matrix.

    Examples
    --------
    >>> ks.matlab.Norm.L2([[3, 0], [4, 1]])
    array([5., 1.])
    """

    @staticmethod
    def L1(x: ArrayLike) -> Array:
        return np.asarray(np.abs(columns("x", x)).sum(axis=0))

    @staticmethod
    def L2(x: ArrayLike) -> Array:
        return row_norms(columns("x", x).T)

    @staticmethod
    def Linf(x: ArrayLike) -> Array:
        return np.asarray(np.abs(columns("x", x)).max(axis=0))

    @staticmethod
    def LG(x: ArrayLike, G: ArrayLike) -> Array:
        """√(xᵀGx)."""
        x, G = columns("x", x), columns("G", G)
        return np.asarray(
            np.sqrt(np.maximum(np.sum(x * (G * x if G.size == 1 else G @ x), axis=0), 0))
        )

    @staticmethod
    def normalizeL2(x: ArrayLike) -> Array:
        """Each column over its 2-norm. Zero stays zero."""
        sizes = Norm.L2(x)
        return np.asarray(columns("x", x) / np.where(sizes > 0, sizes, 1))


def error_function(function: Any) -> Callable[[Array], Array]:
    if not callable(function):
        function = getattr(Norm, choice("ErrorFun", function, ["L1", "L2", "Linf"]))
    return lambda x: np.asarray(function(x), dtype=float).reshape(x.shape[1])


class Utils:
    """KerMor's helpers."""

    @staticmethod
    def createCombinations(*ranges: ArrayLike) -> Array:
        """All combinations of ranges, or of a list of them, as columns. The first varies fastest.

        Examples
        --------
        >>> ks.matlab.Utils.createCombinations([1, 2], [5, 6])
        array([[1., 2., 1., 2.],
               [5., 5., 6., 6.]])
        """
        if (
            len(ranges) == 1
            and isinstance(cell := ranges[0], list | tuple)
            and any(map(np.ndim, cell))
        ):
            ranges = tuple(cell)
        grids = np.meshgrid(*(columns("A range", r).ravel() for r in ranges), indexing="ij")
        return np.array([grid.ravel(order="F") for grid in grids])

    @staticmethod
    def getBoundingBox(V: ArrayLike) -> tuple[Array, Array]:
        """The least and the largest entry of each row, as columns."""
        V = columns("V", V)
        return V.min(axis=1, keepdims=True), V.max(axis=1, keepdims=True)

    @staticmethod
    def findVecInMatrix(A: ArrayLike, B: ArrayLike) -> Array:
        """For each column of B, the index of the first equal column of A, or −1."""
        A, B = columns("A", A), columns("B", B)
        B = B.T if B.shape == (1, len(A)) else B
        if len(A) != len(B):
            raise ValueError(f"A and B need the same number of rows, not {len(A)} and {len(B)}.")
        first: dict[tuple[float, ...], int] = {}
        for index, column in enumerate(A.T.tolist()):
            first.setdefault(tuple(column), index)
        return np.array([first.get(tuple(column), -1) for column in B.T.tolist()], dtype=np.intp)


class Util:
    """Writes single files in KerMor's binary format."""

    @staticmethod
    def saveRealMatrix(A: ArrayLike, name: str, folder: PathLike = ".") -> None:
        write_arrays(check_path(folder), {name: columns("A", A)})

    @staticmethod
    def saveRealVector(v: ArrayLike, name: str, folder: PathLike = ".") -> None:
        write_arrays(check_path(folder), {name: columns("v", v).ravel(order="F")})
