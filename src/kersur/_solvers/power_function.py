"""What the values at some centres leave open at other points."""

import contextlib
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from .._checks.arrays import Array, magnitude
from .._checks.exceptions import NumericalError
from .._core.powers import PackedFactor, PowersAtPoint
from .._kernels.algebra import Kernel, is_builtin, least_degree
from .._kernels.lifting import lifting
from .._kernels.matrices import compiled, diagonal, matrix, row_blocks
from .._kernels.polynomial import Tail
from .dense import DenseSystem, polynomial_frame, square_matrix

# With more centres, a second copy of the factor costs more memory than its speed is worth.
_MOST_PACKED = 4096
# Draws may miss this share of the variance at a node. With less, their terms cancel ever more.
_LEFT_OUT = 1e-3


class PowerFunction:
    """It factorises the kernel matrix of the centres once. Of `tail`, only the terms matter."""

    def __init__(self, k: Kernel, centers: Array, ridge: float | Array, tail: Tail | None) -> None:
        self.kernel, self._centers, self._system = k, centers, None
        if tail is None and least_degree(k) >= 0 and len(centers):
            tail = Tail.spanning(centers, least_degree(k))
        self._tail = tail
        if len(centers):
            self._system = self._factorized(ridge)
        self._lift, self._packed = None, None
        if self._system and is_builtin(k) and tail is None and len(centers) <= _MOST_PACKED:
            self._lift = lifting(k, centers)
            plain, points = (self._lift.kernel, self._lift(centers)) if self._lift else (k, centers)
            self._packed = PackedFactor(compiled(plain, points.shape[1]), points, self._system.L)

    def _factorized(self, ridge: float | Array) -> DenseSystem:
        P = self._tail.basis(self._centers) if self._tail else None
        if P is not None:
            polynomial_frame(P)
        # Centres that depend on each other need a little extra, which can only raise the result.
        for extra in (0, 1e-15, 1e-14, 1e-13, 1e-12, 1e-10):
            A = square_matrix(self.kernel, self._centers)
            with contextlib.suppress(NumericalError):
                return DenseSystem(A, ridge + extra * magnitude(A), P)
        raise NumericalError("power needs a positive definite kernel, which this one is not.")

    def squared(self, X: Array) -> Array:
        """At finite points. Rounding can make it slightly negative."""
        if self._packed:
            return self._packed.squared(self._lift(X) if self._lift else np.ascontiguousarray(X))
        result = diagonal(self.kernel, X)
        for block in row_blocks(len(X), len(self._centers)) if self._system else ():
            assert self._system is not None
            K = matrix(self.kernel, X[block], self._centers).T
            result[block] -= self._system.explained(
                K, self._tail.basis(X[block]) if self._tail else None
            )
        return result

    @staticmethod
    def together(functions: "Sequence[PowerFunction]", warps: Array) -> PowersAtPoint | None:
        """Return them as one call for single points, if all are compiled. Each has a warp table."""
        factors = [each._packed for each in functions if each._packed]
        lifts = [each._lift.compiled if each._lift else None for each in functions]
        return PowersAtPoint(factors, lifts, warps) if len(factors) == len(functions) else None

    def cholesky_factor(self) -> Array:
        """Return that of the centres' matrix, in its lower triangle, if there is no polynomial."""
        return self._system.L if self._system else np.zeros((0, 0))

    def _newton_basis(self, X: Array) -> Array:
        """Return a column for each point, whose products are what the centres explain."""
        if not self._system:
            return np.zeros((0, len(X)))
        K = matrix(self.kernel, X, self._centers).T
        return linalg.solve_triangular(
            self._system.L, K, lower=True, overwrite_b=True, check_finite=False
        )

    def covariances(self, X: Array, Z: Array) -> Array:
        """Of each row of X with each of Z, given the centres; without a polynomial."""
        result = matrix(self.kernel, X, Z)
        if self._system and X is Z:  # this way it is symmetric, and has less rounding
            return np.asarray(result - (V := self._newton_basis(X)).T @ V)
        if self._system:
            coef = self._system.solve(matrix(self.kernel, self._centers, Z))[0]
            for block in row_blocks(len(X), len(self._centers)):
                result[block] -= matrix(self.kernel, X[block], self._centers) @ coef
        return result

    def draws(self, nodes: Array, noise: Array, by_node: bool, floor: float) -> tuple[Array, Array]:
        """Return centres and coefficients of kernel sums that have these covariances at the nodes.

        `noise` is standard normal, with a row for each node and a column for each sum. With
        `by_node` it meets the symmetric root of the covariance, so a row acts near its own node.
        Variances far below the `floor` don't matter.
        """
        K, V = matrix(self.kernel, nodes, nodes), self._newton_basis(nodes)
        C, rounding = K - V.T @ V, 2e-15 * K.diagonal().max() + _LEFT_OUT * floor
        if not C.diagonal().max() > rounding:
            return nodes[:0], noise[:0]
        sizes = np.sqrt(C.diagonal().clip(0) + rounding / _LEFT_OUT)
        R, pivots, rank, _ = linalg.lapack.dpstrf(C / sizes / sizes[:, None], _LEFT_OUT)
        R, pivots = np.triu(R[:rank]), pivots - 1
        if by_node:
            left, _, right = linalg.svd(R, False, check_finite=False)
            noise = left @ (right @ noise[pivots])
        own, used = (
            linalg.solve_triangular(R[:, :rank], noise[:rank], check_finite=False),
            pivots[:rank],
        )
        own /= sizes[used, None]
        if not self._system:
            return nodes[used], own
        known = linalg.solve_triangular(self._system.L, V[:, used] @ own, trans="T", lower=True)
        return np.concatenate([self._centers, nodes[used]]), np.r_[-known, own]
