"""What the user says, or the data show, about single columns: categories, periods and bounds."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._checks.arrays import Array, Names
from ..._checks.categories import Columns, Levels, checked_levels, coded
from ..._checks.exceptions import warn
from ..._checks.frames import NamedColumns
from ..._checks.labels import column_position, described
from ..._checks.options import number
from ..._models.encoding import Encoding
from ..._runtime.streams import Block
from .reading import Reading

Categories = Sequence[int | str] | None
Periods = Mapping[Any, float] | None
OutputBounds = tuple[float | None, float | None] | Mapping[Any, Any] | None


def _listed(categories: Any, names: Names, d: int) -> set[int]:
    keys = () if categories is None else np.ravel(np.array(categories, dtype=object))
    return {column_position("categories", key, names, d) for key in keys}


def with_text_coded(
    X: Any, categories: Categories, others: Sequence[Any] = ()
) -> tuple[Any, dict[int, Levels]]:
    """Return X with codes in its text and categorical columns, and the levels of those.

    They include any levels of the `others`, which are tables with the same columns.
    """
    if isinstance(X, NamedColumns):
        return X, {j: levels for j, levels in enumerate(X.levels) if levels}
    columns, levels, codes = Columns(X), {}, {}
    for j, items in columns.labelled.items():
        is_declared = j in _listed(categories, columns.names, columns.width)
        column = described([j], columns.names, "input")
        more = [item for other in others for item in Columns(other).labelled.get(j, ())]
        levels[j] = checked_levels(column, items + more, is_declared)
        codes[j] = coded(column, items, levels[j])
    numeric = Columns(X, 1, True) if others and categories is not None else None
    for j in _listed(categories, numeric.names, numeric.width) - set(levels) if numeric else ():
        items = [
            item for each in (X, *others) for item in Columns(each, 1, True).numeric.get(j, ())
        ]
        levels[j] = checked_levels(described([j], columns.names, "input"), items, True)
    return columns.replaced(codes), levels


def _distinct(j: int, block: Block) -> Array:
    return np.unique(block.X[:, j])


def _united(pieces: list[Array]) -> Array:
    return np.unique(np.concatenate(pieces))


def checked_encoding(
    reading: Reading, text_levels: dict[int, Levels], categories: Categories, periods: Periods
) -> Encoding:
    X, names, levels = reading.samples.X, reading.samples.layout.input_names, dict(text_levels)
    d = X.shape[1]
    for j in _listed(categories, names, d) - set(levels):
        levels[j] = checked_levels(described([j], names, "input"), X[:, j].tolist(), True)
        if reading.subsample:
            codes = reading.subsample.stream.fold(functools.partial(_distinct, j), _united)
            levels[j] = tuple(codes.tolist())
    if not isinstance(periods, Mapping | None):
        raise TypeError("periods must be a dict from columns to lengths, such as {'angle': 360}.")
    lengths = {
        column_position("periods", key, names, d): number(f"periods[{key!r}]", length, above=0)
        for key, length in (periods or {}).items()
    }
    if both := sorted(set(lengths) & set(levels)):
        raise ValueError(
            f"The {described(both, names, 'input')} is a category, so it has no period."
        )
    return Encoding(tuple(map(levels.get, range(d))), tuple(map(lengths.get, range(d))), names)


def warps_by_column(given: Any, encoding: Encoding) -> Any:
    """Return the user's `input_warps` for the encoded columns."""
    if encoding.is_plain or given is None or given is False:
        return given
    d, blocks = len(encoding.levels), encoding.blocks
    is_number = [not any(pair) for pair in zip(encoding.levels, encoding.periods, strict=True)]
    if not isinstance(given, Mapping | list | tuple):
        return {blocks[j].start: given for j in range(d) if is_number[j]}
    if not isinstance(given, Mapping) and len(given) != d:
        raise ValueError(f"input_warps must be None, False, 'log', or a list of {d} entries.")
    pairs = given.items() if isinstance(given, Mapping) else enumerate(given)
    warps = {column_position("input_warps", key, encoding.names, d): w for key, w in pairs if w}
    if wrong := [j for j in warps if not is_number[j]]:
        column = described(wrong, encoding.names, "input")
        raise ValueError(f"input_warps has an entry for the {column}. Only a plain number has one.")
    return {blocks[j].start: warp for j, warp in warps.items()}


def gradients_by_column(slopes: Array, encoding: Encoding) -> Array:
    """Return them for the encoded columns, with NaN for those of categories and periods."""
    if encoding.is_plain:
        return slopes
    result = np.full((*slopes.shape[:2], encoding.blocks[-1].stop), np.nan)
    for j, block in enumerate(encoding.blocks):
        if encoding.periods[j] and not np.isnan(slopes[..., j]).all():
            column = described([j], encoding.names, "input")
            warn(f"The gradients along the periodic {column} are not used.")
        elif not (encoding.levels[j] or encoding.periods[j]):
            result[..., block.start] = slopes[..., j]
    return result


def _ends(name: str, pair: Any) -> tuple[float, float]:
    if isinstance(pair, str) or not np.iterable(pair) or len(ends := list(pair)) != 2:
        raise TypeError(f"{name} must be a pair (low, high), with None for an open end.")
    low, high = (
        open_end if end is None or np.all(end == open_end) else number(name, end)
        for end, open_end in zip(ends, (-np.inf, np.inf), strict=True)
    )
    if not low < high:
        raise ValueError(f"{name} must have low < high, but is ({low:g}, {high:g}).")
    return low, high


def checked_bounds(given: OutputBounds, Y: Array, names: Names) -> Array | None:
    """Return the lower bounds and the upper ones as rows, or None if all are infinite."""
    if given is None:
        return None
    q = Y.shape[1]
    bounds = np.tile([[-np.inf], [np.inf]], q)
    if isinstance(given, Mapping):
        for key, pair in given.items():
            c = column_position("output_bounds", key, names, q)
            bounds[:, c] = _ends(f"output_bounds[{key!r}]", pair)
    else:
        bounds.T[:] = _ends("output_bounds", given)
    share_outside = np.mean((bounds[0] > Y) | (bounds[1] < Y), axis=0)
    # Noise puts up to half of the samples that lie on a bound beyond it.
    if len(wrong := np.flatnonzero(share_outside > 0.5)):
        raise ValueError(
            f"Most values of the {described(wrong, names, 'output')} lie outside output_bounds. "
            "Check their units."
        )
    if len(beyond := np.flatnonzero(share_outside)):
        warn(f"Some values of the {described(beyond, names, 'output')} lie outside output_bounds.")
    return bounds if np.isfinite(bounds).any() else None
