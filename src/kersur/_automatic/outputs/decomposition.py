"""Proper orthogonal decomposition, with each output weighted by how well it can be predicted.

So the outputs' units don't matter, and one that is mere rounding doesn't spoil the weaker modes.
This is the maximum noise fraction transform, with a quick model's errors as the noise.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from ..._checks.arrays import Array
from ..._gp.choice import is_noise, quick_kernel
from ..._gp.dataset import Dataset
from ..._gp.scales import Scales
from ..._gp.spec import Spec
from ..._gp.tuning import FEWEST_SITES, SEARCH_SITES, scored
from ..._gp.warps import with_warps
from ..._models.warps import Warps, warp_slopes, warped
from ..._runtime.budget import affordable_values, is_out_of_time
from ..validation.folds import EXACT
from .filling import filled, leading_modes

# So many sites give the modes. More would take long, and change them little.
_MOST_SITES = 3000
# A surrogate has room for 256 expansions.
MOST_MODES = 255
# What a round of weighting costs, in passes over the outputs.
_PASSES = 40


def _output_weights(data: Dataset, standard: Array, input_warps: Warps | None) -> Array:
    """Return the inverse of each output's leave-one-out error under one kernel, or 0 for noise.

    That kernel is tuned on the leading modes, so a second round tunes it without the noise.
    """
    weights = np.where(standard.any(axis=0), 1.0, 0.0)
    for may_warp in False, input_warps is None:
        if standard[:SEARCH_SITES].size > affordable_values(_PASSES):
            break
        start, modes = leading_modes(data, standard * weights)
        start, bulk = start._replace(input_warps=input_warps or start.input_warps), modes.bulk
        if len(bulk) < FEWEST_SITES or not (spec := quick_kernel(start, bulk).spec).terms:
            break
        if may_warp and not is_out_of_time():
            spec = with_warps(spec, bulk, data, inputs=True, output=False) or spec
        some = modes.with_outputs(standard[: len(modes)]).bulk
        spec = Spec.unwarped(some).with_kernel_of(spec)
        errors = np.maximum(np.sqrt(np.mean(scored(spec, some).loo_errors ** 2, axis=0)), EXACT)
        if (is_explained := standard.any(axis=0) & ~is_noise(spec, some)).any():
            weights = is_explained * errors[is_explained].min() / errors
    return weights


class Decomposition:
    """`modes` has the field's coefficients at each site, with the strongest mode first."""

    def __init__(
        self,
        data: Dataset,
        warps: Warps,
        input_warps: Warps | None,
        pool_outputs: bool,
    ) -> None:
        """With `pool_outputs`, the basis is orthonormal in the units of the warped outputs."""
        self.warps, values = warps, warped(warps, data.Y)
        scales = Scales(values)
        standard = scales.standard(values)
        self._mean = scales.mean
        self._deviation = scales.deviation
        if np.isnan(standard).any():
            standard = filled(data, standard)
            self._mean = self._mean + scales.deviation * standard.mean(axis=0)
            standard -= standard.mean(axis=0)
        self.unit = float((scales.deviation * scales.varies).max()) or 1.0
        self._standard, self.weights = standard, scales.deviation / self.unit
        if not pool_outputs:
            self.weights = _output_weights(data, standard, input_warps)
        some = standard[:_MOST_SITES]
        left, sizes, axes = linalg.svd(some * self.weights, full_matrices=False, check_finite=False)
        rank = int(np.clip(np.sum(sizes > 1e-13 * sizes[0]), 1, MOST_MODES))
        self._axes = axes[:rank]
        self.modes = standard @ (self._axes * self.weights).T
        # The regression of each output on the modes, which serves those of no weight too.
        self._loadings = left[:, :rank].T @ some / np.where(sizes > 0, sizes, 1)[:rank, None]
        # The mean square that is lost with each number of modes.
        self.losses = np.r_[np.cumsum(sizes[::-1] ** 2)[::-1], 0][: rank + 1] / len(some)

    def errors(self, predicted: Array, sites: Array) -> Iterator[Array]:
        """Yield the weighted errors at these sites, with more and more of the predicted modes."""
        errors = -self._standard[sites] * self.weights
        for mode, axis in zip(predicted.T, self._axes, strict=False):
            yield (errors := errors + np.outer(mode, axis))

    def errors_within(self, predicted: Array, sites: Array) -> Array:
        """Return the last of `errors`, as it would be if the further modes were exact."""
        rank = predicted.shape[1]
        return np.asarray((predicted - self.modes[sites, :rank]) @ self._axes[:rank])

    def basis(self, rank: int) -> Array:
        """Return a row for each mode, and then the mean."""
        return np.vstack([self._loadings[:rank] * self._deviation, self._mean])

    def leverages(self, rank: int) -> Array:
        """Return how many of the modes each output has to itself."""
        return np.asarray(np.sum(self._axes[:rank] ** 2, axis=0))

    def mode_gradients(self, data: Dataset) -> Array | None:
        """Return the data's gradients as those of the modes."""
        if data.gradients is None:
            return None
        slopes = warp_slopes(self.warps, data.Y) / self._deviation * self.weights
        return np.asarray(self._axes @ (data.gradients * slopes[..., None]))

    def optimism(self, rank: int) -> Array:
        """Return what so many modes would miss of each site in addition, had they not seen it."""
        modes = self.modes[:, :rank]
        leverage = np.sum(modes**2 / np.maximum(np.sum(modes**2, axis=0), 1e-300), axis=1)
        remainder = (self._standard - modes @ self._loadings[:rank]) * self._deviation
        return np.asarray(remainder * (1 / np.maximum(1 - leverage, 0.05) - 1)[:, None])


def mode_groups(rank: int) -> list[tuple[int, ...]]:
    """Later modes matter less, so the groups that share a kernel double in size."""
    ends = [0, *(min(2**power, rank) for power in range((rank - 1).bit_length() + 1))]
    return [tuple(range(first, last)) for first, last in itertools.pairwise(ends)]
