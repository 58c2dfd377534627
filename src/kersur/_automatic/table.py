"""What the kernels learn: the outputs that stand alone, and then the modes of the others."""

from collections.abc import Callable

import numpy as np

from .._checks.arrays import Array
from .._models.warps import Warps
from .dataset import Dataset
from .fields.decomposition import Decomposition
from .scales import Scales


class Table:
    """`data` has a column for each separate output, and then one for each mode of the field."""

    def __init__(
        self,
        outputs: Dataset,
        separate: tuple[int, ...],
        decompose: Callable[[Dataset, list[int]], Decomposition],
    ) -> None:
        """`decompose` gets the data of the other outputs, and which ones they are."""
        q = outputs.Y.shape[1]
        self.separate, self.others = separate, np.setdiff1d(np.arange(q), separate).tolist()
        self.data, self.field = outputs.with_columns(separate), None
        if self.others:
            own = outputs.with_columns(self.others)
            own = own.with_outputs(own.Y, gradients=own.gradients)
            self.field = decompose(own, self.others)
            modes, slopes = outputs.with_outputs(self.field.modes), self.field.mode_gradients(own)
            self.data = outputs.with_outputs(
                np.hstack([self.data.Y, modes.Y]),
                np.hstack([self.data.output_weights, modes.output_weights]),
                None if slopes is None else np.concatenate([self.data.gradients, slopes], axis=1),
            )

    @property
    def importance(self) -> Array:
        """For each column: 1, or for a mode its deviation over that of the first."""
        sizes = Scales(self.data.Y).deviation
        shares = sizes / sizes[min(len(self.separate), len(sizes) - 1)]
        shares[: len(self.separate)] = 1
        return np.asarray(shares)

    def _placed(self, of_separate: Array, of_field: Array) -> Array:
        """Return the columns of both in the order of the outputs."""
        return np.hstack([of_separate, of_field])[:, np.argsort([*self.separate, *self.others])]

    def basis(self, columns: int) -> Array | None:
        """Return the map from so many columns to the warped outputs."""
        if self.field is None:
            return None
        count = len(self.separate)
        own = np.pad(self.field.basis(columns - count), [(count, 0), (0, 0)])
        return self._placed(np.eye(columns + 1, count), own)

    def output_warps(self, of_columns: Warps) -> Warps:
        warps = of_columns[: len(self.separate)] + (self.field.warps if self.field else ())
        return tuple(warps[c] for c in np.argsort([*self.separate, *self.others]))

    def basis_optimism(self, columns: int) -> Array | float:
        if self.field is None:
            return 0.0
        count = len(self.separate)
        return self._placed(np.zeros((len(self.data), count)), self.field.optimism(columns - count))
