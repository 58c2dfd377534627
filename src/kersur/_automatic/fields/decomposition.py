"""Proper orthogonal decomposition, with each output weighted by how well it can be predicted.

So the outputs' units don't matter, and one that is mere rounding doesn't spoil the weaker modes.
This is the maximum noise fraction transform, with a quick model's errors as the noise.
"""

import itertools

import numpy as np
from scipy import linalg

from ..._checks.arrays import Array
from ..._models.warps import Warps, warp_slopes, warped
from ..dataset import Dataset
from ..deadline import Deadline
from ..gp.choice import is_noise, quick_kernel
from ..gp.tuning import FEWEST_SITES, scored
from ..holdout import EXACT
from ..moves.base import Request
from ..moves.warps import InputWarps
from ..recipe import Recipe
from ..scales import Scales
from .filling import filled, leading_modes

# So many sites give the modes. More would take long, and change them little.
_MOST_SITES = 3000
# A surrogate has room for 256 expansions.
MOST_MODES = 255


def _output_weights(
    data: Dataset, standard: Array, input_warps: Warps | None, deadline: Deadline
) -> Array:
    """Return the inverse of each output's leave-one-out error under one kernel, or 0 for noise.

    That kernel is tuned on the leading modes, so a second round tunes it without the noise.
    """
    weights = np.where(standard.any(axis=0), 1.0, 0.0)
    for may_warp in False, input_warps is None:
        start, modes = leading_modes(data, standard * weights)
        start, bulk = start._replace(input_warps=input_warps or start.input_warps), modes.bulk
        if (
            len(bulk) < FEWEST_SITES
            or not (recipe := quick_kernel(start, bulk, deadline).recipe).terms
        ):
            break
        if may_warp:
            request = Request([recipe], bulk, bulk, False, True, deadline)
            (recipe,) = InputWarps(is_second_pass=False).propose(request) or [recipe]
        some = modes.with_outputs(standard[: len(modes)]).bulk
        recipe = Recipe.unwarped(some).with_kernel_of(recipe)
        errors = np.maximum(np.sqrt(np.mean(scored(recipe, some).loo_errors ** 2, axis=0)), EXACT)
        if (is_explained := standard.any(axis=0) & ~is_noise(recipe, some)).any():
            weights = is_explained * errors[is_explained].min() / errors
    return weights


class Decomposition:
    """`modes` has the field's coefficients at each site, with the strongest mode first."""

    def __init__(
        self,
        data: Dataset,
        warps: Warps,
        input_warps: Warps | None,
        has_one_unit: bool,
        deadline: Deadline,
    ) -> None:
        """With `has_one_unit`, the basis is orthonormal in the units of the warped outputs."""
        self.warps, values = warps, warped(warps, data.Y)
        scales = Scales(values)
        standard, self._mean, self._deviation = (
            scales.standard(values),
            scales.mean,
            scales.deviation,
        )
        if np.isnan(standard).any():
            standard = filled(data, standard)
            self._mean = self._mean + scales.deviation * standard.mean(axis=0)
            standard -= standard.mean(axis=0)
        self.unit = float((scales.deviation * scales.varies).max()) or 1.0
        self._standard, self.weights = standard, scales.deviation / self.unit
        if not has_one_unit:
            self.weights = _output_weights(data, standard, input_warps, deadline)
        some = standard[:_MOST_SITES]
        left, sizes, axes = linalg.svd(some * self.weights, full_matrices=False, check_finite=False)
        rank = int(np.clip(np.sum(sizes > 1e-13 * sizes[0]), 1, MOST_MODES))
        self._axes = axes[:rank]
        self.modes = standard @ (self._axes * self.weights).T
        # The regression of each output on the modes, which serves those of no weight too.
        self._loadings = left[:, :rank].T @ some / np.where(sizes > 0, sizes, 1)[:rank, None]
        # The mean square that is lost with each number of modes.
        self.losses = np.r_[np.cumsum(sizes[::-1] ** 2)[::-1], 0][: rank + 1] / len(some)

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
