"""A second search, for detail that a wide kernel took for noise.

From a wide start, no gradient leads to a fast oscillation. But noise is independent from site to
site, so errors that neighbours share give it away.
"""

import numpy as np

from .._checks.arrays import Array
from .._runtime.budget import is_out_of_time
from .dataset import Dataset
from .prediction import dense_model, warped_predictions
from .process import standard_outputs
from .scales import Scales
from .spec import Spec
from .tuning import (
    DEFAULT_FAMILY,
    FIRST_TRIALS,
    MOST_SITES,
    WIDTHS,
    Tuned,
    conditioned,
    rough_and_smooth,
    scored,
    screening_sites,
    successive_halving,
    tune,
    with_family,
)

_MOST_EXAMINED = 20_000
# In standard errors. It is high because every input and output is tested.
_SIGNIFICANCE = 4.5
# With one, the error on power is a seventh larger.
_NEIGHBORHOODS = 4
_NO_DETAIL_LEFT = 1e-4
# The share of the error that a narrower kernel may leave.
_GAIN = 0.9


def _residuals(tuned: Tuned, data: Dataset) -> Array:
    """Return the errors at the first sites, each from a model without that site."""
    count, spec = len(tuned.loo_errors), tuned.spec
    if count == len(data):
        return tuned.loo_errors
    rest, scales = data.take(slice(count, _MOST_EXAMINED)), standard_outputs(spec, data.Y)[1]
    misses = spec.outputs_warped(rest.Y) - warped_predictions(
        spec, dense_model(spec, data.first(count)), rest
    )
    return np.concatenate([tuned.loo_errors, misses / scales.deviation])


def _suspects(Z: Array, errors: Array) -> list[Array]:
    """Return sets of inputs along which neighbours have alike errors."""
    from scipy.spatial import cKDTree

    (n, d), signs = Z.shape, np.sign(errors - np.median(errors, axis=0))
    needed = _SIGNIFICANCE / np.sqrt(n)
    # So few sites can't show a correlation, but a second search costs little.
    if needed > 1 / 3 and d <= 2:
        needed = -1
    orders = np.argsort(Z, axis=0, kind="stable").T
    alike = [np.mean(signs[order[1:]] * signs[order[:-1]], axis=0).max() for order in orders]
    suspects = [np.array([j]) for j in np.argsort(alike)[::-1][:3] if alike[j] > needed]
    if 1 < len(suspects) < d:
        suspects.append(np.concatenate(suspects))
    if 1 < d <= 4:
        nearest = np.asarray(cKDTree(Z).query(Z, 2)[1])[:, 1]
        if np.mean(signs * signs[nearest], axis=0).max() > needed:
            suspects.append(np.arange(d))
    return suspects


def _nearest_first(data: Dataset, Z: Array) -> Dataset:
    """The first sites then fill a few neighbourhoods, as densely as all of them fill the whole."""
    distances = [np.linalg.norm(Z - anchor, axis=1) for anchor in Z[:_NEIGHBORHOODS]]
    return data.take(np.argsort(np.min(distances, axis=0), kind="stable")[:MOST_SITES])


def _narrow_start(wide: Tuned, data: Dataset, inputs: Array, deviation: Array, n: int) -> Spec:
    """Return the likeliest of ever narrower kernels, down to the spacing of n sites."""
    spec, width = with_family(wide.spec, DEFAULT_FAMILY), WIDTHS[DEFAULT_FAMILY]
    (term,), narrowest, starts = spec.terms, max(n ** (1 / len(inputs)) / 5, 2), []
    gamma = np.clip(term.gamma * deviation / width, 0.05, 0.5) * (term.gamma != 0)
    for value in np.geomspace(1.5, narrowest, 2 + int(np.log2(narrowest))):
        gamma[inputs] = value
        narrow = term._replace(gamma=gamma * width / deviation)
        starts.append(spec._replace(terms=(narrow,), reg=min(1e-2, wide.loo_rmse**2 / 10)))
    return min(starts, key=lambda start: conditioned(start, data).cost)


def with_fine_scales(tuned: Tuned, data: Dataset) -> Tuned:
    """Return a narrower kernel that explains what this one leaves, or else this one."""
    spec = tuned.spec
    if not spec.is_plain or tuned.loo_rmse < _NO_DETAIL_LEFT or is_out_of_time():
        return tuned
    scales = Scales(U := spec.inputs(data.X))
    used = np.flatnonzero(spec.terms[0].gamma)  # type: ignore[arg-type]
    Z, errors = scales.standard(U), _residuals(tuned, data)
    least, best = _GAIN, None
    for inputs in (used[suspect] for suspect in _suspects(Z[: len(errors), used], errors)):
        local = _nearest_first(data, Z[:, inputs])
        first = local.first(screening_sites(len(used)))
        wide = tune(spec, first, 1, keeps_shape=True)
        start = _narrow_start(wide, first, inputs, scales.deviation, len(data))
        narrow = tune(start, first, FIRST_TRIALS)
        if narrow.cost < wide.cost and (ratio := narrow.loo_rmse / wide.loo_rmse) < least:
            least, best = ratio, (narrow.spec, local)
    if best is None:
        return tuned
    rival = successive_halving(rough_and_smooth(best[0]), best[1])
    old = scored(spec, best[1].first(len(rival.loo_errors)))
    return rival if rival.loo_rmse < _GAIN * old.loo_rmse else tuned
