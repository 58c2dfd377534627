"""Coefficients for given centres, by least squares on all samples."""

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from .._checks.arrays import Array, magnitude
from .._core.runtime import poll
from .._kernels.algebra import Kernel
from .._kernels.matrices import diagonal, matrix, row_blocks
from .._runtime.threads import serial_loops


def triangular_factor(
    k: Kernel, centers: Array, X: Array, Y: Array, penalty: Array | None = None
) -> Array:
    """R from the QR factorisation of [K(X, centers), Y], taken block by block.

    The upper triangular `penalty` adds ‖penalty · α‖² to the sum of squares. A ridge of the size of
    rounding is always there: it keeps out coefficients so large that their sum would be noise.
    """
    N, width = len(centers), len(centers) + Y.shape[1]
    rounding = np.finfo(float).eps * np.sqrt(len(X)) * diagonal(k, centers)
    R = np.zeros((width, width), order="F")
    R[np.arange(N), np.arange(N)] = rounding

    def absorb(left: Array, right: Array | float) -> None:
        rows = np.empty((len(left), width), order="F")
        rows[:, :N], rows[:, N:] = left, right
        lapack.dtpqrt(0, min(32, width), R, rows, overwrite_a=True, overwrite_b=True)
        poll()

    if penalty is not None:
        absorb(penalty, 0.0)
    with serial_loops():
        for block in row_blocks(len(X), width, max(2**20, 256 * width)):
            absorb(matrix(k, centers, X[block]).T, Y[block])
    return np.triu(R)


def leading_coefficients(R: Array, size: int, q: int) -> Array:
    """The best coefficients for the first `size` centres alone."""
    return linalg.solve_triangular(R[:size, :size], R[:size, len(R) - q :], check_finite=False)


def least_squares(k: Kernel, centers: Array, X: Array, Y: Array) -> Array:
    """α that minimises ‖K(X, centers) α − Y‖."""
    unit = magnitude(Y)
    R = triangular_factor(k, centers, X, Y / unit)
    return unit * leading_coefficients(R, len(centers), Y.shape[1])
