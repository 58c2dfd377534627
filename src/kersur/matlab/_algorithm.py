"""What KerMor's approximation algorithms share: data, errors and summaries."""

from __future__ import annotations

import dis
import inspect
import math
import time
from typing import Any, NamedTuple

import numpy as np

from .._checks.arrays import Array
from .._checks.options import choice, flag
from .._checks.samples import output_scales
from .._io.figures import axes_or_new
from ._configs import Config, ExpansionConfig
from ._constants import Norm, StopFlag, error_function
from ._data import ApproxTrainData, checked_samples
from ._expansions import KernelExpansion
from ._kernels import scalar
from ._plots import PlotManager
from ._records import Record, check_type, refuse_overrides

PANELS = {
    "abs_errors": "absolute training errors",
    "rel_errors": "relative training errors",
    "abs_val_errors": "absolute validation errors",
    "rel_val_errors": "relative validation errors",
}


def _results_taken() -> int:
    """MATLAB's nargout, for the caller outside this package: 0, 1, or how many it unpacks."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__package__") == __package__:
        frame = frame.f_back
    for step in dis.get_instructions(frame.f_code) if frame else ():
        if frame and step.offset > frame.f_lasti and step.opname != "CALL":
            return {"POP_TOP": 0, "UNPACK_SEQUENCE": step.argval}.get(step.opname, 1)
    return 1


class Prepared(NamedTuple):
    inputs: list[Array]  # xi, ti and mui
    values: Array  # divided by `scales`
    sizes: Array  # the error function of the values, with 1 for 0
    scales: Array  # a column


class Algorithm(Record):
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

    _table_columns = "centres"

    def _data(self, name: str, source: ApproxTrainData, scales: Array | None = None) -> Prepared:
        check_type(name, source, ApproxTrainData, "a data.ApproxTrainData")
        inputs, values = checked_samples(source)
        if scales is None:
            scales = output_scales(values.T, flag("UsefScaling", scalar(self.UsefScaling)))[:, None]
        if len(values) != len(scales):
            raise ValueError(f"{name}.fxi has {len(values)} rows, but atd.fxi has {len(scales)}.")
        return self._measured(inputs, values, scales)

    def _measured(self, inputs: list[Array], values: Array, scales: Array) -> Prepared:
        sizes = error_function(self.ErrorFun)(values / scales)
        return Prepared(inputs, values / scales, np.where(sizes == 0, 1, sizes), scales)

    def _errors(self, kexp: KernelExpansion, data: Prepared) -> Array:
        """Two rows: the absolute and the relative error of each sample."""
        errors = error_function(self.ErrorFun)(
            data.values - kexp.evaluate(*data.inputs) / data.scales
        )
        return np.array([errors, errors / data.sizes])

    def _search(
        self, atd: ApproxTrainData, training: Prepared, validation: Prepared, relative: bool
    ) -> KernelExpansion:
        raise NotImplementedError

    def _configs(self) -> list[Config]:
        return [check_type("ExpConfig", self.ExpConfig, ExpansionConfig, "an ExpansionConfig")]

    def getTotalNumConfigurations(self) -> int:
        """How many models `computeApproximation` trains."""
        return math.prod(config.getNumConfigurations() for config in self._configs())

    def _expansions(self) -> list[KernelExpansion]:
        config = self._configs()[0]
        if config.getNumConfigurations() == 0:
            raise ValueError("ExpConfig has no configurations. Give its StateConfig some gammas.")
        return [config.configureInstance(index) for index in range(config.getNumConfigurations())]

    def computeApproximation(
        self, atd: ApproxTrainData, avd: ApproxTrainData | None = None
    ) -> KernelExpansion:
        """Train each configuration on `atd`, and return the best on `avd`, or else on `atd`."""
        start, cure = time.perf_counter(), "Override computeApproximation, or set ErrorFun."
        hooks = "templateComputeApproximation", "startAdaptiveExtension", "getError", "getErrorsFor"
        for owner in (self, atd) if isinstance(atd, ApproxTrainData) else ():
            refuse_overrides(owner, hooks, "computeApproximation", cure)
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

    def getApproximationSummary(self) -> Any:
        """A table of the configurations, their stop flags and their validation errors.

        It is printed if the result is not taken. A second result is a table of parameter ranges.
        """
        self._require_results()
        lines = [
            f"{type(self).__name__}: best is {self.BestExpConfig}, after {self.LastCompTime:.3g} s"
        ]
        for index, (flags, errors) in enumerate(
            zip(self.StopFlags, self.ValidationErrors, strict=True)
        ):
            stops = ", ".join(StopFlag(value).name if value else "failed" for value in flags)
            lines.append(
                f"{index:4d}  {stops:<16}  validation errors "
                + " ".join(f"{e:.3e}" for e in errors)
            )
        text, taken = "\n".join(lines), _results_taken()
        if taken == 0:
            print(text)
        ranges = "\n".join(filter(None, (config.getValueRanges() for config in self._configs())))
        return (text, ranges) if taken == 2 else text

    def _plot_training(self, ax: Any, table: Array) -> Any:
        for index, errors in enumerate(table):
            ax.plot(
                np.arange(1, len(errors) + 1),
                _positive(errors),
                ".-",
                linewidth=3 if index == self.BestExpConfig else 1,
                label=f"configuration {index}",
            )
        ax.set(yscale="log", xlabel=self._table_columns, ylabel="largest training error")
        ax.legend(ncols=1 + len(table) // 10, fontsize="small")
        return ax

    def _plot(self, pm: PlotManager, context: str) -> Any:
        made = [
            pm.nextPlot(tag, f"{context}: {title}", "configuration", "error")
            for tag, title in PANELS.items()
        ]
        for ax, table in zip(made, (self.MaxErrors, self.MaxRelErrors), strict=False):
            self._plot_training(ax, table)
        for ax, table in zip(
            made[2:], (self.ValidationErrors, self.ValidationRelErrors), strict=True
        ):
            ax.semilogy(_positive(table), ".-", label=["max", "mean"])
            ax.legend()
        return made[0]

    def plotSummary(
        self, ax: Any = None, context: str = "Summary", *, pm: PlotManager | None = None
    ) -> Any:
        """Draw four plots of the errors, with any `PlotManager` given, and return the first.

        Given Matplotlib axes instead, it draws only `MaxErrors`, there.
        """
        self._require_results()
        if isinstance(ax, PlotManager) or ax is None or np.size(ax) == 0:
            return self._plot(pm or ax or PlotManager(False, 2, 2), context)
        return self._plot_training(axes_or_new(ax), self.MaxErrors)


def _positive(errors: Array) -> Array:
    return np.where(np.isfinite(errors) & (errors > 0), errors, np.nan)
