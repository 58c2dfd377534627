"""The time that is left under `max_time`, and how much work fits in it.

A step runs within ``with budget:``. The loops below it ask for `current_budget`, so no function in
between has to pass it on.
"""

from __future__ import annotations

import contextvars
import functools
import math
import time
from typing import NamedTuple

import numpy as np

from .._core.lapack import cholesky, invert_cholesky

_TIMED_ROWS = 300
# NumPy takes as long to pass over one value as dense linear algebra does for so many operations.
_OPERATIONS_PER_PASS = 100
# The budgets that this thread is within, with the innermost last.
_entered: contextvars.ContextVar[tuple[Budget, ...]] = contextvars.ContextVar("budget", default=())


@functools.cache
def _seconds_per_operation() -> float:
    """Time a Cholesky factorisation and its inverse, which take n³ operations together."""
    times = []
    for _ in range(3):
        A = np.asfortranarray(np.eye(_TIMED_ROWS) + 0.5)
        start = time.perf_counter()
        cholesky(A)
        invert_cholesky(A)
        times.append(time.perf_counter() - start)
    return min(times) / _TIMED_ROWS**3


class Budget(NamedTuple):
    end: float  # a time of day, so that it holds in another process too
    skipped: list[str]  # what there was no time for, in this budget and in all its shares

    @classmethod
    def of(cls, seconds: float | None) -> Budget:
        return cls(math.inf if seconds is None else time.time() + seconds, [])

    def __enter__(self) -> Budget:
        _entered.set((*_entered.get(), self))
        return self

    def __exit__(self, *_: object) -> None:
        _entered.set(_entered.get()[:-1])

    @property
    def seconds_left(self) -> float:
        return max(self.end - time.time(), 0.0)

    @property
    def operations_left(self) -> float:
        """How many floating-point operations of dense linear algebra there is time for."""
        return math.inf if self.end == math.inf else self.seconds_left / _seconds_per_operation()

    def share(self, fraction: float) -> Budget:
        """Return the budget of a step that may use this share of the time that is left."""
        return self._replace(end=min(self.end, time.time() + fraction * self.seconds_left))


def current_budget() -> Budget:
    return entered[-1] if (entered := _entered.get()) else Budget.of(None)


def is_out_of_time(*steps: str) -> bool:
    """If it is, these steps are recorded as skipped."""
    budget = current_budget()
    if has_ended := budget.seconds_left == 0:
        budget.skipped.extend(step for step in steps if step not in budget.skipped)
    return has_ended


def affordable_rows(wanted: int, inversions: float) -> int:
    """Return the most rows, up to `wanted`, whose matrix there is time to invert so often."""
    return int(min(wanted, (current_budget().operations_left / inversions) ** (1 / 3)))


def affordable_values(passes: float) -> float:
    """Return the size of the largest array that there is time to pass over so often."""
    return current_budget().operations_left / (_OPERATIONS_PER_PASS * passes)
