"""Whether a positive field is better decomposed as its logarithm."""

import numpy as np

from ..._checks.arrays import Array
from ..._models.warps import Warp, Warps, unwarped, warped
from ..dataset import Dataset
from ..gp.choice import quick_kernel
from ..gp.prediction import predictions
from ..gp.tuning import FEWEST_SITES, SCREENING_SITES
from ..holdout import Holdout
from ..recipe import Recipe
from ..scales import Scales
from ..warp_family import spans_decades
from .filling import filled, leading_modes


def is_positive_over_decades(Y: Array) -> bool:
    """Return whether all outputs are positive, and one spans decades."""
    return bool(np.nanmin(Y) > 0 and spans_decades(Y).any())


def _predicted(data: Dataset, warps: Warps, holdout: Holdout) -> Array:
    """Cross-validate one quick kernel on all outputs."""
    scales = Scales(values := warped(warps, data.Y))
    standard = scales.standard(values)
    if np.isnan(standard).any():
        standard = filled(data, standard)
    tuned, table = quick_kernel(*leading_modes(data, standard)).recipe, data.with_outputs(standard)
    recipe = Recipe.unwarped(table).with_kernel_of(tuned)
    predicted = holdout.no_predictions(len(warps))
    for _, training, validation in holdout.splits(table):
        predicted[validation.ids] = predictions(recipe, training, validation)
    return unwarped(warps, scales.mean + scales.deviation * predicted)


def field_warps(data: Dataset) -> Warps:
    plain, logs = ((warp,) * data.Y.shape[1] for warp in (None, Warp()))
    some = data.bulk.first(SCREENING_SITES)
    if len(some) < FEWEST_SITES or not is_positive_over_decades(data.Y):
        return plain
    holdout = Holdout(some)
    new, old = (_predicted(some, warps, holdout) for warps in (logs, plain))
    return logs if holdout.compare(some, new, old).is_better() else plain
