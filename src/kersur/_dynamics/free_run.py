"""Training one state-space model on the errors of its free runs, by Levenberg-Marquardt.

The record is cut into segments, each of which starts from an unknown state of its own (multiple
shooting). Short segments smooth the problem, and long ones are what the model is for.
"""

import math
from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array
from .._core import trajectories
from .._core.lapack import cholesky
from .._kernels.algebra import kernel
from .._runtime.budget import is_out_of_time
from .records import Records

# A ridge of this profile is a smooth kink, so a few give a saturation, a diode or dry friction.
PROFILE = kernel("multiquadric")
# The states are clipped at this many times their trained range beyond it. Ridges mean nothing far
# out, and a run that is held near their range can recover. Without ridges it is only a safeguard.
_REACH, _LINEAR_REACH = 0.25, 100.0
# A descent ends once so many steps have lowered the cost by less than this share.
_PATIENCE, _LEAST_GAIN = 10, 0.01
# The size of the prior of an entry that must not change.
_FIXED = 1e-100


class System(NamedTuple):
    """[next state, outputs] = coef · [z, φ(ridges · z)], for z = [1, state, inputs]."""

    ridges: Array
    coef: Array
    states: Array  # at each step of the records, from its latest runs
    # Whether the first state is a pure integral, as a position may be. Only outputs depend on it.
    integrates: bool = False
    linear_inputs: int = 0  # so many of the first inputs don't enter the ridges

    @classmethod
    def linear(cls, states: Array, matrix: Array) -> "System":
        """A layer needs one ridge, so this has a constant one."""
        return cls(np.zeros((1, matrix.shape[1])), np.pad(matrix, [(0, 0), (0, 1)]), states)

    @property
    def n(self) -> int:
        return int(self.states.shape[1])

    @property
    def size(self) -> int:
        return int(self.ridges.any(axis=1).sum())

    @property
    def unknowns(self) -> Array:
        return np.r_[self.ridges.ravel(), self.coef.ravel()]

    @property
    def enter_ridges(self) -> Array:
        """Mark those entries of z."""
        marks = np.full(self.ridges.shape[1], True)
        marks[1 : 1 + self.integrates] = marks[1 + self.n : 1 + self.n + self.linear_inputs] = False
        return marks

    def with_unknowns(self, unknowns: Array) -> "System":
        ridges, coef = np.split(unknowns, [self.ridges.size])
        return self._replace(
            ridges=ridges.reshape(self.ridges.shape), coef=coef.reshape(self.coef.shape)
        )

    def bounds(self, is_loose: bool = False) -> Array:
        """Return the lower and the upper limits of the next state and of the outputs."""
        reach = np.full(self.n, _REACH if self.size and not is_loose else _LINEAR_REACH)
        reach[: self.integrates] = _LINEAR_REACH
        low, high, bounds = (
            self.states.min(axis=0),
            self.states.max(axis=0),
            np.outer([-np.inf, np.inf], np.ones(len(self.coef))),
        )
        bounds[:, : self.n] = np.array([low, high]) + np.outer(
            [-1, 1], reach * np.maximum(high - low, 1e-3)
        )
        return bounds

    def _in_basis(self, axes: Array, origin: Array) -> "System":
        """Return the same model for the states v, with state = origin + axes · v."""
        n, inverse, old = self.n, np.linalg.inv(axes), np.eye(self.coef.shape[1])
        old[1 : n + 1, 0], old[1 : n + 1, 1 : n + 1] = origin, axes
        coef, width = self.coef @ old, self.ridges.shape[1]
        coef[:n, 0] -= origin
        coef[:n] = inverse @ coef[:n]
        states = (self.states - origin) @ inverse.T
        return self._replace(ridges=self.ridges @ old[:width, :width], coef=coef, states=states)

    def slowest_mode(self) -> tuple[float, Array]:
        """Return by how much it changes in a step, and its direction, for a linear model."""
        values, vectors = np.linalg.eig(self.coef[: self.n, 1 : self.n + 1])
        return float(np.abs(values - 1).min()), vectors[:, np.abs(values - 1).argmin()].real

    def integrating(self) -> "System":
        """Return the linear model whose slowest mode is a pure integral."""
        axes = np.linalg.qr(self.slowest_mode()[1][:, None], "complete")[0]
        system = self._in_basis(axes, np.zeros(self.n))._replace(integrates=True)
        system.coef[: self.n, 1] = np.eye(self.n)[0]
        return system

    def standardized(self, rows: Array) -> "System":
        """Return the same model, with states that are uncorrelated and of size 1 at these steps."""
        C = np.atleast_2d(np.cov(self.states[rows].T))
        if self.integrates:
            C[0, 1:] = C[1:, 0] = 0
        root = np.linalg.cholesky(C + (1e-8 * C.trace() + 1e-20) * np.eye(self.n))
        return self._in_basis(root, self.states[rows].mean(axis=0))

    def grown(
        self, size: int, records: Records, rows: Array, rng: "np.random.Generator"
    ) -> "System":
        """Return the same model with further ridges, each through one of these steps."""
        chosen, width = rng.choice(rows, size - self.size), self.ridges.shape[1]
        Z = np.c_[self.states[chosen], records.U[chosen]]
        slopes = (
            rng.standard_normal(Z.shape)
            * 2 ** rng.uniform(0, 2, (len(Z), 1))
            / math.sqrt(width - 1)
        )
        slopes[:, ~self.enter_ridges[1:]] = 0
        kept = np.flatnonzero(self.ridges.any(axis=1))
        ridges = np.r_[self.ridges[kept], np.c_[-np.sum(slopes * Z, axis=1), slopes]]
        coef = np.pad(self.coef[:, np.r_[:width, width + kept]], [(0, 0), (0, len(Z))])
        coef[:, 0] -= np.delete(self.coef[:, width:], kept, axis=1).sum(axis=1)  # φ(0) is −1
        return self._replace(ridges=ridges, coef=coef)


def free_runs(
    system: System, U: Array, spans: Array, first: Array, bounds: Array
) -> tuple[Array, Array]:
    """Return the outputs and the states at all steps, which are 0 outside the spans."""
    outputs, states = np.zeros((len(U), len(system.coef) - system.n)), np.zeros((len(U), system.n))
    scaling = np.zeros(U.shape[1]), np.ones(U.shape[1])
    trajectories.Stepper(system.ridges, system.coef, bounds, *scaling).run(
        spans, U, first, outputs, states
    )
    return outputs, states


class _Point(NamedTuple):
    system: System
    first: Array
    errors: Array
    states: Array
    squares: float


class _Descent:
    """Its penalty draws the next state towards this one, and all other entries towards 0."""

    def __init__(self, system: System, records: Records, is_used: Array, spans: Array) -> None:
        rows = np.concatenate([np.arange(*span) for span in spans])
        lengths, n = np.diff(spans)[:, 0], system.n
        self._spans = np.c_[np.cumsum(lengths) - lengths, np.cumsum(lengths)]
        self._U, self._Y = records.U[rows], np.nan_to_num(records.Y[rows])
        self._roots = 1.0 * (is_used[rows, None] & ~np.isnan(records.Y[rows]))
        self._bounds, self.count = system.bounds(is_loose=True), max(self._roots.sum(), 1)
        self.point = self._at(system.with_unknowns(system.unknowns), system.states[spans[:, 0]])
        # No step can be read from a run that diverges, so such a start is first made to contract.
        for loss in 1e-3, 1e-2, 0.1, 0.5:
            if self.point.squares > 4 * self.count:
                factors = np.where(np.arange(len(system.coef)) < n, 1 - loss, 1)[:, None]
                damped = self._at(
                    self.point.system._replace(coef=factors * self.point.system.coef),
                    self.point.first,
                )
                self.point = damped if damped.squares < 2 * self.point.squares else self.point
        # A slow state changes little in a step, and so must its coefficients.
        changes = np.delete(np.diff(self.point.states, axis=0), self._spans[1:, 0] - 1, axis=0)
        rate = np.clip(np.sqrt(np.mean(changes**2)) if changes.size else 1, 1e-4, 1)
        rates = np.where(np.arange(len(system.coef)) < n, rate, 1.0)[:, None] + 0 * system.coef
        slopes = np.where(system.enter_ridges, 1, _FIXED) + 0 * system.ridges
        rates[:n, 1 : 1 + system.integrates] = _FIXED
        self._sizes = System(slopes, rates, system.states).unknowns
        resting = (
            np.eye(len(system.coef), system.coef.shape[1], 1)
            * (np.arange(len(system.coef)) < n)[:, None]
        )
        self._center = System(0 * system.ridges, resting, system.states).unknowns

    def _at(self, system: System, first: Array) -> _Point:
        outputs, states = free_runs(system, self._U, self._spans, first, self._bounds)
        errors = (outputs - self._Y) * self._roots
        return _Point(
            system, first, errors, states, float(np.nan_to_num(np.vdot(errors, errors), nan=np.inf))
        )

    def _offsets(self, point: _Point) -> Array:
        return np.where(self._sizes > _FIXED, point.system.unknowns - self._center, 0) / self._sizes

    def _cost(self, point: _Point, penalty: float) -> float:
        return float(
            point.squares + penalty * (np.sum(self._offsets(point) ** 2) + np.sum(point.first**2))
        )

    def _trial(self, gram: Array, cross: Array, penalty: float, damping: float) -> _Point | None:
        """Take one step. Each segment's first state is eliminated from the normal equations."""
        from scipy.linalg import lapack

        now, count, n = self.point, len(self._sizes), self.point.system.n
        own = cross[..., count + 1 :]
        own = own + (penalty + damping + 1e-13 * np.trace(own, axis1=1, axis2=2))[
            :, None, None
        ] * np.eye(n)
        shared = cross[..., : count + 1].copy()
        shared[..., count] += penalty * now.first
        solved = np.linalg.inv(own) @ shared
        reduced = gram - shared.reshape(-1, count + 1).T @ solved.reshape(-1, count + 1)
        H = np.asfortranarray(reduced[:count, :count] * self._sizes * self._sizes[:, None])
        H[np.diag_indices(count)] += penalty + damping
        if not cholesky(H):
            return None
        slopes = reduced[count, :count] * self._sizes + penalty * self._offsets(now)
        step = -lapack.dpotrs(H, slopes, lower=True)[0] * self._sizes
        return self._at(
            now.system.with_unknowns(now.system.unknowns + step),
            now.first - solved @ np.r_[step, 1],
        )

    def run(self, steps: int) -> None:
        damping, logs = self.point.squares, list[float]()
        while (
            len(logs) < steps
            and 0 < self.point.squares < np.inf
            and not (logs and is_out_of_time())
        ):
            now, penalty = self.point, self.point.squares / self.count
            products = trajectories.Sensitivities(
                now.system.ridges, now.system.coef, now.system.n
            ).products
            gram, cross = products(self._spans, now.states, self._U, now.errors, self._roots)
            if not (np.isfinite(gram).all() and np.isfinite(cross).all()):
                return
            for _ in range(15):
                trial = self._trial(gram, cross, penalty, damping)
                if trial and self._cost(trial, penalty) < self._cost(now, penalty):
                    break
                damping = 4 * max(damping, penalty / 10)
            else:
                return
            gain = math.log(self._cost(now, penalty) / self._cost(trial, penalty))
            self.point, damping = trial, damping / 3
            logs.append(gain)
            if len(logs) >= _PATIENCE and sum(logs[-_PATIENCE:]) < _LEAST_GAIN:
                return


class Fit(NamedTuple):
    system: System
    outputs: Array  # at all steps; a segment's run goes on until the next one starts
    rmse: float  # within the segments


def trained(system: System, records: Records, is_used: Array, spans: Array, steps: int) -> Fit:
    """Train on the outputs in use within these segments, for up to so many steps."""
    with np.errstate(all="ignore"):
        descent = _Descent(system, records, is_used, spans)
        descent.run(steps)
    system, first = descent.point.system, system.states.copy()
    first[spans[:, 0]] = descent.point.first
    starts = np.union1d(spans[:, 0], records.spans[:, 0])
    whole = np.c_[starts, np.r_[starts[1:], len(first)]]
    X = descent.point.states
    outputs, states = free_runs(
        system, records.U, whole, first[starts], system._replace(states=X).bounds()
    )
    # Outside the segments a run may have strayed, and a later segment must not start from that.
    system = system._replace(states=np.clip(np.nan_to_num(states), X.min(axis=0), X.max(axis=0)))
    system.states[spans[:, 0]] = descent.point.first
    return Fit(system, outputs, math.sqrt(descent.point.squares / descent.count))
