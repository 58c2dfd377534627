"""The one likelihood: that of a Gaussian process with a constant mean.

It is the restricted likelihood (REML). The outputs are standardised and share one variance, which
is profiled out. So the hardest output has the most say, and an easy one can't buy digits at its
cost. What the hyperparameters are is left to a `Covariance`.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import blas

from .._checks.arrays import Array
from .._core.runtime import poll
from .._solvers.dense import DenseSystem, Workspace

# With a larger nugget, the matrix is far enough from singular for the quicker inverse.
_WELL_CONDITIONED = 1e-9


def least_reg(n: int) -> float:
    """Return the nugget below which rounding in a kernel matrix of n rows outweighs it."""
    return float(6e-16 * np.sqrt(n))


class Adjoint(NamedTuple):
    """The coefficients, and the objective's derivatives in the entries of A and of Y."""

    coef: Array
    in_matrix: Array
    in_outputs: Array


class Covariance(Protocol):
    """The observations and their covariance matrix A, for one value of the hyperparameters θ."""

    @property
    def Y(self) -> Array:
        """The observations, with a standardised column for each output."""

    @property
    def trend(self) -> Array:
        """A column with the share of the constant mean in each observation."""

    @property
    def ridge(self) -> Array:
        """The variance of each observation's noise, which is a part of A."""

    @property
    def log_jacobian(self) -> float:
        """The log determinant of the map from the user's observations to Y."""

    def matrix(self, space: Workspace) -> Array:
        """Return A without the ridge, in Fortran order."""

    def derivatives(self, adjoint: Adjoint, space: Workspace) -> Array:
        """Return a column for each hyperparameter, which ends with the objective's derivative.

        Before that come the vectors ∂A·α − 2·∂y, for each output's coefficients α and values y in
        turn. They give only the curvature, so they may be approximate.
        """


class ExactProcess:
    """The process, given the observations. It raises NumericalError if the matrix is singular.

    It lives in `space`, so the next one there ends it.
    """

    def __init__(self, covariance: Covariance, space: Workspace | None = None) -> None:
        poll()
        self.covariance, Y = covariance, covariance.Y
        A = covariance.matrix(space or Workspace())
        self._system = DenseSystem(A, covariance.ridge, covariance.trend)
        self.coef, (self.offset,) = self._system.solve(Y)
        self._outputs = max(int(Y.any(axis=0).sum()), 1)
        self._freedom = max(len(Y) - 1, 1) * self._outputs
        self.variance = max(float(np.vdot(Y, self.coef)) / self._freedom, 1e-300)
        log_determinant = self._outputs * self._system.log_determinant()
        # Minus the log likelihood.
        self.cost = (self._freedom * np.log(self.variance) + log_determinant) / 2
        self.cost -= covariance.log_jacobian
        self._precision: Array | None = None

    @property
    def precision(self) -> Array:
        """The matrix that takes Y to the coefficients. It takes the place of the factor."""
        if self._precision is None:
            self._precision = self._system.inverse(self.covariance.ridge.min() > _WELL_CONDITIONED)
        return self._precision

    def explained(self, K: Array) -> Array:
        """Return what the observations take from the prior variance at other points.

        K has a column of covariances for each point. Call this before any use of `precision`.
        """
        return self._system.explained(K, np.ones((K.shape[1], 1)))

    def loo_errors(self) -> Array:
        """Return each observation minus its prediction from all the others."""
        return np.asarray(self.coef / (self.precision.diagonal()[:, None] + 1e-300))

    def objective(self, loo_weight: float) -> float:
        """Return the cost, plus `loo_weight` times the log leave-one-out RMSE for each value."""
        if not loo_weight:
            return float(self.cost)
        log_error = np.log(np.mean(self.loo_errors() ** 2) + 1e-300) / 2
        return float(self.cost + loo_weight * self._freedom * log_error)

    def derivatives(self, loo_weight: float, spaces: list[Workspace]) -> tuple[Array, Array]:
        """Return the objective's gradient, and the average information matrix for its Hessian.

        That matrix (Gilmour, Thompson and Cullis, 1995) costs only n² for each hyperparameter.
        """
        W, coef, (n, q) = self.precision, self.coef, self.coef.shape
        M = np.multiply(W.T, self._outputs / 2, out=spaces[0].square(n))
        from_loo = np.zeros((n, q))
        if loo_weight:
            errors = self.loo_errors()
            in_coef = errors / W.diagonal()[:, None]
            in_coef *= loo_weight * self._freedom / (np.sum(errors**2) + 1e-300)
            from_loo = W @ in_coef
            roots = np.sqrt(np.abs(np.sum(in_coef * errors, axis=1)))
            scaled = np.multiply(W, roots, out=spaces[1].square(n).T)
            M += scaled @ scaled.T
        pull = coef / (2 * self.variance) + from_loo
        left, right = np.hstack([pull, coef]), np.hstack([coef, pull])
        blas.dgemm(-0.5, left, right, 1.0, M.T, trans_b=True, overwrite_c=True)
        adjoint = Adjoint(coef, M, coef / self.variance + from_loo)
        columns = self.covariance.derivatives(adjoint, spaces[1])
        moved, gradient = columns[:-1], columns[-1]
        information = moved.T @ (W @ moved.reshape(q, n, -1)).reshape(q * n, -1) / self.variance
        # The profiled variance takes up this part of each change.
        shares = self.coef.T.ravel() @ moved / self.variance
        information -= np.outer(shares, shares) / self._freedom
        return gradient, information * (1 + loo_weight / 2) / 2
