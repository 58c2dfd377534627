"""The covariance of values and derivatives together, for the one likelihood."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array
from .._kernels.algebra import Kernel
from .._kernels.lifting import input_gammas
from .._solvers.dense import Workspace
from .._trainers.hermite.functionals import Functionals
from .dataset import Dataset
from .likelihood import Adjoint, Covariance
from .newton import Ranges

# Below this, the matrix of derivatives is singular for any useful kernel.
_LEAST_REG = 1e-12


class HermiteSetting(NamedTuple):
    kernel: Kernel
    reg: float
    gradient_reg: float


class HermiteCovariance:
    """Its hyperparameters are the logarithms of the two nuggets and of a factor on gamma."""

    log_jacobian: float

    def __init__(self, setting: HermiteSetting, data: Dataset) -> None:
        """The outputs of `data` are standardised. A gradient is known for all of them or none."""
        assert data.gradients is not None
        known = ~np.isnan(data.gradients[:, 0])
        self.functionals = functionals = Functionals(setting.kernel, data.X, len(data), known)
        self.Y = functionals.data(data.Y, data.gradients)
        self._is_value, self._rows = functionals.is_value, np.arange(len(functionals))
        self.trend = self._is_value[:, None] * 1.0
        self.ridge = np.where(self._is_value, setting.reg, setting.gradient_reg)
        self.ridge = self.ridge / data.weights[functionals.points]
        # Each derivative is divided by its input's gamma.
        gammas = input_gammas(setting.kernel, data.X.shape[1])[functionals.inputs[~self._is_value]]
        self.log_jacobian = -self.Y.shape[1] * float(np.log(gammas).sum())

    def matrix(self, space: Workspace) -> Array:
        return self.functionals.matrix(self._rows)

    def derivatives(self, adjoint: Adjoint, space: Workspace) -> Array:
        coef, M, in_outputs = adjoint
        ridges = np.column_stack([self._is_value, ~self._is_value]) * self.ridge[:, None]
        in_ridges = np.vstack([(coef.T[:, :, None] * ridges).reshape(-1, 2), M.diagonal() @ ridges])
        change = self.functionals.matrix(self._rows, in_log_gamma=True)
        of_outputs = -self.Y * ~self._is_value[:, None]
        derivative = np.vdot(change, M) + np.vdot(in_outputs, of_outputs)
        derivative += self.Y.shape[1] * np.count_nonzero(~self._is_value)
        in_gamma = np.r_[(change @ coef - 2 * of_outputs).T.ravel(), derivative]
        return np.column_stack([in_ridges, in_gamma])


class HermiteParameters:
    """The `Parametrization` of a `HermiteCovariance`."""

    def __init__(self, start: HermiteSetting, data: Dataset) -> None:
        self._kernel, self._data, low = start.kernel, data, math.log(_LEAST_REG)
        theta = np.log([max(start.reg, _LEAST_REG), max(start.gradient_reg, _LEAST_REG), 1])
        self.ranges = Ranges.of(theta, [low, low, -5], [3, 5, 5], [5, 5, 1])

    def setting(self, theta: Array) -> HermiteSetting:
        reg, gradient_reg, factor = np.exp(theta).tolist()
        k = self._kernel.replace(gamma=factor * np.array(self._kernel.gamma))
        return HermiteSetting(k, reg, gradient_reg)

    def covariance(self, theta: Array) -> Covariance:
        return HermiteCovariance(self.setting(theta), self._data)

    def with_more_noise(self, theta: Array) -> Array:
        return theta + np.log([10, 10, 1])
