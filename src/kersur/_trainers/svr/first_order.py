"""SMO with shrinking. The steps themselves are in `_core.smo`.

Each round drops the samples that are unlikely to move. If many remain, it keeps only a working set
small enough for the processor's cache: free samples of the last round, and the worst violators.
"""

import numpy as np

from ..._checks.arrays import Array
from ..._core.smo import SMO
from .problem import Point, Problem

_WORKING_SET = 1536
_STEPS_PER_MEMBER = 5
# A round ends once its own gap has fallen by this factor.
_ROUND_REDUCTION = 0.1


class Rounds:
    def __init__(self, pairs: bool) -> None:
        self._pairs = pairs
        self._previous = np.zeros(0, dtype=np.intp)
        self.seconds = 0.0  # an estimate from the work done, so that runs repeat exactly

    def _working_set(self, free: Array, up: Array, down: Array) -> Array:
        chosen = self._previous[free[self._previous]][-_WORKING_SET // 2 :]
        share = (_WORKING_SET - len(chosen)) // 2
        for pull in (up, down):
            pull[chosen] = -np.inf
            strongest = np.argpartition(pull, -share)[-share:]
            chosen = np.concatenate([chosen, np.sort(strongest[pull[strongest] > -np.inf])])
        self._previous = chosen
        return chosen

    def run(
        self, problem: Problem, point: Point, target_gap: float, max_steps: int
    ) -> tuple[Point, int]:
        """One round. Return the new point and the steps taken."""
        gram, n = problem.gram, len(point.beta)
        up, down = problem.pulls(point)
        pull = np.maximum(up, down)
        active = np.flatnonzero(pull >= -abs(pull.max()))
        if len(active) > _WORKING_SET:
            active = self._working_set(problem.is_free(point.beta), up, down)
            max_steps = min(max_steps, _STEPS_PER_MEMBER * _WORKING_SET)
        if len(active) > 0.6 * n and n <= _WORKING_SET:
            active, rows = np.arange(n), gram.rows
        else:
            rows = gram.rows_within(active)
        part = problem.within(active)
        solver = SMO(
            rows,
            gram.diagonal[active],
            point.beta[active],
            point.residual[active],
            part.bound,
            problem.epsilon,
            problem.has_offset,
            self._pairs,
        )

        def own_gap() -> float:
            errors = solver.residual - part.best_offset(solver.beta, solver.residual)
            return part.gap(solver.beta, errors, point.noise)[0]

        goal = _ROUND_REDUCTION * max(min(target_gap, point.gap), own_gap())
        steps = 0
        while steps < max_steps:
            wanted = min(max_steps - steps, max(min(len(active), 500), steps // 8))
            taken = solver.run(wanted)
            steps += taken
            if taken < wanted or own_gap() <= goal:
                break
        beta = point.beta.copy()
        beta[active] = solver.beta
        self.seconds += 2e-4 + len(active) * (2e-9 * steps + 3e-10 * n)
        return problem.point(beta, point.residual - gram.times(beta - point.beta)), steps
