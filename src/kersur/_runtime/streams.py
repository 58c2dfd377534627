"""Samples that are read block by block: from memory, from a mapped file, or on Dask's workers."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._checks.arrays import Array, float_array, real_array
from .._checks.labels import labels_of
from .._checks.samples import (
    MOST_OUTPUT_AXES,
    Layout,
    Samples,
    check_equal_rows,
    check_weight_shape,
    refuse_bad_weights,
)
from .._checks.wrappers import innermost, is_lazy, is_on_disk
from .._core.runtime import poll
from .threads import one_core

Result = TypeVar("Result")

_BLOCK_NUMBERS = 2**20
_FEWEST_BLOCK_ROWS = 1024
# So many partial results are merged in one task.
_FAN_IN = 8


class Block(NamedTuple):
    rows: Array  # the user's numbers, rising
    X: Array
    Y: Array
    weights: Array

    def take(self, which: Array) -> Block:
        rows = np.flatnonzero(which) if which.dtype == bool else which
        return Block(*(array.take(rows, axis=0) for array in self))

    def uniforms(self, seed: int) -> Array:
        """A random number in (0, 1] for each row, the same however the rows are divided."""
        # SplitMix64, whose state after any number of steps is a product.
        bits = self.rows.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        bits += np.random.SeedSequence(seed).generate_state(1, np.uint64)
        for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
            bits ^= bits >> np.uint64(shift)
            bits *= np.uint64(factor)
        return np.asarray(((bits >> np.uint64(11)).view(np.int64) + 1) * 2.0**-53)

    def holds(self, rows: Array) -> Array:
        """Marks those of its rows that are among these."""
        marked, places = np.full(len(self.rows), False), np.searchsorted(self.rows[:-1], rows)
        if len(marked):
            marked[places[self.rows[places] == rows]] = True
        return marked


def joined(blocks: Sequence[Block]) -> Block:
    """In the order of the rows, and each only once."""
    whole = Block(*map(np.concatenate, zip(*blocks, strict=True)))
    return whole.take(np.unique(whole.rows, return_index=True)[1])


def is_streamable(*arrays: Any) -> bool:
    """Whether they can be read block by block, without converting them whole."""
    return all(
        is_lazy(innermost(array)) or (_is_sliced_here(array) and array.dtype.kind in "fiub")
        for array in arrays
    )


def _is_sliced_here(array: Any) -> bool:
    return type(array) in (np.ndarray, np.memmap) or is_on_disk(array)


def _layout_of(given: tuple[Any, Any], X: Any, Y: Any) -> Layout:
    """Return the names and units of the given containers, for the sized arrays within them."""
    no_rows = (np.empty((0, math.prod(array.shape[1:]))) for array in (X, Y))
    of_x, of_y = map(labels_of, given, no_rows)
    shape = tuple(Y.shape[1:]) if Y.ndim > 2 else None
    names = of_x.names, None if shape else of_y.names
    return Layout(Y.ndim == 1, *names, of_x.units, of_y.units, shape)


class _Pass(NamedTuple):
    scan: Callable[[Block], Any]
    merge: Callable[[list[Any]], Any]
    left_out: Array
    takes_gaps: bool
    checks: bool

    def merged(self, *parts: Any) -> Any:
        found = [part for part in parts if part is not None]
        return self.merge(found) if len(found) > 1 else next(iter(found), None)

    def _block(self, first: int, X: Array, Y: Array, weights: Array | None) -> Block:
        count = len(X)
        X = X if X.dtype == object else float_array("X", X).reshape(count, -1)
        Y = float_array("Y", Y).reshape(count, -1)
        given = np.ones(count) if weights is None else float_array("weights", weights).ravel()
        block = Block(np.arange(first, first + count), X, Y, given)
        if self.checks:
            refuse_bad_weights(given, first)
            for name, array in {"X": X, "Y": Y}.items():
                is_free = array.dtype == object or (name == "Y" and self.takes_gaps)
                if not is_free and not np.isfinite(array).all():
                    row = first + np.isfinite(array).all(axis=1).argmin()
                    raise ValueError(f"{name} has NaN or infinity in row {row}. Drop or repair it.")
        unused = (given == 0) | block.holds(self.left_out)
        return block.take(~unused) if unused.any() else block

    def over(self, first: int, X: Array, Y: Array, weights: Array | None) -> Any:
        step = max(_BLOCK_NUMBERS // (X[:1].size + Y[:1].size or 1), _FEWEST_BLOCK_ROWS)
        result = None
        for top in range(0, len(X), step):
            rows = slice(top, top + step)
            block = self._block(
                first + top, X[rows], Y[rows], None if weights is None else weights[rows]
            )
            result = self.merged(result, self.scan(block) if len(block.rows) else None)
            poll()
        return result


def _on_chunk(job: _Pass, *chunk: Any) -> Any:
    with one_core():  # Dask decides how many tasks run at once
        return job.over(*chunk)


def _on_parts(job: _Pass, *parts: Any) -> Any:
    with one_core():
        return job.merged(*parts)


def _is_in_a_file(array: Any) -> bool:
    return isinstance(array, np.memmap) or is_on_disk(array)


def _dask_chunks(arrays: list[Any]) -> list[tuple[Any, ...]]:
    """The first row and the delayed X, Y and weights of each chunk, with whole and equal rows.

    An array in a file gets a slice in place of a task.
    """
    import dask.array

    rows = next(array.chunks[0] for array in arrays if is_lazy(array))
    bounds = np.cumsum([0, *rows]).tolist()
    columns: list[list[Any]] = []
    for array in arrays:
        if array is None:
            columns.append([None] * len(rows))
            continue
        if _is_in_a_file(array):
            columns.append([slice(*ends) for ends in itertools.pairwise(bounds)])
            continue
        chunks = (rows, *array.shape[1:])
        lazy = array if is_lazy(array) else dask.array.from_array(array, chunks, name=False)
        columns.append(lazy.rechunk(chunks).to_delayed().ravel().tolist())
    return list(zip(bounds[:-1], *columns, strict=True))


def _sized(name: str, array: Any) -> Any:
    if not is_lazy(array := innermost(array)):
        return array
    real_array(name, np.empty(0, array.dtype))
    return array.copy().compute_chunk_sizes() if math.isnan(array.size) else array


class Survey(NamedTuple):
    """Of the rows that count."""

    rows: int
    weight: float
    low: Array  # of each output
    high: Array
    missing: Array

    @classmethod
    def of(cls, block: Block) -> Survey:
        columns = np.ascontiguousarray(block.Y.T)
        ends = np.fmin.reduce(columns, axis=1), np.fmax.reduce(columns, axis=1)
        return cls(len(block.rows), block.weights.sum(), *ends, np.isnan(columns).sum(axis=1))

    @classmethod
    def merged(cls, parts: list[Survey]) -> Survey:
        rows, weight, low, high, missing = zip(*parts, strict=True)
        return cls(
            sum(rows),
            sum(weight),
            np.fmin.reduce(low),
            np.fmax.reduce(high),
            np.sum(missing, axis=0),
        )


class Stream:
    """Streamable arrays, or those of checked `Samples`. Rows with the weight 0 are never seen.

    With `takes_gaps`, Y may have more axes, NaN and infinity.
    """

    def __init__(
        self,
        X: Any,
        Y: Any,
        weights: Any,
        layout: Layout | None = None,
        takes_gaps: bool = False,
        client: Any = None,
    ) -> None:
        given = X, Y
        if weights is not None and not is_streamable(weights):
            weights = float_array("weights", weights)
        X, Y, weights = _sized("X", X), _sized("Y", Y), _sized("weights", weights)
        for name, array, most in ("X", X, 2), ("Y", Y, 1 + MOST_OUTPUT_AXES if takes_gaps else 2):
            if not 1 <= array.ndim <= most or not array.size:
                raise ValueError(
                    f"{name} must have one row per sample, at most {most} axes, and at least one "
                    f"number, but its shape is {array.shape}."
                )
        check_equal_rows(X=X.shape, Y=Y.shape)
        if weights is not None:
            check_weight_shape(weights.shape, len(X))
        self.length, self.width = len(X), (X.size + Y.size) // len(X)
        self.layout = layout or _layout_of(given, X, Y)
        self._arrays, self._takes_gaps = [X, Y, weights], takes_gaps
        self._chunks = _dask_chunks(self._arrays) if any(map(is_lazy, self._arrays)) else None
        self._client = client if hasattr(client, "get_executor") else None
        self._left_out: Array = np.zeros(0, np.intp)

    @functools.cached_property
    def survey(self) -> Survey:
        """The first pass, which also checks the numbers."""
        found = self._run(_Pass(Survey.of, Survey.merged, self._left_out, self._takes_gaps, True))
        if found is None:
            raise ValueError("weights are all zero, so there is no sample to learn from.")
        return found

    def leave_out(self, rows: Array) -> None:
        self._left_out = np.union1d(self._left_out, rows)

    def fold(
        self, scan: Callable[[Block], Result], merge: Callable[[list[Result]], Result]
    ) -> Result:
        """Scan each block where it lies, and merge the results in an order that the chunks fix."""
        assert self.survey.rows
        result: Result = self._run(_Pass(scan, merge, self._left_out, self._takes_gaps, False))
        return result

    def rows_where(self, chosen: Callable[[Block], Array]) -> Block:
        return self.fold(functools.partial(_taken, chosen), joined)

    def samples(self, block: Block) -> Samples:
        return Samples(block.X, block.Y, self.layout)

    def _run(self, job: _Pass) -> Any:
        if self._chunks is None:
            return job.over(0, *self._arrays)
        if any(map(_is_in_a_file, self._arrays)):
            return self._run_beside_files(job, self._chunks)
        from dask.delayed import delayed

        # As a task of its own, it travels once to each worker.
        shared = delayed(_unwrapped)(_Opaque(job))
        parts = [delayed(_on_chunk)(shared, *chunk) for chunk in self._chunks]
        while len(parts) > 1:
            groups = (parts[first : first + _FAN_IN] for first in range(0, len(parts), _FAN_IN))
            parts = [delayed(_on_parts)(shared, *group) for group in groups]
        return parts[0].compute(scheduler=self._client)

    def _run_beside_files(self, job: _Pass, chunks: list[tuple[Any, ...]]) -> Any:
        """Dask would copy a file into its graph, so its chunks come to this process in turn."""
        import dask

        result = None
        for first, *tasks in chunks:
            pairs = zip(self._arrays, dask.compute(*tasks, scheduler=self._client), strict=True)
            parts = [array[part] if _is_in_a_file(array) else part for array, part in pairs]
            result = job.merged(result, job.over(first, *parts))
        return result


class _Opaque:
    """Keeps Dask from searching a job's fields for collections."""

    def __init__(self, job: _Pass) -> None:
        self.job = job


def _unwrapped(opaque: _Opaque) -> _Pass:
    return opaque.job


def _taken(chosen: Callable[[Block], Array], block: Block) -> Block:
    return block.take(chosen(block))
