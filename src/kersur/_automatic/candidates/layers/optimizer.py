"""Penalised least squares by the BFGS method, restarted from Gauss-Newton matrices.

A gradient costs a hundredth of such a matrix. In the same time, this reached 0.4 of the training
error of Levenberg-Marquardt on six sets.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._checks.arrays import Array
from ...._core.bfgs import descend
from ...._core.lapack import cholesky, invert_cholesky
from ...._runtime.budget import is_out_of_time
from .network import Network
from .objective import Objective, Targets

# The steps after a restart take this many times as long as it does. From 2 to 10 did about as well.
_STEPS_PER_RESTART = 5
# The Gauss-Newton matrix comes from so many errors for each unknown. With 1.5, it did far worse.
_ERRORS_PER_UNKNOWN = 4
# A first step that must be shorter than this share of Gauss-Newton's raises the damping.
_SHORT_STEP = 0.3
# Training stops after so many rounds in which the penalty did not fall by this share.
_PATIENCE, _LEAST_PROGRESS = 4, 0.1
# A weaker prior overfits few samples, and a stronger one can shrink a network to nothing.
_PRECISIONS = 1.0, 30.0


class Costs(NamedTuple):
    """Counts of operations, weighted by their measured speed. No clock is read, so runs repeat."""

    step: float
    restart: float

    @classmethod
    def of(cls, unknowns: int, size: int, targets: Targets) -> "Costs":
        rows = min(_sampled_errors(unknowns), targets.Y.size)
        step = 3e3 + len(targets.X) * (0.25 * unknowns + 4 * size) + 0.25 * unknowns**2
        restart = 3e5 + unknowns * (rows * (1 + 0.028 * unknowns) + 0.035 * unknowns**2)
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
    # That error so far. Samples that the network has not seen yet must not raise the penalty.
    variance: float = math.inf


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
    def variance(self) -> float:
        return max(self._point.squares / self._count, 1e-16)

    @property
    def penalty(self) -> float:
        return self.prior.precision * self.prior.excess * min(self.variance, self.prior.variance)

    def _at(self, unknowns: Array) -> _Point:
        return _Point(unknowns, *self._objective.squares(unknowns))

    def _inverse_curvature(self, penalty: float) -> Array | None:
        x = self._point.unknowns
        H = self._objective.gauss_newton(x, _sampled_errors(len(x)), self._rng)
        H.flat[:: len(x) + 1] += penalty + self._damping
        if not cholesky(H):
            return None
        invert_cholesky(H, True)
        # MacKay's evidence rule. Damping and sampling hide some of what the data determine.
        determined = len(x) - (penalty + self._damping) * H.trace()
        precision = 1.5 * determined / (x @ x + 1e-9) / max(1 - determined / self._count, 0.1)
        self.prior = self.prior._replace(precision=float(np.clip(precision, *_PRECISIONS)))
        return H

    def run(self, operations: float) -> None:
        """Go on for so many operations, or until the error has stopped falling."""
        last_gain, penalty = 0, self.penalty
        while True:
            self._round(min(operations, self.spent + self.costs.round))
            self.rounds += 1
            if self.penalty < (1 - _LEAST_PROGRESS) * penalty:
                last_gain, penalty = self.rounds, self.penalty
            is_spent = self.spent + 2 * self.costs.restart > operations or is_out_of_time()
            if is_spent or self.rounds >= last_gain + _PATIENCE or not self.variance < math.inf:
                return

    def _round(self, end: float) -> None:
        """Restart, and take steps until so many operations are spent."""
        penalty = self.penalty
        self.spent += self.costs.restart
        if (H := self._inverse_curvature(penalty)) is None:
            self._damping = 10 * max(self._damping, penalty)
            return
        (x, squares, slopes), count = self._point, int((end - self.spent) / self.costs.step)
        squares, used, length = descend(
            self._objective.squares, x, slopes, squares, H, penalty, count
        )
        self._point, self.spent = _Point(x, squares, slopes), self.spent + used * self.costs.step
        self._damping *= 4 if length < _SHORT_STEP else 1 / 3
