"""The next points to simulate: first to fill the space, and then for a goal."""

from typing import Protocol

import numpy as np

from .._checks.arrays import Array
from .._checks.options import sobol
from .._runtime.blas import serial_blas
from .guides import Guides
from .runs import Evidence, chances_of_success, distances_between
from .space import Space


class Goal(Protocol):
    """What the runs are for."""

    # Users tend to put their best guess in the middle of the bounds.
    starts_at_center: bool

    def first_runs(self, d: int) -> int:
        """Return how many runs fill the space before a model has a say, or 0 to choose them all."""

    def next_points(
        self,
        space: Space,
        evidence: Evidence,
        count: int,
        guides: Guides,
        rng: "np.random.Generator",
    ) -> Array:
        """Return up to so many points of the unit cube. Any that are missing fill the space."""


class Planner:
    """It keeps kernels from one call to the next, only to tune them sooner."""

    def __init__(self, space: Space, goal: Goal, seed: int) -> None:
        self.space, self.goal, self.seed, self.guides = space, goal, seed, Guides()
        self.first_runs = goal.first_runs(space.d)

    def _new(self, U: Array, evidence: Evidence) -> Array:
        """Drop the points that are taken, or repeat an earlier one. Integers often do."""
        if len(U):
            F = self.space.features(np.r_[evidence.taken, U])
            first = np.unique(F.round(12), axis=0, return_index=True)[1] - len(evidence.taken)
            return np.asarray(U[np.sort(first[first >= 0])])
        return U

    def filling(self, evidence: Evidence, count: int) -> Array:
        """Return the next points of a Sobol' sequence. Each run takes the place of one of those."""
        space, inside = self.space, evidence.taken[self.space.contains(evidence.taken)]
        if space.region:
            U = space.region.filling(space.features, inside, count)
            if len(U) < count:  # its pool is spent
                U = np.r_[
                    U, space.spread(8 * count, np.random.default_rng([self.seed, len(inside)]))
                ]
            return self._new(U, evidence)[:count]
        taken = space.features(inside)
        length = 1 << (4 * (len(taken) + count) + 255).bit_length()
        U = sobol(space.d, np.random.default_rng(self.seed)).random(length)
        if self.goal.starts_at_center:
            U = np.r_[np.full((1, space.d), 0.5), U[:-1]]
        F, is_free = space.features(U), np.full(length, True)
        for point in taken:
            distances = distances_between(point[None], F[: 2 * (len(taken) + count)])[0]
            is_free[np.where(is_free[: len(distances)], distances, np.inf).argmin()] = False
        chances = chances_of_success(F, *map(space.features, (evidence.U, evidence.failed)))
        order = np.lexsort([chances < 0.1, ~is_free])
        return self._new(U[order], evidence)[:count]

    def next_points(self, evidence: Evidence, count: int) -> Array:
        """Return so many points of the unit cube; fewer only if no others are left."""
        rng, chosen = np.random.default_rng([self.seed, len(evidence.taken)]), evidence.U[:0]
        has_model = len(evidence.U) > self.space.d + 1 and len(evidence.taken) >= self.first_runs
        if has_model or not self.first_runs:
            with serial_blas:
                chosen = self.goal.next_points(self.space, evidence, count, self.guides, rng)
        if len(chosen := self._new(chosen, evidence)) < count:
            chosen = np.r_[chosen, self.filling(evidence.with_pending(chosen), count - len(chosen))]
        return chosen
