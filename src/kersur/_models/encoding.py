"""How categories and periodic inputs become the columns that a kernel sees."""

import itertools
from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array, Names
from .._checks.categories import Levels, codes_of, unknown_level
from .._checks.labels import described


class Encoding(NamedTuple):
    """A category becomes a column of 0 or 1 for each level, and a period a cosine and a sine."""

    levels: tuple[Levels, ...]
    periods: tuple[float | None, ...]
    names: Names = None

    @classmethod
    def plain(cls, d: int, names: Names = None) -> "Encoding":
        return cls((None,) * d, (None,) * d, names)

    @property
    def is_plain(self) -> bool:
        return not any(self.levels) and not any(self.periods)

    @property
    def blocks(self) -> list[range]:
        """The columns of each input."""
        pairs = zip(self.levels, self.periods, strict=True)
        widths = (len(levels) if levels else 2 if period else 1 for levels, period in pairs)
        return list(
            itertools.starmap(range, itertools.pairwise(itertools.accumulate(widths, initial=0)))
        )

    @property
    def encoded_blocks(self) -> list[range]:
        """The columns of each category and each periodic input."""
        kinds = zip(self.blocks, self.levels, self.periods, strict=True)
        return [block for block, levels, period in kinds if levels or period]

    @property
    def column_names(self) -> Names:
        if self.is_plain:
            return self.names
        names = self.names or [f"x{j}" for j in range(len(self.levels))]
        columns: list[str] = []
        for name, levels, period in zip(names, self.levels, self.periods, strict=True):
            own = [f"cos({name})", f"sin({name})"] if period else [name]
            columns += [f"{name}={level}" for level in levels or ()] or own
        return tuple(columns)

    def tables(self) -> tuple[Array, Array, Array]:
        """Return the counts of levels, the periods, and all codes, as `ks_encoding` has them."""
        counts = np.array([len(levels or ()) for levels in self.levels], dtype=np.intp)
        codes = np.concatenate([*map(codes_of, self.levels), [0.0]])  # never empty
        return counts, np.array([period or 0.0 for period in self.periods]), codes

    def has_known_codes(self, X: Array) -> Array:
        """Mark the entries that are no category, or else one of its codes."""
        known = np.full(X.shape, True)
        for j, levels in enumerate(self.levels):
            if levels:
                known[:, j] = np.isin(X[:, j], codes_of(levels))
        return known

    def refuse_unknown_codes(self, X: Array) -> None:
        if len(unknown := np.argwhere(~self.has_known_codes(X) & ~np.isnan(X))):
            row, j = unknown[0]
            raise unknown_level(
                described([j], self.names, "input"), float(X[row, j]), self.levels[j]
            )

    def encoded(self, X: Array) -> Array:
        if self.is_plain:
            return X
        self.refuse_unknown_codes(X)
        columns = []
        for x, levels, period in zip(X.T, self.levels, self.periods, strict=True):
            if levels:
                columns.append(
                    np.where(np.isnan(x[:, None]), np.nan, x[:, None] == codes_of(levels))
                )
            elif period:
                with np.errstate(invalid="ignore"):
                    angle = 2 * np.pi * (x % period) / period
                columns += [np.cos(angle), np.sin(angle)]
            else:
                columns.append(x)
        return np.column_stack(columns)

    def decoded(self, U: Array, lowest: Array) -> Array:
        """Return the nearest inputs. A periodic one lies within a period above its `lowest`."""
        X = np.empty((len(U), len(self.levels)))
        for j, (block, period) in enumerate(zip(self.blocks, self.periods, strict=True)):
            own = U[:, block.start : block.stop]
            if self.levels[j]:
                X[:, j] = codes_of(self.levels[j])[own.argmax(axis=1)]
            elif period:
                turns = np.arctan2(own[:, 1], own[:, 0]) / (2 * np.pi) - lowest[j] / period
                X[:, j] = lowest[j] + period * (turns.round(12) % 1)
            else:
                X[:, j] = own[:, 0]
        return X
