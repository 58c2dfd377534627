"""What KerMor's solvers for the coefficients of given centres have in common."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._checks.arrays import Array
from ._constants import StopFlag
from ._expansions import KernelExpansion
from ._records import Record


class CoefficientSolver(Record):
    def init(self, kexp: KernelExpansion) -> None:
        """Take the kernel and the centres of this expansion."""
        raise NotImplementedError

    def computeKernelCoefficients(
        self, fx: ArrayLike, initial: ArrayLike | None = None
    ) -> tuple[Array, Array, StopFlag]:
        """The coefficients `ci` of the centres `svidx` for the values fx, and a stop flag."""
        raise NotImplementedError


def nonzero_columns(Ma: Array) -> Array:
    """The centres to keep: the first, if all coefficients are zero."""
    return np.flatnonzero(Ma.any(axis=0)) if Ma.any() else np.arange(1)
