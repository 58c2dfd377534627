"""The search over sizes: centres are added in stages, and all of them move after each."""

import contextlib
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._checks.exceptions import NumericalError
from ...._gp.dataset import Dataset
from ...._kernels.polynomial import Tail
from ...._runtime.budget import is_out_of_time
from ...._runtime.tasks import run_jobs
from .descent import descend
from .projection import Projection, Shape, Solved
from .resizing import grown, pruned
from .training_set import TrainingSet

_GROWTH = 1.5
# With more unknowns than this, stages are costly and so fewer.
_MANY_UNKNOWNS, _FAST_GROWTH = 1500, 2.2
_NARROWING = 1.4
# Kernels compete at about this size, and the best two go on for as long as that is cheap.
_RACE_SIZE = 24
_COSTLIEST_RIVALRY = 1.5e9
_STAGE_STEPS, FINAL_STEPS = 12, 40
_CHEAP_STEP, _LONG_STAGE = 2e9, 1.5e12  # multiply-adds
PATIENCE = 15
# Growing and pruning is for cheap problems.
_COSTLIEST_REGROWTH = 1.5e8
_MOST_OBLIQUE_INPUTS = 40
_SAMPLES_PER_UNKNOWN = 10
_FEWEST_SAMPLES = 3000


class Point(NamedTuple):
    solved: Solved
    error: float  # estimated, on new samples
    # Whether the last steps made that worse, or gained nothing.
    is_settled: bool = False

    @property
    def size(self) -> int:
        return len(self.solved.coef)


class Stage(NamedTuple):
    """One task: bring a shape to a size, and move it downhill."""

    start: Point | Shape  # a shape has no centres yet, nor the right width
    size: int
    steps: int
    seed: int
    target: float = 0.0
    oblique: bool = False


def _narrowed(shape: Shape) -> Shape:
    return shape._replace(A=_NARROWING * shape.A, W=_NARROWING * shape.W)


def affordable_steps(problem: Projection, steps: int) -> int:
    """Return the iteration limit: up to three times `steps` if they are cheap, fewer if costly.

    The extra iterations take a fifth off the error on the spine data.
    """
    count = steps * np.clip(_CHEAP_STEP / problem.newton_cost, 1, 3)
    if steps > _STAGE_STEPS:
        count = min(count, max(5, _LONG_STAGE / problem.newton_cost))
    return int(count)


class Mover:
    """Everything that a worker needs for a `Stage`."""

    def __init__(self, training_set: TrainingSet, tail: Tail) -> None:
        self._training_set, self._tail = training_set, tail

    def problem(
        self,
        shape: Shape,
        size: int,
        error: float,
        samples: Dataset | None = None,
        is_final: bool = False,
        residual: float = math.inf,
    ) -> Projection:
        """On as many of the samples as so many centres need.

        `error` is the RMSE at new sites, and `residual` that at the samples, if it is known.
        """
        samples = samples or self._training_set.training
        q = samples.Y.shape[1]
        unknowns = size + size * len(shape.A) // min(q, 3)
        some = samples.first(max(_FEWEST_SAMPLES, _SAMPLES_PER_UNKNOWN * unknowns))
        targets = self._training_set.targets(some, unknowns, error, is_final)
        return Projection(targets, self._tail, min(error, residual) / 4, size * (len(shape.A) + 1))

    def _first(self, shape: Shape, size: int, rng: "np.random.Generator") -> Solved:
        problem = self.problem(shape, size, 1.0)
        spread = np.linalg.norm(shape.lift(problem.targets.X).std(axis=0))
        results = []
        for width in (0.5, 1, 2, 4):
            scaled = shape._replace(A=shape.A * (width / spread))
            residuals = problem.targets.Y * np.sqrt(problem.targets.weights)[:, None]
            with contextlib.suppress(NumericalError):
                results.append(problem.solve(grown(problem, scaled, residuals, size, rng)))
        return min(results, key=lambda solved: solved.cost)

    def _resized(self, stage: Stage) -> tuple[Projection, Solved]:
        rng, start, size = np.random.default_rng(stage.seed), stage.start, stage.size
        if isinstance(start, Shape):
            solved = self._first(start, size, rng)
            start = Point(solved, self._training_set.rmse(solved.values))
        shape = start.solved.shape._replace(oblique=stage.oblique or start.solved.shape.oblique)
        problem = self.problem(shape, size, start.error)
        if size > start.size:
            if problem.is_large:  # first-order steps widen a kernel easily, but hardly narrow it
                shape = _narrowed(shape)
            shape = grown(problem, shape, problem.residuals(start.solved), size, rng)
        elif size < start.size:
            shape = pruned(problem, shape, size)
        return problem, problem.solve(shape)

    def run(self, stage: Stage) -> Point | None:
        try:
            problem, solved = self._resized(stage)
        except NumericalError:
            return None
        best, idle = Point(solved, self._training_set.rmse(solved.values)), 0.0

        def watch(latest: Solved, worth: float) -> bool:
            nonlocal best, idle
            error = self._training_set.rmse(latest.values)
            idle = 0 if error < best.error else idle + worth
            best = min(best, Point(latest, error), key=lambda point: point.error)
            return idle < PATIENCE and best.error > stage.target and not is_out_of_time()

        if best.error > stage.target and not is_out_of_time():
            descend(problem, solved, affordable_steps(problem, stage.steps), watch)
        return best._replace(is_settled=idle >= PATIENCE / 2)


def _stage_sizes(limit: int, rank: int) -> list[int]:
    sizes = [float(limit)]
    while len(sizes) < 3 or sizes[-1] > 1.25 * _RACE_SIZE:
        sizes.append(
            sizes[-1] / (_FAST_GROWTH if sizes[-1] * (rank + 1) > _MANY_UNKNOWNS else _GROWTH)
        )
    return sorted({max(1, round(size)) for size in sizes})


class SizeSearch:
    """`curve` has the least error that was reached with each size."""

    def __init__(self, mover: Mover, allows_oblique: bool, rng: "np.random.Generator") -> None:
        self.mover, self._allows_oblique, self._rng = mover, allows_oblique, rng
        self.curve: dict[int, Point] = {}

    def _run(
        self, starts: Sequence[tuple[Point | Shape, bool]], size: int, steps: int, target: float
    ) -> list[Point]:
        """Each start comes with whether to let its gamma become a matrix. The best comes first."""
        seed = int(self._rng.integers(2**62))
        stages = [Stage(start, size, steps, seed, target, oblique) for start, oblique in starts]
        found = filter(
            None, run_jobs([functools.partial(self.mover.run, stage) for stage in stages])
        )
        points = sorted(found, key=lambda point: point.error)
        if points:
            best = points[0]
            self.curve[best.size] = min(
                self.curve.get(best.size, best), best, key=lambda p: p.error
            )
        return points

    def _rivals(self, points: list[Point], size: int) -> list[tuple[Point, bool]]:
        """The leader, the runners-up while they are cheap, and at first twins with a matrix."""
        leader, shape = points[0], points[0].solved.shape
        close = [point for point in points if point.error < 2 * leader.error]
        may_turn = self._allows_oblique and not shape.oblique
        if len(self.curve) == 1 and may_turn and 1 < len(shape.A) <= _MOST_OBLIQUE_INPUTS:
            return [(point, turns) for turns in (False, True) for point in close[:2]]
        if self.mover.problem(shape, size, 1.0).newton_cost > _COSTLIEST_RIVALRY:
            return [(leader, False)]
        # A smoother family leads with few centres, and may fall behind with more.
        others = [point for point in close if point.solved.shape.family != shape.family]
        twins = [point for point in close if point.solved.shape.family == shape.family]
        return [(point, False) for point in twins[:2] + others[:1]]

    def _is_hopeless(self, target: float, limit: int) -> bool:
        """Whether growth has stopped helping, or can't reach the target within the limit."""
        if len(self.curve) < 4:
            return False
        earlier, *_, last = (self.curve[size] for size in sorted(self.curve)[-3:])
        if last.error > 0.995 * earlier.error:
            return True
        rate = math.log(earlier.error / last.error) / math.log(last.size / earlier.size)
        return last.size > 100 and last.error * (last.size / limit) ** (1.5 * rate) > target > 0

    def _shrunk(self, point: Point, failed: int, target: float) -> Point:
        """By bisection between a size that failed and one that is good enough."""
        while point.size - failed > max(1, point.size // 12) and not is_out_of_time():
            size = (point.size + failed + 1) // 2
            smaller = self._run([(point, False)], size, 3 * _STAGE_STEPS, target)
            if smaller and smaller[0].error <= target:
                point = smaller[0]
            else:
                failed = size
        return point

    def _grown_and_pruned(self, point: Point) -> Point:
        """Few centres can stick in a poor arrangement. Some more, for a while, free them."""
        cost = self.mover.problem(point.solved.shape, point.size, point.error).newton_cost
        if cost > _COSTLIEST_REGROWTH:
            return point
        seed, size = int(self._rng.integers(2**62)), math.ceil(_GROWTH * point.size)
        if larger := self.mover.run(Stage(point, size, _STAGE_STEPS, seed)):
            self._run([(larger, False)], point.size, FINAL_STEPS // 2, 0.0)
        return min(point, self.curve.get(point.size, point), key=lambda p: p.error)

    def best(self, shapes: list[Shape], limit: int, target: float, ceiling: float) -> Point | None:
        """The smallest that reaches the target, or else the best of at most `limit` centres.

        One whose error is above the ceiling is not worth the last, long descent.
        """
        sizes = _stage_sizes(limit, len(shapes[0].A))
        points = self._run([(shape, False) for shape in shapes], sizes[0], _STAGE_STEPS, target)
        failed, worst = 0, target if ceiling == math.inf else ceiling
        for size in sizes[1:]:
            if not points or points[0].error <= target or self._is_hopeless(worst, limit):
                break
            if is_out_of_time():
                break
            # With more steps, the size before might have been enough.
            failed = int(0.8 * points[0].size)
            points = self._run(self._rivals(points, size), size, _STAGE_STEPS, target)
        if not self.curve:
            return None
        least = min(point.error for point in self.curve.values())
        best = next(
            p
            for _, p in sorted(self.curve.items())
            if p.error <= target or p.error <= 1.003 * least
        )
        if best.error > ceiling:
            return None
        if best.error > target and (best.size == limit or not target) and not best.is_settled:
            best = (self._run([(best, False)], best.size, FINAL_STEPS, target) or [best])[0]
        if best.size == limit and not target and not is_out_of_time():
            best = self._grown_and_pruned(best)
        return (
            self._shrunk(best, min(failed, best.size - 1), target) if best.error <= target else best
        )
