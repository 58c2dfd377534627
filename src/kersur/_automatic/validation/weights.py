"""Weights for an average of models, from their out-of-fold errors.

Each weight is the inverse square of the model's own mean square error, averaged over a Bayesian
bootstrap of the samples. A choice that a few samples decide is thus left undecided. Least squares
(stacking) does worse: it lets a wild model cancel a few held-out errors, and that model then
spoils the average elsewhere.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ..._checks.arrays import Array
from ..._gp.dataset import Dataset
from ..._gp.scales import Scales
from ..._gp.spec import Spec
from ..._gp.warp_family import relative_slopes
from ..._models.warps import Warps
from .folds import EXACT

_RESAMPLES = 32
# From 0.8 to 0.95 did equally well. With 1, two near twins would not share their weight.
_COMMON = 0.9
# Akaike's criterion has 2. But a few sites rule a surrogate's errors, and tuning can fit those: on
# 25 sets, test errors gave 4. Below so many sites, a lucky warp can be ten times worse than none,
# so the price is more than doubled.
_OPTIMISM, _FEW_SITES = 4.0, 50
# The say of the user's scale, and that of a warped one. So a tenth more RMSE is accepted only
# for seven times less error on the warped scale.
_SAYS = np.array([1.0, 0.05])


def scaled_errors(predictions: Array, sites: Dataset, warps: Iterable[Warps]) -> Array:
    """Return errors of the shape (models, sites, outputs, scales), with 0 where any is unknown.

    The first scale is the user's. If any of the models' output `warps` bend, the second is the one
    that bends most, on which the small values count too. `predictions` has a row for each site.
    """
    Y, bent = sites.Y, [relative_slopes(own, sites.Y, sites.Y) for own in warps if any(own)]
    slopes = [np.ones(Y.shape)]
    if bent:
        strongest = np.nanmean(np.log(bent), axis=1).argmax(axis=0)
        slopes.append(np.array(bent)[strongest, :, np.arange(Y.shape[1])].T)
    factors = np.stack(slopes, axis=-1)
    with np.errstate(over="ignore", invalid="ignore"):
        errors = (predictions - Y) / Scales(sites.bulk.Y).deviation * np.sqrt(sites.output_weights)
    errors = np.clip(errors, -1e50, 1e50) * np.where(np.isnan(errors).any(axis=0), np.nan, 1)
    return np.nan_to_num(errors[..., None] * factors)


def with_unseen(errors: Array, rmse: Sequence[float]) -> Array:
    """Return them with more sites, for an independent error of each model that no site shows."""
    if not any(rmse):
        return errors
    count, n = errors.shape[:2]
    unseen = np.sqrt(count) * np.diag(rmse)[:, np.arange(n) % count]
    return np.hstack([errors, np.broadcast_to(unseen[..., None, None], errors.shape)])


def _resampled_costs(errors: Array, power: int) -> Array:
    """Return about the logarithm of each model's squared error in this norm, for each resample."""
    roots = np.sign(errors) * np.abs(errors) ** (power / 2)
    ties = np.eye(len(errors)) * errors.shape[2] * EXACT**power  # among errors that count as none
    by_site = np.einsum("aics,bics->isab", roots, roots) + ties
    counts = np.random.default_rng(0).exponential(size=(_RESAMPLES, len(by_site)))
    G = np.tensordot(counts, by_site, 1)
    # What all the errors have in common, such as noise, must not hide how they differ.
    own = G.diagonal(axis1=2, axis2=3) - _COMMON * G.min(axis=(2, 3)).clip(0)[..., None]
    return np.asarray(2 / power * _SAYS[: G.shape[1]] @ np.log(own))


def single_costs(errors: Array) -> Array:
    """Return about the logarithm of each model's mean square error, on both scales."""
    return np.asarray(
        np.log(np.mean(errors**2, axis=(1, 2)) + EXACT**2) @ _SAYS[: errors.shape[-1]]
    )


def optimism(specs: Sequence[Spec | None], sites: int) -> Array:
    """Return by how much tuning has lowered each one's log mean square error on so many sites.

    It is relative to the simplest spec. None stands for a model that has not been tuned on them.
    """
    counts = np.array(
        [spec.hyperparameters / len(spec.outputs) if spec else np.nan for spec in specs]
    )
    # As in the corrected Akaike criterion, it rises steeply as they near the sites in number.
    shares = counts / np.maximum(sites - counts, 1)
    price = _OPTIMISM * (1 + _FEW_SITES / max(sites, 1))
    return np.asarray(price * np.nan_to_num(shares - np.nanmin(shares)))


def model_weights(
    errors: Array, optimism: Array | float = 0.0, norms: Sequence[int] = (2,)
) -> Array:
    """Return a weight for each model. `errors` are as `scaled_errors` gives them.

    The `norms` have an equal say: 2 is the RMSE, and 1 the mean absolute error.
    """
    if len(errors) == 1 or not errors.any():
        return np.eye(len(errors))[0]
    known = errors[:, errors.any(axis=(0, 2, 3))]
    costs = np.mean([_resampled_costs(known, power) for power in norms], axis=0) + optimism
    weights = np.exp(-2 * (costs - costs.min(axis=1, keepdims=True)))
    return np.asarray(np.mean(weights / weights.sum(axis=1, keepdims=True), axis=0))


def is_clearly_better(new: Array, old: Array, sites: Dataset) -> bool:
    """Return whether the new predictions would get most of the weight, and a tenth less RMSE."""
    errors = scaled_errors(np.array([new, old]), sites, ())
    first, second = np.mean(errors**2, axis=(1, 2, 3))
    return bool(first < 0.8 * second and model_weights(errors)[0] > 0.7)
