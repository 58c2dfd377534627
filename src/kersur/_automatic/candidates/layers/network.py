"""A layered model during training: in standard units, and as one vector of unknowns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._checks.arrays import Array
from ...._core.layers import LayeredPlan
from ...._core.runtime import pack
from ...._kernels.algebra import Kernel
from ...._models.plans import layered_plan


class Network(NamedTuple):
    """`matrices` has the layers, and then the coefficients with shape (q, 1, features)."""

    kernel: Kernel
    matrices: tuple[Array, ...]

    @property
    def d(self) -> int:
        return int(self.matrices[0].shape[2]) - 1

    @property
    def size(self) -> int:
        return sum(map(len, self.matrices[:-1]))

    def entries(self) -> Array:
        return np.concatenate([each.ravel() for each in self.matrices])

    def is_unknown(self) -> Array:
        """Mark the entries that training may change.

        A rotation of a centre's rows changes nothing, so its matrix is kept triangular.
        """
        marks = []
        for each in self.matrices:
            _, row, column = np.indices(each.shape)
            marks.append(((column == 0) | (column > row)).ravel())
        return np.concatenate(marks)

    def with_unknowns(self, unknowns: Array) -> Network:
        entries = self.entries()
        entries[self.is_unknown()] = unknowns
        pieces = np.split(entries, np.cumsum([each.size for each in self.matrices[:-1]]))
        pairs = zip(pieces, self.matrices, strict=True)
        return self._replace(matrices=tuple(piece.reshape(old.shape) for piece, old in pairs))

    def plan(self) -> LayeredPlan:
        return layered_plan(self.kernel, self.matrices, np.zeros(self.d), np.ones(self.d))

    def features(self, X: Array) -> Array:
        """Return a row for each point."""
        q, _, width = self.matrices[-1].shape
        X = np.ascontiguousarray(X)
        return self.plan().factors(pack(X), pack(np.zeros((len(X), q))))[:width, : len(X)].T

    def values(self, X: Array) -> Array:
        out = np.empty((len(X), len(self.matrices[-1])))
        self.plan().fill(X, out, None)
        return out
