"""The user's samples, which may have gaps, more axes, and more rows than the search can use."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._checks.annotations import Executor
from ..._checks.arrays import Array, float_array, indices
from ..._checks.labels import (
    Labels,
    as_trained,
    described,
    labels_of,
    lazily_as_trained,
    warn_if_misaligned,
)
from ..._checks.samples import MOST_OUTPUT_AXES, Samples, check_samples, check_weights
from ..._checks.wrappers import computed_together, innermost, is_lazy
from ..._gp.dataset import Dataset
from ..._models.base import Model, layout_of
from ..._models.surrogate import Surrogate
from ..._runtime.streams import Block, Stream, is_streamable
from ..._trainers.warm_start import samples_for
from ..subsample.draw import Subsample, needs_subsample


class Reading(NamedTuple):
    """`samples` are all of them, or with a `subsample` those that were drawn."""

    samples: Samples
    weights: Array
    rows: Array  # the user's numbers of the samples
    refused: Array  # the rows that the user calls outliers
    subsample: Subsample | None = None
    marked: Array = np.zeros(0, int)  # the rows with a mark of failure

    @property
    def length(self) -> int:
        """Of all the user's rows."""
        return self.subsample.stream.length if self.subsample else len(self.rows)

    @property
    def has_failed(self) -> Array:
        is_empty = np.isnan(self.samples.Y).all(axis=1)
        return np.asarray((is_empty | np.isin(self.rows, self.marked)) & (self.weights > 0))

    @property
    def missing(self) -> Array:
        if self.subsample:
            return self.subsample.stream.survey.missing
        return np.asarray(np.isnan(self.samples.Y).sum(axis=0))

    def left_out(self, data: Dataset) -> Array:
        """The user's rows that had something to say, but are not in the data."""
        counted = (self.weights > 0) & ~np.isnan(self.samples.Y).all(axis=1)
        rows = self.rows[np.setdiff1d(np.flatnonzero(counted), data.runs.rows)]
        return np.union1d(rows, self.refused) if self.subsample else rows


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
    if not (may_draw and is_streamable(X, Y) and needs_subsample(X, Y)):
        X, Y, weights = computed_together(X, Y, weights)
        samples = _read_samples(X, Y)
        n, weights = len(samples.X), check_weights(weights, X, len(samples.X))
        if not (may_draw and needs_subsample(samples.X, samples.Y)):
            refused = indices("outliers", outliers if is_listed else [], n)
            return Reading(samples, weights, np.arange(n), refused)
        X, Y, layout = samples
    stream = Stream(X, Y, weights, layout, takes_gaps=True, client=client)
    stream.leave_out(refused := indices("outliers", outliers if is_listed else [], stream.length))
    subsample = Subsample(stream, seed)
    return Reading(
        stream.samples(drawn := subsample.drawn), drawn.weights, drawn.rows, refused, subsample
    )


def read_for_model(
    model: Model, X: Any, Y: Any, weights: Any, seed: int, client: Executor | None
) -> Reading:
    """Read samples of a model's inputs and outputs, matched to its names and units."""
    takes_gaps, none = isinstance(model, Surrogate), np.zeros(0, dtype=np.intp)

    def matched(X: Any, Y: Any) -> Samples:
        if not takes_gaps:
            return samples_for(model, X, Y)
        values, layout = layout_of(model).flattened(float_array("Y", Y)), layout_of(model)
        samples = samples_for(model, X, np.where(np.isnan(values), 0, values))
        warn_if_misaligned(X=X, Y=Y)
        values = as_trained("Y", Y, values.reshape(samples.Y.shape), layout.outputs)
        return samples._replace(Y=values)

    layout = None
    if not (is_streamable(X, Y) and needs_subsample(X, Y)):
        X, Y, weights = computed_together(X, Y, weights)
        samples = matched(X, Y)
        weights = check_weights(weights, X, len(samples.X))
        if not needs_subsample(samples.X, samples.Y):
            return Reading(samples, weights, np.arange(len(weights)), none)
        X, Y, layout = samples
    else:
        own = layout_of(model)
        X, Y = (
            lazily_as_trained(name, value, labels) if is_lazy(innermost(value)) else value
            for name, value, labels in (("X", X, own.inputs), ("Y", Y, own.outputs))
        )
    subsample = Subsample(Stream(X, Y, weights, takes_gaps=takes_gaps, client=client), seed)
    samples = matched((drawn := subsample.drawn).X, drawn.Y)
    samples = samples._replace(layout=layout or samples.layout)
    return Reading(samples, drawn.weights, drawn.rows, none, subsample)


def _has_infinity(block: Block) -> Array:
    return np.asarray(np.isinf(block.Y).any(axis=1))


def usable_weights(reading: Reading, finds_outliers: bool) -> Array:
    """Return the weights, with 0 for the outliers that the user lists and for infinite values."""
    Y, stream = reading.samples.Y, reading.subsample and reading.subsample.stream
    weights = np.where(np.isin(reading.rows, reading.refused), 0, reading.weights)
    is_infinite = np.isinf(Y).any(axis=1) & (weights > 0)
    if not finds_outliers:
        infinite = reading.rows[is_infinite]
        if stream and np.isinf([stream.survey.low, stream.survey.high]).any():
            infinite = stream.rows_where(_has_infinity).rows
        if len(infinite):
            raise ValueError(f"Y has infinity in row {infinite[0]}. Drop that row, or make it NaN.")
    weights[is_infinite] = 0
    if len(empty := np.flatnonzero(np.isnan(Y)[weights > 0].all(axis=0))):
        names = reading.samples.layout.output_names
        raise ValueError(
            f"Y has no usable value of {described(empty, names, 'output')}. Drop that."
        )
    return weights
