"""The Gaussian interpolant without the Gaussian's matrix: RBF-QR in a Chebyshev basis.

On [−1, 1], exp(−ε²(x − z)²) = w(x) w(z) Σₖ sₖ² ψₖ(x) ψₖ(z), with w = exp(−ε²x²). Each ψₖ is the
Chebyshev polynomial Tₖ plus a little of the higher ones, and all that is ill-conditioned is in
sₖ ~ εᵏ. Several inputs give tensor products. The interpolant minimises Σ cₖ² / sₖ² among the series
that meet the data. Once n terms are chosen as pivots, only ratios of the sₖ enter that, and they
are taken from their logarithms.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import linalg
from scipy.linalg import blas

from .._checks.arrays import Array
from .._checks.exceptions import NumericalError
from .._core.runtime import poll

MOST_TERMS = 25_000
HIGHEST_DEGREE = 100
# What is left of a polynomial's values, below which the points can't tell it from earlier ones.
_DEPENDENT = 1e-13
_LOG_NEGLIGIBLE = math.log(1e-8)
# Below this ε the interpolant no longer changes, and the ratios could underflow.
_FLATTEST = 1e-5


class _Axis:
    """log sₖ, and the matrix whose column k has the Chebyshev coefficients of ψₖ."""

    def __init__(self, epsilon: float) -> None:
        from scipy.special import gammaln

        if epsilon == 0:
            self.logs, self.mixing = np.zeros(1), np.ones((1, 1))
            return
        k, n = np.arange(HIGHEST_DEGREE + 1), np.arange(HIGHEST_DEGREE + 60)[:, None]
        half = np.maximum(n - k, 0) // 2
        # exp(2ε²xz) = Σₙ (2ε²)ⁿ xⁿ zⁿ / n!, and these are the logarithms of xⁿ's coefficients.
        in_chebyshev = (
            gammaln(n + 1) - gammaln(half + 1) - gammaln(half + k + 1) + ((k > 0) - n) * math.log(2)
        )
        roots = (n * (math.log(2) + 2 * math.log(epsilon)) - gammaln(n + 1)) / 2 + in_chebyshev
        self.logs = roots.diagonal().copy()
        E = np.exp(np.where((n >= k) & ((n - k) % 2 == 0), roots - self.logs, -np.inf))
        self.mixing = np.linalg.cholesky(E.T @ E) * np.exp(
            np.minimum(self.logs[:, None] - self.logs, 50)
        )


def _terms(axes: list[_Axis], least: float) -> tuple[Array, Array]:
    """The degrees of all terms whose log s is at least this, and that; largest first."""
    powers, logs = np.zeros((1, 0), dtype=np.intp), np.zeros(1)
    for position, axis in enumerate(axes):
        sums, to_come = logs[:, None] + axis.logs, sum(a.logs.max() for a in axes[position + 1 :])
        rows, degrees = np.nonzero(sums + to_come >= least)
        powers, logs = np.column_stack([powers[rows], degrees]), sums[rows, degrees]
        if len(logs) > MOST_TERMS:
            raise ValueError(
                f"interpolate_flat would need over {MOST_TERMS} terms for these points and this "
                "gamma. Use fewer points or a smaller gamma, or else interpolate."
            )
    order = np.argsort(-logs, kind="stable")
    return powers[order], logs[order]


def _polynomials(U: Array, powers: Array) -> Array:
    values = np.ones((len(U), len(powers)))
    for column, degrees in zip(U.T, powers.T, strict=True):
        values *= chebyshev.chebvander(column, degrees.max())[:, degrees]
    return values


def _pivots(T: Array, logs: Array) -> list[int]:
    """In turn, the term with the largest s times what is new in it. Grids leave some out."""
    left, chosen = np.asfortranarray(T) / math.sqrt(len(T)), list[int]()
    while len(chosen) < len(T):
        poll()
        sizes = np.sqrt(np.einsum("ij,ij->j", left, left))
        sizes[chosen] = 0
        if sizes.max() < _DEPENDENT:
            break
        chosen.append(
            int(np.where(sizes < _DEPENDENT, -np.inf, logs + np.log(sizes + 1e-300)).argmax())
        )
        direction = left[:, chosen[-1]] / sizes[chosen[-1]]
        for _ in range(2):  # once leaves too much rounding behind
            left = blas.dger(-1.0, direction, direction @ left, a=left, overwrite_a=True)
    return chosen


def _basis(U: Array, axes: list[_Axis]) -> tuple[Array, Array, list[int]]:
    """All terms that matter, their log s, and the pivots among them."""
    least, deepest, count = 0.0, sum(axis.logs.min() for axis in axes), 0
    step = (
        -max((axis.logs[-1] for axis in axes if len(axis.logs) > 1), default=-1.0)
        / HIGHEST_DEGREE
        / 2
    )
    while True:
        powers, logs = _terms(axes, least)
        if len(logs) >= max(len(U), 1.3 * count) or least <= deepest:
            pivots, count = _pivots(_polynomials(U, powers), logs), len(logs)
            if len(pivots) == len(U):
                break
            if least <= deepest or count > 40 * len(U):
                raise NumericalError(
                    "No polynomials can tell these points apart in double precision: some nearly "
                    "coincide, or too many are evenly spaced on one line. Use fewer, or "
                    "interpolate with a reg."
                )
        least -= step
    # Two more degrees serve as well for terms that the pivots' ψ mix in.
    powers, logs = _terms(axes, min(least, logs[pivots].min() + _LOG_NEGLIGIBLE) - 4 * step)
    return powers, logs, pivots


def _mixing(axes: list[_Axis], powers: Array) -> list[Any]:
    """Sparse factors, one per input, of the matrix from ψ's coefficients to Chebyshev's."""
    from scipy import sparse

    strides = (HIGHEST_DEGREE + 1) ** np.arange(len(axes), dtype=np.int64)
    keys, factors = powers @ strides, []
    order = np.argsort(keys)
    for axis, degrees, stride in zip(axes, powers.T, strides, strict=True):
        rows, half = np.nonzero(degrees[:, None] >= 2 * np.arange(degrees.max() // 2 + 1))
        wanted = keys[rows] - 2 * half * stride
        columns = order[np.searchsorted(keys, wanted, sorter=order)]
        entries = axis.mixing[degrees[rows], degrees[rows] - 2 * half] * (keys[columns] == wanted)
        factors.append(sparse.csr_array((entries, (rows, columns)), shape=(len(keys), len(keys))))
    return factors


def chebyshev_series(U: Array, Y: Array, epsilon: Array) -> tuple[Array, Array]:
    """The degrees and coefficients of the series that, times w, is the interpolant.

    The points U lie in [−1, 1]ᵈ. An input with ε = 0 gets no terms.
    """
    targets = Y * np.exp(np.sum((epsilon * U) ** 2, axis=1))[:, None]
    axes = [_Axis(e * max(1, _FLATTEST / epsilon.max()) if e else 0) for e in epsilon]
    powers, logs, pivots = _basis(U, axes)
    T, mixing = _polynomials(U, powers), _mixing(axes, powers)
    Q = linalg.qr(T[:, pivots])[0]
    R = Q.T @ T
    # What should be zero must be so exactly, since large ratios will multiply it.
    R[np.sqrt(np.cumsum(R[::-1] ** 2, axis=0)[::-1] / len(U)) < _DEPENDENT] = 0
    for factor in mixing:
        R = R @ factor
    lu = linalg.lu_factor(R[:, pivots])
    shares = linalg.lu_solve(lu, R)
    shares[:, pivots] = np.eye(len(U))
    stable = (shares * np.exp(np.minimum(2 * (logs - logs[pivots, None]), 690))).T
    coef = stable @ np.linalg.solve(shares @ stable, linalg.lu_solve(lu, Q.T @ targets))
    for factor in mixing:
        coef = factor @ coef
    used = (np.abs(coef) > 1e-18 * np.abs(coef).max(axis=0)).any(axis=1)
    used[0] = True
    return powers[used], coef[used]
