"""A pass over all samples, for the largest residual and the rows that the next centres may be."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ..._checks.arrays import Array, row_norms
from ..._checks.samples import Layout
from ..._kernels.algebra import Kernel
from ..._kernels.matrices import diagonal, matrix, row_blocks
from ..._models.base import values_at
from ..._models.expansion import Expansion
from ..._runtime.streams import Block

_PROBES = 7
_EXTRA_SOURCES = 100
_OUTWARD = 0.6
_ROUNDING = 1e-13


@dataclasses.dataclass
class ExactPower:
    """P, for N² operations a point. `factor` is that of the centres' kernel matrix."""

    k: Kernel
    centers: Array
    factor: Array

    def basis(self, X: Array) -> Array:
        """The Newton basis, with a column for each point."""
        K = matrix(self.k, X, self.centers).T
        return linalg.solve_triangular(self.factor, K, lower=True, check_finite=False)

    def __call__(self, X: Array) -> Array:
        squares = diagonal(self.k, X)
        for rows in row_blocks(len(X), len(self.centers)) if len(self.centers) else ():
            basis = self.basis(X[rows])
            squares[rows] -= np.einsum("ij,ij->j", basis, basis)
        return np.sqrt(np.maximum(squares, 0))


def _some_outward(points: Array, count: int, rng: "np.random.Generator") -> Array:
    """Half of them move towards the faces of their box, where P is largest and rows are few."""
    some = points[rng.permutation(len(points))[:count]]
    if some.dtype != object:
        low, high = points.min(axis=0), points.max(axis=0)
        some[::2] = np.clip(some[::2] + _OUTWARD * (some[::2] - (low + high) / 2), low, high)
    return some


class EstimatedPower:
    """A stand-in for P that costs N a point: the errors of interpolating a few known functions.

    Some are draws from the Gaussian process at the `sources`, whose mean square is the part of P²
    that those would take away. The last is √K(x, x), which finds samples far from all of them.
    """

    def __init__(self, exact: ExactPower, sources: Array) -> None:
        k, centers, factor = exact.k, exact.centers, exact.factor
        rng, self._k = np.random.default_rng(len(centers)), k
        sources = _some_outward(sources, _EXTRA_SOURCES + len(centers), rng)
        basis, own = exact.basis(sources), matrix(k, sources, sources)
        noise = _ROUNDING * own.diagonal().max()
        root, order, rank, _ = lapack.dpstrf(own - basis.T @ basis, noise, lower=True)
        used, draws = order[:rank] - 1, np.zeros((rank, _PROBES + 1))
        draws[:, :-1] = rng.standard_normal((rank, _PROBES)) / np.sqrt(_PROBES)
        if rank:
            draws = linalg.solve_triangular(root[:rank, :rank], draws, "T", lower=True)
        newton = basis[:, used] @ draws
        newton[:, -1] = -linalg.solve_triangular(factor, np.sqrt(diagonal(k, centers)), lower=True)
        coef = np.r_[-linalg.solve_triangular(factor, newton, "T", lower=True), draws]
        self._errors = Expansion(k, np.r_[centers, sources[used]], coef, Layout())

    def __call__(self, X: Array) -> Array:
        errors, own = values_at(self._errors, X), np.sqrt(diagonal(self._k, X))
        errors[:, -1] -= own
        return np.asarray(np.minimum(row_norms(errors), own))


class Found(NamedTuple):
    block: Block
    keys: Array  # a row for each ranking
    residual: float
    power: float


class Search(NamedTuple):
    """Of the candidates, a quarter score highest, half are drawn by score, the rest evenly."""

    model: Expansion
    scales: Array
    chosen: Array  # the rows of its centres
    power: Callable[[Array], Array] | None
    reg: float
    beta: float
    size: int
    seed: int
    share: float  # of the rows, that it looks at

    def _scores(self, residual: Array, power: Array) -> Array:
        """They rank as |r|^β P^(1−β) does."""
        beta = min(self.beta, 1e6)
        return np.asarray(residual ** min(beta, 1) * power ** ((1 - beta) / max(beta, 1)))

    def scan(self, block: Block) -> Found:
        chance = block.uniforms(self.seed)
        if self.share < 1:
            seen = np.flatnonzero(chance <= self.share)
            block, chance = block.take(seen), chance[seen] / self.share
        residual = row_norms((block.Y - values_at(self.model, block.X)) / self.scales)
        is_center = block.holds(self.chosen)
        residual[is_center] = 0
        scores, power, guards = residual, np.zeros(1), []
        if self.power is not None:
            power = np.hypot(self.power(block.X), np.sqrt(self.reg / block.weights))
            power[is_center] = 0
            scores = self._scores(residual, np.maximum(power, 1e-150))
            guards = [residual, power]
        # Priority sampling: in proportion to the fourth power of the score.
        keys = np.array([scores, scores / np.sqrt(np.sqrt(chance)), chance, *guards])
        return self._best(Found(block, keys, residual.max(initial=0), power.max(initial=0)))

    def _best(self, found: Found) -> Found:
        kept = np.full(len(found.block.rows), False)
        for keys, share in zip(found.keys, (1 / 4, 1 / 2, 1 / 4, 1 / 32, 1 / 32), strict=False):
            if not (count := min(math.ceil(share * self.size), len(keys))):
                break
            lowest = np.partition(keys, -count)[-count]
            kept |= (above := keys > lowest)
            kept[np.flatnonzero(keys == lowest)[: count - np.count_nonzero(above)]] = True
        rows = np.flatnonzero(kept)
        return found._replace(block=found.block.take(rows), keys=found.keys[:, rows])

    def merge(self, parts: list[Found]) -> Found:
        blocks, keys, residuals, powers = zip(*parts, strict=True)
        block = Block(*map(np.concatenate, zip(*blocks, strict=True)))
        return self._best(Found(block, np.hstack(keys), max(residuals), max(powers)))
