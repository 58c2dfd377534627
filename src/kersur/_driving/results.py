"""What `learn` and `minimize` report, and the model that they train on their runs."""

import dataclasses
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
        All runs, in the order in which they ended. Y has NaN where one failed.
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
        The least objective of any run that met the constraints. It is NaN if none did.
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
    """

    value: float
    feasible: bool
    row: int
    model: Surrogate | None

    def __repr__(self) -> str:
        if not self.feasible:
            return f"No feasible point was found in {self._runs_text()}."
        return f"The least value is {self.value:.6g}, in row {self.row} of {self._runs_text()}."


def run_fields(driver: Driver) -> dict[str, Any]:
    return {
        "X": frozen(driver.space.user_points(driver.X)),
        "Y": frozen(output_table(driver.runs)),
        "failures": {row: run.error for row, run in enumerate(driver.runs) if run.error},
    }


def trained_on_runs(driver: Driver, **options: Any) -> tuple[Surrogate, SurrogateInfo]:
    """A run that stands out was chosen for that, so none is taken for an outlier."""
    space, runs = driver.space, [run for run in list(driver.runs) if not run.error]
    periods = {j: period for j, period in enumerate(space.encoding.periods) if period}
    X = np.array([run.x for run in runs])
    inputs, seed = NamedColumns(X, space.names, space.levels), driver.planner.seed
    reading, data = training_data(inputs, output_table(runs), seed, periods=periods, outliers=False)
    # The runs have cost far more than any training.
    config = checked_config(data, reading, options, seed=seed, is_thorough=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "X has values far from all others")
        return trained(reading, data, config, Progress(False, "", 0, ""))
