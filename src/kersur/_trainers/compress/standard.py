"""Taking samples and models to standard units, and back."""

import numpy as np

from ..._checks.arrays import Array
from ..._checks.samples import MOST_SEPARATE_OUTPUTS, Layout
from ..._kernels.algebra import rescaled, unscaled
from ..._kernels.polynomial import Tail
from ..._models.base import tail_of
from ..._models.expansion import Expansion, is_collocated, reg_of
from ..fit.scales import Scales
from ..fit.sites import Sites

# Errors are in the outputs' units, but none counts as more than this much smaller than another.
_LEAST_SAY = 10


class Standard:
    """Inputs of deviation 1, and outputs as principal components, largest first."""

    def __init__(self, sites: Sites) -> None:
        self._inputs, outputs = Scales(sites.X), Scales(sites.Y)
        self._mean, deviations = outputs.mean, outputs.deviation
        self.unit = float((deviations * outputs.varies).max() or 1.0)
        self._units = np.full(len(deviations), self.unit)
        if len(deviations) <= MOST_SEPARATE_OUTPUTS:
            self._units = np.minimum(self._units, _LEAST_SAY * deviations)
        self._basis: Array | None = None
        if len(self._mean) > 3:
            _, sizes, axes = np.linalg.svd(self._outputs(sites.Y[:5000]), full_matrices=False)
            self._basis = axes[: max(1, np.sum(sizes > 1e-13 * sizes[0]))].T

    def inputs(self, X: Array) -> Array:
        return np.asarray((X - self._inputs.mean) / self._inputs.deviation)

    def _projected(self, rows: Array) -> Array:
        return rows if self._basis is None else rows @ self._basis

    def _outputs(self, Y: Array) -> Array:
        return self._projected((Y - self._mean) / self._units)

    def sites(self, sites: Sites) -> Sites:
        return Sites(
            self.inputs(sites.X), self._outputs(sites.Y), sites.weights / np.median(sites.weights)
        )

    def in_user_units(self, differences: Array) -> Array:
        return (differences if self._basis is None else differences @ self._basis.T) * self._units

    def model(self, model: Expansion) -> Expansion:
        """The same function of standard inputs and outputs. Its kernel has no factor."""
        (factor, k), deviation = unscaled(model.kernel), self._inputs.deviation
        k = rescaled(k, deviation)
        tail = tail_of(model) or Tail.constant(np.zeros(model.q), model.centers)
        coef = tail.coef.copy()
        coef[0] -= self._mean
        tail = Tail(
            tail.powers,
            self.inputs(tail.shift),
            tail.scale / deviation,
            self._projected(coef / self._units),
        )
        coef, reg = self._projected(factor * model.coef / self._units), reg_of(model) / factor
        return Expansion(
            k, self.inputs(model.centers), coef, Layout(), tail, reg, is_collocated(model)
        )

    def user_centers(self, centers: Array) -> Array:
        return np.asarray(self._inputs.mean + self._inputs.deviation * centers)

    def user_model(self, model: Expansion) -> Expansion:
        k, tail, deviation = model.kernel, tail_of(model), self._inputs.deviation
        assert tail is not None
        k = rescaled(k, 1 / deviation)
        coef = self.in_user_units(tail.coef)
        coef[0] += self._mean
        tail = Tail(tail.powers, self.user_centers(tail.shift), tail.scale * deviation, coef)
        coef = self.in_user_units(model.coef)
        return Expansion(k, self.user_centers(model.centers), coef, Layout(), tail, 0.0, False)
