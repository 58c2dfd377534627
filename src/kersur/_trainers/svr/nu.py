"""ν-SVR: the dual with ‖β‖₁ ≤ C·ν·n in place of the ε term.

ε is that constraint's multiplier, and ‖β‖₁ falls as ε grows. So this is a search for ε, with
warm-started solutions of the ordinary problem.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from ..._checks.arrays import Array
from .problem import Problem
from .solver import Settings, Solution, solve

_MAX_TRIALS = 200


def solve_nu(
    problem: Problem, nu: float, beta: Array, settings: Settings, report: Callable[[float], None]
) -> Solution:
    budget = nu * problem.bounds_times(np.ones(len(beta)))
    # Exact solutions come cheaply with Newton steps, and make ε worth finding more precisely.
    tol = (
        max(settings.tol / 1000, min(settings.tol, 1e-10))
        if settings.second_order
        else settings.tol
    )
    inner = settings._replace(tol=settings.tol / 4)
    iterations = 0

    def surplus(solution: Solution) -> float:
        return float(np.abs(solution.point.beta).sum()) - budget

    def with_nu_gap(solution: Solution) -> Solution:
        point, epsilon = solution.point, solution.epsilon
        point = point._replace(
            gap=point.gap + epsilon * max(0.0, -surplus(solution)),
            objective=point.objective + epsilon * budget,
        )
        return solution._replace(point=point, iterations=iterations)

    def solved_at(epsilon: float, start: Array) -> Solution:
        nonlocal iterations
        left = inner._replace(max_iterations=settings.max_iterations - iterations)
        solution = solve(dataclasses.replace(problem, epsilon=epsilon), start, left, report)
        iterations += solution.iterations
        return solution

    widest = float(np.ptp(problem.y) / 2 if problem.has_offset else np.abs(problem.y).max())
    wide, narrow = solved_at(widest, np.zeros(len(beta))), None  # within and over the budget
    share_of_wide, last_was_wide = 1.0, None
    for trial in range(_MAX_TRIALS):
        result = with_nu_gap(wide)
        if wide.epsilon * -surplus(wide) <= tol / 2 * result.point.objective:
            return result
        if narrow is None:
            epsilon = wide.epsilon / 4 if wide.epsilon > 1e-7 * widest else 0.0
            latest = solved_at(epsilon, wide.point.beta if trial else beta)
        elif wide.epsilon - narrow.epsilon <= tol / 100 * wide.epsilon:
            break
        else:
            # False position, aimed just inside the budget. An end that stays counts ever less.
            aim = -tol / 8 * budget
            over, under = surplus(narrow) - aim, share_of_wide * (aim - surplus(wide))
            weight = over / (over + under)
            epsilon = narrow.epsilon + weight * (wide.epsilon - narrow.epsilon)
            latest = solved_at(epsilon, (wide if weight > 0.5 else narrow).point.beta)
        if latest.stop == "max_iter":
            return with_nu_gap(wide)._replace(stop="max_iter")
        is_wide = surplus(latest) <= 0
        repeated = narrow is not None and is_wide == last_was_wide
        share_of_wide = share_of_wide * (2.0 if is_wide else 0.5) if repeated else 1.0
        wide, narrow, last_was_wide = (latest, narrow, True) if is_wide else (wide, latest, False)
    if narrow is not None:
        # ‖β‖₁ jumps at this ε, where the solution is not unique: mix those on the two sides.
        weight = surplus(narrow) / (surplus(narrow) - surplus(wide))
        mixed = narrow.point.beta + weight * (wide.point.beta - narrow.point.beta)
        wide = wide._replace(point=dataclasses.replace(problem, epsilon=wide.epsilon).point(mixed))
    result = with_nu_gap(wide)
    return result._replace(stop="tol" if result.point.relative_gap <= settings.tol else "stalled")
