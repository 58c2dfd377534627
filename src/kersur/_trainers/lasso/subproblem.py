"""Minimise ½‖Rα − B‖² + reg·Σⱼ‖αⱼ‖ for a small triangular R.

With one output and the signs given, that is a quadratic program. With more, it is the minimum over
η ≥ 0 of ½ tr Bᵀ(I + R diag(η) Rᵀ)⁻¹B + ½ reg² Σ η, where ηⱼ = ‖αⱼ‖ / reg. That is smooth and
convex, and each Newton step on it is a quadratic program.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ..._checks.arrays import Array, row_norms
from .nonnegative import nonnegative_minimum

_NEWTON_STEPS = 3


class _Ridge(NamedTuple):
    """The solution for one η."""

    eta: Array
    cost: float
    coef: Array
    Q: Array  # whose upper block times its transpose is I − (I + R diag(η) Rᵀ)⁻¹
    residual: Array


def _ridge(R: Array, B: Array, reg: float, eta: Array) -> _Ridge:
    used, coef = np.flatnonzero(eta), np.zeros(B.shape)
    if len(used) == 0:
        return _Ridge(eta, float(np.sum(B**2)) / 2, coef, R[:, :0], B)
    Q, T = linalg.qr(
        np.vstack([R[:, used], np.diag(eta[used] ** -0.5)]), mode="economic", check_finite=False
    )
    fitted = Q[: len(R)].T @ B
    coef[used], residual = linalg.solve_triangular(T, fitted), B - Q[: len(R)] @ fitted
    cost = np.sum(residual**2) + np.sum(coef[used] ** 2 / eta[used, None]) + reg**2 * eta.sum()
    return _Ridge(eta, float(cost) / 2, coef, Q, residual)


def _newton_target(R: Array, reg: float, point: _Ridge, tol: float) -> Array:
    """The Hessian is (RᵀM⁻¹R) ∘ (ZZᵀ), with Z the correlations. Its factor is never squared."""
    C = -point.Q @ (point.Q[: len(R)].T @ R)
    C[: len(R)] += R
    Z, size = R.T @ point.residual, len(R)
    C = linalg.qr(C, mode="r", check_finite=False)[0][:size]
    F = np.asfortranarray(np.diag(1e-14 * row_norms(C.T) * row_norms(Z) + 1e-150))
    for column in (Z @ np.linalg.svd(Z, full_matrices=False)[2].T).T:
        F = lapack.dtpqrt(size, min(32, size), F, C * column, overwrite_a=True)[0]
    gradient = (reg**2 - np.sum(Z**2, axis=1)) / 2
    return nonnegative_minimum(F, F @ point.eta, gradient, point.eta, tol * reg**2)


def descended(R: Array, B: Array, reg: float, coef: Array, tol: float) -> Array:
    """The solution, or a step towards it, from these coefficients."""
    if B.shape[1] == 1:
        signs = np.where(coef != 0, np.sign(coef), np.sign(R.T @ (B - R @ coef)))[:, 0]
        signs[signs == 0] = 1
        sizes = nonnegative_minimum(
            R * signs, B[:, 0], np.full(len(R), reg), np.abs(coef[:, 0]), tol * reg
        )
        return (signs * sizes)[:, None]
    point = _ridge(R, B, reg, row_norms(coef) / reg)
    for _ in range(_NEWTON_STEPS):
        target = _newton_target(R, reg, point, tol)
        trials = (_ridge(R, B, reg, (1 - t) * point.eta + t * target) for t in 0.4 ** np.arange(12))
        found = next((trial for trial in trials if trial.cost <= point.cost * (1 + 1e-14)), point)
        point, gain = found, point.cost - found.cost
        if gain < tol * tol * point.cost:
            break
    return point.coef
