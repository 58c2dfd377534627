"""Rows that must be held out together, such as the steps of one trajectory."""

import dataclasses
from typing import Any

import numpy as np

from ..._checks.arrays import Array
from ..._checks.exceptions import warn
from ..._gp.dataset import Dataset

_PROBES, _FEWEST_SITES = 300, 40
# On a track, a site and its two nearest neighbours lie on a line. For scattered sites in two
# inputs, a fifth have a cosine above this.
_COLLINEAR, _ON_TRACKS = 0.95, 0.5


def with_cases(data: Dataset, labels: Any, rows: Array, count: int) -> Dataset:
    """`rows` are the numbers of the samples among the user's `count`."""
    items = (
        labels.to_list()
        if hasattr(labels, "to_list")
        else np.asarray(labels, dtype=object).tolist()
    )
    if not isinstance(items, list) or len(items) != count:
        raise ValueError(f"hold_out_by must have a label for each of the {count} rows.")
    # Sorted, so that the order of the rows doesn't matter.
    of_runs = np.unique([repr(items[row]) for row in rows[data.runs.rows]], return_inverse=True)[1]
    cases = np.zeros(len(data), int)
    np.maximum.at(cases, data.runs.ids, of_runs)
    if len(np.unique(cases)) < 2:
        raise ValueError("hold_out_by needs at least two different labels, at different inputs.")
    return dataclasses.replace(data, cases=cases)


def warn_of_tracks(data: Dataset) -> None:
    """A held-out row of a track lies between two that train, as no new point will."""
    from scipy.spatial.distance import cdist
    from scipy.stats import rankdata

    # New points lie on the lines of a category's levels too, and on the circle of a period.
    X = data.encoding.decoded(data.X, np.zeros(len(data.encoding.levels)))
    X = X[:, (np.ptp(X, axis=0) > 0) & [not levels for levels in data.encoding.levels]]
    levels = [len(np.unique(x)) for x in X.T]
    is_grid = np.prod(levels, dtype=float) <= 4 * len(X)  # its levels have an estimate of their own
    if data.cases is not None or len(X) < _FEWEST_SITES or is_grid:
        return
    Z = rankdata(X, axis=0)  # so that no scale makes scattered points look aligned
    near = np.argpartition(cdist(Z[:_PROBES], Z), [0, 1, 2], axis=1)[:, 1:3]
    one, other = (Z[own] - Z[:_PROBES] for own in near.T)
    lengths = np.linalg.norm(one, axis=1) * np.linalg.norm(other, axis=1)
    if np.mean(np.abs(np.sum(one * other, axis=1)) > _COLLINEAR * lengths) > _ON_TRACKS:
        warn(
            "The rows lie on tracks, such as trajectories or sweeps, so the errors and the "
            "intervals hold only along those. For new tracks, pass hold_out_by with the track of "
            "each row. For a system with memory, see dynamics."
        )
