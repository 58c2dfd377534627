"""What the values at some centres leave open at other points."""

import contextlib

from .._checks.arrays import Array, magnitude
from .._checks.exceptions import NumericalError
from .._kernels.algebra import Kernel, least_degree
from .._kernels.matrices import diagonal, matrix, row_blocks
from .._kernels.polynomial import Tail
from .dense import DenseSystem, polynomial_frame, square_matrix


class PowerFunction:
    """It factorises the kernel matrix of the centres once. Of `tail`, only the terms matter."""

    def __init__(self, k: Kernel, centers: Array, ridge: float | Array, tail: Tail | None) -> None:
        self._k, self._centers, self._system = k, centers, None
        if tail is None and least_degree(k) >= 0 and len(centers):
            tail = Tail.spanning(centers, least_degree(k))
        self._tail = tail
        if len(centers):
            self._system = self._factorized(ridge)

    def _factorized(self, ridge: float | Array) -> DenseSystem:
        P = self._tail.basis(self._centers) if self._tail else None
        if P is not None:
            polynomial_frame(P)
        # Centres that depend on each other need a little extra, which can only raise the result.
        for extra in (0, 1e-15, 1e-14, 1e-13, 1e-12, 1e-10):
            A = square_matrix(self._k, self._centers)
            with contextlib.suppress(NumericalError):
                return DenseSystem(A, ridge + extra * magnitude(A), P)
        raise NumericalError("power needs a positive definite kernel, which this one is not.")

    def squared(self, X: Array) -> Array:
        """At finite points. Rounding can make it slightly negative."""
        result = diagonal(self._k, X)
        for block in row_blocks(len(X), len(self._centers)) if self._system else ():
            assert self._system is not None
            K = matrix(self._k, X[block], self._centers).T
            result[block] -= self._system.explained(
                K, self._tail.basis(X[block]) if self._tail else None
            )
        return result
