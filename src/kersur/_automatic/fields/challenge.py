"""Finding the outputs that a basis serves worse than a kernel of their own.

Many outputs need not be a field. They may be unlike scalars, or a field with a few of those.
"""

import itertools

import numpy as np

from ..._checks.arrays import Array
from ..._runtime.threads import in_threads
from ..dataset import Dataset
from ..deadline import Deadline
from ..gp.choice import UNEXPLAINED, quick_kernel
from ..gp.prediction import predictions
from ..gp.tuning import FEWEST_SITES, SCREENING_SITES
from ..holdout import Holdout
from ..parts import DENSE_SITES
from ..recipe import Recipe
from ..scales import Scales

# A basis saves time where a mode serves many outputs. One that has less of a mode to itself than
# this is a node of a field, and stays.
_LEAST_LEVERAGE = 0.2
# The search ends when so many outputs in a row have lost.
_BATCH = 8
# Nor is an expansion of its own worth the time for an output with less than this relative error.
_ACCURATE = 1e-4


def _wins(
    data: Dataset, start: Recipe, by_basis: Array, holdout: Holdout, deadline: Deadline
) -> bool:
    if len(data) < FEWEST_SITES or deadline.has_passed:
        return False
    predicted = holdout.no_predictions(1)
    for _, training, validation in holdout.splits(data):
        recipe = quick_kernel(start, training.bulk.first(2 * SCREENING_SITES), deadline).recipe
        predicted[validation.ids] = predictions(
            recipe, training.bulk.first(DENSE_SITES), validation
        )
        if not holdout.compare(data, predicted, by_basis).may_be_better():
            return False
    is_explained = holdout.relative_rmse(data, predicted)[0] < UNEXPLAINED**2
    return bool(is_explained) and holdout.compare(data, predicted, by_basis).is_better()


def better_alone(
    data: Dataset,
    by_basis: Array,
    leverages: Array,
    like: Recipe,
    holdout: Holdout,
    deadline: Deadline,
) -> list[int]:
    """Return the outputs for which held-out sites prefer a kernel of their own.

    `by_basis` has the held-out predictions through the basis, and `like` all the warps. The
    leverage is NaN for an output that had no say in the modes.
    """
    leverages = np.where(holdout.relative_rmse(data, by_basis) > _ACCURATE, leverages, 0)
    high = np.argsort(-leverages, kind="stable")[: np.sum(leverages >= _LEAST_LEVERAGE)]
    left_out = np.flatnonzero(np.isnan(leverages) & Scales(data.Y).varies)

    def wins(c: int) -> bool:
        return _wins(
            data.of_outputs([c]), like.of_outputs([c]), by_basis[:, [c]], holdout, deadline
        )

    winners: list[int] = []
    for queue in high.tolist(), left_out.tolist():
        for batch in (queue[top : top + _BATCH] for top in range(0, len(queue), _BATCH)):
            if not (found := list(itertools.compress(batch, in_threads(wins, batch)))):
                break
            winners += found
    return sorted(winners)
