"""The restricted likelihood of a Gaussian process with a constant mean, and steps that improve it.

The unknowns are log γ per input and log reg. Each output's variance is profiled out. Steps use the
average information matrix, which costs O(n²) per unknown and converges in a few iterations.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._checks.arrays import Array
from ..._checks.exceptions import NumericalError
from ..._core import tiles
from ..._core.runtime import poll
from ..._kernels.algebra import Kernel, slope_kernel
from ..._kernels.matrices import compiled
from ..._solvers.dense import DenseSystem, Workspace

# On inputs of deviation 1.
LOG_GAMMA_RANGE = np.log([1e-7, 1e3])
LARGEST_REG = 1e3
# The deviation of a weak prior on log γ, which matters only when samples are very few.
_PRIOR_WIDTH = 5.0
_LONGEST_STEP = np.array([1.5, 5.0])  # in log γ and in log reg


def least_reg(n: int) -> float:
    """Below this, rounding in the kernel matrix outweighs reg."""
    return float(6e-16 * np.sqrt(n))


class Candidate(NamedTuple):
    family: Kernel  # with gamma 1
    theta: Array  # log γ, then log reg
    cost: float = np.inf  # minus the log likelihood
    loo: float = np.inf  # the leave-one-out RMSE

    @property
    def gamma(self) -> Array:
        return np.exp(self.theta[:-1])

    @property
    def reg(self) -> float:
        return float(np.exp(self.theta[-1]))


class Factorization:
    """One candidate, factorised on standardised samples. Raises NumericalError if it can't be.

    It lives in `space`, so the next trial there ends it.
    """

    def __init__(self, candidate: Candidate, X: Array, Y: Array, space: Workspace) -> None:
        poll()
        self.U, n = X * candidate.gamma, len(X)
        self._system = DenseSystem(
            self._matrix(candidate.family, space), candidate.reg, np.ones((n, 1))
        )
        self.coef, (self.offset,) = self._system.solve(Y)
        self.variances = np.maximum(np.sum(Y * self.coef, axis=0) / (n - 1), 1e-300)
        cost = (n - 1) * np.log(self.variances).sum() + Y.shape[1] * self._system.log_determinant()
        prior = np.sum(self._prior_offsets(candidate) ** 2) / _PRIOR_WIDTH**2
        self.candidate = candidate._replace(cost=(cost + prior) / 2, loo=np.inf)
        self._W: Array | None = None

    def _matrix(self, k: Kernel, space: Workspace) -> Array:
        U = self.U
        return tiles.matrix(compiled(k, U.shape[1]), U, U, space.square(len(U))).T

    @staticmethod
    def _prior_offsets(candidate: Candidate) -> Array:
        return candidate.theta[:-1] + np.log(2 * np.sqrt(len(candidate.theta)))

    @property
    def W(self) -> Array:
        if self._W is None:
            self._W = self._system.inverse()
        return self._W

    def left_out_errors(self) -> Array:
        return self.coef / self.W.diagonal()[:, None]

    def scored(self) -> Candidate:
        return self.candidate._replace(loo=float(np.sqrt(np.mean(self.left_out_errors() ** 2))))

    def objective(self, loo_weight: float) -> float:
        """The cost, plus the log leave-one-out error of each value with the weight `loo_weight`."""
        if not loo_weight:
            return self.candidate.cost
        return self.candidate.cost + loo_weight * self.coef.size * float(
            np.log(self.scored().loo + 1e-300)
        )

    def derivatives(self, loo_weight: float, spaces: list[Workspace]) -> tuple[Array, Array]:
        """The objective's gradient, and the average information matrix in place of its Hessian.

        This uses up the trial.
        """
        U, W, (n, q), reg = self.U, self.W, self.coef.shape, self.candidate.reg
        factor, slopes = slope_kernel(self.candidate.family)
        S = self._matrix(slopes, spaces[0])
        S[np.diag_indices(n)] = 0  # it meets zero distances, and would only add rounding
        d, powers = U.shape[1], np.hstack([np.ones((n, 1)), U, U * U])
        errors = self.left_out_errors()
        pull = errors / W.diagonal()[:, None] * (loo_weight * n * q / (np.sum(errors**2) + 1e-300))
        gradient, information = np.zeros(d + 1), np.zeros((d + 1, d + 1))
        for alpha, back, variance in zip(self.coef.T, (W @ pull).T, self.variances, strict=True):
            # ∂A/∂log γⱼ is factor · S · (uⱼ − uⱼᵀ)², so its product with α needs no n×n×d array.
            sums = factor * (S @ (alpha[:, None] * powers))
            moved = U * (U * sums[:, :1] - 2 * sums[:, 1 : d + 1]) + sums[:, d + 1 :]
            moved = np.column_stack([moved, reg * alpha])
            gain = alpha @ moved / variance
            gradient -= gain / 2 + back @ moved
            information += (moved.T @ (W @ moved) / variance - np.outer(gain, gain) / (n - 1)) / 2

        def traces(M: Array) -> Array:
            """Of M times each ∂A."""
            along_reg = reg * np.trace(M)
            sums = factor * (np.multiply(M, S, out=product) @ powers[:, : d + 1])
            return np.append(2 * np.sum(U * (U * sums[:, :1] - sums[:, 1:]), axis=0), along_reg)

        product = spaces[1].square(n).T
        gradient += q / 2 * traces(W)
        if loo_weight:
            W *= np.sqrt(np.abs(np.sum(pull * errors, axis=1)))
            gradient += traces(np.matmul(W, W.T, out=product.T).T)
        gradient[:-1] += self._prior_offsets(self.candidate) / _PRIOR_WIDTH**2
        information[np.arange(d), np.arange(d)] += 1 / _PRIOR_WIDTH**2
        return gradient, information * (1 + loo_weight / 2)


def factorize(
    candidate: Candidate, X: Array, Y: Array, space: Workspace | None = None
) -> Factorization:
    """Raises reg until the matrix can be factorised."""
    theta = candidate.theta.copy()
    theta[-1] = max(theta[-1], np.log(least_reg(len(X))))
    while True:
        try:
            return Factorization(candidate._replace(theta=theta), X, Y, space or Workspace())
        except NumericalError:
            if theta[-1] > 0:
                raise
            theta[-1] += 0.7


def _step(theta: Array, gradient: Array, information: Array, n: int, reach: float) -> Array:
    """A damped Newton step within the limits, and no longer than `reach` times the longest."""
    counts = [len(theta) - 1, 1]
    low = np.repeat([LOG_GAMMA_RANGE[0], np.log(least_reg(n))], counts)
    high = np.repeat([LOG_GAMMA_RANGE[1], np.log(LARGEST_REG)], counts)
    longest = reach * np.repeat(_LONGEST_STEP, counts)
    free = ~((theta <= low + 1e-9) & (gradient > 0) | (theta >= high - 1e-9) & (gradient < 0))
    step = np.zeros(len(theta))
    while free.any():
        scale = longest[free]
        curvatures, axes = np.linalg.eigh(information[np.ix_(free, free)] * np.outer(scale, scale))
        pull = axes.T @ (scale * (gradient + information @ (step * ~free))[free])
        for damping in np.geomspace(1e-3, 1e9, 60):
            step[free] = -scale * (axes @ (pull / (np.maximum(curvatures, 0) + damping)))
            if np.all(np.abs(step[free]) <= scale):
                break
        outside = free & ((theta + step < low) | (theta + step > high))
        if not outside.any():
            break
        step[outside] = (np.clip(theta + step, low, high) - theta)[outside]
        free &= ~outside
    return step


def maximize_likelihood(
    candidate: Candidate, X: Array, Y: Array, trials: int, enough: float, loo_weight: float = 0
) -> Candidate:
    """Take steps until one promises to gain less than `enough`, or the trials are used up."""
    space, *spare = Workspace(), Workspace(), Workspace()
    fresh: Factorization | None = factorize(candidate, X, Y, space)
    assert fresh is not None
    best, least, reach = fresh.scored(), fresh.objective(loo_weight), 1.0
    for _ in range(trials):
        if fresh is not None:
            (gradient, information), fresh = fresh.derivatives(loo_weight, spare), None
        step = _step(best.theta, gradient, information, len(X), reach)
        promised = -gradient @ step - step @ information @ step / 2
        if not promised > enough:
            break
        try:
            trial = Factorization(best._replace(theta=best.theta + step), X, Y, space)
            gained = least - trial.objective(loo_weight)
        except NumericalError:
            gained = -np.inf
        if gained > 0:
            fresh, best, least = trial, trial.scored(), least - gained
        length = np.abs(step / np.repeat(_LONGEST_STEP, [len(step) - 1, 1])).max()
        reach = min(1.0, 2 * reach) if gained > promised / 4 else length / 3
    return best
