"""`minimize`: the least value of a simulator, in few runs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks.annotations import Constraints, EarlierRuns, Executor, PathLike, Ranges, Seed
from .._checks.arrays import Array, frozen
from .._checks.exceptions import ConvergenceWarning, warn
from .._models.base import values_at
from .._models.posterior import posterior_of
from .._models.surrogate import Surrogate
from .._runtime.progress import Progress
from .driver import Driver, Options
from .minimum import Minimum, best_row, may_be_noisy
from .results import MinimumInfo, run_fields, trained_on_runs
from .runs import are_penalties, output_table

# The half-width of a normal 90% interval, in deviations.
_WIDTH = 1.645


class _Table(NamedTuple):
    """The runs that have ended, with NaN for those that failed."""

    X: Array
    Y: Array
    is_inside: Array

    @classmethod
    def of(cls, driver: Driver) -> _Table:
        runs, space = list(driver.runs), driver.space
        X = np.reshape([run.x for run in runs], (-1, space.d))
        Y = output_table(runs).reshape(len(runs), -1 if runs else 1)
        return cls(X, Y, space.contains(space.fractions(X)))

    @property
    def worked(self) -> Array:
        return np.flatnonzero(~np.isnan(self.Y[:, 0]))

    @property
    def feasible_values(self) -> Array:
        return np.where(self.is_inside & (self.Y[:, 1:] <= 0).all(axis=1), self.Y[:, 0], np.nan)

    def best(self) -> int:
        return int(self.worked[best_row(self.Y[self.worked], self.is_inside[self.worked])])

    def repeats_differ(self) -> bool | None:
        """Return None if no point was run twice."""
        X, y = self.X[self.worked], self.Y[self.worked, :1]
        points = len(np.unique(X, axis=0))
        return None if points == len(X) else len(np.unique(np.c_[X, y], axis=0)) > points


def _needs_repeat(driver: Driver, table: _Table) -> bool:
    """To a model, a rough function looks like noise. Only a second run at one point can tell."""
    evidence = driver.evidence().without_penalties()
    if not (driver.runs_left and table.repeats_differ() is None):
        return False
    if np.isnan(table.feasible_values).all():
        return False
    best = best_row(evidence.Y, driver.space.contains(evidence.U))
    return may_be_noisy(driver.space, evidence, best)


def _model(driver: Driver, table: _Table) -> Surrogate | None:
    rows = table.worked[~are_penalties(table.Y[table.worked])]
    try:
        return trained_on_runs(driver, rows, layers=False, additive=False, oblique=False)[0]
    except Exception as error:
        warn(f"minimize could not train a model of its runs, so info.model is None. {error!r}")
        return None


def _by_model(model: Surrogate, table: _Table) -> tuple[int, dict[str, Any]]:
    """Return the feasible run with the least expected value, and what is expected there."""
    rows = np.flatnonzero(~np.isnan(table.feasible_values))
    rows = rows[~are_penalties(table.Y[rows])]
    expected = values_at(model, table.X[rows])[:, 0]
    row, value = int(rows[expected.argmin()]), float(expected.min())
    half = _WIDTH * float(posterior_of(model, "minimize").own_deviations(table.X[[row]])[0, 0])
    return row, {"expected": value, "interval": (value - half, value + half)}


def minimize(
    simulate: Callable[[Array], ArrayLike],
    bounds: Ranges,
    *,
    max_runs: int,
    constraints: Constraints = None,
    runs: EarlierRuns = None,
    batch: int = 1,
    log: PathLike | None = None,
    executor: Executor | None = None,
    seed: Seed = 0,
    progress: bool | None = None,
) -> tuple[Array, MinimumInfo]:
    """Find the least value of an expensive simulator in few runs, by Bayesian optimisation.

    It solves min y₀(x) subject to y₁(x) ≤ 0, y₂(x) ≤ 0, …, with the points that `suggest` gives for
    a minimum. Values over decades get a logarithm, and a huge penalty value counts as a failed run.
    If the objective seems noisy, the last run repeats the best one. If the two differ, the least
    value is partly luck, so x is then the run with the least value of ``info.model``.

    Parameters
    ----------
    simulate : callable
        It takes one point as a 1-D array, and returns the objective, or the objective and then the
        constraints. Runs may fail, as for `learn`.
    bounds : list or dict
        An entry for each input, as for `suggest`.
    max_runs : int
        How many runs to make, with those that fail and those that are in the log already. From 10
        to 25 for each input is usual.
    constraints, runs, batch, log, executor, seed, progress
        As for `learn`.

    Returns
    -------
    x : ndarray, shape (d,)
        The best run that met the constraints. If none did, it is the nearest, with a warning.
    info : MinimumInfo

    See Also
    --------
    suggest : One step of this loop.
    pareto : For several objectives.
    kersur.plot.history : Draws the least value against the runs.

    Examples
    --------
    >>> def simulate(x):
    ...     return x[0] + x[1], x[0] ** 2 + x[1] ** 2 - 2
    >>> x, info = ks.minimize(simulate, [(-3, 3), (-3, 3)], max_runs=25)
    >>> x.round(1), round(info.value, 2)
    (array([-1., -1.]), -2.0)
    """
    options = Options(max_runs, batch, log, executor, runs, constraints, seed)
    driver = Driver(simulate, bounds, Minimum(), options)
    with driver.keeping_runs(), Progress(progress, "minimize", driver.max_runs, " runs") as bar:

        def tick() -> None:
            least = np.fmin.reduce(_Table.of(driver).feasible_values, initial=np.nan)
            bar.update(driver.runs_made, f"best {least:.6g}")

        while driver.advance(tick, reserve=1):
            pass
        if _needs_repeat(driver, table := _Table.of(driver)):
            driver.run_at(table.X[[table.best()]], tick)
        while driver.advance(tick):
            pass
        driver.finish(tick)
        fields, table = run_fields(driver), _Table.of(driver)
        row, history = table.best(), np.fmin.accumulate(table.feasible_values)
        if not (feasible := bool(np.isfinite(history[-1]))):
            warn(
                f"minimize found no point that meets the constraints in {len(history)} runs. x is "
                "the run that came nearest.",
                ConvergenceWarning,
            )
        if (model := _model(driver, table)) and feasible and table.repeats_differ():
            row, expectation = _by_model(model, table)
            fields |= expectation
    info = MinimumInfo(
        **fields,
        history=frozen(history),
        value=float(table.feasible_values[row]),
        feasible=feasible,
        row=row,
        model=model,
    )
    return fields["X"][row].copy(), info
