"""The sparse system of a Wendland kernel with small support, by conjugate gradients.

The preconditioner is a sparse approximate inverse Cholesky factor: each point is predicted from its
nearest predecessors. That takes out the close pairs which make the system ill-conditioned.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg
from scipy.spatial import cKDTree

from .._checks.arrays import Array, magnitude
from .._checks.exceptions import NumericalError
from .._core.memory import require_memory
from .._core.runtime import poll, threads
from .._kernels.algebra import Kernel, unscaled
from .._kernels.matrices import compiled, row_blocks
from .._runtime.blas import serial_blas
from .dense import polynomial_frame

_PREDECESSORS = 24
_MAX_ITERATIONS = 5000


class SparseSystem:
    """Has the `solve` of DenseSystem. `gamma` makes the support a unit ball."""

    def __init__(
        self, k: Kernel, X: Array, gamma: Array, reg: float | Array, P: Array | None
    ) -> None:
        factor, base = unscaled(k)
        self._factor = factor
        self._profile = compiled(base, X.shape[1]).profile
        self._gamma, self._P = gamma, P
        # In the order of a tree, neighbours are near in memory.
        scaled = (X - X[0]) * gamma
        self._order = cKDTree(scaled).indices
        self._X, self._reg = X[self._order], np.broadcast_to(reg, len(X))[self._order]
        tree = cKDTree(scaled[self._order])
        self._A = self._matrix(tree)
        self._G = self._inverse_factor(tree)

    def _values(self, rows: Array, columns: Array) -> Array:
        r2 = sum(
            ((inputs[rows] - inputs[columns]) * gamma) ** 2
            for inputs, gamma in zip(self._X.T, self._gamma, strict=True)
        )
        return self._factor * self._profile(np.asarray(r2))

    def _matrix(self, tree: cKDTree) -> sparse.csr_array:
        n = len(self._X)
        neighbors = tree.query_ball_point(tree.data[:: n // 500], 1.0, return_length=True).mean()
        require_memory(
            45.0 * n * neighbors,
            f"A sparse kernel matrix with about {neighbors:.0f} neighbours per point",
            "Raise gamma to shrink the support, or use partition or vkoga.",
        )
        pairs = tree.query_pairs(1.0, output_type="ndarray")
        values = np.empty(len(pairs))
        for block in row_blocks(len(pairs), 1):
            values[block] = self._values(*pairs[block].T)
        upper = sparse.csr_array((values, tuple(pairs.T)), shape=(n, n))
        return sparse.csr_array(upper + upper.T + sparse.diags(self._factor + self._reg))

    def _inverse_factor(self, tree: cKDTree) -> sparse.csr_array:
        n, size = len(self._X), _PREDECESSORS + 1
        identity, blocks = np.eye(size), []
        for block in row_blocks(n, size**2):
            poll()
            own = np.arange(n)[block, None]
            near = tree.query(tree.data[block], 2 * size, workers=threads())[1]
            near = np.take_along_axis(near, np.argsort(near >= own, axis=1, kind="stable"), axis=1)
            near = np.hstack([own, near[:, : size - 1]])
            used = near < own
            used[:, 0] = True
            local = self._values(near[:, :, None], near[:, None, :])
            local *= used[:, :, None] & used[:, None, :]
            local += identity * (
                ~used[:, None, :] + self._reg[near][:, None, :] + 1e-13 * self._factor
            )
            rows = np.linalg.solve(local, identity[None, :, :1])[..., 0]
            rows /= np.sqrt(np.abs(rows[:, :1]))
            starts = np.concatenate([[0], np.cumsum(used.sum(axis=1))])
            blocks.append(sparse.csr_array((rows[used], near[used], starts), shape=(len(own), n)))
        return sparse.csr_array(sparse.vstack(blocks))

    def _solve_one(self, y: Array) -> Array:
        G, Gt, unit = self._G, self._G.T, magnitude(y)
        preconditioner = LinearOperator(G.shape, lambda r: Gt @ (G @ r), dtype=float)
        coef = np.empty(len(y))
        # The caller judges the result by its residual, so the flag is not needed.
        coef[self._order], _ = cg(
            self._A,
            y[self._order] / unit,
            rtol=1e-13,
            maxiter=_MAX_ITERATIONS,
            M=preconditioner,
            callback=lambda _: poll(),
        )
        return coef * unit

    def _solve_all(self, Y: Array) -> Array:
        with serial_blas:
            return np.column_stack([self._solve_one(y) for y in Y.T])

    def solve(self, Y: Array) -> tuple[Array, Array]:
        if self._P is None:
            return self._solve_all(Y), np.zeros((0, Y.shape[1]))
        Q, R = polynomial_frame(self._P)
        coef, Z = self._solve_all(Y), self._solve_all(Q)
        weights = np.linalg.solve(Q.T @ Z, Q.T @ coef)
        return coef - Z @ weights, np.linalg.solve(R, weights)

    def singular(self, detail: str) -> NumericalError:
        return NumericalError(
            f"The sparse kernel matrix is numerically singular{detail}: some points nearly "
            "coincide, or the kernel's d is below the data's. Raise reg or gamma, or lower k."
        )
