"""Noise that varies with the inputs: finding it, and training again with weights that follow it.

A second Gaussian process learns the logarithm of the squared leave-one-out errors, as in Kersting,
Plagemann, Pfaff and Burgard (ICML 2007).
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from ..._checks.arrays import Array
from ..._gp.choice import quick_kernel
from ..._gp.dataset import Dataset
from ..._gp.likelihood import least_reg
from ..._gp.prediction import dense_model
from ..._gp.scales import Scales
from ..._gp.spec import Spec
from ..._gp.tuning import LAST_TRIALS, MOST_SITES, SEARCH_SITES, conditioned, tune
from ..._models.base import values_at
from ..._models.expansion import Expansion
from ..._models.metrics import column_rms
from ..._runtime.budget import affordable_rows, is_out_of_time
from .nested_fits import NestedFits

# With fewer sites, no pattern in the sizes of their errors stands out.
_FEWEST_SITES = 60
# A square counts as at least this share of its expected size, since the logarithm of a tiny one
# says little. Each round knows that size better.
_LEAST_SQUARE, _ROUNDS = 0.3, 3
# The standard score by which varying noise must predict the errors' sizes better than even noise.
_SIGNIFICANT = 3.0
# Normal noise has the kurtosis 3. What a model misses at a front or a peak has far more.
_MOST_KURTOSIS = 6.0
_CENTERS = 40
# A nugget within this factor of its floor absorbs rounding errors, which are no noise.
_ROUNDING = 100


class Noise(NamedTuple):
    log_noise: Expansion  # the logarithm of a factor on its deviation, at the warped inputs
    # For each site: what that model would add there, had it not seen the site's error.
    held_out_noise: Array


def _best_power(logarithms: Array, squares: Array) -> float:
    """Smoothing flattens the log variances, so maximum likelihood stretches them again."""
    powers = np.linspace(1, 2, 21)
    return float(powers[np.mean(squares * np.exp(-np.outer(powers, logarithms)), axis=1).argmin()])


def _log_noise(sites: Dataset, squares: Array, expected: Array) -> Noise | None:
    """Return a model of the logarithm of the noise's deviation, or None if that is even.

    `expected` is a first guess of the squares, up to a factor.
    """
    expected = expected * (np.mean(squares / expected) or 1)
    logarithms = np.log(squares + _LEAST_SQUARE * expected)[:, None]
    logarithms -= logarithms.mean()
    data = sites.with_outputs(logarithms, np.ones(logarithms.shape))
    spec = quick_kernel(Spec.unwarped(data), data.first(SEARCH_SITES)).spec
    if not spec.terms:
        return None
    posterior = conditioned(spec, data)
    held_out = (logarithms - posterior.loo_errors() * Scales(logarithms).deviation)[:, 0]
    power = _best_power(held_out := held_out - held_out.mean(), squares)
    ratios = squares * np.exp(-power * held_out)
    gains = squares / squares.mean() - ratios / ratios.mean()
    gains -= power * held_out + np.log(ratios.mean() / squares.mean())
    gains = np.minimum(gains, np.quantile(gains, 0.99))
    is_significant = gains.sum() > _SIGNIFICANT * np.linalg.norm(gains)
    if not is_significant or np.mean(ratios**2) > _MOST_KURTOSIS * ratios.mean() ** 2:
        return None
    data = data.with_outputs(power / 2 * logarithms)
    dense = dense_model(spec, data)
    guide = values_at(dense, data.X) - dense.offset
    model = NestedFits(dense.kernel, spec.reg, dense.offset, data, guide, _CENTERS).model()
    changes, by_site = power / 2 * held_out - guide[:, 0], np.zeros(sites.runs.ids.max() + 1)
    by_site[sites.ids] = changes - changes.mean()
    return Noise(model, by_site)


def reweighted(data: Dataset, spec: Spec, log_noise: Expansion) -> Dataset:
    """Return the data with weights that follow the noise, for the spec's outputs."""
    weights = np.array(data.output_weights)
    weights[:, list(spec.outputs)] *= np.exp(-2 * values_at(log_noise, spec.inputs(data.X)))
    return dataclasses.replace(data, output_weights=weights)


def varying_noise(spec: Spec, data: Dataset) -> Noise | None:
    """Return None if the noise is even, or smaller than the model's own error."""
    sites = spec.applied(data).bulk.first(affordable_rows(MOST_SITES, 40))
    plain = spec.unwarped_copy()
    is_open = spec.terms and len(sites) >= _FEWEST_SITES and not spec.pool_outputs
    if not is_open or spec.reg < _ROUNDING * least_reg(len(sites)):
        return None
    posterior = conditioned(plain, sites)
    errors = even = posterior.loo_errors()
    if np.median(posterior.covariance.ridge * posterior.precision.diagonal()) < 0.5:
        return None
    noise, weighted = None, sites
    # Better weights give smaller errors where the noise is low, so those are measured again.
    for _ in range(_ROUNDS):
        squares = np.mean(errors**2, axis=1) * sites.weights
        noise = _log_noise(sites, squares, sites.weights / weighted.weights) or noise
        if noise is None:
            return None
        weighted = reweighted(sites, plain, noise.log_noise)
        errors = tune(plain, weighted, LAST_TRIALS, keeps_shape=True).loo_errors
        if is_out_of_time():
            break
    # Weights hardly change the RMSE of real noise. If it grows by a tenth, that was fine detail.
    has_grown = column_rms(errors, sites.weights) > 1.1 * column_rms(even, sites.weights)
    return None if has_grown.any() else noise
