"""Penalised least squares by the BFGS method, restarted from Gauss-Newton matrices.

A gradient costs a hundredth of such a matrix. In the same time, this reached 0.4 of the training
error of Levenberg-Marquardt on six sets.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from ..._checks.arrays import Array
from ..._core.lapack import cholesky, invert_cholesky
from ..._core.runtime import poll
from ..deadline import Deadline
from .network import Network
from .objective import Objective, Targets

# The steps after a restart take this many times as long as it does. From 2 to 10 did about as well.
_STEPS_PER_RESTART = 5
# The Gauss-Newton matrix comes from so many errors for each unknown. With 1.5, it did far worse.
_ERRORS_PER_UNKNOWN = 4
_MOST_BACKTRACKS = 12
# A look at the network costs about a fifth of this, in nominal seconds.
_SHORTEST_RUN = 3e-3
# A first step that must be shorter than this share of Gauss-Newton's raises the damping.
_SHORT_STEP = 0.3
# A weaker prior overfits few samples, and a stronger one can shrink a network to nothing.
_PRECISIONS = 1.0, 30.0


class Costs(NamedTuple):
    """Nominal seconds, as measured on one core with AVX2. No clock is read, so runs repeat."""

    step: float
    restart: float

    @classmethod
    def of(cls, unknowns: int, size: int, targets: Targets) -> "Costs":
        rows = min(_sampled_errors(unknowns), targets.Y.size)
        step = 3e-5 + 1e-9 * (len(targets.X) * (0.25 * unknowns + 4 * size) + 0.25 * unknowns**2)
        restart = 3e-4 + 1e-9 * unknowns * (rows * (1 + 0.028 * unknowns) + 0.035 * unknowns**2)
        return cls(step, restart + step)

    @property
    def round(self) -> float:
        return (1 + _STEPS_PER_RESTART) * self.restart


def _sampled_errors(unknowns: int) -> int:
    return _ERRORS_PER_UNKNOWN * unknowns + 200


class _Point(NamedTuple):
    unknowns: Array
    squares: float
    slopes: Array  # half the gradient of the squares


class Prior(NamedTuple):
    """The penalty on ‖unknowns‖² is their precision times the variance of the noise."""

    precision: float = 3.0
    # That variance over the mean squared training error, which understates it.
    excess: float = 1.0


class Optimizer:
    """It minimises the weighted squares plus penalty · ‖unknowns‖², one round after another."""

    def __init__(
        self, network: Network, prior: Prior, targets: Targets, rng: "np.random.Generator"
    ) -> None:
        self._first, self._objective, self._rng = network, Objective(network, targets), rng
        self._point, self.prior = self._at(self._objective.start), prior
        self._count, self._damping = int(np.sum(targets.weights > 0)), 0.01 * self._point.squares
        self.costs = Costs.of(len(self._point.unknowns), network.size, targets)
        self.spent, self.rounds = 0.0, 0

    @property
    def network(self) -> Network:
        return self._first.with_unknowns(self._point.unknowns)

    @property
    def _variance(self) -> float:
        return max(self._point.squares / self._count, 1e-16)

    @property
    def penalty(self) -> float:
        return self.prior.precision * self.prior.excess * self._variance

    def allow_for(self, held_out_variance: float) -> None:
        """Take the noise to be the geometric mean of the training and the held-out error."""
        excess = math.sqrt(max(held_out_variance / self._variance, 1))
        self.prior = self.prior._replace(excess=excess)

    def _at(self, unknowns: Array) -> _Point:
        return _Point(unknowns, *self._objective(unknowns))

    def _inverse_curvature(self, penalty: float) -> Array | None:
        x = self._point.unknowns
        H = self._objective.gauss_newton(x, _sampled_errors(len(x)), self._rng)
        H.flat[:: len(x) + 1] += penalty + self._damping
        if not cholesky(H):
            return None
        invert_cholesky(H)
        # MacKay's evidence rule. Damping and sampling hide some of what the data determine.
        determined = len(x) - (penalty + self._damping) * H.trace()
        precision = 1.5 * determined / (x @ x + 1e-9) / max(1 - determined / self._count, 0.1)
        self.prior = self.prior._replace(precision=float(np.clip(precision, *_PRECISIONS)))
        return H

    def _line_search(self, direction: Array, slope: float, penalty: float) -> float:
        """Move to a lower point, and return the share of the direction taken, or 0."""
        x, length = self._point.unknowns, 1.0
        before = self._point.squares + penalty * (x @ x)
        for _ in range(_MOST_BACKTRACKS):
            trial = self._at(x + length * direction)
            self.spent += self.costs.step
            rise = trial.squares + penalty * (trial.unknowns @ trial.unknowns) - before
            if rise <= 2e-4 * length * slope:
                self._point = trial
                return length
            parabola = -slope * length / (rise - 2 * length * slope)
            length *= min(parabola, 0.5) if parabola > 0.1 else 0.1
        return 0.0

    def steps(self, seconds: float, deadline: Deadline) -> Iterator[None]:
        """Go on for so many nominal seconds, and pause now and then for a look at the network."""
        pause = max(self.costs.restart, _SHORTEST_RUN)
        while True:
            looked = self.spent
            for _ in self._round(min(seconds, self.spent + self.costs.round), deadline):
                if self.spent > looked + pause:
                    looked = self.spent
                    yield
            self.rounds += 1
            yield
            if self.spent + 2 * self.costs.restart > seconds or deadline.has_passed:
                return

    def _round(self, end: float, deadline: Deadline) -> Iterator[None]:
        """Restart, and yield after each step."""
        penalty = self.penalty
        self.spent += self.costs.restart
        if (H := self._inverse_curvature(penalty)) is None:
            self._damping = 10 * max(self._damping, penalty)
            return
        gradient = self._point.slopes + penalty * self._point.unknowns
        product, scale, is_first = blas.dsymv(1, H, gradient, lower=1), 1.0, True
        while is_first or (self.spent < end and not deadline.has_passed):
            poll()
            direction = -scale * product
            slope = float(gradient @ direction)
            if not -math.inf < slope < -1e-12 * self._point.squares:
                return
            length = self._line_search(direction, slope, penalty)
            if is_first:
                self._damping *= 4 if length < _SHORT_STEP else 1 / 3
            if not length:
                return
            step, is_first = length * direction, False
            old_gradient, old_product = gradient, product
            gradient = self._point.slopes + penalty * self._point.unknowns
            change, product = gradient - old_gradient, blas.dsymv(1, H, gradient, lower=1)
            if (curvature := float(change @ step)) > 0:
                # Self-scaling (Oren and Luenberger) lengthens steps that prove too short.
                scale /= min(max(curvature / (-(length**2) * slope), 0.5), 1)
                moved = product - old_product
                u = ((1 / scale + change @ moved / curvature) / 2 * step - moved) / curvature
                blas.dsyr2(1, step, u, lower=1, a=H, overwrite_a=1)
                product += step * (u @ gradient) + u * (step @ gradient)
            yield

    def leave_one_out_errors(self, seconds: float = math.inf) -> Array:
        """Return those of the model's linearisation, or NaN if they would take longer than this."""
        x, objective = self._point.unknowns, self._objective
        errors, targets = objective.errors(x), objective.targets
        if 2 * self.costs.restart * len(errors) / _sampled_errors(len(x)) > seconds:
            return np.full(targets.Y.shape, np.nan)
        H = objective.gauss_newton(x, len(errors), self._rng)
        H.flat[:: len(x) + 1] += self.penalty + 1e-13 * H.diagonal().max()
        if not cholesky(H):
            return np.full(targets.Y.shape, np.nan)
        pull = blas.dtrsv(H, self._point.slopes + self.penalty * x, lower=1)
        blocks = objective.derivatives(x, np.arange(len(errors)))
        whitened = np.hstack([blas.dtrsm(1, H, block, lower=1) for block in blocks])
        whitened = whitened[:, : len(errors)]
        # The usual formula holds at the minimum, which one Gauss-Newton step would reach.
        leverages = np.minimum(np.sum(whitened**2, axis=0), 1 - 1e-6)
        left_out = errors + (errors - pull @ whitened) * leverages / (1 - leverages)
        roots = np.sqrt(np.where(targets.weights > 0, targets.weights, np.nan))
        return np.asarray(left_out.reshape(targets.Y.shape) / roots)
