"""KerMor's regression solvers."""

from __future__ import annotations

import functools
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._checks.arrays import Array, magnitude
from .._checks.exceptions import NumericalError
from .._checks.options import integer, number
from .._checks.samples import output_scales
from .._kernels.algebra import kernel
from .._trainers.svr.gram import Gram
from .._trainers.svr.solver import Settings
from .._trainers.svr.trainer import CACHE_MB, Output, solve_output
from ._configs import Config
from ._constants import StopFlag
from ._expansions import KernelExpansion
from ._kernels import BaseKernel, scalar
from ._records import check_type, columns, row
from ._solver import CoefficientSolver, nonzero_columns


def _entries(K: Array, rows: Array, other_rows: Array) -> Array:
    return K[np.ix_(rows[:, 0].astype(np.intp), other_rows[:, 0].astype(np.intp))]


class _Regression(CoefficientSolver):
    """Works on the kernel matrix `K`, which `init` sets, and on one output at a time."""

    K: Any = None

    def init(self, kexp: KernelExpansion) -> None:
        self.K = check_type("kexp", kexp, KernelExpansion, "a KernelExpansion").getKernelMatrix()

    def _problem(self, fx: Any) -> tuple[Array, Array]:
        K, y = columns("K", self.K, finite=True), columns("fx", fx, finite=True)
        if K.size == 0 or K.shape[0] != K.shape[1]:
            raise ValueError(f"K must be a square matrix, not {K.shape}. Set it, or call init.")
        if 1 not in y.shape or y.size != len(K):
            raise ValueError(f"fx must be one row of {len(K)} values, but its shape is {y.shape}.")
        return K, y.ravel()

    def regress(self, fx: ArrayLike, initial: ArrayLike | None = None) -> tuple[Array, StopFlag]:
        """The coefficients of all centres, as a column, and a stop flag."""
        raise NotImplementedError

    def computeKernelCoefficients(
        self, fx: ArrayLike, initial: ArrayLike | None = None
    ) -> tuple[Array, Array, StopFlag]:
        ai, stop = self.regress(fx, initial)
        return ai, np.arange(len(ai)), stop


class KernelLS(_Regression):
    """Solves (KᵀK + λI)a = Kᵀy, with λ in `lambda_`."""

    lambda_: float = 1.0

    def regress(self, fx: ArrayLike, initial: ArrayLike | None = None) -> tuple[Array, StopFlag]:
        K, y = self._problem(fx)
        ridge = np.sqrt(number("lambda_", scalar(self.lambda_), at_least=0)) * np.eye(len(K))
        solution = linalg.lstsq(
            np.vstack([K, ridge]), np.concatenate([y, 0 * y]), lapack_driver="gelsy"
        )
        assert solution is not None
        return solution[0][:, None], StopFlag.SUCCESS


class _SVR(_Regression):
    Lambda: float = 1.0
    # A support vector's coefficient exceeds this share of the largest.
    AlphaRelMinValue: float = np.finfo(float).eps.item()

    @property
    def C(self) -> float:
        """1/(2·Lambda)."""
        return 0.5 / number("Lambda", scalar(self.Lambda), above=0)

    def _solve(
        self, K: Array, y: Array, initial: Any, settings: Settings, **problem: Any
    ) -> Output:
        if not linalg.issymmetric(K, atol=1e-8 * magnitude(K)):
            raise ValueError("K must be symmetric.")
        start = row("initial", initial)
        if len(start) not in (0, len(y)):
            raise ValueError(f"initial must be empty or have {len(y)} entries, not {len(start)}.")
        labels = np.arange(len(y), dtype=float)[:, None]
        gram = Gram(kernel(functools.partial(_entries, K)), labels, 1e6 * CACHE_MB, 1)
        return solve_output(gram, y, start if len(start) else 0 * y, settings, **problem)

    def computeKernelCoefficients(
        self, fx: ArrayLike, initial: ArrayLike | None = None
    ) -> tuple[Array, Array, StopFlag]:
        ai, stop = self.regress(fx, initial)
        share = number("AlphaRelMinValue", scalar(self.AlphaRelMinValue), at_least=0, below=1)
        if len(svidx := np.flatnonzero(np.abs(ai) > share * np.abs(ai).max())):
            return ai[svidx], svidx, stop
        is_cut_short = stop == StopFlag.MAX_ITER
        return ai[:1], np.arange(1), stop if is_cut_short else StopFlag.NO_SUPPORT_VECTORS_FOUND

    def directCompute(self, kernel: BaseKernel, x: ArrayLike, fx: ArrayLike) -> KernelExpansion:
        """Train on fx / max|fx| and scale back. The result holds this very kernel."""
        check_type("kernel", kernel, BaseKernel, "a kernel from kersur.matlab.kernels")
        x, values = columns("x", x), columns("fx", fx, finite=True)
        self.init(KernelExpansion(Kernel=kernel, Centers={"xi": x}))
        Ma = np.zeros(values.shape)
        for coefficients, output, size in zip(
            Ma, values, output_scales(values.T, True), strict=True
        ):
            ci, svidx, _ = self.computeKernelCoefficients(output / size)
            coefficients[svidx] = size * ci[:, 0]
        used = nonzero_columns(Ma)
        return KernelExpansion(Kernel=kernel, Centers={"xi": x[:, used]}, Ma=Ma[:, used])

    def _solve_fully(self, fx: Any, initial: Any, tol: float, **problem: Any) -> Output:
        """With |aᵢ| ≤ C/n."""
        K, y = self._problem(fx)
        return self._solve(
            K, y, initial, Settings(tol, 20_000_000), bound=self.C / len(y), **problem
        )


class ScalarEpsSVR(_SVR):
    """SVR without offset: minimise ½aᵀKa − yᵀa + Eps·‖a‖₁ over |aᵢ| ≤ C/n, with C = 1/(2·Lambda).

    It is solved in full, so `MaxIterations`, `QuadProgOpts` and the fields of `ScalarEpsSVR_SMO`
    have no effect.
    """

    Eps: float = 0.05
    MaxIterations: int = 5000
    QuadProgOpts: Any = None
    StopEps: float = 1e-4
    MaxCount: int = 60000
    Version: int = 2
    NNk: int = 10
    Vis: int = 0
    LastIterations: int | None = None

    def regress(self, fx: ArrayLike, initial: ArrayLike | None = None) -> tuple[Array, StopFlag]:
        epsilon = number("Eps", scalar(self.Eps), at_least=0)
        result = self._solve_fully(fx, initial, 1e-8, epsilon=epsilon)
        self.LastIterations = result.iterations
        if not result.gap < 1e-4:
            raise NumericalError(
                f"The SVR stalled at a relative gap of {result.gap:.1e}. Raise Lambda."
            )
        return result.coef[:, None], StopFlag.SUCCESS


class ScalarEpsSVR_SMO(ScalarEpsSVR):
    """As `ScalarEpsSVR`, but over |aᵢ| ≤ C, and until the duality gap is at most StopEps·C.

    `Version` is the number of indices in an SMO step. `NNk` and `Vis` have no effect.

    Examples
    --------
    >>> svr = ks.matlab.general.regression.ScalarEpsSVR_SMO(Eps=0.1, Lambda=0.01)
    >>> x = np.linspace(-3, 3, 50)
    >>> kexp = svr.directCompute(ks.matlab.kernels.GaussKernel(1), x, np.sin(x))
    >>> print(np.abs(kexp.evaluate(x) - np.sin(x)).max().round(3))
    0.1
    """

    Eps: float = 0.1

    def regress(self, fx: ArrayLike, initial: ArrayLike | None = None) -> tuple[Array, StopFlag]:
        settings = Settings(
            0.0,
            integer("MaxCount", scalar(self.MaxCount), 1),
            pairs=integer("Version", scalar(self.Version), 1, 2) == 2,
            absolute_tol=number("StopEps", scalar(self.StopEps), at_least=0) * self.C,
        )
        epsilon = number("Eps", scalar(self.Eps), at_least=0)
        result = self._solve(*self._problem(fx), initial, settings, bound=self.C, epsilon=epsilon)
        self.LastIterations = result.iterations
        return result.coef[:, None], StopFlag.TOL_OK if result.stop == "tol" else StopFlag.MAX_ITER


class ScalarNuSVR(_SVR):
    """ν-SVR without offset: |aᵢ| ≤ C/n and ‖a‖₁ ≤ C·ν. It leaves its ε in `LastEpsilon`."""

    nu: float = 0.4
    LastEpsilon: float | None = None

    def regress(self, fx: ArrayLike, initial: ArrayLike | None = None) -> tuple[Array, StopFlag]:
        nu = number("nu", scalar(self.nu), above=0, at_most=1)
        result = self._solve_fully(fx, initial, 1e-7, epsilon=0.0, nu=nu)
        self.LastEpsilon = result.epsilon
        return result.coef[:, None], StopFlag.SUCCESS if result.stop == "tol" else StopFlag.MAX_ITER


def _two_rows(values: ArrayLike | None, first: str) -> dict[str, Array]:
    pairs = np.zeros((2, 0)) if values is None else columns("values", values)
    if len(pairs) != 2 and pairs.shape != (1, 2):
        raise ValueError(
            f"values must have two rows, {first.lower()} and lambdas, not {pairs.shape}."
        )
    return dict(zip((first, "Lambdas"), pairs.reshape(2, -1).copy(), strict=True))


class EpsSVRConfig(Config):
    """``EpsSVRConfig([epsilons, lambdas])``: two rows, with one configuration in each column."""

    Epsilons: Any = None
    Lambdas: Any = None
    _listed: ClassVar[dict[str, str]] = {"Eps": "Epsilons", "Lambda": "Lambdas"}

    def __init__(self, values: ArrayLike | None = None, **fields: Any) -> None:
        super().__init__(
            **{"Prototype": ScalarEpsSVR_SMO(), **_two_rows(values, "Epsilons"), **fields}
        )


class NuSVRConfig(Config):
    """``NuSVRConfig([nus, lambdas])``: two rows, with one configuration in each column."""

    Nus: Any = None
    Lambdas: Any = None
    _listed: ClassVar[dict[str, str]] = {"nu": "Nus", "Lambda": "Lambdas"}

    def __init__(self, values: ArrayLike | None = None, **fields: Any) -> None:
        super().__init__(**{"Prototype": ScalarNuSVR(), **_two_rows(values, "Nus"), **fields})


class KernelLSConfig(Config):
    """``KernelLSConfig(lambdas)``: one configuration for each."""

    Lambdas: Any = None
    _listed: ClassVar[dict[str, str]] = {"lambda_": "Lambdas"}

    def __init__(self, lambdas: ArrayLike | None = None, **fields: Any) -> None:
        super().__init__(**{"Prototype": KernelLS(), "Lambdas": row("lambdas", lambdas), **fields})
