"""`minimize`: the least value of a simulator, in few runs."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._checks.annotations import Executor, PathLike, Ranges, Seed
from .._checks.arrays import Array, frozen
from .._checks.exceptions import ConvergenceWarning, warn
from .._checks.options import fixed_seed
from .._runtime.progress import Progress
from .driver import Driver
from .minimum import best_row
from .results import MinimumInfo, run_fields, trained_on_runs
from .runs import Run, output_table
from .space import Space
from .suggest import Planner


def _least_so_far(runs: list[Run]) -> Array:
    Y = output_table(runs).reshape(len(runs), -1 if runs else 1)
    return np.asarray(np.fmin.accumulate(np.where((Y[:, 1:] <= 0).all(axis=1), Y[:, 0], np.nan)))


def minimize(
    simulate: Callable[[Array], ArrayLike],
    bounds: Ranges,
    *,
    max_runs: int,
    batch: int = 1,
    log: PathLike | None = None,
    executor: Executor | None = None,
    seed: Seed = 0,
    progress: bool | None = None,
) -> tuple[Array, MinimumInfo]:
    """Find the least value of an expensive simulator in few runs, by Bayesian optimisation.

    It solves min y₀(x) subject to y₁(x) ≤ 0, y₂(x) ≤ 0, …, with the points that `suggest` gives for
    a minimum. Values over decades get a logarithm, and noise is found. With noise, the least value
    of any run is partly luck, so ``info.model`` tells better what to expect at x.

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
    batch, log, executor, seed, progress
        As for `learn`.

    Returns
    -------
    x : ndarray, shape (d,)
        The best run that met the constraints. If none did, it is the nearest, with a warning.
    info : MinimumInfo

    See Also
    --------
    suggest : One step of this loop.
    kersur.plot.history : Draws the least value against the runs.

    Examples
    --------
    >>> def simulate(x):
    ...     return x[0] + x[1], x[0] ** 2 + x[1] ** 2 - 2
    >>> x, info = ks.minimize(simulate, [(-3, 3), (-3, 3)], max_runs=25)
    >>> x.round(1), round(info.value, 2)
    (array([-1., -1.]), -2.0)
    """
    planner = Planner(Space(bounds), "minimum", fixed_seed(seed))
    driver = Driver(simulate, planner, max_runs, batch, log, executor)
    with driver.keeping_runs(), Progress(progress, "minimize", driver.max_runs, " runs") as bar:

        def tick() -> None:
            history = _least_so_far(list(driver.runs))
            bar.update(len(history), "".join(f"best {value:.6g}" for value in history[-1:]))

        while driver.advance(tick):
            pass
        driver.finish(tick)
        fields, history = run_fields(driver), _least_so_far(driver.runs)
        worked = np.flatnonzero([not run.error for run in driver.runs])
        row = int(worked[best_row(fields["Y"][worked].reshape(len(worked), -1))])
        if not (feasible := bool(np.isfinite(history[-1]))):
            warn(
                f"minimize found no point that meets the constraints in {len(history)} runs. x is "
                "the run that came nearest.",
                ConvergenceWarning,
            )
        try:
            model = trained_on_runs(driver, layers=False, additive=False, oblique=False)[0]
        except Exception as error:
            model = None
            warn(f"minimize could not train a model of its runs, so info.model is None. {error!r}")
    info = MinimumInfo(
        **fields,
        history=frozen(history),
        value=float(history[-1]),
        feasible=feasible,
        row=row,
        model=model,
    )
    return fields["X"][row].copy(), info
