"""KerMor's interpolation solver."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks.arrays import Array, row_norms
from .._checks.options import flag, number
from .._checks.pickles import State
from .._kernels.algebra import Kernel
from .._kernels.suitability import check_trainable
from .._solvers.newton_basis import GreedyRun
from .._trainers.interpolate import interpolate
from ._configs import Config
from ._constants import StopFlag
from ._expansions import KernelExpansion, Space, center_points, translate_coefficients
from ._kernels import scalar
from ._records import check_type, columns
from ._solver import CoefficientSolver


class KernelInterpol(CoefficientSolver):
    """Interpolation: f-greedy until max ‖r‖²/‖f‖ < RelTol, or a direct solve."""

    UseNewtonBasis: bool = True
    RelTol: float = 1e-13

    _centers: tuple[Kernel, Array] | None = None
    _followed: KernelExpansion | None = None

    def init(self, kexp: KernelExpansion) -> None:
        """With `UseNewtonBasis`, later edits of this expansion count too."""
        space, X = center_points(check_type("kexp", kexp, KernelExpansion, "a KernelExpansion"))
        self._centers = space.kernel, X
        self._followed = kexp if flag("UseNewtonBasis", scalar(self.UseNewtonBasis)) else None

    def _restore(self, state: State) -> None:
        super()._restore(state)
        if self._centers and isinstance(space := self._centers[0], Space):  # release 0.1
            self._centers = space.kernel, self._centers[1]

    def interpolate(self, fx: ArrayLike) -> tuple[Array, Any, Array]:
        """`ai`, `Base` and `used`, where `used` and the rows of `Base` are sorted by index."""
        if self._followed is not None:
            self.init(self._followed)
        if self._centers is None:
            raise ValueError("Call init(kexp) first, to give the kernel and the centres.")
        (k, X), Y = self._centers, columns("fx", fx, finite=True).T
        if len(Y) != len(X):
            raise ValueError(
                f"fx must have a column for each of the {len(X)} centres, not {len(Y)}."
            )
        if not flag("UseNewtonBasis", scalar(self.UseNewtonBasis)):
            return interpolate(X, Y, k)[0].coef.T.copy(), 1.0, np.arange(len(X))
        check_trainable(k, X, "KernelInterpol", quietly=True)
        tolerance, sizes = number("RelTol", scalar(self.RelTol), at_least=0), row_norms(Y)
        sizes[sizes == 0] = 1
        run = GreedyRun(k, X, Y, limit=len(X))
        run.run(
            None,
            None,
            lambda: "tol" if (row_norms(run.residuals()) ** 2 / sizes).max() < tolerance else None,
        )
        order = np.argsort(run.indices)
        return run.newton_coefficients().T, run.center_factor()[order], run.indices[order]

    def computeKernelCoefficients(
        self, fx: ArrayLike, initial: ArrayLike | None = None
    ) -> tuple[Array, Array, StopFlag]:
        ai, Base, used = self.interpolate(fx)
        return translate_coefficients(ai, Base), used, StopFlag.SUCCESS


class InterpolConfig(Config):
    """The one configuration of interpolation: its `Prototype`."""

    def __init__(self, **fields: Any) -> None:
        super().__init__(**{"Prototype": KernelInterpol(), **fields})
