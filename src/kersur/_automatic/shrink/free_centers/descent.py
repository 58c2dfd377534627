"""Moving the centres and gamma of one shape downhill."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg

from ...._checks.arrays import Array, row_norms
from ...._checks.exceptions import NumericalError
from ...._core.lapack import cholesky
from .projection import Projection, Shape, Solved

_CHEAP_STEPS_PER_NEWTON = 4
_LONGEST_MOVE = 1.5
_STALL = 2e-3

# Hears each better point and what its step is worth in Gauss-Newton steps; says whether to go on.
Watcher = Callable[[Solved, float], bool]


def _attempt(problem: Projection, shape: Shape) -> Solved | None:
    try:
        return problem.solve(shape)
    except NumericalError:
        return None


def _levenberg_marquardt(problem: Projection, solved: Solved, steps: int, watch: Watcher) -> None:
    damping, costs = 1e-2, [solved.cost]
    for _ in range(steps):
        H, g = problem.gauss_newton(solved)
        curvatures = np.maximum(H.diagonal(), 0)
        # Between Levenberg's scaling and Marquardt's, which lets centres of no weight fly off.
        scales = np.sqrt(curvatures * np.median(curvatures)) + 1e-3 * solved.cost + 1e-300
        for _ in range(12):
            damped = np.asfortranarray(H.T).copy(order="F")
            damped[np.diag_indices(len(g))] += damping * scales
            if cholesky(damped):
                step = linalg.cho_solve((damped, True), g, check_finite=False)
                trial = (
                    _attempt(problem, solved.shape.moved(step))
                    if np.abs(step).max() < _LONGEST_MOVE
                    else None
                )
                if trial and trial.cost < solved.cost:
                    break
            damping *= 4
        else:
            return
        quality = (solved.cost - trial.cost) / (step @ (g + damping * scales * step))
        damping *= max(1 / 5, 1 - (2 * min(quality, 1) - 1) ** 3)
        solved = trial
        costs.append(solved.cost)
        if not watch(solved, 1) or (len(costs) > 5 and costs[-5] < (1 + _STALL) * solved.cost):
            return


def _lbfgs(problem: Projection, start: Solved, steps: int, watch: Watcher) -> None:
    """A step moves the centres and then multiplies by I + E, for any E that the shape allows."""
    from scipy.optimize import minimize

    shape, latest = start.shape, start
    (N, r), sizes = shape.W.shape, row_norms(start.coef)
    # A centre with a large coefficient moves the model more.
    units = (sizes / np.median(sizes) + 1)[:, None] ** -0.5
    allowed = (np.ones((r, r)) if shape.oblique else np.eye(r)) * 0.5 / np.sqrt(N)

    def cost_and_gradient(step: Array) -> tuple[float, Array]:
        nonlocal latest
        stretch = np.eye(r) + allowed * step[N * r :].reshape(r, r)
        W = (shape.W + units * step[: N * r].reshape(N, r)) @ stretch.T
        if (trial := _attempt(problem, shape._replace(A=stretch @ shape.A, W=W))) is None:
            return 1e3, 0 * step
        latest, (in_stretch, in_centers) = trial, problem.gradients(trial)
        parts = units * (in_centers @ stretch), allowed * np.linalg.solve(stretch, in_stretch.T).T
        return np.log(trial.cost), np.concatenate([part.ravel() for part in parts]) / trial.cost

    def report(intermediate_result: Any) -> None:
        if not watch(latest, 1 / _CHEAP_STEPS_PER_NEWTON):
            raise StopIteration

    options: Any = {"maxiter": steps, "maxfun": 2 * steps, "maxcor": 30, "ftol": 1e-7, "gtol": 0}
    minimize(
        cost_and_gradient,
        np.zeros(N * r + r * r),
        jac=True,
        method="L-BFGS-B",
        callback=report,
        options=options,
    )


def descend(problem: Projection, start: Solved, steps: int, watch: Watcher) -> None:
    """`steps` counts those of Gauss-Newton, or what they are worth in cheaper ones."""
    if start.cost <= 1e-28:
        return
    if not problem.is_large:
        _levenberg_marquardt(problem, start, steps, watch)
    else:
        _lbfgs(problem, start, _CHEAP_STEPS_PER_NEWTON * steps, watch)
