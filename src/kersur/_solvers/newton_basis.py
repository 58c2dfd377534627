"""A greedy run, driven from Python. The arithmetic is in `_core.greedy`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks.arrays import Array, magnitude, row_norms
from .._checks.options import choice, number
from .._checks.samples import ridges
from .._core.lookahead import LookAheadBasis
from .._kernels.algebra import Kernel
from .._kernels.lifting import lifted
from .._kernels.matrices import diagonal, row_source
from .._runtime.progress import Progress
from .output_cov import Directions

RULES = {"f": 1.0, "P": 0.0, "f/P": math.inf, "f*P": 0.5}

# Called after every step. A reason ends the run.
Monitor = Callable[[], str | None]


def rule_exponent(rule: Any) -> float:
    """β in the score |r|^β · P^(1−β)."""
    if isinstance(rule, str):
        return RULES[choice("rule", rule, RULES)]
    if isinstance(rule, float) and rule == math.inf:
        return rule
    beta = number("rule", rule, at_least=0)
    return beta if beta > 1e-100 else 0.0  # the scores divide by it


class GreedyRun:
    """Samples from `selectable` on are never chosen, but their residuals follow the run."""

    # Whether the steps must be taken one by one, with `_after_step` between them.
    _stepwise = False

    def __init__(
        self,
        k: Kernel,
        X: Array,
        Y: Array,
        *,
        limit: int,
        reg: float = 0.0,
        beta: float = 1.0,
        stabilize: float = 0.0,
        selectable: int | None = None,
        weights: Array | None = None,
    ) -> None:
        self.selectable = len(X) if selectable is None else selectable
        self.limit = min(limit, self.selectable)
        self._unit = magnitude(Y[: self.selectable])
        self._power_unit = 1.0
        k, X = lifted(k, X)
        self._newton = LookAheadBasis(
            row_source(k, X),
            X,
            Y / self._unit,
            diagonal(k, X) + ridges(reg, weights),
            beta=beta,
            stabilize=stabilize,
            limit=self.limit,
            selectable=self.selectable,
        )

    @property
    def size(self) -> int:
        return self._newton.basis.size

    @property
    def indices(self) -> Array:
        return self._newton.samples()[: self.size].copy()

    @property
    def largest_residual(self) -> float:
        return math.sqrt(self._newton.residual2) * self._unit

    @property
    def irreducible(self) -> float:
        """The largest part of a residual that no centre can take away."""
        return 0.0

    def _after_step(self) -> None:
        pass

    def force(self, samples: Array, monitor: Monitor | None = None) -> list[int]:
        """Add these samples in order. Return those left out as dependent on earlier centres."""
        skipped = []
        self._newton.announce(samples)
        for sample in samples.tolist():
            if not self._newton.add(sample):
                skipped.append(sample)
                continue
            self._after_step()
            if monitor:
                monitor()
        return skipped

    def run(
        self,
        tol_f: float | None,
        tol_p: float | None,
        monitor: Monitor | None = None,
        progress: Progress | None = None,
    ) -> str:
        """Go on until "samples", "tol_f", "tol_p", "max_centers", "rank" or a monitor's reason."""
        newton = self._newton
        tol_residual2 = -1.0 if tol_f is None else min(tol_f / self._unit, 1e150) ** 2
        tol_power2 = -1.0 if tol_p is None else tol_p / self._power_unit
        possible = True
        while True:
            stops = {
                "samples": self.size == self.selectable,
                "tol_f": newton.residual2 <= tol_residual2,
                "tol_p": newton.power2 <= tol_power2,
                "max_centers": self.size == self.limit,
                "rank": not possible,
            }
            if any(stops.values()):
                return next(reason for reason, reached in stops.items() if reached)
            before = self.size
            steps = 1 if monitor or self._stepwise else self.limit - self.size
            possible = newton.advance(steps, tol_residual2, tol_power2)
            if self.size > before:
                self._after_step()
                if monitor and (reason := monitor()):
                    return reason
            if progress:
                progress.update(self.size, f"residual {self.largest_residual:.2e}")

    def maxima(self) -> tuple[Array, Array]:
        """The largest residual and power off the centres, before the first step and after each."""
        residual2, power2 = self._newton.maxima().T
        return np.sqrt(residual2) * self._unit, np.sqrt(power2 * self._power_unit)

    def _by_sample(self, rows: Array) -> Array:
        ordered = np.empty_like(rows)
        ordered[self._newton.samples()] = rows
        return ordered

    def residuals(self) -> Array:
        return self._by_sample(self._newton.residuals()) * self._unit

    def least_known(self, count: int) -> Array:
        """The selectable samples with the largest power."""
        powers2 = self._by_sample(self._newton.powers2())[: self.selectable]
        return np.argsort(-powers2, kind="stable")[:count]

    def follower_residuals(self) -> Array:
        return self._newton.residuals(self.selectable) * self._unit

    def basis_values(self) -> Array:
        """The Newton basis at all samples, shape (n, size)."""
        return self._by_sample(self._newton.basis.values(len(self._newton.samples())))

    def center_factor(self) -> Array:
        """The lower Cholesky factor of A + reg I on the centres."""
        return self._newton.basis.values(self.size)

    def newton_coefficients(self) -> Array:
        return self._newton.newton_coefficients() * self._unit

    def coefficients(self, size: int) -> Array:
        """The kernel coefficients after `size` steps."""
        with np.errstate(over="ignore"):
            return self._newton.coefficients(size) * self._unit


class SeparableRun(GreedyRun):
    """The run for K·B, on outputs in the eigenvectors of B. Its power is the spectral norm.

    The direction of largest weight leads. Each other value of reg / weight has a basis of its own,
    which takes the same centres and hands its residuals to the leader. If B is singular, the length
    of what lies outside its range is one more column of the residual, which never changes.
    """

    def __init__(
        self, k: Kernel, X: Array, Y: Array, frame: Directions, *, reg: float, **options: Any
    ) -> None:
        (lead_reg, _), *others = frame.groups(reg)
        outside = row_norms(Y - Y @ frame.vectors @ frame.vectors.T)
        self._outside = outside if outside.max() > 1e-12 * magnitude(Y) else None
        Y = Y @ frame.vectors
        followed = Y if self._outside is None else np.column_stack([Y, outside])
        super().__init__(k, X, followed, reg=lead_reg, **options)
        self._frame, self._power_unit = frame, float(frame.weights[0])
        self._others = [
            (GreedyRun(k, X, Y[:, members], reg=ridge, **options), members)
            for ridge, members in others
        ]
        self._stepwise = bool(others) or self._outside is not None

    @property
    def irreducible(self) -> float:
        return 0.0 if self._outside is None else float(self._outside[: self.selectable].max())

    def _after_step(self) -> None:
        if not self._stepwise:
            return
        residuals, order = self._newton.residuals(), self._newton.samples()
        for run, members in self._others:
            run._newton.add(order[self.size - 1])  # more reg than the leader's, so it succeeds
            residuals[:, members] = run.residuals()[order] / self._unit
        if self._outside is not None:
            residuals[self.size :, -1] = self._outside[order[self.size :]] / self._unit
        self._newton.replace_residuals(residuals)

    def _gathered(self, part: Callable[[GreedyRun], Array]) -> Array:
        rows = part(self)[:, : len(self._frame.weights)]
        for run, members in self._others:
            rows[:, members] = part(run)
        return rows

    def newton_coefficients(self) -> Array:
        return self._gathered(GreedyRun.newton_coefficients) / np.sqrt(self._frame.weights)

    def coefficients(self, size: int) -> Array:
        return self._gathered(lambda run: GreedyRun.coefficients(run, size)) @ self._frame.vectors.T
