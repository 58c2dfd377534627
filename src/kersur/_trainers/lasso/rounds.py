"""The lasso on all samples, without their kernel matrix."""

import contextlib
from typing import NamedTuple

import numpy as np

from ..._checks.arrays import Array, row_norms
from ..._checks.samples import Layout
from ..._kernels.algebra import Kernel
from ..._kernels.matrices import finite_values, matrix
from ..._models.base import values_at
from ..._models.expansion import Expansion
from ..._runtime.blas import serial_blas
from ..._solvers.least_squares import LeastSquares
from .subproblem import descended

_IDLE_ROUNDS = 4
_MOST_ROUNDS = 500
_MOST_SUSPECTS, _SUSPECTS_PER_ENTRY = 600, 8
_NEIGHBORS = 5
_WORTH_THREADS = 2e9
# With several outputs, Newton steps need a start at a reg that is at most so much larger.
_PATH_STEP = 0.2


class Sparse(NamedTuple):
    """Coefficients for some rows, and how good they are for this reg."""

    reg: float
    rows: Array
    coef: Array
    objective: float
    gap: float  # relative to the objective
    pulls: Array  # for each sample, the norm of its column's correlation with the residual


class LassoProblem:
    def __init__(self, k: Kernel, X: Array, Y: Array, weights: Array | None) -> None:
        self._k, self._X, self._Y, self._weights = k, X, Y, weights
        self.rounds = 0

    def _sum(self, centers: Array, coef: Array) -> Array:
        return finite_values(values_at(Expansion(self._k, centers, coef, Layout()), self._X))

    def judged(self, reg: float, rows: Array, coef: Array) -> Sparse:
        """The residual, shrunk until no column correlates with it by over reg, is a dual point."""
        residual = self._Y - self._sum(self._X[rows], coef)
        pull = residual if self._weights is None else self._weights[:, None] * residual
        pulls, squares = row_norms(self._sum(self._X, pull)), float(np.sum(pull * residual))
        objective = squares / 2 + reg * float(row_norms(coef).sum())
        share = reg / max(pulls.max(), reg, 1e-300)
        dual = share * np.sum(pull * self._Y) - share**2 * squares / 2
        return Sparse(
            reg, rows, coef, objective, max(0.0, 1 - dual / objective) if objective else 0.0, pulls
        )

    def empty(self) -> Sparse:
        """At the least reg for which that is the solution."""
        nothing = np.zeros(0, dtype=np.intp), self._Y[:0]
        return self.judged(float(self.judged(1.0, *nothing).pulls.max()), *nothing)

    def _entering(self, point: Sparse) -> Array:
        """The worst violators, but first those that are the worst among their neighbours."""
        excess = point.pulls - point.reg
        excess[point.rows] = 0
        count = 20 + len(point.rows) // 2
        most = min(_MOST_SUSPECTS, _SUSPECTS_PER_ENTRY * count, np.sum(excess > 0))
        suspects = np.argsort(-excess)[:most]
        if len(suspects) > count:
            K = matrix(self._k, self._X[suspects], self._X[suspects])
            distances = np.subtract(K.diagonal() / 2, K, out=K)
            near = np.argpartition(distances, _NEIGHBORS, axis=1)[:, :_NEIGHBORS]
            worse = np.sum(near < np.arange(len(suspects))[:, None], axis=1)
            suspects = suspects[np.argsort(worse, kind="stable")[:count]]
        return suspects

    def _round(self, point: Sparse, tol: float) -> Sparse:
        rows, q = np.r_[point.rows, self._entering(point)], self._Y.shape[1]
        if len(rows) == 0:
            return point
        system = LeastSquares(self._k, self._X[rows], q, len(self._X))
        # BLAS's threads would go on spinning, in the way of the next sum's.
        is_small = len(self._X) * len(rows) ** 2 < _WORTH_THREADS
        with serial_blas if is_small else contextlib.nullcontext():
            system.add(self._X, self._Y, self._weights)
        (R, B), coef = np.hsplit(system.R[: len(rows)], [len(rows)]), np.zeros((len(rows), q))
        coef[: len(point.rows)] = point.coef
        with serial_blas:
            coef = descended(R, B, point.reg, coef, tol / 4)
        self.rounds += 1
        return self.judged(point.reg, rows[used := coef.any(axis=1)], coef[used])

    def solved(self, reg: float, start: Sparse, tol: float) -> Sparse:
        while self._Y.shape[1] > 1 and reg < _PATH_STEP * start.reg:
            start = self._round(self.judged(_PATH_STEP * start.reg, start.rows, start.coef), tol)
        best = point = self.judged(reg, start.rows, start.coef)
        idle, least_gap = 0, point.gap
        for _ in range(_MOST_ROUNDS):
            if best.gap <= tol or idle >= _IDLE_ROUNDS:
                break
            point = self._round(point, tol)
            gains = point.objective < best.objective * (1 - 1e-10) or point.gap < 0.7 * least_gap
            idle, least_gap = 0 if gains else idle + 1, min(least_gap, point.gap)
            if point.objective <= best.objective * (1 + 1e-12) or point.gap <= tol:
                best = point
        return best
