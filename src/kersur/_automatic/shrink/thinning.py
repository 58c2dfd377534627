"""Fewer centres for a Gaussian process, chosen among the sites and fitted to all of them."""

import functools
from typing import NamedTuple

import numpy as np

from ..._checks.arrays import Array
from ..._gp.dataset import Dataset
from ..._gp.likelihood import least_reg
from ..._gp.tuning import WIDTHS
from ..._kernels.algebra import Kernel, bare_family
from ..._models.base import values_at
from ..._models.expansion import Expansion, is_collocated, ridge_of
from ..._models.warps import unwarped, warped
from ..._runtime.budget import affordable_rows
from ..._runtime.threads import in_threads
from ..candidates.nested_fits import DEFAULT_CENTERS, NestedFits
from ..candidates.process import sparse_fit
from ..config import SizeGoal
from ..fitted import Fitted
from .teacher import changes_near_sites
from .tolerance import Tolerance


class _Thinned(NamedTuple):
    distance: float  # 0 if it is within the tolerance
    size: int
    model: Expansion


def _rival_kernels(k: Kernel, limit: int) -> list[Kernel]:
    """With few centres, another family or width may well do better."""
    if k.parts or k.columns or bare_family(k) not in WIDTHS:
        return []
    gamma = np.array(k.gamma) / WIDTHS[bare_family(k)]
    families = WIDTHS if limit <= 500 else [bare_family(k)]
    return [f.replace(gamma=c * WIDTHS[f] * gamma) for f in families for c in (0.25, 0.5, 1, 2, 4)]


def thinned(
    process: Fitted, tolerance: Tolerance, goal: SizeGoal, weights: Array | float = 1.0
) -> Fitted:
    """Return the smallest that is within the tolerance, or the closest that is small enough.

    A change of each output counts with its entry in `weights`.
    """
    dense, covariance = process.model, process.covariance
    if not (covariance and process.size and isinstance(dense, Expansion)):
        return process
    if not is_collocated(dense):
        return sparse_fit(covariance, goal) if goal.limits_size else process
    data, n, U = covariance.data, process.size, warped(process.input_warps, tolerance.X)
    smooth = data.with_outputs(data.Y - ridge_of(dense)[:, None] * dense.coef)
    factors, values = goal.error_weights(data, covariance.spec.pool_outputs)[0], values_at(dense, U)

    def change(others: Array) -> Array:
        warps = process.output_warps
        return np.asarray(weights * (unwarped(warps, others) - unwarped(warps, values)))

    # The greedy method may stop once it is far closer than that, which is an even change.
    enough = 1e-6 / (tolerance.excess(change(values + 1e-6 / factors)) + 1e-6) / 4

    def smallest(limit: int, reg: float, offset: Array, sites: Dataset, k: Kernel) -> _Thinned:
        nested = NestedFits(k, reg, offset, sites, (smooth.Y - offset) * factors, limit, tol=enough)
        changes = ((size, change(each)) for size, each in nested.values(U))
        found = (((tolerance.excess(c) > 1) and tolerance.distance(c), size) for size, c in changes)
        distance, size = min(found)
        return _Thinned(distance, size, nested.model(size))

    is_optional, has_time = (goal.max_centers or n) >= n, affordable_rows(n, 4) == n
    if is_optional and not has_time:
        return process
    # A model with nearly all the centres is not worth the search.
    limit = max(1, min(n * 3 // 4, DEFAULT_CENTERS)) if is_optional else goal.max_centers or n
    found = [own := smallest(limit, covariance.spec.reg, dense.offset, data, dense.kernel)]
    if own.distance and is_optional:
        return process
    if has_time and (own.distance or (goal.tol is not None and (limit := own.size) <= n / 4)):
        # The rivals have no tuned nugget, so they learn from values that are free of noise.
        rival = functools.partial(smallest, limit, least_reg(1), np.median(data.Y, axis=0), smooth)
        found += in_threads(rival, _rival_kernels(dense.kernel, limit))
    model = min(found, key=lambda each: each[:2]).model
    changes = changes_near_sites(covariance, lambda U: values_at(model, U) - values_at(dense, U))
    return process._replace(model=model, changes=changes)
