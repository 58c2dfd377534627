"""Maximum likelihood for any parametrization, by Newton steps within a trust region."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from .._checks.arrays import Array
from .._checks.exceptions import NumericalError
from .._runtime.budget import current_budget
from .._solvers.dense import Workspace
from .likelihood import Covariance, ExactProcess

_LEAST_DAMPING = 1e-3
# The information matrix has about the curvature for a scale, and half of it for a direction that
# the data fix well. So each step measures a factor on it, within this range.
_STIFFNESS = 1.0, 2.5


class Ranges(NamedTuple):
    """An entry for each hyperparameter. The prior is normal; a precision of 0 makes it flat."""

    start: Array
    low: Array
    high: Array
    longest_step: Array
    prior_mean: Array
    prior_precision: Array

    @classmethod
    def of(
        cls,
        start: ArrayLike,
        low: ArrayLike,
        high: ArrayLike,
        longest_step: ArrayLike,
        prior_mean: ArrayLike = 0.0,
        prior_precision: ArrayLike = 0.0,
    ) -> Ranges:
        """Here one number may stand for all entries."""
        start = np.atleast_1d(np.clip(start, low, high))
        others = low, high, longest_step, prior_mean, prior_precision
        return cls(start, *(np.zeros(len(start)) + np.asarray(array) for array in others))

    @classmethod
    def joined(cls, parts: Sequence[Ranges]) -> Ranges:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def prior_cost(self, theta: Array) -> float:
        return float(self.prior_precision @ (theta - self.prior_mean) ** 2 / 2)


class Parametrization(Protocol):
    """A map from hyperparameters to a process."""

    @property
    def ranges(self) -> Ranges: ...

    def covariance(self, theta: Array) -> Covariance: ...

    def with_more_noise(self, theta: Array) -> Array:
        """Return theta with a larger nugget, for when the matrix is singular."""


class Point:
    """The objective at one theta: minus the log posterior density, with any leave-one-out term."""

    def __init__(
        self, problem: Parametrization, theta: Array, loo_weight: float, spaces: list[Workspace]
    ) -> None:
        """`spaces` are three: two for the derivatives, and one for the matrix."""
        self.theta, self._ranges, self._loo_weight = theta, problem.ranges, loo_weight
        self._spaces, self.posterior = spaces, ExactProcess(problem.covariance(theta), spaces[2])
        self.objective = self._ranges.prior_cost(theta) + self.posterior.objective(loo_weight)

    def derivatives(self) -> tuple[Array, Array]:
        precision, offset = self._ranges.prior_precision, self.theta - self._ranges.prior_mean
        gradient, information = self.posterior.derivatives(self._loo_weight, self._spaces)
        return gradient + precision * offset, information + np.diag(precision)


class Optimum(NamedTuple):
    theta: Array
    cost: float  # minus the log likelihood
    loo_errors: Array

    @classmethod
    def at(cls, point: Point) -> Optimum:
        return cls(point.theta, point.posterior.cost, point.posterior.loo_errors())


def _damped_step(gradient: Array, hessian: Array, damping: float) -> tuple[Array, float]:
    """Return the step with the least damping, from this one up, that has no entry above 1."""
    while damping < 1e30:
        _, step, failed = lapack.dposv(hessian + damping * np.eye(len(gradient)), -gradient)
        if not failed and (longest := np.abs(step).max()) <= 1:
            return step, damping
        damping *= 4 if failed or not longest < 1e6 else max(2, longest)
    return np.zeros(len(gradient)), _LEAST_DAMPING


def _bounded_step(
    theta: Array, gradient: Array, hessian: Array, ranges: Ranges, reach: float, damping: float
) -> tuple[Array, float]:
    """A hyperparameter that would cross its bound stops there, and the others are solved anew."""
    low, high = ranges.low, ranges.high
    free = ~((theta <= low + 1e-9) & (gradient > 0) | (theta >= high - 1e-9) & (gradient < 0))
    step = np.zeros(len(theta))
    while free.any():
        scale = reach * ranges.longest_step[free]
        pull = (gradient + hessian @ (step * ~free))[free]
        shares, damping = _damped_step(
            scale * pull, hessian[free][:, free] * np.outer(scale, scale), damping
        )
        step[free] = scale * shares
        outside = free & ((theta + step < low) | (theta + step > high))
        if not outside.any():
            break
        step[outside] = (np.clip(theta + step, low, high) - theta)[outside]
        free &= ~outside
    return step, damping


def first_point(
    problem: Parametrization, loo_weight: float = 0, spaces: list[Workspace] | None = None
) -> Point:
    """Evaluate the start, with as much more noise as it takes to factorise its matrices."""
    theta = problem.ranges.start
    while True:
        try:
            return Point(problem, theta, loo_weight, spaces or 3 * [Workspace()])
        except NumericalError:
            theta = problem.with_more_noise(theta)
            if (theta > problem.ranges.high).any():
                raise


def maximize_likelihood(
    problem: Parametrization,
    trials: int,
    enough: float,
    loo_weight: float = 0,
) -> Optimum:
    """Step until a step promises to gain less than `enough`, or the trials or the time run out."""
    ranges, spaces, started = problem.ranges, [Workspace() for _ in range(3)], time.perf_counter()
    point: Point | None = first_point(problem, loo_weight, spaces)
    assert point is not None
    best, least, reach, damping = Optimum.at(point), point.objective, 1.0, _LEAST_DAMPING
    stiffness = 1.0
    for trial in range(trials):
        if current_budget().seconds_left < (time.perf_counter() - started) / (trial + 0.5):
            break
        if point is not None:
            (gradient, hessian), point = point.derivatives(), None
        damping = max(damping / 64, _LEAST_DAMPING)
        step, damping = _bounded_step(
            best.theta, gradient, stiffness * hessian, ranges, reach, damping
        )
        slope, curvature = -gradient @ step, step @ hessian @ step
        if not (promised := slope - stiffness * curvature / 2) > enough:
            break
        try:
            candidate = Point(problem, best.theta + step, loo_weight, spaces)
            gained = least - candidate.objective
        except NumericalError:
            gained = -np.inf
        if gained > 0:
            point, best, least = candidate, Optimum.at(candidate), candidate.objective
        stiffness = float(np.clip(2 * (slope - gained) / (curvature + 1e-300), *_STIFFNESS))
        length = np.abs(step / ranges.longest_step).max()
        reach = min(1.0, 2 * reach) if gained > promised / 4 else length / 3
    return best
