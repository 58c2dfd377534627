"""The held-out errors of a whole surrogate, and the error model that follows from them."""

import numpy as np

from ..._checks.arrays import Array
from ..._checks.repeats import in_order_of_appearance
from ..._models.error_model import ErrorModel, Spread, through_basis
from ..._models.hermite import HermiteExpansion
from ..._models.surrogate import Surrogate, stages_of
from ..._models.warps import unwarped, warped
from ..fit.calibration import HeldOut, error_model, spread_between, with_added_errors
from ..fit.estimate import overlooked_errors
from .assembly import Part
from .building import Built
from .recipe import Tuned


class Judgement:
    """`rows` are the samples that were held out. `errors` are those of their warped outputs."""

    def __init__(self, built: Built, model: Surrogate) -> None:
        self._built, self._model, self._stages = built, model, stages_of(model)
        table, stages = built.table, self._stages
        predicted = stages.modes([part.predicted for part in built.parts])
        self.rows = np.flatnonzero((~np.isnan(predicted).all(axis=1) & ~table.far)[table.site_of])
        self._true = warped(model.output_warps, built.data.Y[self.rows])
        count = predicted.shape[1]
        modes = built.field.modes[self.rows, :count] if built.field else self._true
        self._in_modes = self.errors = predicted[table.site_of[self.rows]] - modes
        self._remainder = None
        if built.field and model.basis is not None:
            missed = built.field.unseen_remainder(count, self.rows)
            self._remainder = _column_rms(missed) if len(missed) else None
            self.errors = self._in_modes @ model.basis[:-1] - missed + 0 * self._true
        self._added = self._in_outputs([part.added for part in built.parts])

    def _in_outputs(self, each: list[Array]) -> Array:
        """From the RMSEs of each part to those of the warped outputs."""
        modes, basis = self._stages.modes(each), self._model.basis
        return modes if basis is None else through_basis(modes, basis, np.zeros(1))

    def overlooked(self, part: Part) -> Array:
        """For each of its outputs, the RMSE that the held-out samples have missed."""
        # With gradients, the model knows more than the kernel's search did.
        if part.is_cut or isinstance(part.model, HermiteExpansion):
            return 0 * part.added
        table = self._built.table
        sites = Tuned(part.recipe, part.choice).sites(table, np.arange(len(table.X)))
        held_out = _column_rms(self._in_modes[:, list(part.recipe.outputs)])
        return overlooked_errors(part.choice, sites, held_out)

    def output_errors(self, unseen: list[Array]) -> Array:
        """The RMSE of each output against the samples, with a further RMSE for each part."""
        warps, predicted = self._model.output_warps, self._true + self.errors
        added = np.hypot(self._added, self._in_outputs(unseen))
        values, moved = (unwarped(warps, predicted + shift) for shift in (0, added))
        weights = self._built.data.weights[self.rows, None]
        errors = np.hypot(values - self._built.data.Y[self.rows], moved - values)
        return _column_rms(errors * np.sqrt(weights / (weights.sum() / max(len(weights), 1))))

    def _spread(self, part: Part) -> tuple[Spread, Array] | None:
        table, outputs = self._built.table, list(part.recipe.outputs)
        known, errors = table.known(outputs), self._in_modes[:, outputs]
        if not (judged := ~np.isnan(errors[:, 0])).any():
            return None
        rows = self.rows[judged]
        sizes = with_added_errors(errors[judged], part.added)
        held_out = HeldOut(
            np.searchsorted(known, table.site_of[rows]), sizes, self._built.data.weights[rows]
        )
        sites = part.recipe._replace(axes=None).applied(table.sites(outputs, known))
        groups = in_order_of_appearance(table.groups[known])
        spread, own = spread_between(
            part.kernel, part.reg, sites, groups, ~table.far[known], held_out, part.most_noise
        )
        expected = np.full(errors.shape, np.nan)
        expected[judged] = own
        return spread, expected

    def error_model(self) -> ErrorModel | None:
        found = [pair for part in self._built.parts if (pair := self._spread(part))]
        if len(found) < len(self._built.parts):
            return None
        expected, basis = self._stages.modes([pair[1] for pair in found]), self._model.basis
        if basis is not None and self._remainder is not None:
            expected = through_basis(expected, basis, self._remainder)
        errors = with_added_errors(self.errors, self._added)
        return error_model([pair[0] for pair in found], errors, expected, self._remainder)


def _column_rms(errors: Array) -> Array:
    """Of the entries that are not NaN."""
    counts = np.sum(~np.isnan(errors), axis=0)
    sums = np.hypot.reduce(np.nan_to_num(errors), axis=0, initial=0.0)
    return np.asarray(sums / np.sqrt(np.where(counts, counts, np.nan)))
