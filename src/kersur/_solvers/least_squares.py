"""Coefficients for given centres, by least squares on all samples."""

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from .._checks.arrays import Array, magnitude
from .._core.runtime import poll
from .._kernels.algebra import Kernel
from .._kernels.matrices import diagonal, matrix, row_blocks
from .._runtime.threads import serial_loops


class LeastSquares:
    """Holds R from the QR factorisation of [K(X, centers), Y], and takes samples block by block.

    A ridge of the size of the rounding in `count` samples is always there: it keeps out
    coefficients so large that their sum would be noise.
    """

    def __init__(self, k: Kernel, centers: Array, q: int, count: float) -> None:
        self._k, self._centers, N = k, centers, len(centers)
        self.R = np.zeros((N + q, N + q), order="F")
        rounding = np.finfo(float).eps * np.sqrt(count) * diagonal(k, centers)
        self.R[np.arange(N), np.arange(N)] = rounding

    def _absorb(self, left: Array, right: Array | float, weights: Array | None = None) -> None:
        N, width = len(self._centers), len(self.R)
        rows = np.empty((len(left), width), order="F")
        rows[:, :N], rows[:, N:] = left, right
        if weights is not None:
            rows *= np.sqrt(weights)[:, None]
        lapack.dtpqrt(0, min(32, width), self.R, rows, overwrite_a=True, overwrite_b=True)
        poll()

    def penalize(self, penalty: Array) -> None:
        """Add ‖penalty · α‖² to the sum of squares."""
        self._absorb(penalty, 0.0)

    def join(self, R: Array) -> None:
        """Add the samples of another system, by its R."""
        self._absorb(R[:, : len(self._centers)], R[:, len(self._centers) :])

    def add(self, X: Array, Y: Array, weights: Array | None = None) -> None:
        with serial_loops():
            for block in row_blocks(len(X), len(self.R), max(2**20, 256 * len(self.R))):
                part = None if weights is None else weights[block]
                self._absorb(matrix(self._k, self._centers, X[block]).T, Y[block], part)

    def coefficients(self, size: int | None = None) -> Array:
        """The best ones, perhaps for the first `size` centres alone."""
        N = len(self._centers)
        used = slice(N if size is None else size)
        if used.stop == 0:  # SciPy 1.12 refuses an empty system
            return self.R[used, N:]
        return linalg.solve_triangular(self.R[used, used], self.R[used, N:], check_finite=False)


def least_squares(
    k: Kernel, centers: Array, X: Array, Y: Array, weights: Array | None = None
) -> Array:
    """α that minimises Σᵢ weightᵢ ‖K(xᵢ, centers) α − yᵢ‖²."""
    unit, count = magnitude(Y), len(X) if weights is None else weights.sum()
    system = LeastSquares(k, centers, Y.shape[1], count)
    system.add(X, Y / unit, weights)
    return unit * system.coefficients()
