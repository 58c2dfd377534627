"""Proximal steps on the dual, each solved by a semismooth Newton method on the free set.

The step from a centre c minimises the dual plus ‖β − c‖² / 2σ. Its solution is the fixed point of
w → shrink(c + σ(y − Aw − b)), where `shrink` soft-thresholds by σε and clips to ±C. That map is
piecewise linear, so Newton's method with a line search ends at the solution, with exact zeros.
A Newton step factorises A + I/σ on the free samples only, which is regular whatever A is. As σ
grows, the centres converge superlinearly.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import linalg

from ..._checks.arrays import Array
from ..._core.lapack import cholesky
from ..._core.runtime import poll
from ..._runtime.threads import serial_loops
from ..._solvers.dense import Workspace
from .problem import EPS, Point, Problem, dot

MAX_FREE = 6000
_GROWTH = 6.0
_STEPS_PER_CENTER = 60


def _root(increasing: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import brentq

    if increasing(low) >= 0:
        return low
    if increasing(high) <= 0:
        return high
    return float(brentq(increasing, low, high, xtol=1e-300, rtol=4 * EPS, disp=False))


class _ProximalStep:
    """Works on the `members`: the free samples, and those nearest to becoming free."""

    def __init__(self, problem: Problem, start: Point, sigma: float, workspace: Workspace) -> None:
        self.start, self.sigma, self.workspace = start, sigma, workspace
        pull, free = np.maximum(*problem.pulls(start)), problem.is_free(start.beta)
        count = min(len(pull), 2 * free.sum() + 1000)
        lowest = min(np.partition(pull, -count)[-count], -2 * abs(pull.max()))
        self.members = np.flatnonzero(free | (pull >= lowest))
        self.problem = problem.within(self.members)
        self.center = self.w = start.beta[self.members]
        self.residual, self.offset = start.residual[self.members], start.offset
        self.total = self.center.sum() - start.beta.sum()  # what an offset makes w sum to

    def spread(self, values: Array, others: Array) -> Array:
        whole = others.copy()
        whole[self.members] = values
        return whole

    def times(self, step: Array, rows: Array | slice = slice(None)) -> Array:
        whole = self.spread(step, np.zeros(len(self.start.beta)))
        return self.problem.gram.times(whole, self.members[rows])

    def shrink(self, u: Array) -> Array:
        width, bound = self.sigma * self.problem.epsilon, self.problem.bound
        return np.clip(u - np.clip(u, -width, width), -bound, bound)

    def argument(self) -> Array:
        return self.center + self.sigma * (self.residual - self.offset)

    def balance(self) -> None:
        """Move the offset until the coefficients sum to zero."""
        u = self.argument()
        reach = self.sigma * self.problem.epsilon + min(np.max(self.problem.bound), abs(self.total))
        low, high = u.min() - reach, u.max() + reach
        self.offset += (
            _root(lambda t: self.total - self.shrink(u - t).sum(), low, high) / self.sigma
        )

    def direction(self, target: Array, free: Array) -> tuple[Array, float] | None:
        """The Newton step in w and in the offset."""
        step = target - self.w
        if len(free) == 0:
            return step, 0.0
        right = step[free] / self.sigma
        step[free] = 0
        right -= self.times(step, free)
        A = self.problem.gram.block(self.members[free], self.workspace)
        A[np.diag_indices(len(free))] += 1 / self.sigma
        if not cholesky(A):
            return None
        solved, of_ones = linalg.cho_solve(
            (A, True), np.column_stack([right, np.ones(len(free))]), check_finite=False
        ).T
        shift = 0.0
        if self.problem.has_offset:
            shift = (self.w.sum() + step.sum() + solved.sum() - self.total) / of_ones.sum()
        step[free] = solved - shift * of_ones
        return step, shift

    def is_solution(self, w: Array, errors: Array, target: Array, free: Array) -> bool:
        """Whether every sample is still on the piece of `shrink` that the step assumed."""
        pieces = self.shrink(self.center + self.sigma * errors) - target
        pieces[free] = 0
        signs = np.sign(target[free]) if self.problem.epsilon else np.sign(w[free])
        inside = (signs * w[free] >= 0).all() and (np.abs(w) <= self.problem.bound)[free].all()
        return bool(inside and np.abs(pieces).max() <= self.sigma * self.start.noise)

    def newton(self) -> Array | bool:
        """One step. Return the solution, or else whether it is worth going on."""
        poll()
        if self.problem.has_offset:
            self.balance()
        u = self.argument()
        target = self.shrink(u)
        free = np.flatnonzero(self.problem.is_free(target))
        if len(free) > MAX_FREE or (direction := self.direction(target, free)) is None:
            return False
        step, shift = direction
        change = self.times(step)
        w = target.copy()
        w[free] = self.w[free] + step[free]
        if self.is_solution(w, self.residual - change - self.offset - shift, target, free):
            return self.spread(w, self.start.beta)
        along = dot(change, self.w) + shift * self.total
        curvature, motion = dot(change, step), change + shift
        length = _root(
            lambda t: along + t * curvature - dot(motion, self.shrink(u - t * self.sigma * motion)),
            0.0,
            1.0,
        )
        # No descent is left to measure along a direction that A annihilates: take it whole.
        length = length or 1.0
        self.w, self.residual = self.w + length * step, self.residual - length * change
        self.offset += length * shift
        return True


def step_seconds(n: int, free: int) -> float:
    """A rough cost of one Newton step."""
    return (
        free**3 / 1.2e11 + 2e-9 * free**2 + 5e-10 * min(n, 3 * free) * free + 2e-4
        if free <= MAX_FREE
        else np.inf
    )


def proximal_points(problem: Problem, point: Point, caution: float) -> Iterator[tuple[Point, int]]:
    """Ever better points, each with the Newton steps it took, for as long as they can be found.

    A larger `caution` starts with shorter, easier proximal steps.
    """
    largest_sigma = 1 / (100 * EPS * (problem.gram.diagonal.max() or 1.0))
    violation = max(np.max(problem.pulls(point)), point.noise)
    sigma = (np.abs(point.beta).max() or 1.0) / (caution * violation)
    workspace = Workspace()
    while True:
        sigma = min(sigma, largest_sigma)
        proximal, steps = _ProximalStep(problem, point, sigma, workspace), 0
        outcome: Array | bool = True
        while outcome is True and steps < _STEPS_PER_CENTER:
            with serial_loops():  # BLAS has the cores
                outcome, steps = proximal.newton(), steps + 1
        if isinstance(outcome, bool):
            yield point, steps
            return
        point = problem.point(outcome)
        yield point, steps
        sigma *= _GROWTH if steps > 3 else _GROWTH**2
