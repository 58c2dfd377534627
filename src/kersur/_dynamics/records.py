"""All trajectories one after the other in standard units, and the parts that train or validate."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._checks.arrays import Array
from .._checks.labels import described
from .._checks.samples import MOST_SEPARATE_OUTPUTS
from .._gp.scales import Scales
from .reading import Trajectories

FOLDS = 5
_FEWEST_STEPS, _FEWEST_IN_ONE = 50, 10
# A field keeps the modes that leave no more than this share of its deviation, up to so many.
_TRUNCATION, _MOST_MODES = 1e-3, 10
# A held-out trajectory shows up to so many outputs, from which its first state is found.
_WARMUP = 20


def _modes(Y: Array, axes: Array, penalties: Array) -> Array:
    """Project onto the axes. A row with gaps has a ridge regression on its known values."""
    modes = Y @ axes.T
    for row in np.flatnonzero(np.isnan(modes[:, 0])):
        own = axes[:, is_known := ~np.isnan(Y[row])]
        modes[row] = np.linalg.solve(own @ own.T + np.diag(penalties), own @ Y[row, is_known])
    return np.asarray(modes)


def _basis(Y: Array) -> tuple[Array, Array]:
    """Return the leading modes of a centred field at each step, and their rows of unit length."""
    rows = np.flatnonzero(np.mean(~np.isnan(Y), axis=1) > 0.25)
    some = Y[rows[:: 1 + len(rows) // 1000]]
    filled = np.nan_to_num(some)
    # Gaps are filled with one more mode at a time. All at once, the last would fit the first guess.
    for most in range(1 if np.isnan(some).any() else _MOST_MODES, _MOST_MODES + 1):
        _, sizes, axes = linalg.svd(filled, full_matrices=False)
        losses = np.sqrt(np.cumsum(sizes[::-1] ** 2)[::-1])
        # Modes below the noise follow no dynamics (Gavish and Donoho, 2014).
        is_needed = (losses > _TRUNCATION * losses[0]) & (sizes > 2.9 * np.median(sizes))
        axes = axes[: (rank := int(np.clip(is_needed.sum(), 1, most)))]
        penalties = np.sum(sizes[rank:] ** 2) / Y.shape[1] / (sizes[:rank] ** 2 + 1e-300) + 1e-12
        filled = np.where(np.isnan(some), _modes(some, axes, penalties) @ axes, some)
    modes = np.full((len(Y), rank), np.nan)
    modes[rows] = _modes(Y[rows], axes, penalties)
    return modes, axes


class Records(NamedTuple):
    """The user's outputs are Y times the rows of `output_map`, plus its last row."""

    U: Array
    Y: Array
    spans: Array  # the start and the stop of each trajectory
    input_scales: Scales
    output_map: Array
    d: int  # the inputs that are not constant parameters

    @classmethod
    def of(cls, given: Trajectories) -> "Records":
        U, Y, lengths = (
            np.vstack(given.inputs),
            np.vstack(given.outputs),
            list(map(len, given.inputs)),
        )
        measured = int(np.sum(~np.isnan(Y).all(axis=1)))
        if measured < _FEWEST_STEPS or max(lengths) < _FEWEST_IN_ONE:
            raise ValueError(
                f"The record is too short: it has {measured} measured steps, and the longest "
                f"trajectory has {max(lengths)}. dynamics needs at least {_FEWEST_STEPS}, and "
                f"{_FEWEST_IN_ONE} in one trajectory. Rows are time steps."
            )
        if len(empty := np.flatnonzero(np.isnan(Y).all(axis=0))):
            raise ValueError(
                f"Y has no value of {described(empty, given.layout.output_names, 'output')}. Drop "
                "that."
            )
        inputs, outputs = Scales(U), Scales(Y)
        if Y.shape[1] <= MOST_SEPARATE_OUTPUTS:
            Y, rows = outputs.standard(Y), np.diag(outputs.deviation * outputs.varies)
        else:
            unit = outputs.deviation.max()
            Y, rows = _basis((Y - outputs.mean) / unit)
            size = np.nanstd(Y[:, 0]) or 1.0
            Y, rows = Y / size, rows * size * unit
        stops = np.cumsum(lengths)
        spans = np.c_[stops - lengths, stops][np.array(lengths) > 0].astype(np.intp)
        standard = np.ascontiguousarray(inputs.standard(U))
        return cls(standard, Y, spans, inputs, np.vstack([rows, outputs.mean]), given.d)

    def held_out(self, fold: int) -> Array:
        """Mark the steps of a fold: whole trajectories if there are enough, and else one stretch.

        The folds count from the end, where no later outputs can pin a drifting run.
        """
        lengths = np.diff(self.spans)[:, 0]
        is_known = ~np.isnan(self.Y).all(axis=1)
        seen = np.cumsum(is_known)
        within: Array = seen - np.repeat((seen - is_known)[self.spans[:, 0]], lengths)
        if len(lengths) >= FOLDS and lengths.max() < lengths.sum() / 2:
            folds = np.repeat(np.arange(len(lengths))[::-1] % FOLDS, lengths)
        else:
            folds = (seen[-1] - seen) * FOLDS // seen[-1]
        warmup = np.repeat(np.clip(lengths // 10, 3, _WARMUP), lengths)
        return np.asarray((folds == fold) & (within > warmup) & is_known)

    def segments(self, is_used: Array, length: int, most_steps: float) -> Array:
        """Return the spans of about this length, or less, that cover the steps in use.

        If those are too many, they cover some evenly spaced windows.
        """
        found = []
        for start, stop in self.spans:
            # Only a long gap parts a trajectory.
            rows = start + np.flatnonzero(is_used[start:stop])
            for part in (
                np.split(rows, 1 + np.flatnonzero(np.diff(rows) > length)) if len(rows) else ()
            ):
                first = start if part[0] - start <= length else part[0]
                count = max(round((part[-1] + 1 - first) / min(length, most_steps)), 1)
                edges = np.linspace(first, part[-1] + 1, count + 1).astype(np.intp)
                found.append(np.c_[edges[:-1], edges[1:]])
        spans = np.vstack(found)
        if (excess := np.diff(spans).sum() / most_steps) > 1:
            spans = spans[np.unique((np.arange(0.5, len(spans) / excess) * excess).astype(int))]
        return spans
