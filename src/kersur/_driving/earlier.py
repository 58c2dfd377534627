"""The argument `runs`: earlier runs, as arrays or as a log from any bounds."""

import os
from typing import Any

import numpy as np

from .._checks.arrays import Array, float_array
from .._checks.samples import check_equal_rows
from .log import Contents
from .runs import Run, output_table
from .space import Space


def _from_log(path: Any, space: Space) -> tuple[Array, Array]:
    contents = Contents.of(path)
    own = Space.described(contents.inputs())
    is_renamed = own.names and space.names and set(own.names) != set(space.names)
    if own.d != space.d or is_renamed:
        raise ValueError(
            f"The log {contents.path} has the inputs {own.names or own.d}, but bounds has "
            f"{space.names or space.d}."
        )
    runs = contents.runs(own)[0]
    X = own.user_points(np.reshape([run.x for run in runs], (-1, own.d)))
    if own.names and space.names:
        X = X[:, list(map(own.names.index, space.names))]
    return X, output_table(runs)


def outputs_of(X: Array, Y: Any) -> Array:
    """Return the user's outputs for these points."""
    Y = np.zeros(0) if Y is None else np.atleast_1d(float_array("Y", Y))
    check_equal_rows(X=X.shape, Y=Y.shape)
    return np.asarray(Y)


def with_earlier_runs(space: Space, runs: Any) -> tuple[Space, list[Run]]:
    """Return the space with any further levels that the runs have, and the runs."""
    if runs is None:
        return space, []
    if isinstance(runs, str | os.PathLike):
        runs = _from_log(runs, space)
    if not isinstance(runs, tuple | list) or len(runs) != 2:
        raise TypeError("runs must be a pair (X, Y), or the path of a log.")
    space = space.with_levels_of(runs[0])
    Y = outputs_of(X := space.read("X", runs[0]), runs[1])
    failure = "This earlier run has NaN or infinity."
    pairs = zip(X, Y, strict=True)
    return space, [Run(x, np.array(y), failure * (not np.isfinite(y).all())) for x, y in pairs]
