"""Guessing the missing values of a field, which its decomposition needs.

Scattered gaps follow best from the rest of their row, and whole stretches, as of a run that ended
early, from the rest of their column. Values that are hidden on purpose decide which to trust.
"""

import numpy as np

from ..._checks.arrays import Array, row_norms
from ..._gp.choice import choose_kernel
from ..._gp.dataset import Dataset
from ..._gp.spec import Spec
from ..._gp.tuning import conditioned
from ..._gp.warp_family import sampled_logarithms
from ..._models.metrics import rms

_LEARNING_ROWS, _BLOCK_ROWS = 400, 1200
_MOST_MODES = 60
_COOLING, _COOLING_STEPS = 0.7, 41
_KERNEL_ROUNDS = 8
# The inverse of the kernel matrix must keep some digits.
_LEAST_REG = 2e-12
_HIDING_STEP = 8


def _spectrum(rows: Array) -> tuple[Array, Array]:
    """The leading singular values and left vectors, good to about 10⁻⁸ of the first."""
    squares, vectors = np.linalg.eigh(rows @ rows.T)
    return np.sqrt(np.abs(squares[::-1][:_MOST_MODES])), vectors[:, ::-1][:, :_MOST_MODES]


def _fill_rows(Y: Array, known: Array, mean: Array, axes: Array, ridge: Array) -> None:
    gram = axes @ axes.T + np.diag(ridge)
    for row in np.flatnonzero(~known.all(axis=1)):
        missing = axes[:, ~known[row]]
        weights = np.linalg.solve(gram - missing @ missing.T, axes @ ((Y[row] - mean) * known[row]))
        Y[row, ~known[row]] = mean[~known[row]] + weights @ missing


def _from_rows(Y: Array, known: Array) -> Array:
    """By modes that are let in slowly, or the first guesses would become modes of their own."""
    Y, some = Y.copy(), slice(_LEARNING_ROWS)
    for step in range(1, _COOLING_STEPS + 1):
        mean = Y[some].mean(axis=0)
        sizes, vectors = _spectrum(Y[some] - mean)
        level = sizes[0] * _COOLING**step
        if not (rank := int(np.sum(sizes > level / 3))):
            break
        axes = vectors[:, :rank].T @ (Y[some] - mean)
        modes = mean, axes / row_norms(axes)[:, None], (level / sizes[:rank]) ** 2 + 1e-12
        if step == _COOLING_STEPS or rank >= min(_MOST_MODES, 0.7 * min(Y[some].shape)):
            _fill_rows(Y, known, *modes)
            break
        _fill_rows(Y[some], known[some], *modes)
    return Y


def _fill_columns(data: Dataset, Y: Array, known: Array, spec: Spec) -> None:
    spec = spec.of_outputs([0])._replace(reg=max(spec.reg, _LEAST_REG))
    W = conditioned(spec, data.with_outputs(np.zeros((len(data), 1)))).precision
    alike: dict[bytes, list[int]] = {}
    for column in np.flatnonzero(~known.all(axis=0) & known.any(axis=0)).tolist():
        alike.setdefault(known[:, column].tobytes(), []).append(column)
    pulls = W @ Y
    for columns in alike.values():
        rows = np.flatnonzero(~known[:, columns[0]])[:, None]
        Y[rows, columns] -= np.linalg.solve(W[rows, rows.T], pulls[rows, columns])


def leading_modes(data: Dataset, Y: Array) -> tuple[Spec, Dataset]:
    """Return the first sites with the few strongest modes of Y, and a spec with no kernel."""
    rows = Y[:_LEARNING_ROWS]
    sizes, vectors = _spectrum(rows - rows.mean(axis=0))
    modes = data.first(_LEARNING_ROWS).with_outputs(vectors[:, sizes >= 0.03 * sizes[0]][:, :4])
    spec = Spec.unwarped(modes)
    return spec._replace(input_warps=sampled_logarithms(data.bulk.X) or spec.input_warps), modes


def _from_columns(data: Dataset, Y: Array, known: Array) -> Array:
    """Use one Gaussian process, which is tuned on the leading modes as the guesses improve."""
    Y, some, spec, change = Y.copy(), slice(_LEARNING_ROWS), None, np.inf
    for _ in range(_KERNEL_ROUNDS):
        start, modes = leading_modes(data, Y)
        start, before = start.with_kernel_of(spec or start), Y[some].copy()
        spec = choose_kernel(start, modes.bulk)
        if not spec.terms:
            return Y
        _fill_columns(modes, Y[some], known[some], spec)
        earlier, change = change, rms(Y[some] - before)
        if not change < earlier / 2:
            break
    assert spec is not None
    blocks = 1 + len(Y) // _BLOCK_ROWS
    for first in range(blocks if len(Y) > _LEARNING_ROWS else 0):
        rows = slice(first, None, blocks)
        _fill_columns(data.take(rows), Y[rows], known[rows], spec)
    return Y


def filled(data: Dataset, centered: Array) -> Array:
    """Return the field at these sites, with a guess for each NaN."""
    known, Y = ~np.isnan(centered), np.nan_to_num(centered)
    # Some rows also get the gaps of another.
    seen, gappy = known.copy(), np.flatnonzero(~known.all(axis=1))
    tested = np.arange(len(Y))[_HIDING_STEP // 2 :: _HIDING_STEP]
    seen[tested] &= known[np.resize(gappy[::-1], len(tested))]
    seen[:, ~seen.any(axis=0)] = known[:, ~seen.any(axis=0)]
    by_rows = _from_rows(Y * seen, seen)
    by_columns = _from_columns(data, by_rows, seen)
    misses = [np.linalg.norm((guess - Y)[known]) for guess in (by_rows, by_columns)]
    if misses[0] <= misses[1]:
        return _from_rows(Y, known)
    return _from_columns(data, np.where(known, Y, by_columns), known)
