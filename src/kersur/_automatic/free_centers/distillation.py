"""What a larger model teaches a small one, and how the small one is judged.

Free centres would bend the model wherever sites are few. So the teacher's values at distillation
points count as samples too, each with less weight the less sure the teacher is there.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._checks.arrays import Array
from ..._models.base import Model, values_at
from ..._models.metrics import rms
from ..._solvers.power_function import PowerFunction
from ..calibration import suitable_kernel
from ..dataset import Dataset
from ..parts import Reference
from ..probes import Probes
from .projection import Targets
from .standard import Standard

_MOST_POINTS = 8000
_CHECK_POINTS = 1500
# Where the teacher's variance is this many times that at held-out sites, those say little.
_UNSURE = 5
_MOST_POWER_CENTERS = 1000
# With so many validation sites, the distance from the teacher counts a quarter in an estimate.
# With 150, one edge site could end the descent early, and the spine error was a tenth larger.
_FEW_SITES = 1000

Predictor = Callable[[Array], Array]


class Distillation:
    """The teacher must not have seen the validation sites. The attributes are in standard units."""

    def __init__(
        self,
        reference: Reference,
        teacher: Model,
        training: Dataset,
        validation: Dataset,
        standard: Standard,
        seed: int,
    ) -> None:
        self.standard = standard
        self.training, self.validation = standard.data(training), standard.data(validation)
        probes, some = (
            Probes(training.bulk, reference.metric, seed),
            training.bulk.first(_MOST_POWER_CENTERS),
        )
        self._user_points = probes.everywhere(_MOST_POINTS)
        self._points = standard.inputs(self._user_points)
        self._values = standard.values(teacher, self._user_points)
        self.teacher_rmse = self._validation_rmse(standard.values(teacher, validation.X))

        # The posterior variance tells how the teacher's error is spread, and how much is noise.
        k = suitable_kernel(reference.kernel, some.X)
        variances = PowerFunction(k, some.X, reference.reg / some.weights, None).squared
        at_sites = np.maximum(variances(validation.X[:500]), 1e-15).mean()
        signal = self.teacher_rmse**2 / (at_sites + reference.reg / validation.weights.mean())
        self.own_rmse = math.sqrt(signal * at_sites)
        self._doubts = signal * np.maximum(variances(self._user_points), 0)
        # The distance from the teacher counts only where that is about as sure as at new sites.
        checks = probes.like_sites(_CHECK_POINTS)
        doubts = variances(checks)
        is_sure = doubts <= max(_UNSURE * at_sites, np.quantile(doubts, 0.2))
        self.user_checks = checks[is_sure]
        self._variance_at_checks = np.maximum(doubts[is_sure], 1e-15).mean()
        self._kernel, self._reg, self._power_centers = k, reference.reg, len(some)
        self._checks = standard.inputs(self.user_checks)
        self._at_checks = standard.values(teacher, self.user_checks)

    def gain_from(self, data: Dataset) -> float:
        """Return the share of the teacher's own error that is left if it learns from all sites."""
        some = data.bulk.first(round(self._power_centers * len(data) / len(self.training)))
        power = PowerFunction(self._kernel, some.X, self._reg / some.weights, None)
        after = np.maximum(power.squared(self.user_checks), 1e-15).mean()
        return math.sqrt(min(after / self._variance_at_checks, 1))

    def lower_doubts(self, own_rmse: float) -> None:
        """Trust the teacher's values as those of a model with this smaller error of its own."""
        self._doubts = self._doubts * (own_rmse / (self.own_rmse or 1)) ** 2

    def _validation_rmse(self, predicted: Array) -> float:
        weights = self.validation.weights
        return rms((predicted - self.validation.Y) * np.sqrt(weights / weights.mean())[:, None])

    def rmse(self, predict: Predictor) -> float:
        """Estimate the error at new sites. If few validate, the distance from the teacher helps."""
        share = (_FEW_SITES / (_FEW_SITES + len(self.validation))) ** 2
        held_out = self._validation_rmse(predict(self.validation.X))
        distance = rms(predict(self._checks) - self._at_checks)
        return math.sqrt((1 - share) * held_out**2 + share * (self.teacher_rmse**2 + distance**2))

    def user_targets(
        self, count: int, only_gaps: bool, rmse: float, teacher: Model | None = None
    ) -> Targets:
        """Return up to so many points and their values in the user's units, without any sites."""
        rows = np.flatnonzero(self._doubts[:count] >= only_gaps * _UNSURE * self.own_rmse**2)
        points, values = self._user_points[rows], self.standard.user_outputs(self._values[rows])
        values = values if teacher is None else values_at(teacher, points)
        return Targets(points, values, self._weights(rmse)[rows])

    def _weights(self, rmse: float) -> Array:
        variance = max(rmse, 1e-100) ** 2
        return np.asarray(variance / (variance + self._doubts))

    def targets(
        self, sites: Dataset, unknowns: int, rmse: float, teacher: Model | None = None
    ) -> Targets:
        """Add points to the sites, for a model with so many unknowns per output and this error."""
        count = int(np.clip(3 * unknowns - len(sites), max(1000, len(sites) // 16), _MOST_POINTS))
        values = self._values[:count]
        if teacher is not None:
            values = self.standard.values(teacher, self._user_points[:count])
        return Targets(
            np.r_[sites.X, self._points[:count]],
            np.r_[sites.Y, values],
            np.r_[sites.weights, self._weights(rmse)[:count]],
        )
