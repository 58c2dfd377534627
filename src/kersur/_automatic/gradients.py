"""Letting a part learn from gradients too, if that predicts held-out sites better."""

import dataclasses

import numpy as np

from .._checks.exceptions import NumericalError, warn
from .._checks.samples import Layout
from .._kernels.polynomial import Tail
from .._models.base import tail_of, values_at
from .._models.hermite import HermiteExpansion
from .._trainers.hermite.gradients import Gradients
from .._trainers.hermite.solve import approximate_interpolant
from .dataset import Dataset
from .gp.hermite import HermiteSetting
from .gp.hermite_choice import best_trial, first_sites
from .parts import Part, Setting
from .scales import Scales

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


def with_gradients(part: Part, most: int | None, setting: Setting) -> Part:
    """`most` limits the centres. `gradient_error` stays NaN if the part has no gradients."""
    bulk, scales, holdout = part.data.bulk, Scales(part.data.bulk.Y), setting.holdout
    assert bulk.gradients is not None
    slopes = bulk.gradients / scales.deviation[:, None]
    slopes[np.isnan(slopes).any(axis=1, keepdims=True).repeat(slopes.shape[1], axis=1)] = np.nan
    if np.isnan(slopes).all():
        return part
    data = dataclasses.replace(bulk, Y=(bulk.Y - scales.mean) / scales.deviation, gradients=slopes)

    def ordered(sites: Dataset) -> Dataset:
        """Those that have gradients come first, for the tuning and for a limited size."""
        assert sites.gradients is not None
        return sites.take(np.argsort(np.isnan(sites.gradients).all(axis=(1, 2)), kind="stable"))

    tuning = holdout.split(data, 0)[0] if holdout.folds == 1 else data
    try:
        deadline = setting.deadline.share(0.5)
        own, reg = part.reference.kernel, part.reference.reg
        best = best_trial(ordered(tuning), own, reg, deadline)
        affordable = setting.deadline.affordable_rows(_MOST_FUNCTIONALS, 3 * holdout.folds + 3)
        most = len(first_sites(ordered(data), affordable).first(most or len(data)))
        predicted = holdout.no_predictions(len(scales.mean))
        for _, training, validation in holdout.splits(data):
            model = _trained(best.setting, ordered(training), most, scales)
            predicted[validation.ids] = values_at(model, validation.X)
        part = part._replace(gradient_error=best.gradient_error)
        # The user expects them to be used, so they need not win by more than chance.
        if holdout.compare(bulk, predicted, part.predicted).ratio > 1:
            return part
        model = _trained(best.setting, ordered(data), most, scales)
    except NumericalError as error:
        warn(f"surrogate could not use the gradients, and learned from the values alone. {error}")
        return part
    return part._replace(model=model, predicted=predicted, has_free_centers=False)
