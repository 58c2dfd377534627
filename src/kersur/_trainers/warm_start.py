"""Going on from an earlier model: finding its centres among the samples."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from .._checks.arrays import Array
from .._checks.labels import labels_of
from .._checks.samples import Layout, Samples, check_more_samples
from .._kernels.polynomial import Tail
from .._models.base import Model, layout_of, tail_of, values_at
from .._models.expansion import Expansion, check_expansion, is_collocated, ridge_of, weights_of


def check_start(start: Any, samples: Samples, trainer: str) -> Expansion:
    model = check_expansion(start, f"{trainer}'s start", "start")
    if model.centers.shape[1:] != samples.X.shape[1:] or model.q != samples.Y.shape[1]:
        raise ValueError(
            f"start has {model.d} inputs and {model.q} outputs, but X and Y have shapes "
            f"{samples.X.shape} and {samples.Y.shape}."
        )
    for before, now in zip(layout_of(model)[1:], samples.layout[1:], strict=True):
        if before and now and before != now:
            raise ValueError(
                f"start was trained on {list(before)}, but the data has {list(now)}. Put its "
                "columns in the same order and units."
            )
    return model


def _key(point: Any) -> Hashable:
    if isinstance(point, np.ndarray):
        return (point + 0.0).tobytes()  # adding 0 turns −0 into 0
    return point if isinstance(point, Hashable) else repr(point)


def locate(centers: Array, values: Array, samples: Samples) -> Array:
    """A different row of the samples for each centre, or −1. Of repeats, the nearest in value."""
    X = samples.X
    suspects = np.arange(len(X))
    if X.dtype != object:
        suspects = np.flatnonzero(np.isin(X[:, 0], centers[:, 0]))
    rows_at: dict[Hashable, list[int]] = {_key(center): [] for center in centers}
    for row in suspects.tolist():
        rows_at.get(_key(X[row]), []).append(row)
    found = np.full(len(centers), -1, dtype=np.intp)
    for position, center in enumerate(centers):
        if rows := rows_at[_key(center)]:
            nearest = np.abs(samples.Y[rows] - values[position]).max(axis=1).argmin()
            found[position] = rows.pop(nearest)
    return found


def start_coefficients(start: Any, samples: Samples, trainer: str) -> Array:
    """A row for each sample, which is zero unless it is a centre of `start`."""
    coef = np.zeros(samples.Y.shape)
    if start is not None:
        model = check_start(start, samples, trainer)
        rows = locate(model.centers, values_at(model, model.centers), samples)
        coef[rows[rows >= 0]] = model.coef[rows >= 0]
    return coef


class Start(NamedTuple):
    """What a greedy run keeps of an earlier model."""

    known: Samples  # its centres, with the values that it was trained on there
    tail: Tail | None
    weights: Array

    def without(self, X: Array) -> "Start":
        taken = set(map(_key, X))
        kept = [row for row, center in enumerate(self.known.X) if _key(center) not in taken]
        rows = np.array(kept, dtype=np.intp)
        return self._replace(known=self.known.take(rows), weights=self.weights[rows])


def read_start(start: Any, samples: Samples) -> Start:
    if isinstance(start, Start):
        return start
    model = check_start(start, samples, "vkoga")
    values = values_at(model, model.centers)
    if is_collocated(model):
        values += ridge_of(model)[:, None] * model.coef
    weights = np.ones(len(values)) if (own := weights_of(model)) is None else own
    return Start(Samples(model.centers, values, layout_of(model)), tail_of(model), weights)


def with_centers(samples: Samples, start: Start) -> tuple[Samples, Array]:
    """The samples plus those centres that they lack, and the row of each centre."""
    rows = locate(start.known.X, start.known.Y, samples)
    missing = np.flatnonzero(rows < 0)
    rows[missing] = len(samples.X) + np.arange(len(missing))
    layout = samples.layout.completed_by(start.known.layout)
    return samples.joined(start.known.take(missing))._replace(layout=layout), rows


def samples_for(model: Model, X: Any, Y: Any) -> Samples:
    """Samples with the inputs and outputs of a model, matched to its names and units."""
    like = Samples(model.centers, np.zeros((len(model.centers), model.q)), layout_of(model))
    samples = check_more_samples(X, Y, like, ("X", "Y"))
    labels = labels_of(X, samples.X), labels_of(Y, samples.Y)
    names = Layout(False, labels[0].names, labels[1].names)
    return samples._replace(layout=samples.layout.completed_by(names))
