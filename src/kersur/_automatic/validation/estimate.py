"""The one error estimate, with its caveats, and the error model from the same held-out runs."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._checks.arrays import Array, row_norms
from ..._checks.exceptions import ConvergenceWarning, warn
from ..._checks.labels import described
from ..._gp.dataset import Dataset
from ..._models.error_model import ErrorMaps, ErrorModel
from ..._models.metrics import column_rms, rms
from ..._models.warps import exactly_warped, unwarped
from .calibration import Shape, coverage, error_model
from .covariance import ErrorCovariance

# The estimate misleads if the error in the gaps is expected to be this many times larger.
_MISLEADING = 2.0


class Estimate(NamedTuple):
    """The fields that `fit`, `compress` and `surrogate` all report."""

    rmse: float
    max: float
    output_rmse: Array
    estimate: str
    representative: bool

    def plain_fields(self) -> dict[str, Any]:
        """Return the fields, with a tuple for `output_rmse`."""
        return self._asdict() | {"output_rmse": tuple(self.output_rmse.tolist())}


def confirms(info: Any, tol: float | None, trainer: str) -> bool:
    """Return whether an estimate, or an info with its fields, meets `tol`. Warn if it doesn't."""
    if tol is None or (info.rmse <= tol and info.representative):
        return True
    warn(
        f"{trainer} did not reach tol={tol:g}: the estimated RMSE is {info.rmse:.3g}. It can't "
        "confirm a smaller one without more samples, more centres, or less noise."
        if info.representative
        else f"{trainer} can't confirm tol={tol:g}. The estimated RMSE is {info.rmse:.3g}, "
        f"from {info.estimate}.",
        ConvergenceWarning,
    )
    return False


class HeldOut(NamedTuple):
    """What cross validation has shown of a whole model."""

    predicted: Array  # the outputs at each site, or NaN
    # The scales on which errors are modelled, and a covariance for each of their groups.
    maps: ErrorMaps
    covariances: Sequence[ErrorCovariance]
    # For each output or mode: its deviation on those scales, and the largest share of noise.
    sizes: Array
    noise_shares: Array
    # For each warped output, an RMSE between the sites that none of them shows.
    unseen_rmse: Array | float = 0.0


class Assessment:
    """The errors of a whole model at the runs that were held out.

    They are measured against the runs themselves, since the means of replicates hide some noise.
    """

    def __init__(self, held_out: HeldOut, data: Dataset, bounds: Array | None = None) -> None:
        self._held_out, self._data, self._bounds = held_out, data, bounds
        runs, sites = data.own_runs()
        self._typical_weight = float(np.median(runs.weights))
        is_tested = (~np.isnan(held_out.predicted).all(axis=1) & ~data.far)[sites]
        self._runs, self._sites = runs.take(is_tested), sites[is_tested]
        self._predicted = held_out.predicted[self._sites]
        self._warped = exactly_warped(held_out.maps.output_warps, self._predicted)

    def _clipped(self, values: Array) -> Array:
        return values if self._bounds is None else np.clip(values, *self._bounds)

    def _output_rmse(self, in_gaps: Sequence[float] = ()) -> Array:
        """`in_gaps` has a further relative RMSE for each group, which no held-out run shows."""
        maps = self._held_out.maps
        values = self._clipped(self._predicted)
        added = self._held_out.unseen_rmse
        if any(in_gaps):
            pairs = zip(in_gaps, maps.groups, strict=True)
            added = np.hypot(
                added, maps.of_outputs([r * self._held_out.sizes[list(g)] for r, g in pairs])
            )
        errors = values - self._runs.Y
        if np.any(added):
            moved = self._clipped(unwarped(maps.output_warps, self._warped + added))
            errors = np.hypot(errors, moved - values)
        return column_rms(errors, self._runs.weights)

    def rmse(self) -> float:
        """Return it without what is expected in any gaps."""
        return rms(self._output_rmse()[None])

    def _doubts(self, held_out: float, with_gaps: float) -> str:
        gaps = [each.gaps for each in self._held_out.covariances if each.gaps]
        if not gaps:
            return ""
        if len(swept := np.unique(np.concatenate([each.swept_inputs for each in gaps]))):
            inputs = described(swept, self._data.encoding.column_names, "input")
            return (
                ". They can't speak for the space between the few levels of "
                f"{inputs}: at the levels the RMSE is {held_out:.3g}, "
                "and the rest is the kernel's guess"
            )
        # Folds leave wider gaps than all sites do, so the estimate may cover these already.
        if with_gaps <= _MISLEADING * held_out and not any(each.are_wide for each in gaps):
            return ""
        return (
            ". They can't speak for the gaps between the samples, which lie in clusters, along "
            "tracks or in a part of their box: there the kernel expects an RMSE of at least "
            f"{with_gaps:.3g}"
        )

    def estimate(self) -> Estimate:
        covariances = self._held_out.covariances
        gaps = [each.gaps for each in covariances]
        with_gaps = rms(self._output_rmse([each.rmse if each else 0 for each in gaps])[None])
        by_output = self._output_rmse([g.rmse if g and len(g.swept_inputs) else 0 for g in gaps])
        doubts, rmse = self._doubts(self.rmse(), with_gaps), rms(by_output[None])
        errors = np.nan_to_num(self._clipped(self._predicted) - self._runs.Y)
        largest = float(row_norms(errors).max(initial=rmse))
        text = covariances[0].folds.description(len(self._runs.ids))
        return Estimate(rmse, largest, by_output, text + doubts, not doubts)

    def _shape(self, covariance: ErrorCovariance, group: list[int]) -> Shape:
        held_out, ids, spec = self._held_out, self._runs.ids, covariance.spec
        sizes, variances = held_out.sizes[group], covariance.out_of_fold_variances[ids]
        reg, shares = spec.reg / self._typical_weight, held_out.noise_shares[group]
        shape = Shape(*covariance.support(covariance.data), reg, sizes, variances, shares)
        changes = 0.0 if covariance.held_out_noise is None else covariance.held_out_noise[ids]
        return shape.with_noise(
            covariance.log_noise, spec.inputs(self._data.X[self._sites]), changes
        )

    def error_model(self) -> ErrorModel | None:
        return self._calibration[0]

    def coverage(self, levels: Sequence[float]) -> Array:
        return coverage(self._calibration[1], levels)

    def predictions(self, count: int) -> Array:
        """Return a row for each of so many samples, with NaN unless it was held out."""
        table = np.full((count, self._predicted.shape[1]), np.nan)
        table[self._runs.rows] = self._clipped(self._predicted)
        return table

    @functools.cached_property
    def _calibration(self) -> tuple[ErrorModel | None, Array]:
        maps, covariances = self._held_out.maps, self._held_out.covariances
        return error_model(
            maps,
            list(map(self._shape, covariances, map(list, maps.groups))),
            self._warped - exactly_warped(maps.output_warps, self._runs.Y),
            self._runs.weights / self._typical_weight,
            self._typical_weight * self._data.weight_unit,
            are_fresh=False,
        )
