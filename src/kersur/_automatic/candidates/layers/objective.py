"""The weighted sum of squared errors of a network, with its gradient and Gauss-Newton matrix."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._checks.arrays import Array
from ...._core.gram import add_gram
from ...._core.layers import LayeredSquares, fill_products
from ...._core.runtime import pack
from .network import Network

# So many columns of derivatives are held at once.
_BLOCK = 256


class Targets(NamedTuple):
    """Points in random order, their outputs, and a weight for each of those."""

    X: Array
    Y: Array
    weights: Array

    def take(self, rows: Array | slice) -> "Targets":
        return Targets(*(each[rows] for each in self))


class Objective:
    def __init__(self, network: Network, targets: Targets) -> None:
        self._plan, self.targets, is_unknown = network.plan(), targets, network.is_unknown()
        self._places = self._plan.places[:, is_unknown]
        self._pairs = np.ascontiguousarray(self._plan.factor_rows[:, is_unknown])
        packed = pack(targets.X), pack(targets.Y), pack(targets.weights, 0)
        self.squares = LayeredSquares(self._plan, np.ascontiguousarray(self._places), *packed)
        self.start = network.entries()[is_unknown]

    def errors(self, unknowns: Array) -> Array:
        """Return them times the roots of their weights, point by point in one vector."""
        self._plan.numbers[self._places] = unknowns
        self._plan.fill(self.targets.X, values := np.empty(self.targets.Y.shape), None)
        return np.ravel((values - self.targets.Y) * np.sqrt(self.targets.weights))

    def derivatives(
        self, unknowns: Array, chosen: Array, factors: Array | float = 1.0
    ) -> Iterator[Array]:
        """Yield blocks with a column for each chosen error, and then some of zeros."""
        self._plan.numbers[self._places] = unknowns
        rows, outputs = np.divmod(chosen, q := self.targets.Y.shape[1])
        seeds = np.zeros((len(rows), q))
        seeds[np.arange(len(rows)), outputs] = self.targets.weights[rows, outputs] ** 0.5 * factors
        table = self._plan.factors(pack(self.targets.X[rows]), pack(seeds, 0))
        for first in range(0, table.shape[1], _BLOCK):
            block = np.empty((len(unknowns), min(_BLOCK, table.shape[1] - first)))
            fill_products(table, self._pairs, first, block)
            yield block

    def gauss_newton(self, unknowns: Array, count: int, rng: "np.random.Generator") -> Array:
        """Return the lower triangle of JᵀJ, estimated from about so many of the errors."""
        # Large errors are likelier to be drawn, since they lie where the model changes quickly.
        sizes = np.abs(self.errors(unknowns))
        sizes = (sizes + (sizes.mean() or 1)) * (self.targets.weights.ravel() > 0)
        chances = np.minimum(count * sizes / sizes.sum(), 1) if count < len(sizes) else sizes > 0
        chosen = np.flatnonzero(rng.random(len(sizes)) < chances)
        gram = np.zeros((len(unknowns), len(unknowns)), order="F")
        for block in self.derivatives(unknowns, chosen, chances[chosen] ** -0.5):
            add_gram(block, gram)
        return gram
