"""How far a smaller model may be from an average, if its error is to grow by under 5%."""

import math

import numpy as np

from ..._checks.arrays import Array
from ..._checks.samples import MOST_SEPARATE_OUTPUTS
from ..._gp.dataset import Dataset
from ..._gp.scales import Scales
from ..._gp.tuning import FEWEST_SITES
from ..._models.metrics import column_rms, rms
from ..._models.warps import unwarped, warp_slopes
from ..config import FREE_CHANGE, MARGIN
from ..fitted import Average
from ..validation.covariance import ErrorCovariance

# The final model's error is taken to be at most this share of the held-out one, since several
# changes add up. On smooth functions its posterior variance shows it to be far less.
_MOST_FINAL_SHARE = 0.47
# Probes miss the corners, where a thinned model errs most.
_PROBE_MARGIN = 0.35
_PROBES = 1500
_ROUNDING = 1e-15


class Tolerance:
    """It is for the `outputs` of one covariance, and judges changes of their `values` at `X`.

    A change must be small on the outputs' own scale and on their warped one. It must be so both
    across the samples and in the fifth of them that the model resolves best.
    """

    def __init__(
        self, average: Average, covariance: ErrorCovariance, data: Dataset, tol: float | None = None
    ) -> None:
        spec, own, probes = covariance.spec, covariance.data, covariance.probes()
        self.outputs, bulk = list(spec.outputs), ~own.far
        sites = data.take(np.isin(data.ids, own.bulk.ids))
        Y = sites.Y[:, self.outputs]
        errors = average.expected(sites)[:, self.outputs] - Y
        variances = covariance.out_of_fold_variances[sites.ids]
        best = np.argsort(variances)[: max(np.sum(~np.isnan(variances)) // 5, FEWEST_SITES)]
        points = np.r_[
            probes.around_sites(_PROBES), probes.like_sites(np.resize(best, _PROBES // 3))
        ]
        final, held_out = (
            column_rms(np.sqrt(each + _ROUNDING)[:, None])[0]
            for each in (covariance.variances(own, points[: _PROBES // 5]), variances)
        )
        share = np.fmin(final / held_out, _MOST_FINAL_SHARE)
        self.X = unwarped(spec.input_warps, points)
        self.values = average.values(self.X)[:, self.outputs]
        scales, ends = Scales(Y), (Y.min(axis=0), Y.max(axis=0))
        is_pooled = spec.pool_outputs or len(self.outputs) > MOST_SEPARATE_OUTPUTS
        self._units = (
            np.full(len(self.outputs), scales.deviation.max())
            if spec.pool_outputs
            else scales.deviation
        )
        self._spare = (
            _PROBE_MARGIN
            * math.sqrt(max(1 - (rms(column_rms(errors)[None]) / MARGIN / tol) ** 2, 0))
            * tol
            if tol
            else 0.0
        )

        # Each view has its probes, and the factors that take a change to its limit.
        self._views: list[tuple[slice, Array]] = []
        self._is_pooled = is_pooled
        errors = np.abs(errors) * np.sqrt(covariance.own_shares[bulk, None])
        for warps in dict.fromkeys([(None,) * len(self.outputs), spec.output_warps]):
            at_sites, at_probes = (
                np.abs(warp_slopes(warps, V.clip(*ends))) for V in (Y, self.values)
            )
            sizes = self._units * np.median(at_sites, axis=0)
            for rows, region in (slice(None), slice(_PROBES)), (best, slice(_PROBES, None)):
                # A few edge sites can rule the held-out RMSE, but hardly change the mean error.
                typical = column_rms(np.sqrt(errors * at_sites / sizes)[rows]) ** 2
                typical = np.sqrt(np.mean(typical**2)) if is_pooled else typical
                limits = FREE_CHANGE * share * np.fmax(typical, 1e-15) * sizes
                self._views.append((region, at_probes[region] / limits))

    def _sizes(self, change: Array) -> Array:
        sizes = np.array([column_rms(change[region] * factors) for region, factors in self._views])
        return np.asarray(
            np.sqrt(np.mean(sizes**2, axis=1)) if self._is_pooled else sizes.max(axis=1)
        )

    def excess(self, change: Array) -> float:
        """Return the size of a change of `values`, over the largest that is tolerated."""
        excess = float(self._sizes(change).max()) if np.isfinite(change).all() else math.inf
        return min(excess, rms(change) / self._spare) if self._spare else excess

    def distance(self, change: Array) -> float:
        """Return the size of a change that can't be avoided."""
        return rms(change[:_PROBES] / (1.0 if self._spare else self._units))

    def products(self, changes: Array) -> Array:
        """Return the inner products of several changes, summed over the views."""
        rows = np.hstack(
            [(changes[:, region] * f).reshape(len(changes), -1) for region, f in self._views]
        )
        return np.asarray(rows @ rows.T)
