"""What a model with free centres learns from, and how it is judged, in standard units."""

import math

import numpy as np

from ...._checks.arrays import Array
from ...._gp.dataset import Dataset
from ...._models.metrics import rms
from ...candidates.distillation import MOST_POINTS, Distillation, trust
from ..teacher import Predictor, Teacher
from .projection import Targets
from .standard import Standard

# With so many validation sites, the distance from the teacher counts a quarter in an estimate.
# With 150, one edge site could end the descent early, and the spine error was a tenth larger.
_FEW_SITES = 1000


class TrainingSet:
    """Until the last descent, the teacher is one that has not seen the first fold."""

    def __init__(self, teacher: Teacher, unseen: Teacher, standard: Standard) -> None:
        training, validation = teacher.covariance.folds.split(teacher.covariance.data)
        self.training, self.validation = standard.data(training), standard.data(validation)
        self.teacher_rmse = self.validation_rmse(
            standard.outputs(teacher.warped(teacher.expected(validation)))
        )
        self.distillation = distillation = Distillation(teacher.covariance, self.teacher_rmse)
        self.own_rmse = distillation.own_rmse
        points = distillation.points
        checks = distillation.checks
        self._points, self.checks = standard.inputs(points), standard.inputs(checks)
        self._values, self._final_values = (
            standard.outputs(t.values(points)) for t in (unseen, teacher)
        )
        self._at_checks, self.final_at_checks = (
            standard.outputs(t.values(checks)) for t in (unseen, teacher)
        )

    def validation_rmse(self, predicted: Array) -> float:
        weights = self.validation.weights
        return rms((predicted - self.validation.Y) * np.sqrt(weights / weights.mean())[:, None])

    def rmse(self, predict: Predictor) -> float:
        """Estimate the error at new sites. If few validate, the distance from the teacher helps."""
        share = (_FEW_SITES / (_FEW_SITES + len(self.validation))) ** 2
        held_out = self.validation_rmse(predict(self.validation.X))
        distance = rms(predict(self.checks) - self._at_checks)
        return math.sqrt((1 - share) * held_out**2 + share * (self.teacher_rmse**2 + distance**2))

    def targets(
        self, sites: Dataset, unknowns: int, rmse: float, is_final: bool = False
    ) -> Targets:
        """Add points to the sites, for a model with so many unknowns per output and this error."""
        count = int(np.clip(3 * unknowns - len(sites), max(1000, len(sites) // 16), MOST_POINTS))
        return Targets(
            np.r_[sites.X, self._points[:count]],
            np.r_[sites.Y, (self._final_values if is_final else self._values)[:count]],
            np.r_[sites.weights, trust(self.distillation.doubts[:count] * self.own_rmse**2, rmse)],
        )
