"""The kernel matrix of the training set, without storing more of it than a budget allows."""

import numpy as np

from ..._checks.arrays import Array
from ..._core import tiles
from ..._core.lapack import cholesky
from ..._core.memory import available_memory
from ..._core.plans import ExpansionPlan
from ..._core.rows import RowCache
from ..._kernels.algebra import Kernel, is_builtin
from ..._kernels.lifting import lifted
from ..._kernels.matrices import compiled, diagonal, finite_values, matrix, row_source
from ..._kernels.suitability import is_surely_definite
from ..._solvers.dense import Workspace

# Below this time per entry, computing a row again is quicker than fetching it from memory.
_COSTLY_NS = 2.0
_MOST_CHECKED = 3000


class Gram:
    """One instance serves all outputs, on up to `threads` threads at once."""

    def __init__(self, k: Kernel, X: Array, cache_bytes: float, threads: int) -> None:
        self._k, self._X = k, X = lifted(k, X)
        self.diagonal = diagonal(k, X)
        if min(cache_bytes, 8.0 * len(X) ** 2) > 1e8:
            cache_bytes = min(cache_bytes, available_memory() / 2)
        self._budget_within = cache_bytes / 2 / threads
        self._kernel = compiled(k, X.shape[1]) if is_builtin(k) else None
        if self._kernel is not None and self._kernel.pair_ns > _COSTLY_NS:
            self._kernel = None
        self.rows = RowCache(row_source(k, X), X, cache_bytes / 2, threads)

    def rows_within(self, members: Array) -> RowCache:
        """A cache for one thread, of the rows and columns `members`."""
        X = self._X[members]
        return RowCache(row_source(self._k, X), X, self._budget_within, 1, self.rows, members)

    def block(self, members: Array, workspace: Workspace) -> Array:
        """The rows and columns `members`, in Fortran order."""
        block = workspace.square(len(members))
        if self._kernel is None:
            self.rows.fill_block(members, block)
        else:
            tiles.matrix(self._kernel, self._X[members], self._X[members], block)
        return block.T

    def times(self, vector: Array, rows: Array | slice = slice(None)) -> Array:
        """A @ vector, or some rows of that, at a cost that follows the vector's nonzeros."""
        used = np.flatnonzero(vector)
        if self._kernel is None:
            return finite_values(self.rows.combine(used, vector[used])[rows])
        X = self._X[rows]
        out = np.empty((len(X), 1))
        ExpansionPlan(self._kernel, self._X[used], vector[used, None], None).fill(X, out, None)
        return finite_values(out[:, 0])


def is_indefinite(k: Kernel, X: Array, coef: Array) -> bool:
    """Whether K(X, X) shows a negative direction, which would make the duality gap meaningless.

    Of many samples it takes those with the largest coefficients, where the solver has followed one.
    """
    if is_surely_definite(k, X.shape[-1]):
        return False
    points = X[np.argsort(-np.abs(coef).max(axis=1), kind="stable")[:_MOST_CHECKED]]
    A = finite_values(matrix(k, points, points))
    rounding = 1e-7 * np.abs(A).max() + np.finfo(float).tiny
    if np.abs(A - A.T).max() > 10 * rounding:
        return True
    A[np.diag_indices(len(A))] += rounding * np.sqrt(len(A))
    return not cholesky(A.T)
