"""What a greedy run tells its user."""

from __future__ import annotations

import dataclasses
from typing import Literal, cast

import numpy as np

from ..._checks.arrays import Array, frozen, magnitude, row_norms
from ..._checks.pickles import Versioned
from ..._solvers.newton_basis import GreedyRun

GreedyReason = Literal["tol_f", "tol_p", "max_centers", "rank", "samples", "validation"]


@dataclasses.dataclass(frozen=True, eq=False)
class History(Versioned):
    """One entry per step of a greedy run, as it stood after that step, in the training units.

    Attributes
    ----------
    residual : ndarray
        The largest 2-norm of a residual, over the samples not yet chosen.
    power : ndarray
        The largest power function over those samples, for the kernel K + reg·δ; not squared.
    native_norm : ndarray
        The model's norm for that kernel.
    validation : ndarray or None
        The RMSE on the validation set, if there is one.

    Notes
    -----
    With a `working_set`, `power` is over the rows that were in it, and so is `residual` within a
    round. The residual of the model that is returned is always over all samples.
    """

    residual: Array
    power: Array
    native_norm: Array
    validation: Array | None = None

    def __len__(self) -> int:
        return len(self.residual)

    def __repr__(self) -> str:
        return f"History({len(self)} steps)"


@dataclasses.dataclass(frozen=True, eq=False)
class GreedyInfo(Versioned):
    """What `vkoga` did.

    Attributes
    ----------
    indices : ndarray
        The rows that became centres, in order. A centre of `start` that is no row has −1.
    stop : str
        Why it stopped, as a sentence that starts with `reason`.
    reason : {"tol_f", "tol_p", "max_centers", "rank", "samples", "validation"}
    converged : bool
        Whether the tolerance on the residual was met.
    history : History
    """

    indices: Array = dataclasses.field(repr=False)
    stop: str
    converged: bool
    history: History

    @property
    def reason(self) -> GreedyReason:
        return cast(GreedyReason, self.stop.partition(":")[0])


_REASONS = {
    "tol_f": "the residual met the tolerance",
    "samples": "every sample is a centre",
    "tol_p": "the power function fell below tol_p, which caps the kernel's numerical rank",
    "max_centers": "the limit on centres was reached",
    "rank": "the kernel's numerical rank was reached",
    "validation": "the validation error stopped improving",
}


def greedy_info(
    run: GreedyRun,
    maxima: tuple[Array, Array],
    reason: str,
    rows: Array,
    unmet: str,
    validation: Array | None,
) -> GreedyInfo:
    """`unmet` describes the tolerance that was missed, if one was."""
    residual, power = maxima
    steps = row_norms(run.newton_coefficients())
    unit = magnitude(steps)
    norms = unit * np.sqrt(np.cumsum((steps / unit) ** 2))
    history = History(frozen(residual[1:]), frozen(power[1:]), frozen(norms), validation)
    stop = f"{reason}: {_REASONS[reason]} (N = {len(rows)})"
    if unmet:
        stop += f", with the tolerance unmet: {unmet}"
    return GreedyInfo(frozen(rows), stop, not unmet, history)
