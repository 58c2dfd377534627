"""Whether a positive field is better decomposed as its logarithm."""

import numpy as np

from ..._checks.arrays import Array
from ..._gp.choice import quick_kernel
from ..._gp.dataset import Dataset
from ..._gp.prediction import left_out_predictions
from ..._gp.scales import Scales
from ..._gp.spec import Spec
from ..._gp.tuning import FEWEST_SITES, SCREENING_SITES
from ..._gp.warp_family import spans_decades
from ..._models.warps import Warp, Warps, unwarped, warped
from ..validation.weights import model_weights, scaled_errors
from .filling import filled, leading_modes


def is_positive_over_decades(Y: Array) -> bool:
    """Return whether all outputs are positive, and one spans decades."""
    return bool(np.nanmin(Y) > 0 and spans_decades(Y).any())


def _left_out(data: Dataset, warps: Warps) -> Array:
    """Return the leave-one-out predictions of one quick kernel for all outputs."""
    scales = Scales(values := warped(warps, data.Y))
    standard = scales.standard(values)
    if np.isnan(standard).any():
        standard = filled(data, standard)
    tuned, table = quick_kernel(*leading_modes(data, standard)).spec, data.with_outputs(standard)
    predicted = left_out_predictions(Spec.unwarped(table).with_kernel_of(tuned), table, len(table))
    return unwarped(warps, scales.mean + scales.deviation * predicted)


def field_warps(data: Dataset) -> Warps:
    plain, logs = ((warp,) * data.Y.shape[1] for warp in (None, Warp()))
    some = data.bulk.first(SCREENING_SITES)
    if len(some) < FEWEST_SITES or not is_positive_over_decades(data.Y):
        return plain
    some = some.with_columns(range(0, len(plain), 1 + len(plain) // 500))
    options = [warps[: some.Y.shape[1]] for warps in (plain, logs)]
    errors = scaled_errors(np.array([_left_out(some, warps) for warps in options]), some, options)
    return logs if model_weights(errors)[1] > 0.5 else plain
