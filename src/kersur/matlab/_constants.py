"""KerMor's stop flags, norms and helpers."""

import enum
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks.arrays import Array, row_norms
from .._checks.options import choice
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


def error_function(function: Any) -> Callable[[Array], Array]:
    if not callable(function):
        function = getattr(Norm, choice("ErrorFun", function, ["L1", "L2", "Linf"]))
    return lambda x: np.asarray(function(x), dtype=float).reshape(x.shape[1])


class Utils:
    """KerMor's helpers."""

    @staticmethod
    def createCombinations(*ranges: ArrayLike) -> Array:
        """All combinations as columns, with the first range varying fastest.

        Examples
        --------
        >>> ks.matlab.Utils.createCombinations([1, 2], [5, 6])
        array([[1., 2., 1., 2.],
               [5., 5., 6., 6.]])
        """
        grids = np.meshgrid(*(columns("A range", r).ravel() for r in ranges), indexing="ij")
        return np.array([grid.ravel(order="F") for grid in grids])
