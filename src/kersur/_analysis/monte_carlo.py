"""Points in the unit cube, in independent replicates and in blocks of bounded size."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._checks.arrays import Array
from .._checks.options import choice, integer, random_generator

# Their spread gives the standard error, which quasi-random points can't give by themselves.
_REPLICATES = 16
_BLOCK_ENTRIES = 2**20


class Sampler:
    def __init__(self, d: int, q: int, samples: Any, method: Any, seed: Any) -> None:
        self.method = choice("method", method, ["qmc", "mc"])
        wanted = integer("samples", samples, 2, 2**40)
        self.replicates = min(_REPLICATES, wanted)
        self._each = -(-wanted // self.replicates)
        self.samples = self._each * self.replicates
        # Sobol' points are balanced in blocks whose size is a power of two.
        self._block = 1 << max(0, (_BLOCK_ENTRIES // (d + q)).bit_length() - 1)
        self._d, self._rng = d, random_generator(seed)

    def blocks(self) -> Iterator[tuple[int, Array]]:
        """Pairs of a replicate and some of its points, strictly inside the cube."""
        bits = max(30, self._each.bit_length())
        for replicate in range(self.replicates):
            engine = None
            if self.method == "qmc":
                from scipy.stats import qmc

                engine = qmc.Sobol(self._d, bits=bits, seed=int(self._rng.integers(2**62)))
            left = self._each
            while left:
                count = min(self._block, 1 << (left.bit_length() - 1))
                left -= count
                if engine is None:
                    yield replicate, np.maximum(self._rng.random((count, self._d)), 2.0**-54)
                else:
                    yield replicate, engine.random(count) + 2.0 ** -(bits + 1)


class Moments:
    """A running mean and covariance, merged block by block so that no digits cancel."""

    def __init__(self, sampler: Sampler, q: int, covariance: bool) -> None:
        self._sampler, self._covariance = sampler, covariance
        self.count, self.mean = 0, np.zeros(q)
        self._squares = np.zeros((q, q) if covariance else q)
        self._sums = np.zeros((sampler.replicates, q))
        self._unit = np.ones(q)

    def _products(self, rows: Array) -> Array:
        rows = rows / self._unit
        return np.asarray(np.einsum("ij,ik->jk" if self._covariance else "ij,ij->j", rows, rows))

    def add(self, replicate: int, values: Array) -> None:
        if self.count == 0:
            self._unit = np.where(values.any(axis=0), np.abs(values).max(axis=0), 1)
        total = np.ascontiguousarray(values.T).sum(axis=1)  # pairwise along contiguous rows
        self._sums[replicate] += total
        count, mean = len(values), total / len(values)
        shift, share = mean - self.mean, count / (self.count + count)
        self._squares += self._products(values - mean) + self.count * share * self._products(
            shift[None]
        )
        self.mean, self.count = self.mean + share * shift, self.count + count

    def covariance(self) -> Array:
        return np.asarray(self._squares / (self.count - 1) * self._unit * self._unit[:, None])

    def standard_error(self) -> Array:
        replicates = self._sampler.replicates
        if self._sampler.method == "qmc":
            variance = (self._sums / self._unit * (replicates / self.count)).var(
                axis=0, ddof=1
            ) / replicates
        else:
            squares = self._squares.diagonal() if self._covariance else self._squares
            variance = squares / (self.count - 1) / self.count
        return np.asarray(np.sqrt(variance) * self._unit)
