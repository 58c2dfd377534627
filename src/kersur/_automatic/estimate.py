"""The one error estimate, with its caveats, and the error model from the same held-out runs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._checks.arrays import Array, row_norms
from .._checks.exceptions import ConvergenceWarning, warn
from .._checks.labels import described
from .._models.error_model import ErrorModel, through_basis
from .._models.metrics import rms
from .._models.surrogate import Stages
from .._models.warps import warped
from .._solvers.power_function import PowerFunction
from .calibration import MOST_POINTS, Shape, error_model, suitable_kernel
from .dataset import Dataset
from .holdout import Holdout, column_rms, excess
from .parts import Part
from .scales import Scales

# The text mentions a correction that raises the estimate by more than this factor.
_NOTABLE = 1.1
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

    def confirms(self, tol: float | None, trainer: str) -> bool:
        """Return whether `tol` is met, and warn if it is not."""
        if tol is None or (self.rmse <= tol and self.representative):
            return True
        warn(
            f"{trainer} did not reach tol={tol:g}: the estimated RMSE is {self.rmse:.3g}. It can't "
            "confirm a smaller one without more samples, more centres, or less noise."
            if self.representative
            else f"{trainer} can't confirm tol={tol:g}. The estimated RMSE is {self.rmse:.3g}, "
            f"from {self.estimate}.",
            ConvergenceWarning,
        )
        return False


class Offset(NamedTuple):
    """What a coarse model adds to the warped outputs at the sites, and its RMSE between them."""

    values: Array | float = 0.0
    unseen_rmse: Array | float = 0.0


class Assessment:
    """The errors of a whole model at the runs that were held out.

    They are measured against the runs themselves, since the means of replicates hide some noise.
    """

    def __init__(
        self,
        stages: Stages,
        parts: Sequence[Part],
        data: Dataset,
        holdout: Holdout,
        basis_optimism: Array | float = 0.0,
        offset: Offset = Offset(),  # noqa: B008
    ) -> None:
        """`basis_optimism` is how much more a basis would miss of a site that it had not seen."""
        self.stages, self._parts, self._data, self._holdout = stages, parts, data, holdout
        modes = stages.modes([part.predicted[data.ids] for part in parts])
        predicted = modes
        if stages.basis is not None:
            predicted = np.nan_to_num(modes) @ stages.basis[:-1] + stages.basis[-1] - basis_optimism
            predicted[np.isnan(modes) @ (stages.basis[:-1] != 0)] = np.nan
        self._at_sites = predicted = predicted + offset.values
        (runs, sites), self._unseen_rmse = data.own_runs(), offset.unseen_rmse
        self._typical_weight = float(np.median(runs.weights))
        is_tested = (~np.isnan(modes).all(axis=1) & ~data.far)[sites]
        self._runs, self._predicted = runs.take(is_tested), predicted[sites[is_tested]]
        self._run_sites = sites[is_tested]

    def at_sites(self) -> Array:
        """Return the held-out predictions of the outputs, as `Holdout` takes them."""
        predicted = self._holdout.no_predictions(self._at_sites.shape[1])
        predicted[self._data.ids] = self.stages.outputs(self._at_sites)
        return predicted

    def _output_rmse(self, unseen: Sequence[Array]) -> Array:
        """`unseen` has a further RMSE for the outputs of each part, which no held-out run shows."""
        stages = self.stages
        added = stages.modes(list(unseen))
        if stages.basis is not None:
            added = through_basis(added, stages.basis, np.zeros(1))
        added = np.hypot(added, self._unseen_rmse)
        values, moved = (stages.outputs(self._predicted + shift) for shift in (0, added))
        return column_rms(np.hypot(values - self._runs.Y, moved - values), self._runs.weights)

    def held_out_rmse(self) -> float:
        """Return the RMSE at the held-out runs alone."""
        errors = self.stages.outputs(self._predicted) - self._runs.Y
        return rms(column_rms(errors, self._runs.weights)[None])

    def _doubts(self, held_out: float, with_gaps: float) -> str:
        gaps = [part.reference.gaps for part in self._parts if part.reference.gaps]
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
        untested, on_levels, in_gaps = [], [], []
        for part in self._parts:
            reference, gaps = part.reference, part.reference.gaps
            # What the reference process would miss, a more accurate model misses less.
            own = part.reference_rmse
            share = np.fmin(part.rmse / np.where(own > 0, own, np.nan), 1)
            untested.append(share * reference.untested_rmse)
            in_gaps.append(np.hypot(untested[-1], gaps.rmse if gaps else 0))
            on_levels.append(in_gaps[-1] if gaps and len(gaps.swept_inputs) else untested[-1])
        held_out, with_gaps = (rms(self._output_rmse(each)[None]) for each in (untested, in_gaps))
        text = self._holdout.description(len(self._runs.ids))
        if all(part.is_leave_one_out for part in self._parts):
            text = "leaving out each sample in turn, in a linearisation of the layered model"
        elif any(part.is_leave_one_out for part in self._parts):
            text = "held-out samples, and for the layered model from leaving out each in turn"
        elif held_out > _NOTABLE * self.held_out_rmse():
            text += ", and leaving out each sample in turn, which shows larger errors"
        doubts, by_output = (
            self._doubts(held_out, with_gaps),
            self._output_rmse(on_levels),
        )
        errors = self.stages.outputs(self._predicted) - self._runs.Y
        rmse = rms(by_output[None])
        largest = float(row_norms(np.nan_to_num(errors)).max(initial=rmse))
        return Estimate(rmse, largest, by_output, text + doubts, not doubts)

    def _shape(self, part: Part) -> Shape:
        reference, bulk = part.reference, part.data.bulk
        k = suitable_kernel(reference.kernel, bulk.X)

        def support(data: Dataset) -> tuple[Array, Array]:
            """Where there are too many sites, each that is kept stands for several."""
            kept = data.first(MOST_POINTS)
            return kept.X, reference.reg / kept.weights * len(kept) / len(data)

        variances = self._holdout.no_predictions(1)[:, 0]
        least_floor = 0.0
        if part.is_leave_one_out:
            # A network's errors hardly follow the spacing of the sites. So they are paired with
            # the variances at new points, and half of them is taken to be the same everywhere.
            some = bulk.first(2 * MOST_POINTS)
            points = part.probes(0).like_sites(np.arange(len(some)))
            variances[some.ids] = PowerFunction(k, *support(bulk), None).squared(points)
            least_floor = max(float(np.nanmedian(variances)), 0)
        for _, training, validation in self._holdout.splits(bulk):
            if not (part.is_leave_one_out or np.isnan(part.predicted[validation.ids]).all()):
                power = PowerFunction(k, *support(training), None)
                variances[validation.ids] = power.squared(validation.X)
        lost = excess(part.rmse, part.reference_rmse)
        reg, size = reference.reg / self._typical_weight, Scales(bulk.Y).deviation
        U = warped(self.stages.input_warps, self._data.X[self._run_sites])
        shape = Shape(k, *support(bulk), reg, size, variances[self._runs.ids], lost, least_floor)
        changes = 0.0 if part.held_out_noise is None else part.held_out_noise[self._runs.ids]
        return shape.with_noise(part.log_noise, U, changes)

    def error_model(self) -> ErrorModel | None:
        errors = self._predicted - warped(self.stages.output_warps, self._runs.Y)
        return error_model(
            self.stages,
            list(map(self._shape, self._parts)),
            errors,
            self._runs.weights / self._typical_weight,
            self._typical_weight * self._data.weight_unit,
        )
