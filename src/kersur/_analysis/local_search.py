"""Local least-squares searches in a box, and where to start them."""

from typing import Any, NamedTuple

import numpy as np

from .._checks.arrays import Array, row_norms
from .._core.entry import value_and_jacobian
from .._models.base import Model, landmarks, values_at
from .._models.surrogate import encoding_of, stages_of, unclipped
from .bounds import box_or_centers, on_levels

_MOST_CENTERS = 2000
_RANDOM_POINTS = 500


class Minimum(NamedTuple):
    misfit: float
    x: Array
    finished: bool


class Descent:
    """Works on the inputs that may move, in units of the centres' spread."""

    def __init__(self, model: Model, bounds: Any, rng: np.random.Generator) -> None:
        self._model, self._unclipped = model, unclipped(model)
        self._bounds = stages_of(model).bounds
        self._low, self._high = low, high = box_or_centers(model, bounds, finite=False)
        centers = landmarks(model) if len(model.centers) else np.zeros((1, model.d))
        spread = np.ptp(centers, axis=0)
        unit = np.minimum(np.where(spread > 0, spread, 1), high - low)
        corner = np.clip(centers.min(axis=0), low, high - unit)
        # A search keeps the levels that it starts with.
        self._free = (low < high) & [not levels for levels in encoding_of(model).levels]
        # The solver's first trust region is as large as the start, so keep that away from zero.
        self._origin, self._unit = corner - unit, unit[self._free]
        picked = centers[rng.permutation(len(centers))[:_MOST_CENTERS]]
        scattered = corner + unit * rng.random((_RANDOM_POINTS, model.d))
        inside, scattered = (on_levels(model, X, low, high) for X in (picked, scattered))
        self._seeds = np.unique(np.clip(inside, low, high), axis=0), scattered
        self._seed_values = [values_at(model, seeds) for seeds in self._seeds]
        self._known_values = np.concatenate([values_at(model, picked), *self._seed_values])

    def spreads(self) -> Array:
        """How much each output varies."""
        low, high = np.quantile(self._known_values, [0.05, 0.95], axis=0)
        return np.where(high > low, high - low, np.ptp(self._known_values, axis=0))

    def rounding_noise(self) -> Array:
        """How much each output jitters, from second differences over a tiny step."""
        points, step = self._seeds[1][:50], np.zeros(self._model.d)
        step[self._free] = 1e-9 * self._unit
        below, middle, above = (values_at(self._model, points + k * step) for k in (-1, 0, 1))
        jitter = row_norms((below - 2 * middle + above).T) / np.sqrt(6 * len(points))
        return np.maximum(
            jitter, np.spacing(np.median(np.abs(middle), axis=0)) * middle.any(axis=0)
        )

    def starts(self, target: Array, factors: Array, count: int) -> list[Array]:
        """Centres come first: away from them, a surrogate may hit the target by accident."""
        if count <= 0:
            return []
        centers, scattered = (
            seeds[np.argsort(row_norms((values - target) * factors), kind="stable")]
            for seeds, values in zip(self._seeds, self._seed_values, strict=True)
        )
        # Spaced out in rank, so that they don't all lie in one valley.
        stride = max(1, min(5, len(scattered) // count))
        return [*centers[: (count + 1) // 2], *scattered[::stride]][:count]

    def _to_unit(self, x: Array) -> Array:
        return np.asarray((x - self._origin)[self._free] / self._unit)

    def _from_unit(self, u: Array, start: Array) -> Array:
        x = start.copy()
        x[self._free] = self._origin[self._free] + u * self._unit
        return np.asarray(np.clip(x, self._low, self._high))

    def run(self, start: Array, target: Array, factors: Array) -> Minimum:
        """Minimise ‖factors ⊙ (s(x) − target)‖."""
        from scipy.optimize import least_squares

        model = self._unclipped
        (start,) = on_levels(model, np.array([start], float), self._low, self._high)
        # A clipped output has no slope that could lead back. So it counts as clipped only at a
        # bound that the target lies on or beyond, where nothing is left to gain.
        low, high = (-np.inf, np.inf) if self._bounds is None else self._bounds
        low, high = np.where(target <= low, low, -np.inf), np.where(target >= high, high, np.inf)

        def residual(u: Array) -> Array:
            values = values_at(model, self._from_unit(u, start)[None])[0]
            return np.asarray((np.clip(values, low, high) - target) * factors)

        def derivative(u: Array) -> Array:
            value, slope = value_and_jacobian(model, self._from_unit(u, start)[None])
            own = factors * ((low <= np.ravel(value)) & (np.ravel(value) <= high))
            return np.asarray(slope.reshape(model.q, -1)[:, self._free] * self._unit * own[:, None])

        limits = self._to_unit(self._low), self._to_unit(self._high)
        u, finished = np.clip(self._to_unit(start), *limits), True
        if self._free.any():
            result = least_squares(
                residual,
                u,
                derivative,
                limits,
                ftol=1e-10,
                xtol=1e-14,
                gtol=1e-15,
                max_nfev=300 * model.d,
            )
            u, finished = result.x, result.status > 0
        x = self._from_unit(u, start)
        misfit = (values_at(self._model, x[None]) - target) * factors
        return Minimum(float(row_norms(misfit)[0]), x, finished)
