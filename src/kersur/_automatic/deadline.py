"""The time that is left under `max_time`, and how much work fits in it."""

from __future__ import annotations

import functools
import math
import time
from typing import NamedTuple

import numpy as np

from .._core.lapack import cholesky, invert_cholesky

_TIMED_ROWS = 300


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


class Deadline(NamedTuple):
    """It is a time of day, so that it holds in another process too."""

    end: float = math.inf

    @classmethod
    def after(cls, seconds: float | None) -> Deadline:
        return cls() if seconds is None else cls(time.time() + seconds)

    @property
    def seconds_left(self) -> float:
        return max(self.end - time.time(), 0.0)

    @property
    def has_passed(self) -> bool:
        return self.seconds_left == 0

    @property
    def operations_left(self) -> float:
        """How many floating-point operations of dense linear algebra there is time for."""
        return math.inf if self.end == math.inf else self.seconds_left / _seconds_per_operation()

    def share(self, fraction: float) -> Deadline:
        """Return an earlier deadline, for a step that may use this share of the time left."""
        return Deadline(min(self.end, time.time() + fraction * self.seconds_left))

    def before(self, operations: float) -> Deadline:
        """Return an earlier deadline, which leaves time for so many operations afterwards."""
        if self.end == math.inf:
            return self
        return Deadline(self.end - operations * _seconds_per_operation())

    def affordable_rows(self, wanted: int, inversions: float) -> int:
        """Return the most rows, up to `wanted`, whose matrix can be inverted so many times."""
        return int(min(wanted, (self.operations_left / inversions) ** (1 / 3)))


UNLIMITED = Deadline()
