"""The inputs of a simulation, and their map to the unit cube."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, cast

import numpy as np

from .._checks.arrays import Array, Names, finite_array
from .._checks.categories import Columns, Levels, codes_of, refuse_misspelled, with_codes
from .._checks.labels import Labels, as_trained, described
from .._checks.options import choice, number, sobol
from .._models.encoding import Encoding
from .region import Region

Kind = Literal["linear", "log", "integer", "periodic", "category"]
_ROUNDING = 1e-12
# A run of the user's meets a constraint if it misses by less than this share of that one's range.
_TOLERANCE = 1e-6
_SCALES = "linear", "log", "integer", "periodic"


class Range(NamedTuple):
    """That of one input. A category's runs over the positions of the levels that it offers.

    Fractions outside 0 to 1 are for runs outside it, also at levels that it no longer offers.
    """

    low: float
    high: float
    kind: Kind = "linear"
    offered: Levels = None
    dropped: tuple[Any, ...] = ()

    @property
    def levels(self) -> Levels:
        levels: Any = self.offered and tuple(sorted(self.offered + self.dropped))
        return cast(Levels, levels)

    @property
    def size(self) -> float:
        """How many values it can take."""
        is_discrete = self.kind in ("integer", "category") or self.low == self.high
        return self.high - self.low + 1 if is_discrete else math.inf

    def _codes(self) -> Array:
        """Return those of the offered levels, and then those of the dropped ones."""
        levels: Any = self.levels
        return codes_of(levels)[list(map(levels.index, (self.offered or ()) + self.dropped))]

    def values(self, u: Array) -> Array:
        if self.size < math.inf:
            steps = self.low + np.where(u == 1, self.size - 1, np.floor(u * self.size))
            return self._codes()[steps.astype(int)] if self.offered else steps
        if self.kind == "log":
            x = self.low * np.exp(u * math.log(self.high / self.low))
        else:
            x = (1 - u) * self.low + u * self.high
        return np.where((u >= 0) & (u <= 1), np.clip(x, self.low, self.high), x)

    def fractions(self, x: Array) -> Array:
        if self.size < math.inf:
            steps = (x[:, None] == self._codes()).argmax(axis=1) if self.offered else x - self.low
            return np.asarray((steps + 0.5) / self.size)
        if self.kind == "log":
            return np.asarray(np.log(x / self.low) / math.log(self.high / self.low))
        fractions = (x - self.low) / (self.high - self.low)
        return fractions % 1 if self.kind == "periodic" else fractions

    def contains(self, u: Array) -> Array:
        """`u` has the fractions of runs."""
        inside = np.abs(u - 0.5) <= 0.5 + _ROUNDING
        if self.size < math.inf:
            inside &= np.abs(u * self.size % 1 - 0.5) <= _ROUNDING * self.size
        return np.asarray(inside)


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

    def __init__(self, ranges: Sequence[Range], names: Names, region: Region | None = None) -> None:
        self.ranges, self.names, self.region, self.d = ranges, names, region, len(ranges)
        self.is_continuous = np.array([each.size == math.inf for each in ranges])
        self.is_periodic = np.array([each.kind == "periodic" for each in ranges])
        self.levels = tuple(each.levels for each in ranges)
        periods = (r.high - r.low if r.kind == "periodic" else None for r in ranges)
        self.encoding = Encoding(self.levels, tuple(periods), names)

    @classmethod
    def of(cls, bounds: Any) -> "Space":
        names = tuple(map(str, bounds)) if isinstance(bounds, Mapping) else None
        if hasattr(bounds, "lb"):  # scipy.optimize.Bounds
            bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
        bounds = bounds.values() if isinstance(bounds, Mapping) else bounds
        entries = list(bounds) if np.iterable(bounds) else []
        if not entries:
            raise TypeError("bounds must be a list or a dict, with an entry for each input.")
        if len(entries) == 2 and not names and all(isinstance(e, numbers.Real) for e in entries):
            entries = [entries]
        pairs = zip(names or range(len(entries)), entries, strict=True)
        return cls([_checked_range(f"bounds[{key!r}]", entry) for key, entry in pairs], names)

    @classmethod
    def described(cls, description: list[dict[str, Any]]) -> "Space":
        """Return the space that has this `description`."""
        try:
            entries = [
                set(own["levels"]) if "levels" in own else (own["low"], own["high"], own["scale"])
                for own in description
            ]
            names = [own["name"] for own in description]
        except (KeyError, TypeError) as problem:
            raise ValueError(f"The first line of the log is damaged ({problem!r}).") from None
        return cls.of(entries if None in names else dict(zip(names, entries, strict=True)))

    def description(self) -> list[dict[str, Any]]:
        """Return it as plain data, for a log."""
        return [
            {"name": self.names and self.names[j], "scale": kind}
            | ({"levels": list(levels)} if levels else {"low": float(low), "high": float(high)})
            for j, (low, high, kind, levels, _) in enumerate(self.ranges)
        ]

    def _with_levels(self, columns: Mapping[int, Any], kind: type) -> "Space":
        ranges = list(self.ranges)
        for j, own in enumerate(ranges):
            if own.levels and isinstance(own.levels[0], kind):
                new = {item for item in columns.get(j, ()) if isinstance(item, kind)} - {
                    *own.levels
                }
                for level in new:
                    refuse_misspelled(described([j], self.names, "input"), level, own.levels)
                ranges[j] = own._replace(dropped=own.dropped + tuple(sorted(new)))  # type: ignore[type-var]
        return Space(ranges, self.names)

    def with_levels_of(self, X: Any) -> "Space":
        """Return it with any levels of these runs that the bounds don't offer."""
        if X is None or not any(self.levels):
            return self
        columns, names = Columns(X, self.d), self.names or ()
        texts = {
            names.index(columns.names[j]) if columns.names and columns.names[j] in names else j: own
            for j, own in columns.labelled.items()
        }
        space = self._with_levels(texts, str)
        return space._with_levels(dict(enumerate(space._numbers("X", X).T.tolist())), float)

    def within(self, constraints: Any, seed: int) -> "Space":
        """Return it with these constraints on the inputs, which are SciPy's."""
        if constraints is None or (isinstance(constraints, list | tuple) and not constraints):
            return self
        region = Region(
            constraints, lambda U: self.user_points(self.points(U)), self.is_continuous, seed
        )
        return Space(self.ranges, self.names, region)

    def contains(self, U: Array) -> Array:
        """Mark the runs that lie within the bounds and meet the constraints."""
        inside = np.all([own.contains(u) for own, u in zip(self.ranges, U.T, strict=True)], axis=0)
        if self.region:
            inside[inside] = self.region.holds(U[inside], _TOLERANCE)
        return np.asarray(inside)

    def allowed(self, U: Array) -> Array:
        """Return points of the cube that are near these and meet the constraints."""
        U = np.where(self.is_periodic, U % 1, U)
        return self.region.moved_inside(U) if self.region else U

    def spread(self, count: int, rng: "np.random.Generator") -> Array:
        """Return so many points that are even across all that is allowed."""
        if self.region:
            return self.region.sample(count, rng)
        return np.asarray(sobol(self.d, rng).random(count))

    def points(self, U: Array) -> Array:
        return np.column_stack([each.values(u) for each, u in zip(self.ranges, U.T, strict=True)])

    def fractions(self, X: Array) -> Array:
        pairs = zip(self.ranges, X.T, strict=True)
        return np.column_stack([each.fractions(x) for each, x in pairs])

    def features(self, U: Array) -> Array:
        """Return the columns on which distances are measured, each with a range of about 1."""
        if self.is_continuous.all() and self.encoding.is_plain:
            return U
        X = self.points(np.where(self.is_periodic, U % 1, U))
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

    def _numbers(self, name: str, given: Any) -> Array:
        if given is None or (np.ndim(given) and not len(given)):
            return np.zeros((0, self.d))
        given = with_codes(name, given, self.names, self.levels if any(self.levels) else None)
        X = as_trained(name, given, finite_array(name, given), Labels(self.names))
        if (X.shape[-1:] != (self.d,) and (self.d > 1 or X.ndim > 1)) or X.ndim > 2:
            raise ValueError(f"{name} has shape {X.shape}, but bounds has {self.d} inputs.")
        return X.reshape(-1, self.d)

    def read(self, name: str, given: Any) -> Array:
        """Return the user's points as X. They may lie outside the bounds."""
        self.encoding.refuse_unknown_codes(X := self._numbers(name, given))
        if any(r.kind == "log" and (x <= 0).any() for r, x in zip(self.ranges, X.T, strict=True)):
            raise ValueError(f"{name} has a value <= 0 for an input with a logarithmic range.")
        return X
