"""Taking data and models to the standard units in which centres move, and back."""

import dataclasses

import numpy as np

from ...._checks.arrays import Array
from ...._checks.samples import Layout
from ...._gp.dataset import Dataset
from ...._gp.scales import Scales
from ...._kernels.algebra import on_columns, rescaled
from ...._kernels.polynomial import Tail
from ...._models.base import tail_of
from ...._models.expansion import Expansion


class Standard:
    """Inputs of deviation 1 in the dataset's own order, and outputs as principal components."""

    def __init__(self, data: Dataset, factors: Array) -> None:
        """The factors make the errors of the outputs comparable."""
        self.order, self._inputs = data.input_order, Scales(data.bulk.X)
        self.deviation = self._inputs.deviation[self.order]
        self._mean, self._factors = Scales(data.bulk.Y).mean, factors
        self._axes = np.eye(len(factors))
        if len(factors) > 3:
            rows = (data.bulk.first(5000).Y - self._mean) * factors
            _, sizes, axes = np.linalg.svd(rows, full_matrices=False)
            self._axes = axes[: max(1, np.sum(sizes > 1e-13 * sizes[0]))].T

    def inputs(self, X: Array) -> Array:
        return np.ascontiguousarray((X - self._inputs.mean)[:, self.order] / self.deviation)

    def user_inputs(self, Z: Array) -> Array:
        return np.asarray(self._inputs.mean + (Z * self.deviation)[:, np.argsort(self.order)])

    def outputs(self, Y: Array) -> Array:
        return np.asarray((Y - self._mean) * self._factors @ self._axes)

    def _user_differences(self, differences: Array) -> Array:
        return np.asarray(differences @ self._axes.T / self._factors)

    def user_outputs(self, values: Array) -> Array:
        return np.asarray(self._mean + self._user_differences(values))

    def data(self, data: Dataset) -> Dataset:
        standard = data.with_outputs(self.outputs(data.Y))
        return dataclasses.replace(standard, X=self.inputs(data.X))

    def user_model(self, model: Expansion) -> Expansion:
        k = rescaled(model.kernel, 1 / self.deviation)
        tail = tail_of(model)
        back = np.argsort(self.order)
        assert tail is not None
        columns = self.order[list(k.columns or range(model.d))]
        k = k.replace(gamma=np.array(k.gamma)[..., np.argsort(columns)])
        k = on_columns(k, np.sort(columns).tolist() if k.columns else None)
        coef = self._user_differences(tail.coef)
        coef[0] += self._mean
        shift, scale = self.user_inputs(tail.shift[None])[0], (tail.scale * self.deviation)[back]
        tail = Tail(tail.powers[:, back], shift, scale, coef)
        centers, coef = self.user_inputs(model.centers), self._user_differences(model.coef)
        return Expansion(k, centers, coef, Layout(), tail, 0.0, False)
