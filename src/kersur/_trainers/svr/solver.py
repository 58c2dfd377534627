"""Solve the dual for one output: by SMO, then by Newton steps once SMO has cost about as much."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._checks.arrays import Array
from .first_order import Rounds
from .problem import Point, Problem, dot
from .second_order import proximal_points, step_seconds

# SMO gets the time of this many Newton steps before they take over.
_SMO_HEAD_START = 35
# With steps this cheap, Newton's method goes on past the tolerance to the exact solution.
_POLISH_SECONDS = 4e-3
_EXACT = 1e-12
_STALLED_ROUNDS = 50
_MOST_NOISE = 1e-4


class Settings(NamedTuple):
    tol: float  # of the gap, relative to the objective
    max_iterations: int
    second_order: bool = True
    pairs: bool = True
    # If given, it replaces `tol`. It is in the units of the objective.
    absolute_tol: float | None = None

    def target(self, point: Point) -> float:
        return self.tol * point.objective if self.absolute_tol is None else self.absolute_tol


class Solution(NamedTuple):
    point: Point
    epsilon: float
    iterations: int
    stop: str  # "tol", "max_iter" or "stalled"


def feasible_start(problem: Problem, beta: Array) -> Point:
    """A point near `beta` that is feasible, and no worse than zero."""
    bound = problem.bound
    beta = np.where(np.abs(beta) > bound * (1 - 1e-14), np.sign(beta) * bound, beta)
    excess = beta.sum()
    if problem.has_offset and abs(excess) > 1e-14 * np.abs(beta).sum():
        heavy = beta * excess > 0
        beta[heavy] *= 1 - excess / beta[heavy].sum()
    point = problem.point(beta)
    slope = dot(beta, problem.y) - problem.epsilon * np.abs(beta).sum()
    curvature = dot(beta, problem.y - point.residual)
    if slope >= curvature / 2:
        return point
    return problem.point(beta * (max(slope, 0) / curvature if curvature > 0 else 0))


class _Solver:
    def __init__(
        self, problem: Problem, point: Point, settings: Settings, report: Callable[[float], None]
    ) -> None:
        self.problem, self.point, self.settings, self.report = problem, point, settings, report
        self.iterations = 0
        self.rounds = Rounds(settings.pairs)
        self.widening = 0.0
        self.records, self.idle_rounds = (-math.inf, math.inf), 0  # the best dual value and gap

    def is_solved(self, point: Point) -> bool:
        return point.gap <= self.settings.target(point) and not self.problem.intrusion(point)

    def newton_seconds(self) -> float:
        beta = self.point.beta
        return step_seconds(len(beta), int(self.problem.is_free(beta).sum()))

    def newton(self, caution: float) -> None:
        least_gap, setbacks = math.inf, 0
        # A Newton step moves all n coefficients, so a limit of under n iterations rules it out.
        if self.settings.max_iterations < len(self.point.beta):
            return
        for point, steps in proximal_points(self.problem, self.point, caution):
            if self.iterations + steps > self.settings.max_iterations:
                return
            self.iterations += steps
            setbacks += point.gap > 0.9 * least_gap
            least_gap = min(least_gap, point.gap)
            if self.is_solved(point) or not self.is_solved(self.point):
                self.point = point
            self.report(self.point.relative_gap)
            solved = self.is_solved(self.point)
            if solved and (
                self.point.relative_gap < _EXACT or self.newton_seconds() > _POLISH_SECONDS
            ):
                return
            if setbacks > (1 if solved else 8) or self.iterations >= self.settings.max_iterations:
                return

    def _note_progress(self, problem: Problem, point: Point) -> None:
        """Count the rounds in a row that set no record."""
        penalty = problem.epsilon * np.abs(point.beta).sum()
        dual = dot(point.beta, problem.y + point.residual) / 2 - penalty
        records = max(dual, self.records[0]), min(point.gap, self.records[1])
        self.idle_rounds = self.idle_rounds + 1 if records == self.records else 0
        self.records = records

    def smo(self, max_steps: int) -> int:
        problem, point, target = self.problem, self.point, self.settings.target(self.point)
        if point.gap <= target and not self.widening:
            # SMO leaves free samples on both sides of the tube's wall. Aiming at a slightly wider
            # tube puts them all outside, for a quarter of the gap that is allowed.
            cost = problem.bounds_times(problem.is_free(point.beta)) + np.max(problem.bound)
            self.widening = min(problem.intrusion(point), target / (4 * cost))
            self.records = -math.inf, math.inf
        if self.widening:
            problem = dataclasses.replace(problem, epsilon=problem.epsilon + self.widening)
            point, target = problem.point(point.beta, point.residual), 0.0
        point, steps = self.rounds.run(problem, point, target, max_steps)
        self._note_progress(problem, point)
        # The narrower tube's own best offset would push one wall back onto the samples.
        offset = point.offset if self.widening else None
        self.point = self.problem.point(point.beta, point.residual, offset)
        if self.is_solved(self.point):
            # Check again without the updates' rounding errors.
            self.point = self.problem.point(point.beta, None, offset)
        self.iterations += steps
        self.report(self.point.relative_gap)
        return steps

    def run(self) -> str:
        settings, attempts = self.settings, 0
        while not self.is_solved(self.point):
            left = settings.max_iterations - self.iterations
            if left <= 0:
                return "max_iter"
            due = _SMO_HEAD_START * 4**attempts
            waiting = settings.second_order and attempts < 6
            steps = self.smo(
                min(left // 2 + 1, 4000 + self.iterations // 2 if waiting else 300_000)
            )
            stuck = steps == 0 or self.idle_rounds > _STALLED_ROUNDS
            if self.is_solved(self.point) or self.iterations >= settings.max_iterations:
                continue
            running_out = attempts == 0 and 2 * self.iterations >= settings.max_iterations
            if waiting and (
                stuck or running_out or self.rounds.seconds > due * self.newton_seconds()
            ):
                self.newton(10.0**attempts)
                attempts += 1
                if self.is_solved(self.point):
                    return "tol"
            elif stuck:
                return "stalled"
        inexact = self.point.relative_gap >= _EXACT
        if settings.second_order and inexact and self.newton_seconds() <= _POLISH_SECONDS:
            self.newton(1.0)
        return "tol"


def solve(
    problem: Problem, beta: Array, settings: Settings, report: Callable[[float], None]
) -> Solution:
    """`report` hears the relative gap from time to time."""
    solver = _Solver(problem, feasible_start(problem, beta), settings, report)
    stop = solver.run()
    point = solver.point
    if point.noise > _MOST_NOISE:
        # The gap excuses errors of the size of rounding, but not once those rival the outputs.
        gap, loss = problem.gap(point.beta, point.residual - point.offset, 0.0)
        point = point._replace(gap=gap, objective=max(point.objective, gap, loss))
        stop = "stalled" if stop == "tol" and gap > settings.target(point) else stop
    return Solution(point, problem.epsilon, solver.iterations, stop)
