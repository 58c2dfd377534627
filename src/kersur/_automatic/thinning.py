"""Fewer centres, chosen among the sites by the greedy method and fitted to all by least squares.

All data and models here are warped already.
"""

from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array
from .._checks.options import integer, number
from .._checks.samples import Layout
from .._kernels.algebra import Kernel, bare_family
from .._kernels.matrices import diagonal, matrix
from .._kernels.polynomial import Tail
from .._models.base import values_at
from .._models.expansion import Expansion, ridge_of
from .._models.metrics import rms
from .._runtime.threads import in_threads
from .._solvers.least_squares import LeastSquares
from .._solvers.newton_basis import RULES, GreedyRun
from .dataset import Dataset
from .gp.likelihood import least_reg
from .gp.tuning import WIDTHS
from .scales import Scales

# So many sites guide the greedy selection. More would cost memory, and hardly change the choice.
SELECTION_SITES = 30_000
# With more centres than this, a model is slow whatever it saves, and the search for them is slower.
DEFAULT_CENTERS = 2000
# Thinning may change a model by this share of its own error, which adds 0.3% to that.
_FREE_CHANGE = 0.08
# Estimates scatter, so a target is approached only this far.
MARGIN = 0.8
# Probes miss the corners, where a thinned model errs most.
_PROBE_MARGIN = 0.35


class SizeGoal(NamedTuple):
    max_centers: int | None = None
    tol: float | None = None  # in the units of the outputs that it is for
    # Whether the outputs have one unit, as the modes of a field do. They always have with a `tol`.
    has_one_unit: bool = False

    @property
    def limits_size(self) -> bool:
        return self.max_centers is not None or self.tol is not None

    def error_weights(self, data: Dataset) -> tuple[Array, float | None]:
        """Return factors that make the outputs' errors comparable, and `tol` in those units."""
        scales = Scales(data.bulk.Y)
        if self.tol is None and not self.has_one_unit:
            return 1 / scales.deviation, None
        unit = float((scales.deviation * scales.varies).max()) or 1.0
        return np.full(len(scales.varies), 1 / unit), self.tol and self.tol / unit


def checked_goal(max_centers: object, tol: object) -> SizeGoal:
    return SizeGoal(
        None if max_centers is None else integer("max_centers", max_centers, 1),
        None if tol is None else number("tol", tol, at_least=0),
    )


class NestedFits:
    """Greedy centres, and the penalised least-squares model on each leading part of them."""

    def __init__(
        self,
        k: Kernel,
        reg: float,
        offset: Array,
        data: Dataset,
        guide: Array,
        limit: int,
        rule: str = "f",
        tol: float = 0.0,
    ) -> None:
        """`guide` has the values, less the offset, that steer the choice at the first sites."""
        self._k, self._offset, self._reg = k, offset, data.user_reg(reg)
        least = least_reg(len(guide)) * diagonal(k, data.X[:1])[0]
        run = GreedyRun(k, data.X[: len(guide)], guide, limit=limit, reg=least, beta=RULES[rule])
        run.run(tol, None)
        self.size, self._centers = len(run.indices), data.X[run.indices]
        self._weights = data.weights[run.indices] * data.weight_unit
        self._system = LeastSquares(k, self._centers, len(offset), len(data))
        self._system.penalize(np.sqrt(reg) * run.center_factor().T)
        self.add(data)

    def add(self, data: Dataset) -> None:
        self._system.add(data.X, data.Y - self._offset, data.weights)

    def model(self, size: int | None = None) -> Expansion:
        centers, weights = self._centers[:size], self._weights[:size]
        coef, tail = self._system.coefficients(size), Tail.constant(self._offset, centers)
        own_weights = weights if (weights != 1).any() else None
        return Expansion(self._k, centers, coef, Layout(), tail, self._reg, False, own_weights)

    @property
    def sizes(self) -> list[int]:
        """A ladder of sizes about 5% apart, up to the largest."""
        ladder = np.geomspace(1, max(self.size, 1), 1 + int(20 * np.log(self.size + 1))).round()
        return sorted({min(int(size), self.size) for size in [*ladder, self.size]})

    def errors(self, X: Array, Y: Array, factors: Array | float) -> dict[int, float]:
        """Return the RMSE against Y for each of `sizes`. The factors multiply the errors."""
        K, targets = matrix(self._k, X, self._centers), Y - self._offset
        return {
            size: rms((K[:, :size] @ self._system.coefficients(size) - targets) * factors)
            for size in self.sizes
        }


def smallest_within(errors: dict[int, float], target: float) -> int:
    """Return the smallest size that reaches the target, or else the one with the least error."""
    return min(errors, key=lambda size: (max(errors[size], target), size))


class _Thinned(NamedTuple):
    model: Expansion
    change: float  # the RMSE against the dense model


class Thinning:
    """It looks for few centres whose model stays near the dense one at the probes."""

    def __init__(
        self, dense: Expansion, data: Dataset, probes: Array, loo_errors: Array, own_shares: Array
    ) -> None:
        """Of each squared leave-one-out error, `own_shares` is the model's. The rest is noise."""
        self._dense, self._data, self._probes = dense, data, probes
        self.loo_errors, self.own_shares = loo_errors, own_shares
        self._reference = values_at(dense, probes)
        self._smooth = data.with_outputs(data.Y - ridge_of(dense)[:, None] * dense.coef)

    def for_first_outputs(self, dense: Expansion, data: Dataset) -> "Thinning":
        return Thinning(dense, data, self._probes, self.loo_errors[:, : dense.q], self.own_shares)

    def _allowed_change(self, factors: Array, tol: float | None) -> float:
        errors = (self.loo_errors * factors)[bulk := ~self._data.far]
        free = _FREE_CHANGE * rms(errors * np.sqrt(self.own_shares[bulk, None]))
        spare = np.sqrt(max(0.0, (tol or 0) ** 2 - (rms(errors) / MARGIN) ** 2))
        return float(max(free, _PROBE_MARGIN * spare))

    def _rival_kernels(self, limit: int) -> list[Kernel]:
        """With few centres, another family or width may well do better."""
        k = self._dense.kernel
        if k.parts or k.columns or bare_family(k) not in WIDTHS:
            return []
        gamma = np.array(k.gamma) / WIDTHS[bare_family(k)]
        families = WIDTHS if limit <= 500 else [bare_family(k)]
        return [
            f.replace(gamma=c * WIDTHS[f] * gamma) for f in families for c in (0.25, 0.5, 1, 2, 4)
        ]

    def thinned(self, reg: float, goal: SizeGoal, has_time: bool = True) -> Expansion:
        """Return the smallest model that is close enough, or the closest that is small enough."""
        n, (factors, tol) = len(self._data), goal.error_weights(self._data)
        allowed = self._allowed_change(factors, tol)

        def smallest(k: Kernel, reg: float, offset: Array, data: Dataset, limit: int) -> _Thinned:
            guide = (self._smooth.Y - offset) * factors
            nested = NestedFits(k, reg, offset, data, guide, limit, tol=allowed / 4)
            changes = nested.errors(self._probes, self._reference, factors)
            size = smallest_within(changes, allowed)
            return _Thinned(nested.model(size), changes[size])

        is_optional = (goal.max_centers or n) >= n
        if is_optional and not has_time:
            return self._dense
        # A model with nearly all the centres is not worth the search.
        limit = max(1, min(n * 3 // 4, DEFAULT_CENTERS)) if is_optional else goal.max_centers or n
        own = smallest(self._dense.kernel, reg, self._dense.offset, self._data, limit)
        if own.change <= allowed:
            if tol is None or (limit := len(own.model.centers)) > n / 4:
                return own.model
        elif is_optional:
            return self._dense
        # The rivals have no tuned nugget, so they learn from values that are free of noise.
        median = np.median(self._data.Y, axis=0)
        rivals = in_threads(
            lambda k: smallest(k, least_reg(1), median, self._smooth, limit),
            self._rival_kernels(limit) if has_time else [],
        )
        best = min([own, *rivals], key=lambda r: (max(r.change, allowed), len(r.model.centers)))
        return best.model
