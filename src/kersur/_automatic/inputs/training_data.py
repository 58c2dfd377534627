"""The arguments of `surrogate` that describe the runs, as a dataset."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._checks.annotations import Executor
from ..._checks.arrays import Array
from ..._checks.wrappers import computed_together
from ..._gp.dataset import Dataset, make_dataset
from ..._models.base import Model, layout_of
from ..._models.surrogate import encoding_of
from ..._trainers.hermite.gradients import gradient_array, warn_of_contradictions
from .cases import with_cases
from .columns import Categories, Periods, checked_encoding, gradients_by_column, with_text_coded
from .levels import check_fit
from .reading import Reading, read, usable_weights


def is_automatic(outliers: Any) -> bool:
    return outliers is None or outliers is True or outliers is np.True_


def training_data(
    X: Any,
    Y: Any,
    seed: int,
    *,
    weights: Any = None,
    gradients: Any = None,
    categories: Categories = None,
    periods: Periods = None,
    outliers: Any = None,
    executor: Executor | None = None,
    coarse: Model | None = None,
    finer_inputs: Sequence[Any] = (),
    marked: Array | None = None,
    hold_out_by: Any = None,
) -> tuple[Reading, Dataset]:
    """Categories have the levels of the `coarse` model, or also those of the `finer_inputs`."""
    may_draw = gradients is None and coarse is None
    if gradients is not None:
        X, Y, weights, gradients = computed_together(X, Y, weights, gradients)
    if coarse is None:
        X, levels = with_text_coded(X, categories, finer_inputs)
    else:
        X = layout_of(coarse).with_codes("X", X)
        levels = {j: own for j, own in enumerate(encoding_of(coarse).levels) if own}
    reading = read(X, Y, weights, outliers, may_draw, seed, executor)
    samples, encoding = reading.samples, checked_encoding(reading, levels, categories, periods)
    if coarse is not None:
        check_fit(coarse, samples.layout, encoding, samples.Y.shape[1])
        encoding = encoding_of(coarse)._replace(names=encoding.names)
    usable = usable_weights(reading, is_automatic(outliers))
    slopes = (
        None
        if gradients is None
        else gradients_by_column(gradient_array(gradients, samples), encoding)
    )
    data = make_dataset(samples.X, samples.Y, usable, seed, encoding, slopes)
    if slopes is not None:
        rows, encoded = np.sort(data.runs.rows), samples._replace(X=encoding.encoded(samples.X))
        warn_of_contradictions(encoded.take(rows), slopes[rows])
    if hold_out_by is not None:
        data = with_cases(data, hold_out_by, reading.rows, reading.length)
    return reading if marked is None else reading._replace(marked=marked), data
