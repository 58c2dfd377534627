"""Points at which a teacher's values count as samples for another model.

A small model with free centres or layers would bend wherever sites are few. The teacher's values
prevent that. Each has less weight the less sure the teacher is there.
"""

import math

import numpy as np

from ..._checks.arrays import Array
from ..._gp.dataset import Dataset
from ..._solvers.power_function import PowerFunction
from ..validation.calibration import suitable_kernel
from ..validation.covariance import ErrorCovariance
from ..validation.probes import Probes

MOST_POINTS = 8000
_CHECK_POINTS = 1500
# Where the teacher's variance is this many times that at held-out sites, those say little.
_UNSURE = 5
_MOST_POWER_CENTERS = 1000


class Distillation:
    """`points` are for training and `checks` for judging. Both are warped as the covariance is."""

    def __init__(self, covariance: ErrorCovariance, teacher_rmse: float) -> None:
        """`teacher_rmse` is the teacher's held-out error, in the units of the student's errors."""
        self._covariance, reg = covariance, covariance.spec.reg
        self._training, validation = covariance.folds.split(covariance.data)
        probes = Probes(self._training.bulk, covariance.metric, covariance.seed)
        self.points, checks = probes.everywhere(MOST_POINTS), probes.like_sites(_CHECK_POINTS)

        # The posterior variance tells how the teacher's error is spread, and how much is noise.
        variances = self._power_function(self._training).squared
        at_sites = np.maximum(variances(validation.X[:500]), 1e-15).mean()
        self.own_rmse = teacher_rmse * math.sqrt(
            at_sites / (at_sites + reg / validation.weights.mean())
        )
        # At each point, the teacher's variance over that at held-out sites.
        self.doubts = np.maximum(variances(self.points), 0) / at_sites
        at_checks = variances(checks)
        is_sure = at_checks <= max(_UNSURE * at_sites, np.quantile(at_checks, 0.2))
        self.checks, self._at_checks = checks[is_sure], np.maximum(at_checks[is_sure], 1e-15).mean()

    def _power_function(self, sites: Dataset) -> PowerFunction:
        """Of many sites, it takes the same share as of the training ones."""
        share = min(_MOST_POWER_CENTERS / len(self._training), 1)
        some, covariance = sites.bulk.first(round(share * len(sites))), self._covariance
        k = suitable_kernel(covariance.kernel, some.X)
        return PowerFunction(k, some.X, covariance.spec.reg / some.weights, None)

    @property
    def is_in_gap(self) -> Array:
        return np.asarray(self.doubts >= _UNSURE)

    def gain_from_all_sites(self) -> float:
        """Return the share of the teacher's own error that is left if it learns from all sites."""
        after = self._power_function(self._covariance.data).squared(self.checks)
        return math.sqrt(min(np.maximum(after, 1e-15).mean() / self._at_checks, 1))


def trust(teacher_variances: Array, rmse: float) -> Array:
    """Return the weights of a teacher's values, for a student with this error."""
    variance = max(rmse, 1e-100) ** 2
    return np.asarray(variance / (variance + teacher_variances))
