"""KerMor's training data."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks.arrays import Array, transposed_among, transposition_hint
from ._records import Matrix, Record, columns


class BoundingBox(Record):
    """A bounding box, as `ApproxTrainData.Box` gives it."""

    xmin: Any = None
    xmax: Any = None
    tmin: Any = None
    tmax: Any = None
    mumin: Any = None
    mumax: Any = None


class ApproxTrainData(Record):
    """Samples in columns: states `xi`, times `ti`, parameters `mui` and values `fxi`.

    Examples
    --------
    >>> atd = ks.matlab.data.ApproxTrainData([[0, 3], [0, 4]], [], [])
    >>> atd.xiDia
    5.0
    """

    xi: Matrix = Matrix()
    ti: Matrix = Matrix()
    mui: Matrix = Matrix()
    fxi: Matrix = Matrix()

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
        return float(np.linalg.norm(np.ptp(self._inputs()[0], axis=1)))


def checked_samples(atd: ApproxTrainData) -> tuple[list[Array], Array]:
    """xi, ti and mui, and then fxi: all finite, and with a column for each sample."""
    return atd._inputs(), atd._values()
