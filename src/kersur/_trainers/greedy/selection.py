"""One exact greedy run, on samples in memory."""

from typing import Any, NamedTuple

import numpy as np

from ..._checks.arrays import Array, frozen
from ..._kernels.algebra import Kernel
from ..._models.expansion import Expansion
from ..._models.metrics import rms
from ..._runtime.progress import Progress
from ..._solvers.newton_basis import GreedyRun, SeparableRun
from ..._solvers.output_cov import directions
from .problem import Problem
from .report import GreedyInfo, greedy_info


class Settings(NamedTuple):
    """The user's options. Tolerances are in the outputs over their `scales`."""

    k: Kernel
    reg: float
    beta: float
    stabilize: float
    output_cov: Any
    tol_f: float
    tol_p: float
    max_centers: int | None
    patience: int | None
    scales: Array


class _Validation:
    """Records the validation error after each step, and ends the run when it stalls."""

    def __init__(self, run: GreedyRun, patience: int | None) -> None:
        self._run, self._patience = run, patience
        self.errors: list[float] = []
        self.best_size = 0

    def __call__(self) -> str | None:
        self.errors.append(rms(self._run.follower_residuals()))
        if self.best_size == 0 or self.errors[-1] < self.errors[self.best_size - 1]:
            self.best_size = len(self.errors)
        stalled = self._patience and len(self.errors) - self.best_size >= self._patience
        return "validation" if stalled else None


def _new_run(problem: Problem, settings: Settings) -> tuple[GreedyRun, float]:
    """Also the reg of the model that it leads to."""
    (X, Y, layout), k, reg = problem.samples, settings.k, settings.reg
    limit = settings.max_centers or problem.selectable
    if problem.forced > limit:
        raise ValueError(
            f"first and start hold {problem.forced} centres, but max_centers is {limit}. Raise it: "
            "it counts them too."
        )
    options: dict[str, Any] = {
        "limit": limit,
        "beta": settings.beta,
        "stabilize": settings.stabilize,
        "selectable": problem.selectable,
        "weights": problem.weights,
    }
    targets = Y / settings.scales if (settings.scales != 1).any() else Y
    if settings.output_cov is None:
        return GreedyRun(k, X, targets, reg=reg, **options), reg
    frame = directions(settings.output_cov, targets[: problem.selectable], reg, layout.output_names)
    return SeparableRun(k, X, targets, frame, reg=reg, **options), reg / frame.weights[0]


class Selection:
    """After any `resumed` rows, which an earlier run chose. The problem's `rows` are centres."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        bar: Progress | None,
        resumed: Array | None = None,
    ) -> None:
        self.problem, self._settings = problem, settings
        self.run, self.model_reg = run, _ = _new_run(problem, settings)
        is_validated = len(problem.samples.X) > problem.selectable
        monitor = _Validation(run, settings.patience) if is_validated else None
        run.force(problem.inherited, monitor)
        if skipped := run.force(problem.first, monitor):
            raise ValueError(
                f"first holds row {problem.given[skipped[0]]}, which repeats or depends on the "
                "centres before it. Leave it out, or raise reg."
            )
        if resumed is not None:
            run.force(resumed[~np.isin(resumed, run.indices)], monitor)
        self.reason, size = run.run(settings.tol_f, settings.tol_p, monitor, bar), run.size
        self.is_stalled = self.reason == "validation"
        if monitor and settings.patience:
            size = min(size, max(monitor.best_size, problem.forced))
            self.reason = "validation" if size < run.size else self.reason
        self.rows = run.indices[:size]
        self._errors = frozen(np.array(monitor.errors)) if monitor else None

    def coefficients(self, size: int | None = None) -> Array:
        return (
            self.run.coefficients(len(self.rows) if size is None else size) * self._settings.scales
        )

    def model(self, refitted: Array | None = None) -> Expansion:
        """With its own coefficients, or with these."""
        problem, settings = self.problem, self._settings
        return Expansion(
            settings.k,
            problem.samples.X[self.rows],
            self.coefficients() if refitted is None else refitted,
            problem.samples.layout,
            problem.tail,
            self.model_reg,
            refitted is None and (settings.output_cov is None or settings.reg == 0),
            None if problem.weights is None else problem.weights[self.rows],
        )

    def info(self, maxima: tuple[Array, Array] | None = None) -> GreedyInfo:
        """`maxima` take the place of the run's own."""
        run, tol_f = self.run, self._settings.tol_f
        maxima = maxima or run.maxima()
        residual = maxima[0][len(self.rows)]
        unmet = f"the largest residual is {residual:.3g}" if residual > tol_f else ""
        if run.irreducible > tol_f:
            unmet = f"the outputs lie up to {run.irreducible:.3g} outside the range of output_cov"
        rows = self.problem.given[self.rows]
        return greedy_info(run, maxima, self.reason, rows, unmet, self._errors)
