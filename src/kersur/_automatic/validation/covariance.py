"""The Gaussian process whose posterior variance says where a model's errors are large."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from ..._checks.arrays import Array
from ..._gp.dataset import Dataset
from ..._gp.spec import Spec
from ..._kernels.algebra import Kernel
from ..._models.expansion import Expansion
from ..._solvers.power_function import PowerFunction
from .calibration import MOST_POINTS, suitable_kernel
from .coverage import Gaps, find_gaps
from .folds import Folds
from .probes import Probes


@dataclasses.dataclass(frozen=True, eq=False)
class ErrorCovariance:
    """It is for the outputs of `spec`, and on its warped scales."""

    spec: Spec
    data: Dataset  # warped
    kernel: Kernel
    metric: Array  # an inverse length scale for each input
    folds: Folds
    seed: int
    # If the noise varies: the logarithm of a factor on it, which the data's weights follow, and
    # what that would add at each site if it had not seen the site.
    log_noise: Expansion | None = None
    held_out_noise: Array | None = None

    @classmethod
    def of(cls, spec: Spec, data: Dataset, folds: Folds, seed: int) -> ErrorCovariance:
        """`data` has all outputs, without warps."""
        own = spec.applied(data)
        return cls(spec, own, spec.kernel(own.bulk.X), spec.metric(own.bulk.X), folds, seed)

    def first_outputs(self, count: int) -> ErrorCovariance:
        spec, data = self.spec.of_outputs(range(count)), self.data.with_columns(range(count))
        return dataclasses.replace(self, spec=spec, data=data)

    def probes(self) -> Probes:
        return Probes(self.data.bulk, self.metric, self.seed)

    def support(self, sites: Dataset) -> tuple[Kernel, Array, Array]:
        """Return a kernel, points and their ridge. Of many sites, each point stands for several."""
        kept = sites.bulk.first(MOST_POINTS)
        ridge = self.spec.reg / kept.weights * len(kept) / len(sites.bulk)
        return suitable_kernel(self.kernel, self.data.bulk.X), kept.X, ridge

    def variances(self, sites: Dataset, U: Array) -> Array:
        """Return those at the warped points U, given these sites."""
        return np.maximum(PowerFunction(*self.support(sites), None).squared(U), 0)

    @functools.cached_property
    def out_of_fold_variances(self) -> Array:
        variances = self.folds.no_predictions(1)[:, 0]
        for training, validation in self.folds.splits(self.data):
            variances[validation.ids] = self.variances(training, validation.X)
        return variances

    @property
    def own_shares(self) -> Array:
        """Of the squared out-of-fold error at each of its sites: the share that is no noise."""
        variances = self.out_of_fold_variances[self.data.ids] + 1e-15
        return np.asarray(variances / (variances + self.spec.reg / self.data.weights))

    @functools.cached_property
    def gaps(self) -> Gaps | None:
        if not self.spec.terms:
            return None
        k = suitable_kernel(self.kernel, self.data.bulk.X)
        return find_gaps(k, self.spec.reg, self.metric, self.data, self.seed)
