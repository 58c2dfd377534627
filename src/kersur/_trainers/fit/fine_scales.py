"""A second search, for detail that a wide kernel took for noise.

From a wide start, no gradient leads to a fast oscillation. But noise is independent from sample to
sample, so errors that neighbours share give it away.
"""

import numpy as np

from ..._checks.arrays import Array
from ..._models.base import values_at
from .likelihood import Candidate, factorize, full_model
from .sites import Sites
from .tuning import (
    MOST_SAMPLES,
    STEADY_FAMILY,
    first_samples,
    gaussian_gamma,
    race,
    ranked_families,
    starts,
)

_MOST_EXAMINED = 20_000
_LEAST_CORRELATION = 0.15
_SIGNIFICANCE = 4.5
# So few samples can't show a correlation, and a second search costs little.
_FEW_SAMPLES = 150
_NEIGHBORHOODS = 4
_STUCK = 3.0


def _errors(leader: Candidate, sites: Sites) -> Array:
    """At the first sites, each from a model without it."""
    count = len(leader.residuals)
    if count == len(sites.X):
        return leader.residuals
    model = full_model(factorize(leader, sites.take(slice(count))), sites.X[:count])
    rest = sites.take(slice(count, _MOST_EXAMINED))
    return np.concatenate([leader.residuals, rest.Y - values_at(model, rest.X)])


def _suspects(X: Array, errors: Array) -> list[Array]:
    """Sets of inputs along which neighbours have alike errors: one input, or all."""
    from scipy.spatial import cKDTree

    (n, d), signs = X.shape, np.sign(errors - np.median(errors, axis=0))
    needed = max(_LEAST_CORRELATION, _SIGNIFICANCE / np.sqrt(n))
    alike = []
    for column in X.T:
        ordered = signs[np.argsort(column, kind="stable")]
        alike.append(np.mean(ordered[1:] * ordered[:-1], axis=0).max())
    if n <= _FEW_SAMPLES and d <= 2:
        needed = -1
    suspects = [np.array([j]) for j in np.argsort(alike)[::-1][:3] if alike[j] > needed]
    if len(suspects) > 1 and d > len(suspects):
        suspects.append(np.concatenate(suspects))
    if 1 < d <= 4:
        nearest = np.asarray(cKDTree(X).query(X, 2)[1])[:, 1]
        if np.mean(signs * signs[nearest], axis=0).max() > needed:
            suspects.append(np.arange(d))
    return suspects


def _densest_first(sites: Sites, columns: Array) -> Sites:
    """The first sites then fill a few neighbourhoods, as densely as all of them fill the whole."""
    points = sites.X[:, columns]
    distances = [np.linalg.norm(points - anchor, axis=1) for anchor in points[:_NEIGHBORHOODS]]
    return sites.take(np.argsort(np.min(distances, axis=0), kind="stable")[:MOST_SAMPLES])


def _narrow_start(leader: Candidate, dense: Sites, columns: Array, n: int) -> Candidate:
    """The best of ever narrower kernels, down to the spacing of n samples."""
    gamma, rungs = np.clip(gaussian_gamma(leader), 0.05, 0.5), []
    narrowest = max(n ** (1 / len(columns)) / 5, 2)
    for value in np.geomspace(1.5, narrowest, 2 + int(np.log2(narrowest))):
        gamma[columns] = value
        start = starts(gamma, min(1e-2, leader.loo**2 / 10), leader.pooled)[STEADY_FAMILY]
        rungs += [factorize(start, dense).candidate]
    return min(rungs, key=lambda rung: rung.cost)


def _narrower(wide: Candidate, sites: Sites) -> tuple[Candidate, Sites] | None:
    """A kernel that explains what this one leaves, and the sites that show it."""
    (n, d), errors, best = sites.X.shape, _errors(wide, sites), None
    gain = 0.9 if n <= MOST_SAMPLES else 0.75
    for columns in _suspects(sites.X[: len(errors)], errors):
        dense = _densest_first(sites, columns)
        first = dense.take(slice(first_samples(d)))
        old = factorize(wide, first).scored()
        (narrow,) = race([_narrow_start(old, first, columns, n)], first, 10)
        is_narrower = (gaussian_gamma(narrow) > 2 * gaussian_gamma(old)).any()
        if (
            (is_narrower or narrow.reg < old.reg / 100)
            and narrow.cost < old.cost - 4
            and narrow.loo < gain * old.loo
        ):
            gain, best = narrow.loo / old.loo, (narrow, dense)
    return best


def with_fine_scales(ranked: list[Candidate], sites: Sites) -> tuple[list[Candidate], bool]:
    """The candidates to go on with, and whether they are new."""
    leader = ranked[0]
    if leader.loo < 1e-4 or len(sites.X) < 12:
        return ranked, False
    # A rough kernel can follow a ripple, badly, that the smooth ones took for noise.
    smooth = next((c for c in ranked if c.family.name == "gauss"), leader)
    first, found = sites.take(slice(len(smooth.residuals))), None
    if (
        smooth.loo > _STUCK * leader.loo
        and smooth.loo > _STUCK * factorize(leader, first).scored().loo
    ):
        found = _narrower(smooth, sites)
    if (found := found or _narrower(leader, sites)) is None:
        return ranked, False
    narrow, dense = found
    rivals = ranked_families(starts(gaussian_gamma(narrow), narrow.reg, leader.pooled), dense)
    is_better = rivals[0].loo < 0.9 * factorize(leader, dense).scored().loo
    return (rivals, True) if is_better else (ranked, False)
