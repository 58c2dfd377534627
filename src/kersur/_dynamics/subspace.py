"""First guesses of the states and of a linear model, by a subspace method (N4SID).

The state at a step is what the past tells about the future outputs, beside the future inputs.
"""

import numpy as np
from scipy import linalg

from .._checks.arrays import Array
from .records import Records

_MOST_ROWS = 20_000


def _filled(records: Records, is_used: Array) -> Array:
    """Return the outputs with straight lines across their gaps."""
    Y = np.where(is_used[:, None], records.Y, np.nan)
    for start, stop in records.spans:
        for y in Y[start:stop].T:
            known = np.flatnonzero(~np.isnan(y))
            y[:] = np.interp(np.arange(len(y)), known, y[known]) if len(known) else 0
    return Y


def _lags(Y: Array, lengths: Array, columns: int) -> Array:
    """Return the edges of windows. They widen until the outputs have lost their correlation."""
    spectrum = np.abs(np.fft.rfft(Y[:100_000], 2 * len(Y[:100_000]), axis=0)) ** 2
    correlations = np.fft.irfft(spectrum.sum(axis=1))
    memory = np.argmax(correlations <= correlations[0] / 2)
    edges = np.unique(np.r_[np.arange(12), 12 * 1.5 ** np.arange(12)].astype(int))
    typical = np.median(np.repeat(lengths, lengths))
    count = np.searchsorted(edges, min(max(int(memory), 12), float(typical) / 6), "right")
    return np.asarray(edges[: max(min(count, int(len(Y) / (8 * columns))), 3)])


class Subspace:
    """`states` has a column for each of the strongest directions, with the deviation 1."""

    def __init__(self, records: Records, is_used: Array, most: int) -> None:
        self._U, self._Y, spans = records.U, _filled(records, is_used), records.spans
        lengths, signals = np.diff(spans)[:, 0], np.hstack([records.U[:, : records.d], self._Y])
        starts, stops = np.repeat(spans, lengths, axis=0).T
        edges, steps = _lags(self._Y, lengths, signals.shape[1]), np.arange(len(signals))
        sums, used = (
            np.cumsum(np.pad(signals, [(1, 0), (0, 0)]), axis=0),
            np.r_[0, np.cumsum(is_used)],
        )

        def means(rows: Array, offsets: Array) -> Array:
            """Return those over each window. Before its start, a trajectory is constant."""
            ends = rows[:, None] + offsets
            early = np.minimum(ends - starts[rows, None], 0)
            totals = sums[ends - early] + early[..., None] * signals[starts[rows], None]
            return np.asarray(np.diff(totals, axis=1) / np.diff(offsets)[:, None])

        rows = steps[(steps - edges[-1] >= starts) & (steps + edges[-1] <= stops)]
        # Outputs next to a long gap are mere guesses.
        counts = np.minimum(
            used[rows] - used[rows - edges[-1]], used[rows + edges[-1]] - used[rows]
        )
        self._rows = rows = rows[counts >= np.median(counts[counts > 0].tolist() or 0) / 2][
            :: 1 + len(rows) // _MOST_ROWS
        ]
        past, future = means(rows, -edges).reshape(len(rows), -1), means(rows, edges)
        given = np.c_[
            np.ones(len(rows)),
            future[..., : records.d].reshape(len(rows), -1),
            records.U[rows, records.d :],
        ]
        outputs = future[..., records.d :].reshape(len(rows), -1)
        coef = np.linalg.lstsq(np.c_[past, given], outputs, rcond=1e-7)[0][: past.shape[1]]
        weights = coef @ linalg.svd((past - past.mean(axis=0)) @ coef, False)[2][:most].T
        blocks = np.array_split(steps, 1 + len(steps) // 4096)
        states = np.vstack(
            [means(block, -edges).reshape(len(block), -1) @ weights for block in blocks]
        )
        self.states = (states - states[rows].mean(axis=0)) / np.maximum(
            states[rows].std(axis=0), 1e-12
        )

    def linear_model(self, n: int) -> tuple[Array, Array]:
        """Return n states at each step, and M in [next state, output] = M [1, state, inputs]."""
        rows, X = self._rows, np.pad(self.states, [(0, 0), (0, n)])[:, :n]
        Z = np.c_[np.ones(len(rows)), X[rows], self._U[rows]]
        M = np.linalg.lstsq(
            Z, np.c_[X[np.minimum(rows + 1, len(X) - 1)], self._Y[rows]], rcond=1e-7
        )[0].T
        M[:n, 1 : n + 1] /= max(np.abs(np.linalg.eigvals(M[:n, 1 : n + 1])).max(), 1)
        return np.ascontiguousarray(X), M
