"""Quick Gaussian processes, which only have to say where to run next."""

import math

import numpy as np

from .._checks.arrays import Array
from .._gp.choice import choose_kernel, on_representatives, quick_kernel
from .._gp.dataset import Dataset, exact_dataset
from .._gp.prediction import dense_model
from .._gp.scales import Scales
from .._gp.spec import Spec
from .._gp.tuning import LATER_TRIALS, SCREENING_SITES, conditioned, scored, tune
from .._models.error_model import ErrorModel, Spread
from .._models.posterior import Posterior
from .._solvers.power_function import PowerFunction

# A kernel is tuned from a cold start again once the runs have grown by this factor.
_STALE = 1.2
# The least deviation, over that of the prior.
_ROUNDING = 1e-8


class Guide:
    """The process of some outputs at the features F, with what leaving out each run shows."""

    def __init__(self, spec: Spec, data: Dataset) -> None:
        self.F, self.metric, self.deviation = data.X, spec.metric(data.X), Scales(data.Y).deviation
        process = conditioned(spec, data) if spec.terms else None
        # The prior's variance over that of the outputs, and the noise's over the prior's.
        variance = (process.variance if process else 0.0) or 1.0
        self.ridge = float(process.covariance.ridge[0]) if process else 1e-6
        self.noise_share = math.sqrt(variance * self.ridge)
        self.loo_errors = process.loo_errors() if process else 0 * data.Y
        self.loo_variances = 1 / process.precision.diagonal() if process else np.ones(len(data))
        mean, signal = dense_model(spec, data, process), math.sqrt(variance) * self.deviation
        sizes = signal, _ROUNDING * signal, self.noise_share * self.deviation, self.deviation
        spread = Spread(mean.kernel, data.X, np.full(len(data), self.ridge + 1e-14), *sizes)
        self.posterior = Posterior(mean, ErrorModel((spread,), np.zeros(0), np.zeros((0, 1))))


def power_function(posterior: Posterior) -> PowerFunction:
    """Return that of a guide, whose square is its variance over that of the prior."""
    return posterior.errors.spreads[0].power_function


class Guides:
    """It makes guides, and starts each from the last one that had the same key."""

    def __init__(self) -> None:
        self._last: dict[object, tuple[Spec, int]] = {}

    def trained(
        self, key: object, F: Array, Y: Array, run_count: int, is_thorough: bool = False
    ) -> Guide:
        """If it `is_thorough`, a cold start compares the families of kernels too."""
        data = exact_dataset(F, Y)
        start = Spec.unwarped(data)
        some = data.take(np.random.default_rng(0).permutation(len(F))[:SCREENING_SITES])
        own, some = on_representatives(start, some)
        last, tuned_at = self._last.get(key, (start, 0))
        found, has_same_inputs = [], np.array_equal(last.metric(F) > 0, Scales(some.X).varies)
        if last.terms and has_same_inputs and Scales(Y).varies.any():
            found.append(tune(own.with_kernel_of(last), some, LATER_TRIALS))
        if not found or run_count > _STALE * tuned_at:
            fresh = (
                scored(choose_kernel(own, some), some) if is_thorough else quick_kernel(own, some)
            )
            found, tuned_at = [*found, fresh], run_count
        tuned = min(found, key=lambda each: each.cost)
        self._last[key] = tuned.spec, tuned_at
        return Guide(start.with_kernel_of(tuned.spec), data)
