"""KerMor's training data."""

from __future__ import annotations

import itertools
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from .._checks.annotations import Seed
from .._checks.arrays import Array, indices, transposed_among, transposition_hint
from .._checks.options import integer, number, random_generator
from .._kernels.matrices import row_blocks
from ._records import Matrix, Record, columns


class BoundingBox(Record):
    """A bounding box, as `ApproxTrainData.Box` gives it."""

    xmin: Any = None
    xmax: Any = None
    tmin: Any = None
    tmax: Any = None
    mumin: Any = None
    mumax: Any = None


class _DataMatrix(np.ndarray[Any, Any]):
    """An array with one more method, since KerMor keeps its training data on disk."""

    def toMemoryMatrix(self) -> Array:
        return np.array(self)

    def __array_wrap__(self, array: Any, *_: Any) -> Any:
        return np.asarray(array)[()]

    def __reduce_ex__(self, protocol: Any) -> Any:
        return np.asarray(self).__reduce_ex__(protocol)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


class _DataField(Matrix):
    def __get__(self, record: Record | None, owner: type | None = None) -> Any:
        value = super().__get__(record, owner)
        return value.view(_DataMatrix) if isinstance(value, np.ndarray) else value


def toMemoryMatrix(matrix: ArrayLike) -> Array:
    """Copy a matrix, such as ``atd.xi``.

    Examples
    --------
    >>> ks.matlab.toMemoryMatrix(ks.matlab.data.ApproxTrainData([0, 1]).xi)
    array([[0., 1.]])
    """
    return np.array(columns("matrix", matrix))


class ApproxTrainData(Record):
    """Samples in columns: states `xi`, times `ti`, parameters `mui` and values `fxi`.

    Examples
    --------
    >>> atd = ks.matlab.data.ApproxTrainData([[0, 3], [0, 4]], [], [])
    >>> atd.xiDia
    5.0
    """

    xi: Matrix = _DataField()
    ti: Matrix = _DataField()
    mui: Matrix = _DataField()
    fxi: Matrix = _DataField()

    def __init__(
        self,
        xi: ArrayLike,
        ti: ArrayLike | None = None,
        mui: ArrayLike | None = None,
        **fields: Any,
    ) -> None:
        super().__init__(xi=xi, ti=ti, mui=mui, **fields)

    def _inputs(self) -> list[Array]:
        parts = {
            name: columns(name, getattr(self, name), finite=True) for name in ("xi", "ti", "mui")
        }
        count = parts["xi"].shape[1]
        if parts["xi"].size == 0:
            raise ValueError("xi is empty. Give at least one sample.")
        for name, part in parts.items():
            if part.size and part.shape[1] != count:
                raise ValueError(f"{name} has {part.shape[1]} columns, but xi has {count}.")
        return [part if part.size else np.zeros((0, count)) for part in parts.values()]

    def _values(self) -> Array:
        values, count = columns("fxi", self.fxi, finite=True), columns("xi", self.xi).shape[1]
        if values.shape[1] != count or values.size == 0:
            shapes = {"xi": columns("xi", self.xi).shape[::-1], "fxi": values.shape[::-1]}
            hint = (
                transposition_hint(*transposed_among(0, **shapes)) if values.size else " Set fxi."
            )
            raise ValueError(
                f"Columns are samples, but fxi has shape {values.shape} and xi "
                f"{np.shape(self.xi)}.{hint}"
            )
        return values

    @property
    def Box(self) -> BoundingBox:
        """The bounding box, with the columns xmin and xmax, and those of t and mu."""
        box = BoundingBox()
        for name, part in zip(("x", "t", "mu"), self._inputs(), strict=True):
            setattr(box, name + "min", part.min(axis=1, keepdims=True))
            setattr(box, name + "max", part.max(axis=1, keepdims=True))
        return box

    @property
    def Center(self) -> Array:
        """The middle of the bounding box, as a column: of the state, then time, then parameters."""
        stacked = np.vstack(self._inputs())
        return np.asarray(stacked.min(axis=1) + stacked.max(axis=1))[:, None] / 2

    @property
    def xiDia(self) -> float:
        """The length of the diagonal of the states' bounding box."""
        return float(self._diagonal(0))

    def _diagonal(self, position: int) -> Any:
        part = self._inputs()[position]
        return float(np.linalg.norm(np.ptp(part, axis=1))) if part.size else np.zeros((0, 0))

    @property
    def tiDia(self) -> float | Array:
        """The span of the times; empty without them."""
        return cast(float, self._diagonal(1))

    @property
    def muiDia(self) -> float | Array:
        """The diagonal of the parameters' box; empty without them."""
        return cast(float, self._diagonal(2))

    @property
    def hasTime(self) -> bool:
        return bool(np.size(self.ti))

    @property
    def hasParams(self) -> bool:
        return bool(np.size(self.mui))

    def _columns_at(self, used: Array) -> dict[str, Any]:
        parts = [*self._inputs(), self._values() if np.size(self.fxi) else np.zeros(0)]
        return {
            name: part[:, used] if part.size else ()
            for name, part in zip(self._fields, parts, strict=True)
        }

    def subset(self, selection: ArrayLike) -> Self:
        """New data with these columns. One number s means every s-th sample, from the first."""
        n = self._inputs()[0].shape[1]
        if np.ndim(selection) == 0:
            selection = np.arange(0, n, integer("The step", selection, 1))
        elif np.asarray(selection).dtype == bool and np.size(selection) == n:
            selection = np.flatnonzero(selection)
        return type(self)(**self._columns_at(indices("selection", np.ravel(selection), n)))

    def splitToTrainValidationSets(
        self, fraction: float, seed: Seed = 1
    ) -> tuple[Self, Self, Array]:
        """Training data, validation data, and the permutation that starts with the latter."""
        n = self._inputs()[0].shape[1]
        count = int(n * number("fraction", fraction, above=0, below=1) + 0.5)
        order = random_generator(seed).permutation(n)
        return self.subset(np.sort(order[count:])), self.subset(order[:count]), order

    def makeUniqueXi(self) -> None:
        """If `xi` repeats a column, keep the first of each, in lexicographic order."""
        states = self._inputs()[0].T + 0.0  # which turns −0 into 0
        if len(used := np.unique(states, axis=0, return_index=True)[1]) < len(states):
            for name, part in self._columns_at(used).items():
                setattr(self, name, part)

    def getClosestToCenter(self) -> tuple[Array, int]:
        """The stacked column of x, t and mu that is nearest to `Center`, and its index."""
        stacked = np.vstack(self._inputs())
        index = int(((stacked - self.Center) ** 2).sum(axis=0).argmin())
        return stacked[:, [index]], index

    def getXiDists(self) -> tuple[float, float, float]:
        """The least distance between two samples, the mean of all n², and the largest."""
        from scipy.spatial.distance import cdist

        X, least, total, most = self._inputs()[0].T, np.inf, 0.0, 0.0
        for block in row_blocks(len(X), len(X)):
            distances = cdist(X[block], X)
            total, most = total + distances.sum(), max(most, distances.max())
            np.fill_diagonal(distances[:, block], np.inf)
            least = min(least, distances.min())
        return float(least), float(total / len(X) ** 2), float(most)

    def getErrorsFor(self, f: Any) -> tuple[Array, list[str], str]:
        """Eight measures of fxi − f(xi), their labels, and a table of both."""
        values, errors, labels = self._values(), [], []
        misses = values - f.evaluate(
            *(self._inputs() if self.hasTime or self.hasParams else [self.xi])
        )
        for order, summary in itertools.product((2, 1), (np.max, np.mean)):
            absolute, sizes = (np.linalg.norm(m, order, axis=0) for m in (misses, values))
            errors += [summary(absolute), summary(absolute / np.where(sizes > 0, sizes, 1))]
            labels += [f"{summary.__name__} {kind} L{order}" for kind in ("absolute", "relative")]
        table = "\n".join(f"{label:<17} {e:.6g}" for label, e in zip(labels, errors, strict=True))
        return np.array(errors), labels, table


def checked_inputs(atd: ApproxTrainData) -> list[Array]:
    return atd._inputs()


def checked_samples(atd: ApproxTrainData) -> tuple[list[Array], Array]:
    """xi, ti and mui, and then fxi: all finite, and with a column for each sample."""
    return atd._inputs(), atd._values()
