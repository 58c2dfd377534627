"""Centres that the greedy method chooses among the sites, fitted to all by least squares."""

from collections.abc import Iterator

import numpy as np

from ..._checks.arrays import Array
from ..._checks.samples import Layout
from ..._gp.dataset import Dataset
from ..._gp.likelihood import least_reg
from ..._kernels.algebra import Kernel
from ..._kernels.matrices import diagonal, matrix
from ..._kernels.polynomial import Tail
from ..._models.expansion import Expansion
from ..._solvers.least_squares import LeastSquares
from ..._solvers.newton_basis import RULES, GreedyRun

# With more centres than this, a model is slow whatever it saves, and the search for them is slower.
DEFAULT_CENTERS = 2000


class NestedFits:
    """Greedy centres, and the penalised least-squares model on each leading part of them."""

    def __init__(
        self,
        k: Kernel,
        reg: float,
        offset: Array,
        data: Dataset,
        guide: Array,
        limit: int,
        rule: str = "f",
        tol: float = 0.0,
    ) -> None:
        """`guide` has the values, less the offset, that steer the choice at the first sites."""
        self._k, self._offset, self._reg = k, offset, data.user_reg(reg)
        least = least_reg(len(guide)) * diagonal(k, data.X[:1])[0]
        run = GreedyRun(k, data.X[: len(guide)], guide, limit=limit, reg=least, beta=RULES[rule])
        run.run(tol, None)
        self.size, self._centers = len(run.indices), data.X[run.indices]
        self._weights = data.weights[run.indices] * data.weight_unit
        self._system = LeastSquares(k, self._centers, len(offset), len(data))
        self._system.penalize(np.sqrt(reg) * run.center_factor().T)
        self.add(data)

    def add(self, data: Dataset) -> None:
        self._system.add(data.X, data.Y - self._offset, data.weights)

    def model(self, size: int | None = None) -> Expansion:
        centers, weights = self._centers[:size], self._weights[:size]
        coef, tail = self._system.coefficients(size), Tail.constant(self._offset, centers)
        own_weights = weights if (weights != 1).any() else None
        return Expansion(self._k, centers, coef, Layout(), tail, self._reg, False, own_weights)

    @property
    def sizes(self) -> list[int]:
        """A ladder of sizes about 5% apart, up to the largest."""
        ladder = np.geomspace(1, max(self.size, 1), 1 + int(20 * np.log(self.size + 1))).round()
        return sorted({min(int(size), self.size) for size in [*ladder, self.size]})

    def values(self, X: Array) -> Iterator[tuple[int, Array]]:
        """Yield each of `sizes`, with that model's values at these points."""
        K = matrix(self._k, X, self._centers)
        for size in self.sizes:
            yield size, K[:, :size] @ self._system.coefficients(size) + self._offset


def smallest_within(errors: dict[int, float], target: float) -> int:
    """Return the smallest size that reaches the target, or else the one with the least error."""
    return min(errors, key=lambda size: (max(errors[size], target), size))
