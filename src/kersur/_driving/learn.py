"""`learn`: running a simulator where its surrogate needs it, until a tolerance is confirmed."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._automatic.report import SurrogateInfo
from .._checks.annotations import Constraints, EarlierRuns, Executor, PathLike, Ranges, Seed
from .._checks.arrays import Array, frozen
from .._checks.exceptions import ConvergenceWarning, warn
from .._checks.options import number
from .._models.base import values_at
from .._models.metrics import rms
from .._models.surrogate import Surrogate
from .._runtime.progress import Progress
from .accuracy import Accuracy, expected_rmse
from .driver import Driver, Options
from .results import LearningInfo, run_fields, trained_on_runs
from .runs import chances_of_success

# With so many random runs, the RMSE of normal errors is known to a sixth.
_TESTS = 20
# The model can be this many times as accurate as the quick guide expects.
_HOPE = 30
# The estimate is renewed, and a model is trained and tested, once the runs have grown so much.
_ESTIMATE_GROWTH, _TEST_GROWTH = 1.05, 1.2


class _Confirmed(NamedTuple):
    model: Surrogate
    report: SurrogateInfo
    rmse: float


class _Learning:
    def __init__(self, driver: Driver, tol: float | None, bar: Progress) -> None:
        self._driver, self._tol, self._bar = driver, tol, bar
        self.estimates: dict[int, float] = {}
        self._next_estimate = self._next_test = driver.planner.first_runs
        self._rng = np.random.default_rng([driver.planner.seed, len(driver.runs), 1])

    def tick(self) -> None:
        latest = list(self.estimates.values())[-1:]
        note = "".join(f"RMSE about {error:.2g}" for error in latest)
        self._bar.update(self._driver.runs_made, note)

    def _random_points(self, count: int) -> Array:
        """Return points that are uniform in the bounds, but not where runs fail."""
        space, evidence = self._driver.space, self._driver.evidence()
        size = 20 * count
        U = space.spread(size, self._rng) if space.region else self._rng.random((size, space.d))
        chances = chances_of_success(*map(space.features, (U, evidence.U, evidence.failed)))
        return space.points(U[np.argsort(chances < 0.5, kind="stable")[:count]])

    def _tested(self, tol: float, expected: float) -> _Confirmed | None:
        """Adaptive runs would bias a holdout, so the model must predict new, random ones."""
        driver, (model, report) = self._driver, trained_on_runs(self._driver)
        if not min(expected, report.rmse) <= tol:
            return None
        ended = driver.run_at(self._random_points(_TESTS), self.tick, is_test=True)
        tests = [run for run in ended if not run.error]
        if len(tests) < _TESTS / 2:
            return None
        X, Y = np.array([run.x for run in tests]), np.array([np.ravel(run.y) for run in tests])  # type: ignore[arg-type]
        if not (rmse := rms(values_at(model, X) - Y)) <= tol:
            return None
        # A model that knows those runs too is as good, unless it has changed by much.
        (newer, newer_report), probes = trained_on_runs(driver), self._random_points(500)
        is_alike = rms(values_at(newer, probes) - values_at(model, probes)) <= tol / 2
        return _Confirmed(*((newer, newer_report) if is_alike else (model, report)), rmse)

    def _checked(self) -> _Confirmed | None:
        driver, tol = self._driver, self._tol
        count, evidence = len(driver.runs), driver.evidence()
        if count < self._next_estimate or len(evidence.U) <= driver.space.d + 1:
            return None
        self._next_estimate = math.ceil(_ESTIMATE_GROWTH * count)
        try:
            self.estimates[count] = expected_rmse(
                driver.space, evidence, driver.planner.guides, self._rng
            )
        except np.linalg.LinAlgError:
            return None
        is_due = count >= self._next_test and driver.runs_left >= _TESTS
        if tol is None or not is_due or not self.estimates[count] <= _HOPE * tol:
            return None
        confirmed = self._tested(tol, self.estimates[count])
        self._next_test = math.ceil(_TEST_GROWTH * len(driver.runs))
        return confirmed

    def run(self) -> _Confirmed | None:
        while not (confirmed := self._checked()) and self._driver.advance(self.tick):
            pass
        self._driver.finish(self.tick)
        return confirmed


def learn(
    simulate: Callable[[Array], ArrayLike],
    bounds: Ranges,
    *,
    max_runs: int,
    tol: float | None = None,
    constraints: Constraints = None,
    runs: EarlierRuns = None,
    batch: int = 1,
    log: PathLike | None = None,
    executor: Executor | None = None,
    seed: Seed = 0,
    progress: bool | None = None,
) -> tuple[Surrogate, LearningInfo]:
    """Build a surrogate of a simulator, running it where that helps most.

    It runs the points of `suggest`, and then trains `surrogate` on them. Once the expected error
    is below `tol`, it makes 20 runs at random points. It stops if the model, which has not seen
    them, has √(Σ ‖s(xᵢ) − yᵢ‖² / 20) ≤ tol there.

    Parameters
    ----------
    simulate : callable
        It takes one point as a 1-D array, in the order of `bounds`, and returns a number or an
        array. If it raises or returns NaN, the run counts as failed, and its region is avoided. If
        the first ten runs all fail, the first error is raised.
    bounds : list or dict
        An entry for each input, as for `suggest`.
    max_runs : int
        The most runs, with those that fail and those that are in the log already.
    tol : float, optional
        A target RMSE over the bounds, in the outputs' units. If it is not confirmed, there is a
        warning. Without it, all runs are spent.
    constraints : LinearConstraint, NonlinearConstraint or list, optional
        SciPy's constraints on the inputs, which no run violates. They get a point as the simulator
        does, and must be cheap. Equalities hold up to rounding. If no point meets them, that is an
        error before any run.
    runs : (X, Y) or path, optional
        Earlier runs, or a log from any bounds. They don't count towards `max_runs`, and are not
        copied to the `log`. They may lie outside the bounds, and NaN marks those that failed.
    batch : int
        How many runs are under way at once. With an executor, a new one starts whenever one ends.
    log : str or path, optional
        A file to which each run is appended as it ends. The same call then resumes from it. Only
        one call at a time can write to it.
    executor : concurrent.futures.Executor, dask.distributed.Client or submitit.Executor, optional
        Where the simulator runs. By default it runs in this thread. If a worker dies, its point is
        run again alone, and counts as failed only if that kills a worker too.
    seed : int
        It fixes the result, unless runs end in another order or the call is resumed.
    progress : bool, optional
        Show a bar. By default only long runs in a terminal or notebook do.

    Returns
    -------
    model : Surrogate
    info : LearningInfo
        It has all runs in ``info.X`` and ``info.Y``. Any exception that ends the call has them in
        its attributes ``X`` and ``Y``.

    See Also
    --------
    suggest : One step of this loop.
    minimize : Looks for the least value instead.
    kersur.plot.history : Draws the expected error against the runs.

    Examples
    --------
    >>> model, info = ks.learn(lambda x: np.sin(6 * x[0]), [(0, 1)], max_runs=60, tol=1e-3)
    >>> info.converged, len(info.X) < 60
    (True, True)
    """
    tol = None if tol is None else number("tol", tol, at_least=0)
    options = Options(max_runs, batch, log, executor, runs, constraints, seed)
    driver = Driver(simulate, bounds, Accuracy(), options)
    with driver.keeping_runs(), Progress(progress, "learn", driver.max_runs, " runs") as bar:
        confirmed = (learning := _Learning(driver, tol, bar)).run()
        model, report = confirmed[:2] if confirmed else trained_on_runs(driver)
        rmse, verdict = confirmed.rmse if confirmed else report.rmse, ""
        if confirmed:
            verdict = f" Random runs confirmed tol={tol:g}, with the RMSE {rmse:.3g}."
        elif tol is not None:
            verdict = f" They could not confirm tol={tol:g}; the estimated RMSE is {rmse:.3g}."
            warn(
                f"learn made {driver.runs_made} runs.{verdict} Raise max_runs.", ConvergenceWarning
            )
    history = [learning.estimates.get(row + 1, np.nan) for row in range(len(driver.runs))]
    return model, LearningInfo(
        **run_fields(driver),
        history=frozen(np.array(history)),
        rmse=rmse,
        converged=tol is None or confirmed is not None,
        report=report,
        _verdict=verdict,
    )
