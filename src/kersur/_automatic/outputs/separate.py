"""Finding the outputs that a basis serves worse than a kernel of their own.

Many outputs need not be a field. They may be unlike scalars, or a field with a few of those.
"""

import functools
import itertools

import numpy as np

from ..._checks.arrays import Array
from ..._gp.choice import UNEXPLAINED, on_representatives, quick_kernel
from ..._gp.dataset import Dataset
from ..._gp.prediction import left_out_predictions
from ..._gp.scales import Scales
from ..._gp.spec import Spec
from ..._gp.tuning import FEWEST_SITES, SCREENING_SITES
from ..._models.metrics import column_rms
from ..._models.warps import unwarped
from ..._runtime.budget import is_out_of_time
from ..._runtime.tasks import run_jobs
from ..validation.weights import is_clearly_better
from .decomposition import Decomposition
from .rank import useful_rank

_SITES = 2 * SCREENING_SITES
# A basis saves time where a mode serves many outputs. One that has less of a mode to itself than
# this is a node of a field, and stays.
_LEAST_LEVERAGE = 0.2
# The search ends when so many outputs in a row have lost.
_BATCH = 8
# Nor is an expansion of its own worth the time for an output with less than this relative error.
_ACCURATE = 1e-4


def _quickly_predicted(start: Spec, data: Dataset) -> Array:
    """Return leave-one-out predictions at the first sites, and NaN at the others."""
    sites = data.of_outputs(start.outputs).bulk.first(_SITES)
    predicted = np.full((len(data), len(start.outputs)), np.nan)
    spec = start.with_kernel_of(
        quick_kernel(*on_representatives(start, sites.first(SCREENING_SITES))).spec
    )
    predicted[np.isin(data.ids, sites.ids)] = left_out_predictions(spec, sites, _SITES)
    return predicted


def _wins(start: Spec, data: Dataset, by_basis: Array) -> bool:
    if len(data.of_outputs(start.outputs).bulk) < FEWEST_SITES or is_out_of_time():
        return False
    own, sites = _quickly_predicted(start, data), data.with_columns(start.outputs)
    is_explained = column_rms(own - sites.Y) < UNEXPLAINED**2 * Scales(sites.Y).deviation
    return bool(is_explained[0]) and is_clearly_better(own, by_basis, sites)


def better_alone(
    data: Dataset, field: Decomposition, modes: Dataset, starts: list[Spec]
) -> list[int]:
    """Return the outputs that a quick kernel of their own predicts better than the modes do."""
    if len(data.bulk) < FEWEST_SITES:
        return []
    groups = [_quickly_predicted(starts[0], modes)]
    later = (_quickly_predicted(start, modes) for start in starts[1:] if not is_out_of_time())
    rank = useful_rank(field, groups[0], (groups.append(each) or each for each in later), 0.0)  # type: ignore[func-returns-value]
    basis, like = field.basis(rank), Spec.unwarped(data)._replace(output_warps=field.warps)
    like = like._replace(input_warps=starts[0].input_warps)
    by_basis = unwarped(
        field.warps, np.hstack(groups)[:, :rank] @ basis[:-1] + basis[-1] - field.optimism(rank)
    )
    scales = Scales(data.Y)
    leverages = field.leverages(rank) * (
        column_rms(by_basis - data.Y) > _ACCURATE * scales.deviation
    )
    high = np.argsort(-leverages, kind="stable")[: np.sum(leverages >= _LEAST_LEVERAGE)]
    winners: list[int] = []
    # The second are those that had no say in the modes.
    for queue in high.tolist(), np.flatnonzero((field.weights == 0) & scales.varies).tolist():
        for batch in (queue[top : top + _BATCH] for top in range(0, len(queue), _BATCH)):
            jobs = [
                functools.partial(_wins, like.of_outputs([c]), data, by_basis[:, [c]])
                for c in batch
            ]
            if not (found := list(itertools.compress(batch, run_jobs(jobs)))):
                break
            winners += found
    return sorted(winners)
