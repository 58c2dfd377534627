"""KerMor's approximation algorithms: a loop over configurations, around a native trainer."""

import time
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._exceptions import NumericalError
from .._greedy import RULES, GreedyRun
from .._options import choice, flag, integer, number
from .._samples import check_trainable, output_scales
from ._configs import Config, ExpansionConfig
from ._constants import Norm, StopFlag, error_function
from ._expansions import KernelExpansion
from ._kernels import scalar
from ._records import Record, check_type
from ._solvers import CoefficientSolver
from .data import ApproxTrainData


class _Data(NamedTuple):
    inputs: list[Array]  # xi, ti and mui
    values: Array  # divided by `scales`
    sizes: Array  # the error function of the values, with 1 for 0
    scales: Array  # a column


class _Algorithm(Record):
    ExpConfig: ExpansionConfig | None = None
    UsefScaling: bool = False
    ErrorFun: Any = staticmethod(Norm.L2)
    ValidationErrorMeasure: str = "abs"

    BestExpConfig: int | None = None
    StopFlags: Any = None
    MaxErrors: Any = None
    MaxRelErrors: Any = None
    ValidationErrors: Any = None
    ValidationRelErrors: Any = None
    LastCompTime: float | None = None

    def _data(self, name: str, source: ApproxTrainData, scales: Array | None = None) -> _Data:
        check_type(name, source, ApproxTrainData, "a data.ApproxTrainData")
        inputs, values = source._inputs(), source._values()
        if scales is None:
            scales = output_scales(values.T, flag("UsefScaling", scalar(self.UsefScaling)))[:, None]
        if len(values) != len(scales):
            raise ValueError(f"{name}.fxi has {len(values)} rows, but atd.fxi has {len(scales)}.")
        return self._measured(inputs, values, scales)

    def _measured(self, inputs: list[Array], values: Array, scales: Array) -> _Data:
        sizes = error_function(self.ErrorFun)(values / scales)
        return _Data(inputs, values / scales, np.where(sizes == 0, 1, sizes), scales)

    def _errors(self, kexp: KernelExpansion, data: _Data) -> Array:
        """Two rows: the absolute and the relative error of each sample."""
        errors = error_function(self.ErrorFun)(data.values - kexp.evaluate(*data.inputs) / data.scales)
        return np.array([errors, errors / data.sizes])

    def _search(self, atd: ApproxTrainData, training: _Data, validation: _Data, relative: bool) -> KernelExpansion:
        raise NotImplementedError

    def _expansions(self) -> list[KernelExpansion]:
        config = check_type("ExpConfig", self.ExpConfig, ExpansionConfig, "an ExpansionConfig")
        if config.getNumConfigurations() == 0:
            raise ValueError("ExpConfig has no configurations. Give its StateConfig some gammas.")
        return [config.configureInstance(index) for index in range(config.getNumConfigurations())]

    def computeApproximation(self, atd: ApproxTrainData, avd: ApproxTrainData | None = None) -> KernelExpansion:
        """Train each configuration on `atd`, and return the best on `avd`, or else on `atd`."""
        start = time.perf_counter()
        measure = choice("ValidationErrorMeasure", self.ValidationErrorMeasure, ["abs", "rel"])
        training = validation = self._data("atd", atd)
        if avd is not None and (isinstance(avd, ApproxTrainData) or np.size(avd)):
            validation = self._data("avd", avd, training.scales)
        best = self._search(atd, training, validation, measure == "rel")
        self.LastCompTime = time.perf_counter() - start
        return best

    def _require_results(self) -> None:
        if self.LastCompTime is None:
            raise ValueError("There are no results yet. Call computeApproximation first.")

    def getApproximationSummary(self) -> str:
        """A table of the configurations, their stop flags and their validation errors."""
        self._require_results()
        lines = [f"{type(self).__name__}: best configuration {self.BestExpConfig}, {self.LastCompTime:.3g} s"]
        for index, (flags, errors) in enumerate(zip(self.StopFlags, self.ValidationErrors, strict=True)):
            stops = ", ".join(StopFlag(value).name if value else "failed" for value in flags)
            lines.append(f"{index:4d}  {stops:<16}  validation errors " + " ".join(f"{e:.3e}" for e in errors))
        return "\n".join(lines)

    def plotSummary(self, ax: Any = None) -> Any:
        """Plot each configuration's row of `MaxErrors`, and return the Matplotlib axes."""
        from ..plot import _axes

        self._require_results()
        ax = _axes(ax)
        for index, errors in enumerate(self.MaxErrors):
            ax.plot(
                np.arange(1, len(errors) + 1),
                np.where(np.isfinite(errors) & (errors > 0), errors, np.nan),
                ".-",
                linewidth=3 if index == self.BestExpConfig else 1,
                label=f"configuration {index}",
            )
        across = "centres" if isinstance(self, VKOGA) else "coefficient configuration, from 1"
        ax.set(yscale="log", xlabel=across, ylabel="largest training error")
        ax.legend(ncols=1 + len(self.MaxErrors) // 10, fontsize="small")
        return ax


class _Greedy(NamedTuple):
    kexp: KernelExpansion
    used: Array
    stop: StopFlag
    maxima: list[tuple[float, float]]  # absolute and relative, after each centre
    validation: Array  # rows: absolute and relative; columns: max and mean


class VKOGA(_Algorithm):
    """The f or f/P greedy algorithm, without regularisation, for each configuration.

    The best has the least mean validation error. Its `Ma` holds Newton coefficients, and its `Base`
    the lower Cholesky factor.

    Examples
    --------
    >>> from kersur.matlab import approx, computeApproximation, data, kernels
    >>> x = np.linspace(0, 3, 50)
    >>> alg = approx.algorithms.VKOGA(MaxExpansionSize=5)
    >>> alg.ExpConfig = kernels.config.ExpansionConfig()
    >>> alg.ExpConfig.StateConfig = kernels.config.GaussConfig("G", [0.1, 2])
    >>> kexp = computeApproximation(alg, data.ApproxTrainData(x, [], [], fxi=np.sin(x)))
    >>> alg.BestExpConfig, kexp.Size
    (1, 5)
    """

    MaxExpansionSize: int = 300
    MaxRelErr: float = 1e-5
    MaxAbsResidualErr: float = 1e-5
    UsefPGreedy: bool = False
    InitialCenter: str = "maxfx"

    Used: Any = None
    ExpansionSizes: Any = None
    AllExpansions: Any = None
    bestNewtonBasisValuesOnATD: Any = None

    def _first_center(self, atd: ApproxTrainData, training: _Data) -> int:
        rule = choice("InitialCenter", str(self.InitialCenter).lower(), ["maxfx", "center", "t0"])
        if rule == "maxfx":
            return int(error_function(self.ErrorFun)(training.values).argmax())
        if rule == "center":
            return int(((np.vstack(training.inputs) - atd.Center) ** 2).sum(axis=0).argmin())
        times = training.inputs[1]
        return int(np.abs(times[0]).argmin()) if times.size else 0

    def _run(self, kexp: KernelExpansion, training: _Data, first: int) -> tuple[GreedyRun, StopFlag, list[tuple[float, float]]]:
        space, norm = kexp._space(training.inputs), error_function(self.ErrorFun)
        X = space.points(*training.inputs)
        check_trainable(space.kernel, X, "VKOGA")
        relative_tol = number("MaxRelErr", scalar(self.MaxRelErr), at_least=0)
        absolute_tol = number("MaxAbsResidualErr", scalar(self.MaxAbsResidualErr), at_least=0)
        beta = RULES["f/P" if flag("UsefPGreedy", scalar(self.UsefPGreedy)) else "f"]
        run = GreedyRun(space.kernel, X, training.values.T, limit=self.MaxExpansionSize, beta=beta)
        maxima = []

        def record() -> str | None:
            errors = norm(run.residuals().T)
            maxima.append((errors.max(), (errors / training.sizes).max()))
            if run.size == run.limit:
                return "MAX_SIZE"
            if maxima[-1][1] < relative_tol:
                return "REL_ERROR"
            return "ABS_ERROR" if maxima[-1][0] < absolute_tol else None

        run.force(np.array([first], dtype=np.intp))
        reason = (run.size and record()) or run.run(None, None, record)
        return run, StopFlag.__members__.get(reason, StopFlag.NEGATIVE_POWFUN), maxima

    def _search(self, atd: ApproxTrainData, training: _Data, validation: _Data, relative: bool) -> KernelExpansion:
        limit = min(scalar(self.MaxExpansionSize), training.values.shape[1])
        self.MaxExpansionSize = integer("MaxExpansionSize", limit, 1)
        first, best = self._first_center(atd, training), 0
        results: list[_Greedy] = []
        for index, prototype in enumerate(self._expansions()):
            run, stop, maxima = self._run(prototype, training, first)
            kexp = prototype._with(
                [part[:, run.indices] for part in training.inputs[: len(prototype._parts)]],
                run.newton_coefficients().T * training.scales,
                run.center_factor() if run.size else 1.0,
            )
            errors = self._errors(kexp, validation)
            summary = np.column_stack([errors.max(axis=1), errors.mean(axis=1)])
            results.append(_Greedy(kexp, run.indices, stop, maxima, summary))
            if index == 0 or summary[int(relative), 1] < results[best].validation[int(relative), 1]:
                best, basis = index, run.basis_values()

        tables = np.full((2, len(results), max(len(result.used) for result in results)), np.inf)
        for index, result in enumerate(results):
            tables[:, index, : len(result.used)] = np.reshape(result.maxima, (-1, 2)).T
        self.MaxErrors, self.MaxRelErrors = tables
        self.ValidationErrors, self.ValidationRelErrors = np.stack([r.validation for r in results], axis=1)
        self.StopFlags = np.array([[result.stop] for result in results])
        self.ExpansionSizes = np.array([[len(result.used)] for result in results])
        self.AllExpansions = [result.kexp for result in results]
        self.BestExpConfig, self.Used, self.bestNewtonBasisValuesOnATD = best, results[best].used, basis
        return results[best].kexp.clone()


class Componentwise(_Algorithm):
    """Fits each output with each pair of `ExpConfig` and `CoeffConfig`, on the union of the centres.

    The best has the least largest validation error; of equals, it is the last. Tables have
    a row per kernel and a column per coefficient configuration. A relative error is that of the
    sample with the largest absolute one. A singular pair has infinite errors and flag 0.
    """

    CoeffConfig: Config | None = None
    BestCoeffConfig: int | None = None

    def _fit(self, prototype: KernelExpansion, solver: CoefficientSolver, training: _Data) -> tuple[KernelExpansion, StopFlag]:
        inputs = training.inputs[: len(prototype._parts)]
        Ma, kept, stops = np.zeros(training.values.shape), set(), []
        solver.init(prototype._with(inputs, Ma))
        for coefficients, values in zip(Ma, training.values, strict=True):
            ci, svidx, stop = solver.computeKernelCoefficients(values[None], None)
            coefficients[svidx] = np.ravel(ci)
            kept.update(svidx.tolist())
            stops.append(stop)
        used = sorted(kept)
        kexp = prototype._with([part[:, used] for part in inputs], Ma[:, used] * training.scales)
        return kexp, StopFlag.MAX_ITER if StopFlag.MAX_ITER in stops else stops[-1]

    def _search(self, atd: ApproxTrainData, training: _Data, validation: _Data, relative: bool) -> KernelExpansion:
        config = check_type("CoeffConfig", self.CoeffConfig, Config, "an InterpolConfig or EpsSVRConfig")
        prototypes = self._expansions()
        shape = len(prototypes), config.getNumConfigurations()
        if shape[1] == 0:
            raise ValueError("CoeffConfig has no configurations.")
        tables, flags = np.full((4, *shape), np.inf), np.zeros(shape, dtype=int)
        means, best, failure = np.full(shape, np.inf), None, ""
        # Only the fit is scaled here: the errors are in the user's units.
        unscaled = [self._measured(d.inputs, d.values * d.scales, np.ones_like(d.scales)) for d in (training, validation)]
        for i, j in np.ndindex(shape):
            solver = check_type("CoeffConfig.Prototype", config.configureInstance(j), CoefficientSolver, "a solver")
            try:
                kexp, flags[i, j] = self._fit(prototypes[i], solver, training)
            except NumericalError as error:
                failure = str(error)
                continue
            errors = [self._errors(kexp, data) for data in unscaled]
            tables[:, i, j] = np.ravel([both[:, both[0].argmax()] for both in errors])
            means[i, j], scores = errors[1][int(relative)].mean(), tables[2 + relative]
            # SVR's largest training error is set by ε alone for many kernels, so ties are common, and
            # rounding must not decide them. The later one wins, unless it is the same model again.
            if best is None or (scores[i, j] <= (1 + 1e-8) * scores[best[:2]] and means[i, j] != means[best[:2]]):
                best = i, j, kexp
        if best is None:
            raise NumericalError(f"Every configuration failed. {failure}")
        self.MaxErrors, self.MaxRelErrors, self.ValidationErrors, self.ValidationRelErrors = tables
        self.StopFlags, self.BestExpConfig, self.BestCoeffConfig = flags, best[0], best[1]
        return best[2]
