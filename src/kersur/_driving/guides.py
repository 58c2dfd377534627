"""Quick Gaussian processes, which only have to say where to run next."""

import numpy as np

from .._checks.arrays import Array
from .._gp.choice import on_representatives, quick_kernel
from .._gp.dataset import Dataset, exact_dataset
from .._gp.prediction import dense_model
from .._gp.scales import Scales
from .._gp.spec import Spec
from .._gp.tuning import LATER_TRIALS, SCREENING_SITES, conditioned, tune
from .._models.base import values_at
from .._solvers.power_function import PowerFunction

# A kernel is tuned from a cold start again once the runs have grown by this factor.
_STALE = 1.2


class Guide:
    """The process of some outputs at the features F. It is a constant if they are."""

    def __init__(self, spec: Spec, data: Dataset) -> None:
        self.F, scales = data.X, Scales(data.Y)
        posterior = conditioned(spec, data) if spec.terms else None
        self._mean = dense_model(spec, data, posterior)
        self.kernel, self.metric = self._mean.kernel, spec.metric(data.X)
        self.ridge = float(posterior.covariance.ridge[0]) if posterior else 1e-6
        # The variance of the prior, over that of the outputs; and each output's deviation.
        self.variance, self.deviation = posterior.variance if posterior else 0.0, scales.deviation
        self.loo_errors = posterior.loo_errors() if posterior else 0 * data.Y
        self.loo_variances = 1 / posterior.precision.diagonal() if posterior else np.ones(len(data))

    def mean(self, F: Array) -> Array:
        return values_at(self._mean, F)

    def power_function(self, pending: Array) -> PowerFunction:
        """Its square is the posterior variance over that of the prior, once these are known too."""
        return PowerFunction(self.kernel, np.r_[self.F, pending], self.ridge + 1e-14, None)


class Guides:
    """It makes guides, and starts each from the last one that had the same key."""

    def __init__(self) -> None:
        self._last: dict[object, tuple[Spec, int]] = {}

    def trained(self, key: object, F: Array, Y: Array, run_count: int) -> Guide:
        data = exact_dataset(F, Y)
        start = Spec.unwarped(data)
        some = data.take(np.random.default_rng(0).permutation(len(F))[:SCREENING_SITES])
        own, some = on_representatives(start, some)
        last, tuned_at = self._last.get(key, (start, 0))
        found, has_same_inputs = [], np.array_equal(last.metric(F) > 0, Scales(some.X).varies)
        if last.terms and has_same_inputs and Scales(Y).varies.any():
            found.append(tune(own.with_kernel_of(last), some, LATER_TRIALS))
        if not found or run_count > _STALE * tuned_at:
            found, tuned_at = [*found, quick_kernel(own, some)], run_count
        tuned = min(found, key=lambda each: each.cost)
        self._last[key] = tuned.spec, tuned_at
        return Guide(start.with_kernel_of(tuned.spec), data)
