"""A Gaussian process as a candidate."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from ..._checks.arrays import Array
from ..._gp.choice import refined, retuned
from ..._gp.dataset import Dataset
from ..._gp.prediction import dense_model, predictions
from ..._gp.spec import Spec
from ..._gp.tuning import FEWEST_SITES, MOST_SITES, conditioned
from ..._gp.warps import with_tuned_shifts
from ..._models.base import Model, values_at
from ..._models.expansion import Expansion
from ..._models.metrics import rms
from ..._models.warps import unwarped
from ..._runtime.budget import affordable_rows, current_budget
from ..config import MARGIN, Config, SizeGoal
from ..fitted import Fitted, Known
from ..validation.covariance import ErrorCovariance
from ..validation.folds import DENSE_SITES, Folds
from ..validation.weights import optimism
from .nested_fits import DEFAULT_CENTERS, NestedFits, smallest_within
from .noise import Noise

# Each hyperparameter flatters the errors by about 1 / n. So with fewer values than this for each,
# every fold tunes its own.
_VALUES_PER_HYPERPARAMETER = 30
# More sites to choose the centres among would take longer, and hardly change the error.
_SITES_PER_CENTER = 6
# Far sites may contradict each other, so they get at least this nugget.
_FAR_REG = 1e-4
# Warps on 20 sites made the held-out errors up to 4.5 times too small, which is this much.
_MOST_OPTIMISM = 3.0


def _out_of_fold(spec: Spec, sites: Dataset, folds: Folds) -> Array:
    predicted = folds.no_predictions(len(spec.outputs))
    has_few = len(sites) < _VALUES_PER_HYPERPARAMETER * spec.hyperparameters
    for training, validation in folds.splits(sites):
        own = retuned(spec, training.bulk) if has_few else spec
        predicted[validation.ids] = predictions(own, training.bulk, validation)
    return predicted


def _optimism_factor(covariance: ErrorCovariance) -> float:
    """Return the factor by which held-out errors are too small, since the warps have seen them."""
    spec, sites = covariance.spec, covariance.data
    if len(sites) >= _VALUES_PER_HYPERPARAMETER * spec.hyperparameters or not spec.terms:
        return 1.0
    growth = np.expm1(min(optimism([spec, spec.unwarped_copy()], len(sites))[0], _MOST_OPTIMISM))
    return math.sqrt(1 + growth * np.nanmean(covariance.own_shares)) if growth else 1.0


def _first_fold_model(spec: Spec, sites: Dataset, folds: Folds) -> Model:
    return dense_model(spec, folds.split(sites)[0])


def _dense(covariance: ErrorCovariance, sites: Dataset, folds: Folds) -> Fitted:
    """Every site is a centre."""
    spec, data, plain = covariance.spec, covariance.data, covariance.spec.unwarped_copy()
    posterior = conditioned(plain, data) if spec.terms else None
    model = dense_model(plain, data, posterior)
    if posterior:  # a singular matrix gets a larger nugget
        spec = spec._replace(reg=float(np.median(posterior.covariance.ridge * data.weights)))
        del posterior  # it is large
    covariance = dataclasses.replace(covariance, spec=spec)
    return Fitted(
        spec.outputs,
        spec.input_warps,
        model,
        spec.output_warps,
        _out_of_fold(spec, sites, folds),
        functools.partial(_first_fold_model, plain, data, folds),
        covariance,
        gain=_optimism_factor(covariance),
    )


def sparse_fit(covariance: ErrorCovariance, goal: SizeGoal) -> Fitted:
    """For many sites: the smallest model that does about as well as any on the held-out ones."""
    spec, data, plain = covariance.spec, covariance.data, covariance.spec.unwarped_copy()
    training, validation = (folds := covariance.folds).split(data)
    base = dense_model(plain, training.bulk.first(affordable_rows(MOST_SITES, 20) + 2))
    factors, tol = goal.error_weights(data, spec.pool_outputs)
    target = MARGIN * (tol or 0)

    def nested_fits(limit: int) -> NestedFits:
        guide = (training.Y[: _SITES_PER_CENTER * max(limit, 1000)] - base.offset) * factors
        return NestedFits(
            base.kernel, spec.reg, base.offset, training, guide, limit, "f*P", target / 4
        )

    def rmse(model: Expansion) -> float:
        return rms((values_at(model, validation.X) - validation.Y) * factors)

    # Least squares takes about 4 n N² operations.
    affordable = math.sqrt(min(current_budget().operations_left / (4 * len(data)), 1e18))
    most = min(goal.max_centers or DEFAULT_CENTERS, max(int(affordable), FEWEST_SITES))
    # A quarter of the centres take a sixteenth of the time, and often they are enough.
    for limit in [most // 4, most] if most > DEFAULT_CENTERS / 2 else [most]:
        nested = nested_fits(limit)
        errors = {
            size: rms((each - validation.Y) * factors) for size, each in nested.values(validation.X)
        }
        # Noise hides a model's own error, so a size must come very near the best.
        size = smallest_within(errors, max(1.001 * min(errors.values()), target))
        if size <= limit / 2:
            break
    is_cut_short = size > MARGIN * DEFAULT_CENTERS and errors[size] > target
    # More sites must not give a worse model than fewer, all of which could be centres.
    if goal.max_centers is None and is_cut_short and affordable > DENSE_SITES:
        dense = dense_model(plain, training.bulk.first(DENSE_SITES))
        size = (
            (nested := nested_fits(DENSE_SITES)).size if rmse(dense) < 0.95 * errors[size] else size
        )
    unseen, predicted = nested.model(size), folds.no_predictions(len(spec.outputs))
    predicted[validation.ids] = unwarped(spec.output_warps, values_at(unseen, validation.X))
    nested.add(data.take(~np.isin(data.ids, training.ids)))
    scales = spec.outputs, spec.input_warps, nested.model(size), spec.output_warps
    return Fitted(*scales, predicted, Known(unseen), covariance)


class GaussianProcess(NamedTuple):
    """A proposed spec. If the noise varies, the data's weights follow `noise` already."""

    spec: Spec
    config: Config
    noise: Noise | None = None
    goal: SizeGoal = SizeGoal()  # it matters only if the sites are too many to be centres
    prior: float = 1.0  # as in `Fitted`

    def tuned(self, data: Dataset, folds: Folds) -> ErrorCovariance:
        """Tune it on all sites."""
        sites, config, spec = data.of_outputs(self.spec.outputs).bulk, self.config, self.spec
        if spec.terms and not self.noise:
            spec = with_tuned_shifts(
                spec, data.of_outputs(spec.outputs), config.may_warp_inputs, config.may_warp(spec)
            )
        covariance = ErrorCovariance.of(refined(spec, sites), data, folds, config.seed)
        own = covariance.data
        doubts = np.where(own.far, min(1, covariance.spec.reg / _FAR_REG), 1)
        own = dataclasses.replace(own, output_weights=own.output_weights * doubts[:, None])
        return dataclasses.replace(
            covariance, data=own, **self.noise._asdict() if self.noise else {}
        )

    def fit(self, data: Dataset, folds: Folds) -> Fitted:
        with current_budget().share(0.5):
            covariance = self.tuned(data, folds)
        has_many = len(covariance.data) > folds.dense_sites and len(folds.split(covariance.data)[1])
        if has_many and self.spec.terms:
            return sparse_fit(covariance, self.goal)
        return _dense(covariance, data.of_outputs(self.spec.outputs), folds)._replace(
            prior=self.prior
        )
