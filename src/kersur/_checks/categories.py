"""Inputs that are labels: finding their levels, and turning those into codes.

Levels are sorted. The code of a text is its position among them, and a number is its own code.
"""

import contextlib
import itertools
import numbers
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from .arrays import Array, Names
from .exceptions import warn
from .frames import as_frame, is_plain_pandas
from .labels import described, entries_as_trained

# Those of one input, or None if it is no category.
Levels = tuple[str, ...] | tuple[float, ...] | None

# A column with a new text in this share of its rows is an identifier.
_IDENTIFYING = 0.9
_NUMBER = re.compile(r"\s*[-+−]?(\d[\d.,' ]*|[.,]\d+)([eEdD][-+]?\d+)?\s*%?\s*")
_MOST_LISTED = 12


def codes_of(levels: Levels) -> Array:
    is_text = bool(levels) and isinstance((levels or ())[0], str)
    return np.arange(len(levels or ()), dtype=float) if is_text else np.array(levels or (), float)


def _is_missing(item: Any) -> bool:
    is_nan = isinstance(item, numbers.Real) and item != item
    return item is None or is_nan or type(item).__name__ == "NAType"


def _simplified(text: str) -> str:
    return "".join(text.casefold().split())


def unknown_level(column: str, level: Any, levels: Levels) -> ValueError:
    """`column` is as `described` gives it."""
    known = list(levels or ())
    listed = ", ".join(map(repr, known[:_MOST_LISTED]))
    listed += f" and {len(known) - _MOST_LISTED} more" if len(known) > _MOST_LISTED else ""
    hint = ""
    if isinstance(known[0], str) and not isinstance(level, str):
        hint = f" Their codes are 0 to {len(known) - 1}"
        hint += ", but only in a plain array." if _spelled_numbers(levels) else "."
    elif isinstance(level, str):
        alike = [each for each in known if _simplified(str(each)) == _simplified(level)]
        hint = f" It differs from {alike[0]!r} only in letter case or spaces." if alike else ""
    return ValueError(f"The {column} has the unknown level {level!r}. Known are {listed}.{hint}")


def refuse_misspelled(column: str, level: Any, levels: Levels) -> None:
    """A new level that differs from a known one only in letter case or spaces is a mistake."""
    if _simplified(str(level)) in {_simplified(str(each)) for each in levels or ()}:
        raise unknown_level(column, level, levels)


class Columns:
    """A frame, or rows, whose columns may hold text. `labelled` has those, by position."""

    def __init__(self, value: Any, width: int | None = None, keeps_numbers: bool = False) -> None:
        """With a `width` above 1, a flat list is one point. `numeric` has any numbers it keeps."""
        self._value, self._frame, self._rows = value, None, None
        self.names: Names = None
        self.labelled: dict[int, list[Any]] = {}
        self.numeric: dict[int, list[Any]] = {}
        self.width = 0
        if hasattr(value, "columns"):
            self._read_frame(keeps_numbers)
        elif keeps_numbers or _may_hold_text(value):
            rows = np.array(value.to_list() if hasattr(value, "to_list") else value, dtype=object)
            is_point = rows.ndim == 1 and (width or 1) > 1
            self._shape, self._rows = (
                rows.shape,
                rows.reshape(1 if is_point else rows.size, -1) if rows.ndim < 2 else rows,
            )
            self.width = self._rows.shape[1]
            for j, column in enumerate(self._rows.T if self._rows.ndim == 2 else ()):
                if any(isinstance(item, str | None) for item in column):
                    self.labelled[j] = column.tolist()
                elif keeps_numbers:
                    self.numeric[j] = column.tolist()

    def _read_frame(self, keeps_numbers: bool) -> None:
        import narwhals.stable.v2 as nw

        is_all_numbers = not keeps_numbers and is_plain_pandas(self._value)
        if is_all_numbers or (frame := as_frame(self._value)) is None:
            return
        self._frame, self.names = frame, tuple(map(str, frame.columns))
        self.width = len(frame.columns)
        for j, column in enumerate(frame.iter_columns()):
            if keeps_numbers and column.dtype.is_numeric():
                self.numeric[j] = column.to_list()
            if column.dtype.is_numeric() or column.dtype.is_temporal():
                continue
            items = column.to_list()
            is_typed = column.dtype in (nw.Categorical, nw.Enum, nw.String)
            if is_typed or any(isinstance(item, str) for item in items):
                self.labelled[j] = items

    def replaced(self, codes: Mapping[int, Array]) -> Any:
        """Return the same kind of container, with these numbers in those columns."""
        if not codes:
            return self._value
        if self._rows is not None:
            rows = self._rows.copy()
            for j, column in codes.items():
                rows[:, j] = column
            return rows.reshape(self._shape) if self._shape else rows.item()
        if hasattr(self._value, "isetitem"):  # pandas, whose names need not be text
            copy = self._value.copy()
            for j, column in codes.items():
                copy.isetitem(j, column)
            return copy
        import narwhals.stable.v2 as nw

        assert self._frame is not None
        names, backend = self._frame.columns, self._frame.implementation
        new = (nw.new_series(names[j], column, backend=backend) for j, column in codes.items())
        return self._frame.with_columns(*new).to_native()


def _has_names(value: Any) -> bool:
    first = value[0] if type(value) in (list, tuple) and value else value
    return any(hasattr(first, name) for name in ("columns", "keys", "_fields", "to_list"))


def _may_hold_text(value: Any) -> bool:
    if isinstance(value, str | list | tuple):
        first = value[0] if len(value) and not isinstance(value, str) else value
        items = [*first] if isinstance(first, list | tuple) else [*value[:1000]] or [value]
        return any(isinstance(item, str | None) for item in items)
    kind = getattr(getattr(value, "dtype", None), "kind", "O")
    return (isinstance(value, np.ndarray) or hasattr(value, "to_list")) and kind in "OUT"


def checked_levels(column: str, items: Sequence[Any], is_declared: bool) -> Levels:
    """Return the levels of a column of training data, unless it only looks like a category."""
    if missing := [row for row, item in enumerate(items) if _is_missing(item)]:
        raise ValueError(
            f"The {column} has no value in row {missing[0]}. Drop that row, or give it a level."
        )
    if all(isinstance(item, numbers.Real) for item in items):
        levels: Any = sorted({float(item) for item in items})
    else:
        levels = sorted({str(item) for item in items})
        numeric = [level for level in levels if _NUMBER.fullmatch(level)]
        if 2 * len(numeric) > len(levels) and not is_declared:
            words = (
                (row, item) for row, item in enumerate(items) if not _NUMBER.fullmatch(str(item))
            )
            cause = "".join(
                f", beside {item!r} in row {row}" for row, item in itertools.islice(words, 1)
            )
            raise TypeError(
                f"The {column} has numbers that are stored as text, such as {numeric[0]!r}{cause}. "
                "Convert it, minding any decimal comma. If they are labels, list it in categories."
            )
        seen: dict[str, str] = {}
        for level in levels:
            if (other := seen.setdefault(_simplified(level), level)) != level:
                warn(
                    f"The {column} has the levels {other!r} and {level!r}, which differ only in "
                    "letter case or spaces. They are taken as two. If they are one, correct X."
                )
    if len(levels) > max(_IDENTIFYING * len(items), 4):
        raise ValueError(
            f"The {column} has a new value in nearly every row, such as {levels[0]!r}, so it is an "
            "identifier and no category. Drop that column."
        )
    return tuple(levels)


def _spelled_numbers(levels: Levels) -> dict[float, list[int]]:
    """Return the codes of the texts that spell each number, as "304" does."""
    found: dict[float, list[int]] = {}
    for code, level in enumerate(levels or ()):
        with contextlib.suppress(ValueError):
            if isinstance(level, str) and np.isfinite(float(level)):
                found.setdefault(float(level), []).append(code)
    return found


def _codes_of_numbers(levels: Levels) -> dict[float, float]:
    """A CSV reader turns such texts into numbers, so a number means the level that spells it.

    A code stands for itself too, unless some number could be both a level and another's code.
    """
    spelled, themselves = _spelled_numbers(levels), {c: c for c in codes_of(levels).tolist()}
    codes = {number: float(own[0]) for number, own in spelled.items() if len(own) == 1}
    is_clear = all(own == [number] for number, own in spelled.items() if number in themselves)
    return themselves | codes if spelled and is_clear else codes


def coded(column: str, items: Collection[Any], levels: Levels, is_strict: bool = True) -> Array:
    """Return the codes of these levels, with NaN for any that is missing, or else unknown."""
    codes: dict[Any, float] = dict(zip(levels or (), codes_of(levels).tolist(), strict=True))
    codes |= _codes_of_numbers(levels)
    for item in set(items) - set(codes):
        if _is_missing(item):
            codes[item] = np.nan
        elif str(item) in codes:
            codes[item] = codes[str(item)]
        elif is_strict:
            raise unknown_level(column, item, levels)
        else:
            codes[item] = np.nan
    return np.array([codes[item] for item in items], dtype=float)


def with_codes(
    name: str, value: Any, names: Names, levels: Sequence[Levels] | None, is_strict: bool = True
) -> Any:
    """Return points for a model with these levels, with codes in place of any labels."""
    if not levels or (type(value) is np.ndarray and value.dtype.kind == "f"):
        return value
    # In a plain array or list, a number is a code. Beside names or texts, it may spell a level.
    is_numbered = [bool(_spelled_numbers(own)) for own in levels]
    keeps_numbers = any(is_numbered) and (_has_names(value) or _may_hold_text(value))
    if not hasattr(value, "columns") and len(levels) > 1:
        is_rows = (
            isinstance(value, list | tuple) and value and isinstance(value[0], Mapping | tuple)
        )
        rows = [entries_as_trained(name, row, names) for row in (value if is_rows else [value])]
        value = rows if is_rows else rows[0]
    columns, codes = Columns(value, len(levels), keeps_numbers), {}
    for position, items in (columns.labelled | columns.numeric).items():
        label = columns.names[position] if columns.names else None
        j = names.index(label) if names and label in names else position
        is_known = j < len(levels) and not (names and label and label not in names)
        if is_known and levels[j] and (position in columns.labelled or is_numbered[j]):
            codes[position] = coded(described([j], names, "input"), items, levels[j], is_strict)
    return columns.replaced(codes)
