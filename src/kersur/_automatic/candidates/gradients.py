"""A Gaussian process that learns from gradients too, as a candidate."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._checks.exceptions import NumericalError, warn
from ..._checks.samples import Layout
from ..._gp.dataset import Dataset
from ..._gp.hermite import HermiteSetting
from ..._gp.hermite_choice import best_trial, first_sites
from ..._gp.scales import Scales
from ..._gp.spec import Spec
from ..._kernels.polynomial import Tail
from ..._models.base import tail_of, values_at
from ..._models.hermite import HermiteExpansion
from ..._models.warps import unwarped
from ..._runtime.budget import affordable_rows, current_budget
from ..._trainers.hermite.gradients import Gradients
from ..._trainers.hermite.solve import approximate_interpolant
from ..fitted import Fitted, Known
from ..validation.folds import Folds

# The most values and derivatives in a model. Beyond that, it has only some of the sites.
_MOST_FUNCTIONALS = 20_000


def _trained(
    setting: HermiteSetting, data: Dataset, most: int | None, scales: Scales
) -> HermiteExpansion:
    """Return the model for the warped outputs, with larger nuggets if its matrix is singular."""
    data = first_sites(data.first(most or len(data)), _MOST_FUNCTIONALS, 1)
    assert data.gradients is not None
    for factor in 100.0 ** np.arange(7):
        try:
            slopes = Gradients(data.gradients, factor * setting.gradient_reg)
            model = approximate_interpolant(
                setting.kernel, data.X, data.Y, slopes, factor * setting.reg, data.weights
            )
            break
        except NumericalError:
            if factor * min(setting.reg, setting.gradient_reg) >= 1:
                raise
    tail, units = tail_of(model), scales.deviation
    assert tail is not None
    constant = Tail.constant(scales.mean + units * tail.coef[0], data.X)
    slopes_coef = model.gradient_coef * units[:, None]
    return HermiteExpansion(
        model.kernel, data.X, model.coef * units, slopes_coef, Layout(), constant
    )


def _ordered(sites: Dataset) -> Dataset:
    """Those that have gradients come first, for the tuning and for a limited size."""
    assert sites.gradients is not None
    return sites.take(np.argsort(np.isnan(sites.gradients).all(axis=(1, 2)), kind="stable"))


class HermiteProcess(NamedTuple):
    """`spec` is what the values alone chose."""

    spec: Spec

    def fit(self, data: Dataset, folds: Folds) -> Fitted | None:
        scales = Scales((bulk := self.spec.applied(data).bulk).Y)
        assert bulk.gradients is not None
        slopes = bulk.gradients / scales.deviation[:, None]
        slopes[np.isnan(slopes).any(axis=1, keepdims=True).repeat(slopes.shape[1], axis=1)] = np.nan
        if np.isnan(slopes).all():
            return None
        Y = (bulk.Y - scales.mean) / scales.deviation
        try:
            return self._fitted(dataclasses.replace(bulk, Y=Y, gradients=slopes), folds, scales)
        except NumericalError as error:
            warn(
                f"surrogate could not use the gradients, and learned from the values alone. {error}"
            )
            return None

    def _fitted(self, data: Dataset, folds: Folds, scales: Scales) -> Fitted:
        spec, tuning = self.spec, folds.split(data)[0] if folds.count == 1 else data
        with current_budget().share(0.5):
            best = best_trial(_ordered(tuning), spec.kernel(data.X), spec.reg)
        affordable = affordable_rows(_MOST_FUNCTIONALS, 3 * folds.count + 3)
        most = len(first_sites(_ordered(data), affordable))
        predicted = folds.no_predictions(len(scales.mean))
        models = []
        for training, validation in folds.splits(data):
            models.append(_trained(best.setting, _ordered(training), most, scales))
            predicted[validation.ids] = unwarped(
                spec.output_warps, values_at(models[-1], validation.X)
            )
        models.append(_trained(best.setting, _ordered(data), most, scales))
        function = spec.outputs, spec.input_warps, models[-1], spec.output_warps
        return Fitted(*function, predicted, Known(models[0]), gradient_error=best.gradient_error)


def hermite_candidates(processes: Sequence[Fitted], data: Dataset) -> list[HermiteProcess]:
    """Return one that starts from each process, if there are gradients."""
    specs = [process.covariance.spec for process in processes if process.covariance]
    return [] if data.gradients is None else list(map(HermiteProcess, specs))
