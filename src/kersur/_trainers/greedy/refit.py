"""Least squares for chosen centres, on samples that are read block by block."""

import numpy as np

from ..._checks.arrays import Array, magnitude
from ..._kernels.polynomial import Tail
from ..._models.expansion import Expansion
from ..._runtime.streams import Block, Stream
from ..._solvers.least_squares import LeastSquares
from .problem import Problem


class _Refit:
    def __init__(self, model: Expansion, tail: Tail | None, unit: float) -> None:
        self._model, self._tail, self._unit = model, tail, unit

    def system(self, count: float = 0) -> LeastSquares:
        return LeastSquares(self._model.kernel, self._model.centers, self._model.q, count)

    def scan(self, block: Block) -> Array:
        system, Y = self.system(), block.Y - (self._tail.values(block.X) if self._tail else 0)
        system.add(block.X, Y / self._unit, block.weights)
        return system.R

    def merge(self, factors: list[Array]) -> Array:
        system = self.system()
        for R in factors:
            system.join(R)
        return system.R


def refitted(model: Expansion, problem: Problem, stream: Stream) -> Array:
    """The coefficients that fit all samples best, and the centres of `start` that are none."""
    survey, tail, extra = stream.survey, problem.tail, np.flatnonzero(problem.given < 0)
    unit = magnitude(np.r_[survey.low, survey.high])
    refit = _Refit(model, tail, unit)
    system = refit.system(survey.weight)
    system.join(stream.fold(refit.scan, refit.merge))
    X, Y, _ = problem.samples.take(extra)
    system.add(X, Y / unit, None if problem.weights is None else problem.weights[extra])
    return unit * system.coefficients()
