"""The inputs of a simulation, and their map to the unit cube."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from .._checks.arrays import Array, Names, finite_array
from .._checks.categories import Levels, codes_of, with_codes
from .._checks.labels import Labels, as_trained
from .._checks.options import choice, number
from .._models.encoding import Encoding

Kind = Literal["linear", "log", "integer", "periodic", "category"]
_SCALES = "linear", "log", "integer", "periodic"


class Range(NamedTuple):
    """That of one input. A category's runs over the positions of its levels."""

    low: float
    high: float
    kind: Kind = "linear"
    levels: Levels = None

    @property
    def size(self) -> float:
        """How many values it can take."""
        is_discrete = self.kind in ("integer", "category") or self.low == self.high
        return self.high - self.low + 1 if is_discrete else math.inf

    def values(self, u: Array) -> Array:
        if self.size < math.inf:
            steps = self.low + np.minimum(np.floor(u * self.size), self.size - 1)
            return codes_of(self.levels)[steps.astype(int)] if self.levels else steps
        if self.kind == "log":
            return np.clip(self.low * np.exp(u * math.log(self.high / self.low)), *self[:2])
        return np.asarray(np.clip((1 - u) * self.low + u * self.high, self.low, self.high))

    def fractions(self, x: Array) -> Array:
        if self.size < math.inf:
            steps = np.searchsorted(codes_of(self.levels), x) if self.levels else x - self.low
            return np.asarray((steps + 0.5) / self.size)
        if self.kind == "log":
            return np.asarray(np.log(x / self.low) / math.log(self.high / self.low))
        fractions = (x - self.low) / (self.high - self.low)
        return fractions % 1 if self.kind == "periodic" else fractions


def _checked_range(name: str, entry: Any) -> Range:
    if isinstance(entry, str) or not np.iterable(entry) or not len(items := list(entry)):
        raise TypeError(f"{name} must be (low, high), (low, high, scale), or a set of levels.")
    if isinstance(entry, range) and entry.step == 1:
        return Range(entry[0], entry[-1], "integer")
    if isinstance(entry, set | frozenset | range) or all(isinstance(i, str) for i in items):
        is_numeric = all(isinstance(item, numbers.Real) for item in items)
        levels: Any = tuple(sorted(set(map(float if is_numeric else str, items))))
        return Range(0, len(levels) - 1, "category", levels)
    if len(items) not in (2, 3):
        raise ValueError(
            f"{name} must be (low, high) or (low, high, scale), not {len(items)} entries. Give "
            "levels that are numbers as a set."
        )
    low, high = (number(name, end) for end in items[:2])
    kind: Any = choice(f"The scale of {name}", items[2], _SCALES) if items[2:] else "linear"
    if low > high or (kind == "periodic" and low == high):
        raise ValueError(f"{name} is ({low:g}, {high:g}), but must have low < high.")
    if kind == "log" and low <= 0:
        raise ValueError(f"{name} is logarithmic, so it must be positive.")
    if kind == "integer" and (low % 1 or high % 1):
        raise ValueError(f"{name} is of integers, so its ends must be whole numbers.")
    return Range(low, high, kind)


class Space:
    """Points X have the user's values, with codes for levels. Points U lie in the unit cube."""

    def __init__(self, bounds: Any) -> None:
        self.names: Names = tuple(map(str, bounds)) if isinstance(bounds, Mapping) else None
        if hasattr(bounds, "lb"):  # scipy.optimize.Bounds
            bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
        bounds = bounds.values() if isinstance(bounds, Mapping) else bounds
        entries = list(bounds) if np.iterable(bounds) else []
        if not entries:
            raise TypeError("bounds must be a list or a dict, with an entry for each input.")
        if (
            len(entries) == 2
            and not self.names
            and all(isinstance(e, numbers.Real) for e in entries)
        ):
            entries = [entries]
        keys = self.names or range(len(entries))
        pairs = zip(keys, entries, strict=True)
        self.ranges = [_checked_range(f"bounds[{key!r}]", entry) for key, entry in pairs]
        self.d = len(self.ranges)
        self.is_continuous = np.array([each.size == math.inf for each in self.ranges])
        self.levels = tuple(each.levels for each in self.ranges)
        periods = (r.high - r.low if r.kind == "periodic" else None for r in self.ranges)
        self.encoding = Encoding(self.levels, tuple(periods), self.names)

    def description(self) -> list[dict[str, Any]]:
        """Return it as plain data, for a log."""
        return [
            {"name": self.names and self.names[j], "scale": kind}
            | ({"levels": list(levels)} if levels else {"low": float(low), "high": float(high)})
            for j, (low, high, kind, levels) in enumerate(self.ranges)
        ]

    def points(self, U: Array) -> Array:
        return np.column_stack([each.values(u) for each, u in zip(self.ranges, U.T, strict=True)])

    def fractions(self, X: Array) -> Array:
        pairs = zip(self.ranges, X.T, strict=True)
        return np.column_stack([each.fractions(x) for each, x in pairs])

    def features(self, U: Array) -> Array:
        """Return the columns on which distances are measured, each with a range of about 1."""
        if self.is_continuous.all() and self.encoding.is_plain:
            return U
        X = self.points(np.where([bool(p) for p in self.encoding.periods], U % 1, U))
        features = self.encoding.encoded(X) / 2
        for j, block in enumerate(self.encoding.blocks):
            if self.ranges[j].kind not in ("category", "periodic"):
                features[:, block.start] = self.ranges[j].fractions(X[:, j])
        return features

    def user_points(self, X: Array) -> Array:
        """Return them with text for its codes. The array then holds objects."""
        has_text = [bool(levels) and isinstance((levels or ())[0], str) for levels in self.levels]
        points = X.astype(object if any(has_text) else float)
        for j in np.flatnonzero(has_text):
            points[:, j] = np.array(self.levels[j], dtype=object)[X[:, j].astype(int)]
        return points

    def read(self, name: str, given: Any) -> Array:
        """Return the user's points as X. They may lie outside the bounds."""
        if given is None or (np.ndim(given) and not len(given)):
            return np.zeros((0, self.d))
        given = with_codes(name, given, self.names, self.levels if any(self.levels) else None)
        X = as_trained(name, given, finite_array(name, given), Labels(self.names))
        if (X.shape[-1:] != (self.d,) and (self.d > 1 or X.ndim > 1)) or X.ndim > 2:
            raise ValueError(f"{name} has shape {X.shape}, but bounds has {self.d} inputs.")
        self.encoding.refuse_unknown_codes(X := X.reshape(-1, self.d))
        if any(r.kind == "log" and (x <= 0).any() for r, x in zip(self.ranges, X.T, strict=True)):
            raise ValueError(f"{name} has a value <= 0 for an input with a logarithmic range.")
        return X
