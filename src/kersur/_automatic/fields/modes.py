"""How many modes of a field are worth a model."""

from collections.abc import Callable

import numpy as np

from ..._checks.arrays import Array
from ..parts import Part
from ..recipe import Recipe

# A basis may lose this share of the mean square error that the modes have anyway.
_TRUNCATION = 0.1


def _squared_errors(part: Part) -> Array:
    """The largest are capped, since a few edge sites would hide what more modes gain elsewhere."""
    squares = (part.predicted[part.data.ids] - part.data.Y) ** 2
    squares = squares[~np.isnan(squares[:, 0])]
    if not len(squares):
        return np.zeros(squares.shape[1])
    return np.asarray(np.minimum(squares, np.quantile(squares, 0.95, axis=0)).mean(axis=0))


def more_modes(
    parts: list[Part],
    starts: list[Recipe],
    losses: Array,
    tol: float,
    train: Callable[[Recipe, Recipe], Part | None],
) -> list[Part]:
    """Add groups of modes to the first parts while they pay, and drop the last modes that don't.

    `losses` has the mean square that each rank loses. `train` makes the part for a start, given
    the recipe before it, or gives None if there is no time for it.
    """
    parts = list(parts)
    for start in starts:
        squares = np.concatenate(list(map(_squared_errors, parts)))
        if losses[len(squares)] < max(_TRUNCATION * squares.sum(), tol**2):
            break
        if (part := train(start, parts[-1].recipe)) is None:
            break
        parts.append(part)
        variance = losses[len(squares)] - losses[len(squares) + len(start.outputs)]
        if _squared_errors(part).sum() > (1 - _TRUNCATION) * variance:  # these modes are noise
            break
    while len(parts) > 1 and parts[-1].size == 0:
        parts.pop()
    errors = np.cumsum(np.concatenate(list(map(_squared_errors, parts))))
    errors += losses[1 : len(errors) + 1]
    rank = 1 + int(np.argmax(errors <= max((1 + _TRUNCATION) * errors.min(), tol**2)))
    kept = []
    for part in parts:
        if rank > 0:
            kept.append(part if rank >= part.model.q else part.first_outputs(rank))
        rank -= part.model.q
    return kept
