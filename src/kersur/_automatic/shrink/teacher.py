"""An average as the teacher of a smaller model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._checks.arrays import Array
from ..._gp.dataset import Dataset
from ..._gp.spec import Spec
from ..._gp.warp_family import warped_within
from ..._models.base import Model, values_at
from ..._models.metrics import column_rms
from ..._models.warps import unwarped
from ..fitted import Average, Fitted, Known
from ..validation.covariance import ErrorCovariance

Predictor = Callable[[Array], Array]
_PROBES = 2000


def changes_near_sites(covariance: ErrorCovariance, change: Predictor) -> Array:
    """Return a function's values at a warped point near each site, as `Fitted.changes`."""
    ids = covariance.data.bulk.ids
    values = change(
        covariance.probes().like_sites(np.resize(np.arange(len(ids)), max(_PROBES, len(ids))))
    )
    changes = np.nan_to_num(covariance.folds.no_predictions(values.shape[1]))
    own = values[: len(ids)]
    # All the probes tell the size of the changes better than a few.
    changes[ids] = own / np.where((size := column_rms(own)) > 0, size, 1) * column_rms(values)
    return changes


class Teacher(NamedTuple):
    """It teaches the outputs of the covariance, on the warped scales of that."""

    average: Average
    covariance: ErrorCovariance
    data: Dataset  # with all outputs, and without warps

    @property
    def outputs(self) -> list[int]:
        return list(self.covariance.spec.outputs)

    @property
    def members(self) -> list[Fitted]:
        """Those that have a say in its outputs, with the heaviest first."""
        weights = self.average.weights[:, self.outputs].sum(axis=1)
        return [self.average.members[k] for k in np.argsort(-weights, kind="stable") if weights[k]]

    @property
    def size(self) -> int:
        return sum(member.size for member in self.members)

    def _own_part(self) -> Average:
        is_own = np.isin(np.arange(self.average.weights.shape[1]), self.outputs)
        return self.average.with_weights(self.average.weights * is_own)

    def warped(self, values: Array) -> Array:
        warps = self.covariance.spec.output_warps
        return warped_within(warps, values[:, self.outputs], self.data.Y[:, self.outputs])

    def values(self, U: Array) -> Array:
        spec, (first, *others) = self.covariance.spec, self.members
        if not others and (first.outputs, first.input_warps, first.output_warps) == spec[:3]:
            return values_at(first.model, U)
        return self.warped(self._own_part().values(unwarped(spec.input_warps, U)))

    def unseen(self) -> "Teacher":
        """Return the like one that has not seen the first fold."""
        own = self._own_part()
        members = tuple(member._replace(model=member.unseen()) for member in own.members)
        return self._replace(average=own._replace(members=members))

    def expected(self, sites: Dataset) -> Array:
        """Return its unwarped out-of-fold predictions of all outputs, at some of its sites."""
        return self._own_part().expected(self.data.take(np.isin(self.data.ids, sites.ids)))

    def student(self, spec: Spec, model: Model) -> Fitted:
        """Return a model between the warps of `spec`, with the teacher's errors and its own."""
        sites, predicted = self.covariance.data, self.covariance.folds.no_predictions(model.q)
        predicted[sites.ids], own = self.expected(sites)[:, self.outputs], self._own_part()

        def change(U: Array) -> Array:
            X, Y = unwarped(self.covariance.spec.input_warps, U), self.data.Y[:, self.outputs]
            wanted = warped_within(spec.output_warps, own.values(X)[:, self.outputs], Y)
            return np.asarray(values_at(model, spec.inputs(X)) - wanted)

        function = spec.outputs, spec.input_warps, model, spec.output_warps
        return Fitted(
            *function, predicted, Known(model), changes=changes_near_sites(self.covariance, change)
        )
