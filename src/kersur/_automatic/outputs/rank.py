"""How many modes of a field are worth a model.

Truncation must not limit what the samples resolve: the field as a whole, any region of the inputs,
or any one output. So each of those has its own mean square error.
"""

from collections.abc import Iterator

import numpy as np

from ..._checks.arrays import Array
from ..validation.folds import EXACT
from .decomposition import Decomposition

# By these factors a smaller rank may raise the mean square of the whole, and that of one output.
_OF_WHOLE, _OF_OUTPUT = 1.1, 1.3
_MOST_SITES = 400


def _mean_squares(errors: Array, weights: Array) -> Array:
    """Return that of all sites, their geometric mean, and that of each output."""
    squares = errors**2 + (EXACT / 10 * weights) ** 2 + 1e-300
    by_site = squares.sum(axis=1)
    # The largest are capped, since a few edge sites would hide what more modes gain elsewhere.
    caps = np.minimum(np.quantile(by_site, 0.95) / by_site, 1)
    return np.r_[np.mean(by_site * caps), np.exp(np.log(by_site).mean()), caps @ squares]


def useful_rank(field: Decomposition, predicted: Array, more: Iterator[Array], tol: float) -> int:
    """Take held-out predictions of further groups of modes from `more`, for as long as they pay.

    `predicted` has those of the first modes at each site, or NaN. `tol` is in the modes' units.
    """
    sites = np.flatnonzero(~np.isnan(predicted[:, 0]))[:_MOST_SITES]
    if not len(sites):
        return predicted.shape[1]
    predicted = predicted[sites]
    slack = np.r_[_OF_WHOLE, _OF_WHOLE, np.full(len(field.weights), _OF_OUTPUT)]
    before = np.inf
    while True:
        squares = np.array(
            [_mean_squares(e, field.weights) for e in field.errors(predicted, sites)]
        )
        possible = _mean_squares(field.errors_within(predicted, sites), field.weights)
        has_gained, before = (squares[-1] * np.sqrt(slack) < before).any(), squares[-1]
        may_gain = (squares[-1] > slack * possible).any() and field.losses[len(squares)] > tol**2
        if not (has_gained and may_gain) or (further := next(more, None)) is None:
            break
        predicted = np.hstack([predicted, np.nan_to_num(further[sites])])
    # No rank is best for all, so each counts only what it gains by a rank above this one.
    least = np.minimum.accumulate(squares[::-1])[::-1]
    return 1 + int(np.argmax((squares <= slack * least).all(axis=1) | (squares[:, 0] <= tol**2)))
