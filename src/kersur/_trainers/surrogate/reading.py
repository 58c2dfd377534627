"""The user's samples, which may have gaps, more axes, and more rows than the search can use."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._checks.annotations import Executor
from ..._checks.arrays import Array, float_array, indices
from ..._checks.labels import Labels, as_trained, described, labels_of, warn_if_misaligned
from ..._checks.samples import MOST_OUTPUT_AXES, Samples, check_samples, check_weights
from ..._runtime.streams import Block, Stream, is_plain
from ..surplus.draw import Surplus, has_surplus
from .building import Data
from .outliers import absurd_rows


class Reading(NamedTuple):
    """`samples` are all of them, or with a `surplus` those that were drawn."""

    samples: Samples
    weights: Array
    rows: Array  # the user's numbers of the samples
    refused: Array  # the rows that the user calls outliers
    surplus: Surplus | None = None

    @property
    def missing(self) -> Array:
        if self.surplus:
            return self.surplus.stream.survey.missing
        return np.asarray(np.isnan(self.samples.Y).sum(axis=0))

    def left_out(self, data: Data) -> Array:
        """The user's rows that had something to say, but are not in the data."""
        counted = (self.weights > 0) & ~np.isnan(self.samples.Y).all(axis=1)
        rows = self.rows[np.setdiff1d(np.flatnonzero(counted), data.rows)]
        return np.union1d(rows, self.refused) if self.surplus else rows


def _read_samples(X: Any, Y: Any) -> Samples:
    """As `check_samples`, but Y may have more axes, NaN and infinity."""
    values = float_array("Y", Y)
    if values.ndim > 1 + MOST_OUTPUT_AXES:
        raise ValueError(f"Y has {values.ndim} axes, but at most {1 + MOST_OUTPUT_AXES} are taken.")
    shape = values.shape[1:] if values.ndim > 2 else None
    rows = values.reshape(len(values), math.prod(shape)) if shape else values
    inputs, _, layout = check_samples(X, np.zeros(rows.shape), objects=False)
    warn_if_misaligned(X=X, Y=Y)
    rows = rows.reshape(len(inputs), -1)
    labels = Labels(None, labels_of(Y, rows).units) if shape else labels_of(Y, rows)
    layout = layout._replace(
        output_names=labels.names, output_units=labels.units, output_shape=shape
    )
    return Samples(inputs, rows if shape else as_trained("Y", Y, rows, labels), layout)


def read(
    X: Any, Y: Any, weights: Any, outliers: Any, may_draw: bool, seed: int, client: Executor | None
) -> Reading:
    is_listed, layout = outliers is not None and not isinstance(outliers, bool | np.bool_), None
    if not (may_draw and is_plain(X, Y) and has_surplus(X, Y)):
        samples = _read_samples(X, Y)
        n, weights = len(samples.X), check_weights(weights, X, len(samples.X))
        if not (may_draw and has_surplus(samples.X, samples.Y)):
            refused = indices("outliers", outliers if is_listed else [], n)
            return Reading(samples, weights, np.arange(n), refused)
        X, Y, layout = samples
    stream = Stream(X, Y, weights, layout, takes_gaps=True, client=client)
    stream.leave_out(refused := indices("outliers", outliers if is_listed else [], stream.length))
    surplus = Surplus(stream, seed)
    return Reading(
        stream.samples(drawn := surplus.drawn), drawn.weights, drawn.rows, refused, surplus
    )


def _has_infinity(some: Block | Data) -> Array:
    return np.asarray(np.isinf(some.Y).any(axis=1))


def _infinite_rows(reading: Reading, data: Data) -> Array:
    stream = reading.surplus and reading.surplus.stream
    if stream and np.isinf([stream.survey.low, stream.survey.high]).any():
        return stream.rows_where(_has_infinity).rows
    return np.asarray(data.rows[_has_infinity(data)])


def usable(reading: Reading, finds_outliers: bool) -> Data:
    """Without the rows that say nothing, and the outliers that are given or plain to see."""
    samples, weights = reading.samples, reading.weights
    data = Data(samples.X, samples.Y, weights, np.arange(len(weights)))
    is_empty = (weights == 0) | np.isnan(data.Y).all(axis=1)
    data = data.without(is_empty | np.isin(reading.rows, reading.refused))
    if finds_outliers:
        data = data.without(absurd_rows(data.Y))
    elif len(infinite := _infinite_rows(reading, data)):
        raise ValueError(f"Y has infinity in row {infinite[0]}. Drop that row, or make it NaN.")
    if len(empty := np.flatnonzero(np.isnan(data.Y).all(axis=0))):
        raise ValueError(
            f"Y has no usable value of {described(empty, samples.layout.output_names, 'output')}. "
            "Drop that."
        )
    return data
