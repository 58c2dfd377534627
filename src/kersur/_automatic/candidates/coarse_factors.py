"""The factor on the coarse model, by maximum likelihood with a Gaussian process for the rest."""

import math

import numpy as np

from ..._checks.arrays import Array
from ..._checks.samples import MOST_SEPARATE_OUTPUTS
from ..._gp.choice import on_representatives, quick_kernel
from ..._gp.dataset import Dataset
from ..._gp.scales import Scales
from ..._gp.spec import Spec
from ..._gp.tuning import SCREENING_SITES, conditioned, plain_start

_ALTERNATIONS = 3
# What a factor must gain in log likelihood over none at all, and a fitted one over 1.
_EVIDENCE, _PRICE = 2.5, 1.0


def _generalised_slope(spec: Spec, sites: Dataset, coarse: Array) -> float:
    """Regress the fine values on the coarse ones, with the spec's covariance."""
    weighted = conditioned(spec, sites).precision @ coarse
    return float(np.vdot(weighted, sites.Y) / (np.vdot(weighted, coarse) or math.inf))


def _factor(sites: Dataset, coarse: Array) -> float:
    """`sites` has the fine values. They and the coarse ones are in one standard unit."""
    start = plain_start(Spec.unwarped(sites)._replace(pool_outputs=True), sites)
    if len(sites) < 3 or not start.terms or not Scales(coarse).varies.any():
        return 1.0

    def tuned(factor: float) -> tuple[float, Spec]:
        """Return minus the log likelihood of what the factor leaves, and a kernel for that."""
        rest = sites.with_outputs(sites.Y - factor * coarse)
        if not (scales := Scales(rest.Y)).varies.any():
            return -math.inf, start
        found = quick_kernel(start, rest)
        size = math.log(scales.deviation[scales.varies].max())
        return found.cost + size * (len(rest) - 1) * rest.Y.shape[1], found.spec

    # The outputs of a field go together, so all of them pay for one more unknown.
    price, found = _PRICE * sites.Y.shape[1], {factor: tuned(factor) for factor in (1.0, 0.0)}
    # So wide a kernel makes the first step a regression on the coarse values and a plane.
    widest = start._replace(terms=(start.terms[0].rescaled(np.array(0.01)),), reg=1e-7)
    for spec in start, widest, min(found.values(), key=lambda each: each[0])[1]:
        for _ in range(_ALTERNATIONS):
            factor = _generalised_slope(spec, sites, coarse)
            cost, spec = tuned(factor)
            found.setdefault(factor, (cost + price, spec))
    return min(found, key=lambda factor: found[factor][0] + _EVIDENCE * (factor != 0))


def coarse_factors(data: Dataset, coarse: Array) -> Array:
    """Return one for each output, or the same for all of a field. Both are warped, as is X."""
    q = data.Y.shape[1]
    factors = np.ones(q)
    for team in [[c] for c in range(q)] if q <= MOST_SEPARATE_OUTPUTS else [list(range(q))]:
        own = data.with_columns(team)
        is_used = ~np.isnan(own.Y).any(axis=1) & ~own.far
        sites, values = own.take(is_used).first(SCREENING_SITES), coarse[is_used][:, team]
        if len(sites):
            used = list(on_representatives(Spec.unwarped(sites), sites)[0].outputs)
            sites, scales = sites.with_columns(used), Scales(sites.Y[:, used])
            values = values[: len(sites), used] / scales.deviation
            sites = sites.with_outputs(scales.standard(sites.Y))
            factors[team] = _factor(sites, values - values.mean(axis=0))
    return factors
