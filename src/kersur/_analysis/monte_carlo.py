"""Points in the unit cube, in independent replicates and in blocks of bounded size."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import blas

from .._checks.arrays import Array
from .._checks.options import choice, integer, random_generator, sobol
from .._runtime.threads import one_core

# Their spread gives the standard error, which quasi-random points can't give by themselves.
REPLICATES = 16
_BLOCK_ENTRIES = 2**20
# Up to this many output values are kept, which makes the quantiles exact for the sample.
_KEPT_VALUES = 2**22
# A field gets more, or its histograms would have few bins and take many rounds.
_KEPT_ROWS, _MOST_KEPT_VALUES = 1024, 2**25
_BINS = 2**14


class Sampler:
    def __init__(self, d: int, q: int, samples: Any, method: Any, seed: Any) -> None:
        self.method = choice("method", method, ["qmc", "mc"])
        wanted = integer("samples", samples, 2, 2**40)
        self.replicates = min(REPLICATES, wanted)
        self._each = -(-wanted // self.replicates)
        self.samples = self._each * self.replicates
        # Sobol' points are balanced in blocks whose size is a power of two.
        self._block = 1 << max(0, (_BLOCK_ENTRIES // (d + q)).bit_length() - 1)
        self._d, self.rng = d, random_generator(seed)

    def fresh(self, count: int) -> Array:
        """Return Sobol' points that are independent of all others."""
        return np.asarray(sobol(self._d, self.rng).random(count) + 2.0**-31)

    def blocks(self) -> Iterator[tuple[int, Array]]:
        """Pairs of a replicate and some of its points, strictly inside the cube."""
        bits = max(30, self._each.bit_length())
        for replicate in range(self.replicates):
            engine = sobol(self._d, self.rng, bits) if self.method == "qmc" else None
            left = self._each
            while left:
                count = min(self._block, 1 << (left.bit_length() - 1))
                left -= count
                if engine is None:
                    yield replicate, np.maximum(self.rng.random((count, self._d)), 2.0**-54)
                else:
                    yield replicate, engine.random(count) + 2.0 ** -(bits + 1)


class Moments:
    """A running mean and covariance, merged block by block so that no digits cancel."""

    def __init__(self, sampler: Sampler, q: int, covariance: bool) -> None:
        self._sampler, self._covariance = sampler, covariance
        self.count, self.mean = 0, np.zeros(q)
        self._squares = np.zeros((q, q) if covariance else q, order="F")
        self._sums = np.zeros((sampler.replicates, q))
        self._unit = np.ones(q)

    def _add_squares(self, rows: Array, weight: float) -> None:
        rows = rows / self._unit
        if not self._covariance:
            self._squares += weight * np.einsum("ij,ij->j", rows, rows)
            return
        # Only the upper triangle. The threads of BLAS would spin against those of the model.
        with one_core():
            self._squares = blas.dsyrk(weight, rows.T, 1.0, self._squares, overwrite_c=True)

    def add(self, replicate: int, values: Array) -> None:
        if self.count == 0:
            self._unit = np.where(values.any(axis=0), np.abs(values).max(axis=0), 1)
        total = np.ascontiguousarray(values.T).sum(axis=1)  # pairwise along contiguous rows
        self._sums[replicate] += total
        count, mean = len(values), total / len(values)
        shift, share = mean - self.mean, count / (self.count + count)
        self._add_squares(values - mean, 1.0)
        self._add_squares(shift[None], self.count * share)
        self.mean, self.count = self.mean + share * shift, self.count + count

    def covariance(self) -> Array:
        squares = self._squares + np.triu(self._squares, 1).T
        return np.asarray(squares / (self.count - 1) * self._unit * self._unit[:, None])

    def _variances(self) -> Array:
        """In the squares of the units."""
        return (self._squares.diagonal() if self._covariance else self._squares) / (self.count - 1)

    def deviations(self) -> Array:
        return np.asarray(np.sqrt(self._variances()) * self._unit)

    def standard_error(self) -> Array:
        replicates = self._sampler.replicates
        if self._sampler.method == "qmc":
            means = self._sums / self._unit * (replicates / self.count)
            variance = means.var(axis=0, ddof=1) / replicates
        else:
            variance = self._variances() / self.count
        return np.asarray(np.sqrt(variance) * self._unit)


class Quantiles:
    """Keeps the values while they are few. Then their quantiles become the edges of a histogram."""

    def __init__(self) -> None:
        self._waiting: list[Array] = []
        self._edges = self._counts = np.zeros((0, 0))

    def add(self, values: Array) -> None:
        self._waiting.append(values)
        most = np.clip(_KEPT_ROWS * values.shape[1], _KEPT_VALUES, _MOST_KEPT_VALUES)
        if sum(block.size for block in self._waiting) > most:
            self._count()

    def _sorted_outputs(self) -> Array:
        """A row for each output, of the values that wait."""
        rows = np.empty((self._waiting[0].shape[1], sum(map(len, self._waiting))))
        np.concatenate([block.T for block in self._waiting], axis=1, out=rows)
        self._waiting = []
        rows.sort(axis=1)
        return rows

    def _count(self) -> None:
        rows = self._sorted_outputs()
        if not self._edges.size:
            # Cosine spacing puts more edges in the tails.
            angles = np.linspace(0, np.pi, min(_BINS, rows.shape[1] // 2 + 2))
            ranks = ((1 - np.cos(angles)) / 2 * (rows.shape[1] - 1)).round()
            self._edges = rows.take(np.r_[0, ranks, -1].astype(int), axis=1)
            self._counts = np.zeros((2, *self._edges.shape))
        for edges, below, up_to, row in zip(self._edges, *self._counts, rows, strict=True):
            edges[0], edges[-1] = min(edges[0], row[0]), max(edges[-1], row[-1])
            counts = np.searchsorted(row, edges[1:], "left")
            below[1:] += counts
            tied = np.flatnonzero(row.take(counts, mode="clip") == edges[1:])
            counts[tied] = np.searchsorted(row, edges[1:][tied], "right")
            up_to[1:] += counts

    def at(self, levels: Array) -> Array:
        if not self._edges.size:
            rows = self._sorted_outputs()
            return np.stack(
                [np.interp(levels * (len(r) - 1), np.arange(len(r)), r) for r in rows], -1
            )
        if self._waiting:
            self._count()
        columns = []
        for edges, below, up_to in zip(self._edges, *self._counts, strict=True):
            # Both counts, so that a value which many samples share is a step and not a slope.
            counts = np.maximum.accumulate(np.column_stack([below, up_to]).ravel())
            columns.append(np.interp(levels * counts[-1], counts, np.repeat(edges, 2)))
        return np.stack(columns, axis=-1)
