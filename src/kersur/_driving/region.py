"""The part of the unit cube that meets known constraints on the inputs."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks.arrays import Array, float_array
from .._checks.options import sobol
from .runs import distances_between

_POOL = 1024
# In the unit cube: how far inside an inequality points are put, and how far off an equality holds.
_MARGIN = 1e-10
_DIFFERENCE = 1e-7
_NEWTON_STEPS = 30
# After so many steps of a random walk, a simplex in six inputs is evenly filled.
_WALK_STEPS = 40


def _rows(constraint: Any, d: int) -> Callable[[Array], Array]:
    """Return a function from the user's points to a row of values for each."""
    if hasattr(constraint, "fun"):
        return lambda X: np.array(
            [float_array("A constraint", constraint.fun(x.copy())).ravel() for x in X]
        )
    A = constraint.A.toarray() if hasattr(constraint.A, "toarray") else np.atleast_2d(constraint.A)
    if A.shape[1] != d:
        raise ValueError(f"A LinearConstraint has {A.shape[1]} columns, but bounds has {d} inputs.")
    used = np.flatnonzero(A.any(axis=0))
    return lambda X: (
        float_array("An input of a LinearConstraint", X[:, used].tolist()) @ A[:, used].T
    )


class Region:
    """`user_points` maps points of the cube to the user's. The `free` inputs are continuous."""

    def __init__(
        self, constraints: Any, user_points: Callable[[Array], Array], free: Array, seed: int
    ) -> None:
        given = list(constraints) if isinstance(constraints, list | tuple) else [constraints]
        if not all(hasattr(c, "lb") and (hasattr(c, "fun") or hasattr(c, "A")) for c in given):
            raise TypeError(
                "constraints must be a LinearConstraint or a NonlinearConstraint of SciPy, or a "
                "list of those."
            )
        self._functions, self._user_points = [_rows(c, len(free)) for c in given], user_points
        self._free, rng = np.flatnonzero(free), np.random.default_rng([seed, 2])
        U = sobol(len(free), rng).random(8 * _POOL)
        values = [function(user_points(U[:64])) for function in self._functions]
        self._low, self._high = (
            np.hstack(
                [
                    np.broadcast_to(getattr(c, end), v.shape[1])
                    for c, v in zip(given, values, strict=True)
                ]
            )
            for end in ("lb", "ub")
        )
        self._is_equality = self._low == self._high
        # Each constraint is measured in units of its typical change across the cube.
        finite = np.where(np.isfinite(np.hstack(values)), np.hstack(values), np.nan)
        spans = np.fmax.reduce(finite, axis=0) - np.fmin.reduce(finite, axis=0)
        self._units = np.where(spans > 0, spans, 1)
        self.pool = self._even_points(U, rng)

    def _values(self, U: Array) -> Array:
        if not len(U):
            return np.zeros((0, len(self._low)))
        return np.hstack([function(self._user_points(U)) for function in self._functions])

    def _misses(self, values: Array, margin: float = 0.0) -> Array:
        """Return how far they lie beyond limits that are drawn in by the margin, in their units."""
        inward = np.minimum(margin * self._units, (self._high - self._low) / 2)
        with np.errstate(invalid="ignore"):
            return np.asarray(
                (values - values.clip(self._low + inward, self._high - inward)) / self._units
            )

    def _hold(self, values: Array, tolerance: float = 0.0) -> Array:
        allowed = np.maximum(_MARGIN / 100 * self._is_equality, tolerance)
        return np.asarray((np.abs(self._misses(values)) <= allowed).all(axis=1))

    def holds(self, U: Array, tolerance: float = 0.0) -> Array:
        return self._hold(self._values(U), tolerance)

    def _slopes(self, U: Array, values: Array) -> Array:
        columns = []
        for j in self._free:
            moved, steps = U.copy(), np.where(U[:, j] < 0.5, _DIFFERENCE, -_DIFFERENCE)
            moved[:, j] += steps
            columns.append((self._values(moved) - values) / self._units / steps[:, None])
        return np.nan_to_num(np.stack(columns, axis=-1), posinf=0, neginf=0)

    def projected(self, U: Array) -> Array:
        """Move each point into the region by Gauss-Newton steps, or make it NaN if those fail."""
        U, rows = U.copy(), np.arange(len(U))
        active = np.tile(self._is_equality, (len(U), 1))
        for step in range(_NEWTON_STEPS + 1):
            values = self._values(U[rows])
            is_open = ~self._hold(values)
            is_lost = is_open & ~np.isfinite(values).all(axis=1)
            is_lost |= is_open & (step == _NEWTON_STEPS or not len(self._free))
            U[rows[is_lost]] = np.nan
            rows, values = rows[is_open & ~is_lost], values[is_open & ~is_lost]
            if not len(rows):
                break
            misses, own = self._misses(values, _MARGIN), U[np.ix_(rows, self._free)]
            active[rows] |= misses != 0  # or two constraints would take turns
            J = self._slopes(U[rows], values) * active[rows][..., None]
            change = -(np.linalg.pinv(J, 1e-6) @ misses[..., None])[..., 0]
            is_blocked = ((own <= 0) & (change < 0)) | ((own >= 1) & (change > 0))
            change = -(np.linalg.pinv(J * ~is_blocked[:, None], 1e-6) @ misses[..., None])[..., 0]
            U[np.ix_(rows, self._free)] = np.clip(own + change.clip(-0.5, 0.5), 0, 1)
        return U

    def moved_inside(self, U: Array) -> Array:
        """Return those that could be projected."""
        U = self.projected(U)
        return np.asarray(U[~np.isnan(U[:, 0])])

    def _walked(self, U: Array, steps: int, rng: "np.random.Generator") -> Array:
        """Steps along differences of the points suit the region's shape, however thin it is.

        This is differential evolution Metropolis (ter Braak, 2006), whose limit is uniform.
        """
        U = U.copy()
        for _ in range(steps):
            one, other = U[rng.integers(len(U), size=(2, len(U)))]
            trial = U + 10 ** rng.uniform(-1.5, 0, (len(U), 1)) * (one - other)
            rows = np.flatnonzero(((trial >= 0) & (trial <= 1)).all(axis=1))
            if self._is_equality.any():
                trial[rows] = self._on_equalities.projected(trial[rows])
                rows = rows[~np.isnan(trial[rows, 0])]
            rows = rows[self.holds(trial[rows])]
            U[rows] = trial[rows]
        return U

    @functools.cached_property
    def _on_equalities(self) -> "Region":
        """Return the region without its inequalities."""
        wider = object.__new__(Region)
        low, high = np.where(self._is_equality, self._low, [[-np.inf], [np.inf]])
        vars(wider).update(vars(self), _low=low, _high=high)
        return wider

    def _even_points(self, U: Array, rng: "np.random.Generator") -> Array:
        if len(inside := U[self.holds(U)]) >= _POOL / 2:
            return np.asarray(inside[:_POOL])
        found = np.r_[inside, self.moved_inside(U[:_POOL])]
        if not len(found):
            raise ValueError(
                "No point was found within the bounds that meets the constraints. Check that they "
                "don't contradict each other."
            )
        return self._walked(np.resize(found, (_POOL, U.shape[1])), _WALK_STEPS, rng)

    def sample(self, count: int, rng: "np.random.Generator") -> Array:
        """Return about uniform random points."""
        order = np.resize(rng.permutation(len(self.pool)), max(count, _POOL))
        return self._walked(self.pool[order], 2, rng)[:count]

    def filling(self, features: Callable[[Array], Array], taken: Array, count: int) -> Array:
        """Return points of the pool that lower the energy distance of the runs from it most.

        This is kernel herding. Unlike the largest distance, it doesn't favour the boundary.
        """
        F = features(self.pool)
        distances, to_runs = distances_between(F, F), distances_between(F, features(taken))
        to_pool, sums = distances.mean(axis=1), to_runs.sum(axis=1)
        is_taken, chosen = to_runs.min(axis=1, initial=1) < 1e-12, list[int]()
        while len(chosen) < count and not is_taken.all():
            costs = to_pool - sums / (len(taken) + len(chosen) + 1)
            chosen.append(best := int(np.where(is_taken, np.inf, costs).argmin()))
            sums, is_taken = sums + distances[best], is_taken | (distances[best] < 1e-12)
        return np.asarray(self.pool[chosen])

    def for_slsqp(self, placed: Callable[[Array], Array]) -> list[dict[str, Any]]:
        """Return the constraints on a vector that `placed` maps to a point of the cube."""
        signs = [(1, self._low, np.isfinite(self._low)), (-1, self._high, np.isfinite(self._high))]

        def slack(v: Array, sign: int, limits: Array, used: Array) -> Array:
            return np.asarray((sign * (self._values(placed(v))[0] - limits) / self._units)[used])

        kinds = [("ineq", (s, limit, used & ~self._is_equality)) for s, limit, used in signs]
        kinds.append(("eq", (1, self._low, self._is_equality)))
        return [{"type": kind, "fun": slack, "args": args} for kind, args in kinds if args[2].any()]
