"""The dual of SVR for one output: minimise ½βᵀAβ − yᵀβ + ε‖β‖₁ over |βᵢ| ≤ Cᵢ, perhaps Σβ = 0."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from ..._checks.arrays import Array
from .gram import Gram

EPS = float(np.finfo(float).eps)


def dot(a: Array, b: Array) -> float:
    """Without BLAS, whose threads would spin against those of the compiled loops."""
    return float(np.einsum("i,i", a, b))


class Point(NamedTuple):
    """A feasible β, and how good it is."""

    beta: Array
    residual: Array  # y − Aβ
    offset: float
    gap: float
    objective: float  # of the primal problem
    noise: float  # the rounding error of a residual

    @property
    def relative_gap(self) -> float:
        return self.gap / self.objective if self.objective > 0 else 0.0


@dataclasses.dataclass(frozen=True)
class Problem:
    gram: Gram
    y: Array
    bound: float | Array  # one for all samples, or for each
    epsilon: float
    has_offset: bool

    def within(self, rows: Array) -> Problem:
        """For the methods that need neither `gram` nor `y`, on these samples alone."""
        return (
            dataclasses.replace(self, bound=self.bound[rows])
            if isinstance(self.bound, np.ndarray)
            else self
        )

    def bounds_times(self, values: Array) -> float:
        """Σ Cᵢ · valuesᵢ."""
        if isinstance(self.bound, np.ndarray):
            return dot(self.bound, values.astype(float, copy=False))
        return self.bound * float(values.sum())

    def best_offset(self, beta: Array, residual: Array) -> float:
        """The b that minimises the gap. It is a quantile of the hinges' kinks."""
        if not self.has_offset:
            return 0.0
        kinks = np.concatenate([residual - self.epsilon, residual + self.epsilon])
        if isinstance(self.bound, np.ndarray):
            order, total = np.argsort(kinks), self.bound.sum()
            passed = np.cumsum(np.tile(self.bound, 2)[order])
            ends = np.searchsorted(passed, total - beta.sum() + 1e-13 * total * np.array([-1, 1]))
            return float(kinks[order[np.minimum(ends, len(kinks) - 1)]].mean())
        rank = len(beta) - beta.sum() / self.bound
        ends = np.clip(np.floor([rank - 1e-9, rank + 1e-9]), 0, len(kinks) - 1).astype(int)
        return float(np.partition(kinks, ends)[ends].mean())

    def gap(self, beta: Array, errors: Array, noise: float) -> tuple[float, float]:
        """These samples' share of the duality gap and of the primal loss."""
        loss = self.bounds_times(np.maximum(np.abs(errors) - (self.epsilon + noise), 0))
        return max(0.0, loss + self.epsilon * np.abs(beta).sum() - dot(beta, errors)), loss

    def point(
        self, beta: Array, residual: Array | None = None, offset: float | None = None
    ) -> Point:
        if residual is None:
            residual = self.y - self.gram.times(beta)
        terms = np.abs(beta * self.gram.diagonal)
        noise = 8 * EPS * (1 + np.sqrt(dot(terms, terms)))
        if offset is None:
            offset = self.best_offset(beta, residual)
        gap, loss = self.gap(beta, residual - offset, noise)
        objective = max(0.0, dot(beta, self.y - residual) / 2) + loss
        return Point(beta, residual, offset, gap, objective, noise)

    def is_free(self, beta: Array) -> Array:
        return (beta != 0) & (np.abs(beta) < self.bound)

    def pulls(self, point: Point) -> tuple[Array, Array]:
        """The objective's downhill slope if a coefficient rises, and if it falls."""
        errors, beta, epsilon = point.residual - point.offset, point.beta, self.epsilon
        up = errors - np.where(beta < 0, -epsilon, epsilon)
        down = -errors - np.where(beta > 0, -epsilon, epsilon)
        return np.where(beta < self.bound, up, -np.inf), np.where(beta > -self.bound, down, -np.inf)

    def intrusion(self, point: Point) -> float:
        """How deep the deepest support vector lies inside the tube, beyond rounding."""
        errors = np.abs(point.residual - point.offset)[point.beta != 0]
        return max(0.0, self.epsilon - errors.min(initial=np.inf) - 16 * point.noise)
