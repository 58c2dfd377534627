"""What `learn`, `minimize` and `pareto` report, and the model that they train on their runs."""

from __future__ import annotations

import dataclasses
import math
import warnings
from typing import Any

import numpy as np

from .._automatic.inputs.options import checked_config
from .._automatic.inputs.training_data import training_data
from .._automatic.pipeline import trained
from .._automatic.report import SurrogateInfo
from .._checks.arrays import Array, frozen
from .._checks.frames import NamedColumns
from .._checks.pickles import Versioned
from .._models.surrogate import Surrogate
from .._runtime.progress import Progress
from .driver import Driver
from .runs import output_table


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class _RunsInfo(Versioned):
    X: Array
    Y: Array
    failures: dict[int, str]
    history: Array

    def _runs_text(self) -> str:
        failed = f", of which {len(self.failures)} failed" if self.failures else ""
        return f"{len(self.X)} runs{failed}"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LearningInfo(_RunsInfo):
    """What `learn` did. Print it for a report.

    Attributes
    ----------
    X, Y : ndarray
        Any earlier runs, and then the others in the order in which they ended. Y has NaN where one
        failed.
    failures : dict
        The message of each row that failed.
    history : ndarray
        After each run, the RMSE that the guiding Gaussian process expected, or NaN.
    rmse : float
        If `tol` was confirmed, the RMSE on the random runs that confirmed it. Else the estimate in
        `report`, which adaptive runs bias, most often upwards.
    converged : bool
        Whether `tol` was confirmed. It is True if there was none.
    report : SurrogateInfo
        That of the model.
    """

    rmse: float
    converged: bool
    report: SurrogateInfo
    _verdict: str = ""

    def __repr__(self) -> str:
        return f"Learned from {self._runs_text()}.{self._verdict}\n{self.report!r}"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class MinimumInfo(_RunsInfo):
    """What `minimize` found. Print it for a report.

    Attributes
    ----------
    value : float
        The objective that was measured at x. It is NaN if no run met the constraints.
    feasible : bool
        Whether there is such a run. If not, x is the run that came nearest.
    row : int
        The position of x among the runs.
    X, Y, failures
        As in `LearningInfo`.
    history : ndarray
        After each run, the least feasible value so far, or NaN.
    model : Surrogate or None
        Of all outputs. It is accurate only where runs were made. It is None if training failed.
    expected : float
        If the objective is noisy, the model's value at x. Otherwise it is NaN.
    interval : tuple of float
        The 90% interval of that expected value.
    """

    value: float
    feasible: bool
    row: int
    model: Surrogate | None
    expected: float = math.nan
    interval: tuple[float, float] = (math.nan, math.nan)

    def __repr__(self) -> str:
        if not self.feasible:
            return f"No feasible point was found in {self._runs_text()}."
        where = f"in row {self.row} of {self._runs_text()}"
        if math.isnan(self.expected):
            return f"The least value is {self.value:.6g}, {where}."
        return (
            f"The objective is noisy. The least expected value is {self.expected:.4g}, {where}.\n"
            f"Its 90% interval is {self.interval[0]:.4g} to {self.interval[1]:.4g}, and the run "
            f"measured {self.value:.4g}."
        )


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ParetoInfo(_RunsInfo):
    """What `pareto` found. Print it for a report.

    Attributes
    ----------
    values : ndarray, shape (k, objectives)
        The objectives of the runs on the front.
    rows : ndarray of int
        Their positions among all runs.
    reference : ndarray
        The point up to which the hypervolume is measured.
    hypervolume : float
        The volume between the front and that point.
    X, Y, failures
        As in `LearningInfo`.
    history : ndarray
        The hypervolume after each run.
    """

    values: Array
    rows: Array
    reference: Array
    hypervolume: float

    def __repr__(self) -> str:
        if not len(self.rows):
            return f"No feasible point was found in {self._runs_text()}."
        point = ", ".join(f"{value:.4g}" for value in self.reference)
        return (
            f"The front has {len(self.rows)} of {self._runs_text()}. Its hypervolume is "
            f"{self.hypervolume:.4g}, up to the point ({point})."
        )


def run_fields(driver: Driver) -> dict[str, Any]:
    return {
        "X": frozen(driver.space.user_points(driver.X)),
        "Y": frozen(output_table(driver.runs)),
        "failures": {row: run.error for row, run in enumerate(driver.runs) if run.error},
    }


def trained_on_runs(
    driver: Driver, rows: Array | None = None, **options: Any
) -> tuple[Surrogate, SurrogateInfo]:
    """A run that stands out was chosen for that, so none is taken for an outlier."""
    space, runs = driver.space, list(driver.runs)
    runs = [run for run in runs if not run.error] if rows is None else [runs[row] for row in rows]
    periods = {j: period for j, period in enumerate(space.encoding.periods) if period}
    X = np.array([run.x for run in runs])
    inputs, seed = NamedColumns(X, space.names, space.levels), driver.planner.seed
    reading, data = training_data(inputs, output_table(runs), seed, periods=periods, outliers=False)
    # The runs have cost far more than any training.
    config = checked_config(data, reading, options, seed=seed, is_thorough=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "X has values far from all others")
        return trained(reading, data, config, Progress(False, "", 0, ""))
