"""`pareto`: the best compromises between several objectives of a simulator."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._checks.annotations import Constraints, EarlierRuns, Executor, PathLike, Ranges, Seed
from .._checks.arrays import Array, frozen
from .._checks.exceptions import ConvergenceWarning, warn
from .._runtime.progress import Progress
from .driver import Driver, Options
from .front import Front
from .hypervolume import Undominated, on_front
from .results import ParetoInfo, run_fields


def pareto(
    simulate: Callable[[Array], ArrayLike],
    bounds: Ranges,
    *,
    max_runs: int,
    objectives: int = 2,
    reference: ArrayLike | None = None,
    constraints: Constraints = None,
    runs: EarlierRuns = None,
    batch: int = 1,
    log: PathLike | None = None,
    executor: Executor | None = None,
    seed: Seed = 0,
    progress: bool | None = None,
) -> tuple[Array, ParetoInfo]:
    """Find the runs at which no objective can be lowered without raising another.

    Each run is placed where it is expected to add most to the hypervolume
    H = vol{z : y(xᵢ) ≤ z ≤ r for some feasible run i}, where r is the reference point.

    Parameters
    ----------
    simulate : callable
        It takes one point as a 1-D array. It returns the objectives, all of which are minimised,
        and then any constraints, which must be at or below 0. Runs may fail, as for `learn`.
    bounds : list or dict
        An entry for each input, as for `suggest`.
    max_runs : int
        How many runs to make, as for `minimize`.
    objectives : int
        Their number, from 2 to 4.
    reference : array_like of shape (objectives,), optional
        The worst value of interest for each objective. Runs are spent on the front below it. By
        default it follows the front, and lies a tenth of that one's extent beyond it.
    constraints, runs, batch, log, executor, seed, progress
        As for `learn`.

    Returns
    -------
    X : ndarray, shape (k, d)
        The runs on the front, in rising order of the first objective. If no run met the
        constraints, there are none, and there is a warning.
    info : ParetoInfo
        ``info.values`` has their objectives.

    See Also
    --------
    minimize : For one objective.
    kersur.plot.front : Draws the front among all runs.
    kersur.plot.history : Draws the hypervolume against the runs.

    Examples
    --------
    >>> X, info = ks.pareto(lambda x: [x[0] ** 2, (x[0] - 2) ** 2], [(-4, 4)], max_runs=12)
    >>> len(X) > 5, bool(np.all((-0.1 < X) & (X < 2.1)))
    (True, True)
    """
    goal = Front.of(objectives, reference)
    options = Options(max_runs, batch, log, executor, runs, constraints, seed)
    driver = Driver(simulate, bounds, goal, options)
    with driver.keeping_runs(), Progress(progress, "pareto", driver.max_runs, " runs") as bar:

        def tick() -> None:
            goal.check(driver.evidence())
            bar.update(driver.runs_made)

        tick()
        while driver.advance(tick):
            pass
        driver.finish(tick)
    fields, m = run_fields(driver), goal.objectives
    Y = fields["Y"].reshape(len(driver.runs), -1)
    counts = goal.counts(driver.space, driver.space.fractions(driver.X), Y) & ~np.isnan(Y[:, 0])
    rows, gains = np.flatnonzero(counts)[on_front(Y[counts, :m])], np.zeros(len(Y))
    point = np.full(m, np.nan) if goal.reference is None else goal.reference
    if len(rows):
        left = Undominated(point := goal.reference_for(Y[counts, :m]))
        gains[counts] = [left.add(y) for y in Y[counts, :m]]
    else:
        warn(
            f"pareto found no point that meets the constraints in {len(Y)} runs.",
            ConvergenceWarning,
        )
    info = ParetoInfo(
        **fields,
        history=frozen(np.cumsum(gains)),
        values=frozen(Y[rows, :m]),
        rows=frozen(rows),
        reference=frozen(point),
        hypervolume=float(gains.sum()),
    )
    return fields["X"][rows].copy(), info
