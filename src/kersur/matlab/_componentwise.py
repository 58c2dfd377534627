"""KerMor's Componentwise: a loop over configurations, around a coefficient solver."""

from typing import Any

import numpy as np

from .._checks.exceptions import NumericalError
from ._algorithm import PANELS, Algorithm, Prepared
from ._configs import Config
from ._constants import StopFlag
from ._data import ApproxTrainData
from ._expansions import KernelExpansion, with_terms
from ._interpolation import InterpolConfig
from ._plots import PlotManager
from ._records import check_type
from ._solver import CoefficientSolver, nonzero_columns


class Componentwise(Algorithm):
    """Fits each output with each pair of `ExpConfig` and `CoeffConfig`, and unites the centres.

    The best has the least largest validation error; of equals, it is the last. Tables have
    a row per kernel and a column per coefficient configuration. A relative error is that of the
    sample with the largest absolute one. A singular pair has infinite errors and flag 0.
    """

    CoeffConfig: Config | None = None
    BestCoeffConfig: int | None = None

    _table_columns = "coefficient configuration, from 1"

    def __init__(self, **fields: Any) -> None:
        super().__init__(**{"CoeffConfig": InterpolConfig(), **fields})

    def _configs(self) -> list[Config]:
        own = check_type("CoeffConfig", self.CoeffConfig, Config, "an InterpolConfig or the like")
        return [*super()._configs(), own]

    def _plot(self, pm: PlotManager, context: str) -> Any:
        tables = self.MaxErrors, self.MaxRelErrors, self.ValidationErrors, self.ValidationRelErrors
        made = []
        for (tag, title), table in zip(PANELS.items(), tables, strict=True):
            ax = pm.nextPlot(
                tag, f"{context}: {title}", "coefficient configuration", "kernel configuration"
            )
            shown = np.ma.masked_invalid(np.where(table > 0, table, np.nan))
            image = ax.imshow(
                shown, norm="log" if shown.count() else None, origin="lower", aspect="auto"
            )
            ax.figure.colorbar(image, ax=ax)
            ax.locator_params(integer=True)
            made.append(ax)
        return made[0]

    def _fit(
        self, prototype: KernelExpansion, solver: CoefficientSolver, training: Prepared
    ) -> tuple[KernelExpansion, StopFlag]:
        inputs = training.inputs
        Ma, stops = np.zeros(training.values.shape), []
        solver.init(with_terms(prototype, inputs, Ma))
        for coefficients, values in zip(Ma, training.values, strict=True):
            ci, svidx, stop = solver.computeKernelCoefficients(values[None], None)
            coefficients[svidx] = np.ravel(ci)
            stops.append(stop)
        used = nonzero_columns(Ma)
        kexp = with_terms(
            prototype, [part[:, used] for part in inputs], Ma[:, used] * training.scales
        )
        return kexp, StopFlag.MAX_ITER if StopFlag.MAX_ITER in stops else stops[-1]

    def _search(
        self, atd: ApproxTrainData, training: Prepared, validation: Prepared, relative: bool
    ) -> KernelExpansion:
        config, prototypes = self._configs()[1], self._expansions()
        shape = len(prototypes), config.getNumConfigurations()
        if shape[1] == 0:
            raise ValueError("CoeffConfig has no configurations.")
        tables, flags = np.full((4, *shape), np.inf), np.zeros(shape, dtype=int)
        means, best, failure = np.full(shape, np.inf), None, ""
        # Only the fit is scaled here: the errors are in the user's units.
        unscaled = [
            self._measured(d.inputs, d.values * d.scales, np.ones_like(d.scales))
            for d in (training, validation)
        ]
        for i, j in np.ndindex(shape):
            solver = check_type(
                "CoeffConfig.Prototype", config.configureInstance(j), CoefficientSolver, "a solver"
            )
            try:
                kexp, flags[i, j] = self._fit(prototypes[i], solver, training)
            except NumericalError as error:
                failure = str(error)
                continue
            errors = [self._errors(kexp, data) for data in unscaled]
            tables[:, i, j] = np.ravel([both[:, both[0].argmax()] for both in errors])
            means[i, j], scores = errors[1][int(relative)].mean(), tables[2 + relative]
            # SVR's largest training error often depends on ε alone, so ties are common. Rounding
            # must not decide them: the later one wins, unless it is the same model again.
            if best is None or (
                scores[i, j] <= (1 + 1e-8) * scores[best[:2]] and means[i, j] != means[best[:2]]
            ):
                best = i, j, kexp
        if best is None:
            raise NumericalError(f"Every configuration failed. {failure}")
        self.MaxErrors, self.MaxRelErrors, self.ValidationErrors, self.ValidationRelErrors = tables
        self.StopFlags, self.BestExpConfig, self.BestCoeffConfig = flags, best[0], best[1]
        return best[2]
