"""`probability`: how likely an output is to lie beyond a limit."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks.annotations import Constraints, Distributions, EarlierRuns, Executor, PathLike, Seed
from .._checks.arrays import Array, frozen
from .._checks.exceptions import ConvergenceWarning, warn
from .._checks.labels import column_position
from .._checks.options import integer, number, random_generator
from .._driving.driver import Driver, Options
from .._driving.results import run_fields
from .._models.base import Model, error_model_of, tree_of, with_error_model
from .._models.posterior import error_maps_of
from .._models.surrogate import as_part, encoding_of
from .._runtime.blas import serial_blas
from .._runtime.progress import Progress
from .arguments import check_trusted, is_simulator
from .failure import Event, FailureSample, LimitState
from .goals import NarrowInterval, bounds_of, inputs_of
from .results import Probability
from .sampler import resampled
from .unknowns import Unknowns


def _estimated(
    state: LimitState,
    unknowns: Unknowns,
    count: int,
    level: float,
    seed: Any,
    progress: bool | None,
) -> tuple[Probability, Array]:
    """Also return the scores of some points that fail."""
    rng = random_generator(seed)
    with serial_blas, Progress(progress, "probability", 4, " steps") as bar:
        sample, bound = FailureSample.searched(state, count, rng, bar.advance)
        bar.update(3)
        low, high = sample.interval(paths := sample.path_values(), level)
        U, shares = sample.regions()
        bar.update(4)
    failing = sample.U[resampled(sample.failing, 1000, rng)] if sample.value else U
    result = Probability(
        samples=frozen(unknowns.points(failing)[:, 0]),
        names=unknowns.inputs.names or tuple(f"x{j}" for j in range(len(unknowns.inputs.levels))),
        categories=unknowns.inputs.levels,
        value=sample.value,
        low=low,
        high=high or bound,
        level=level,
        standard_error=sample.standard_error,
        model_error=float(paths.std()) if state.posterior else math.nan,
        points=frozen(unknowns.points(U)[:, 0]),
        shares=frozen(shares),
    )
    return result, failing


def _one_output(model: Model, output: int) -> Model:
    if model.q == 1:
        return model
    own, errors = as_part(tree_of(model).select(np.array([output]))), error_model_of(model)
    return with_error_model(own, errors and errors.of_output(output, error_maps_of(model)))


def _run(driver: Driver, goal: NarrowInterval, output: Any, progress: bool | None) -> LimitState:
    goal.seed = driver.planner.seed
    with Progress(progress, "probability", driver.max_runs, " runs") as bar:

        def tick() -> None:
            if len(Y := driver.evidence().Y):
                goal.output = column_position("output", output, None, Y.shape[1])
            bar.update(driver.runs_made)

        tick()
        while not goal.is_done and driver.advance(tick):
            pass
        driver.finish(tick)
        tick()
    with serial_blas:
        return goal.limit_state(driver.space, driver.evidence(), driver.planner.guides)


def probability(
    model_or_simulator: Model | Callable[[Array], ArrayLike],
    distributions: Distributions,
    *,
    below: float | None = None,
    above: float | None = None,
    output: int | str = 0,
    level: float = 0.9,
    samples: int = 2**16,
    tol: float = 0.02,
    max_runs: int | None = None,
    constraints: Constraints = None,
    runs: EarlierRuns = None,
    batch: int = 1,
    log: PathLike | None = None,
    executor: Executor | None = None,
    seed: Seed = 0,
    progress: bool | None = None,
) -> Probability:
    """Find how likely an output is to lie beyond a limit, down to 10⁻⁹ and less.

    It estimates P[s(X) < below or s(X) > above] for random inputs X. Subset simulation finds the
    regions of failure, and importance sampling weighs them. The interval counts the error of that
    sampling, and that of the model through random `sample_paths`. There is a warning if the
    regions lie outside the range that the model was trained on.

    Parameters
    ----------
    model_or_simulator : Model or callable
        A trained model, or a simulator as for `learn`. That is run near the limit, wherever a
        Gaussian process of its runs may be on the wrong side.
    distributions : sequence, dict or scipy.stats.multivariate_normal
        As for `propagate`.
    below, above : float, optional
        The limits, of which one is needed. If `above` is less than `below`, the event is that the
        output lies between them.
    output : int or str
        Its position among the flattened outputs, or its name.
    level : float
        The probability of the interval.
    samples : int
        The size of the importance sample. The default gives a standard error of about 1%.
    tol : float
        Runs stop once the model's part of the interval is within this share of the value. If
        `max_runs` comes first, there is a warning.
    max_runs, constraints, runs, batch, log, executor
        For a simulator, as for `learn`. Constraints limit the runs, but not the distributions.
    seed, progress
        As for `learn`.

    Returns
    -------
    Probability
        It has the `value`, the interval from `low` to `high`, and the likeliest failure `points`.
        Those are the design points: the nearest to the median, in standard normal scores.

    See Also
    --------
    propagate : The bulk of the distribution.
    kersur.plot.failure : Draws the regions.

    References
    ----------
    S.-K. Au and J. L. Beck, "Estimation of small failure probabilities in high dimensions by subset
    simulation", Probabilistic Engineering Mechanics 16 (2001).

    Examples
    --------
    >>> from scipy import stats
    >>> x = np.linspace(-8, 8, 20)
    >>> model, info = ks.fit(x, x**2)
    >>> result = ks.probability(model, [stats.norm()], above=25)
    >>> f"{result.value:.0e}", np.sort(result.points.ravel()).round(1)
    ('6e-07', array([-5.,  5.]))
    """
    event, level = Event.of(below, above), number("level", level, above=0, below=1)
    count, tol = integer("samples", samples, 1000), number("tol", tol, at_least=0)
    options = Options(max_runs, batch, log, executor, runs, constraints, seed)  # type: ignore[arg-type]
    given: Any = model_or_simulator
    if not is_simulator(given, options):
        unknowns = Unknowns(encoding_of(given), distributions, "distributions")
        check_trusted(given, "probability")
        model = _one_output(given, column_position("output", output, given.output_names, given.q))
        result, U = _estimated(
            LimitState(model, unknowns, event), unknowns, count, level, seed, progress
        )
        if len(U):
            unknowns.warn_if_outside(given, U, "the probability")
        return result
    column_position("output", output, None, 2**31)
    unknowns = Unknowns(inputs_of(distributions, "distributions"), distributions, "distributions")
    driver = Driver(
        given, bounds_of(unknowns), goal := NarrowInterval(unknowns, event, level, tol), options
    )
    with driver.keeping_runs():
        state = _run(driver, goal, output, progress)
        result = _estimated(state, unknowns, count, level, seed, progress)[0]
        fields = run_fields(driver)
        is_narrow = result.high - result.low <= 2 * tol * result.value
        if not (converged := goal.is_done or is_narrow):
            warn(
                f"After {driver.runs_made} runs, the interval of the probability still reaches "
                f"from {result.low:.3g} to {result.high:.3g}. Raise max_runs.",
                ConvergenceWarning,
            )
        if fields["failures"]:
            warn(
                f"{len(fields['failures'])} runs gave no result, so the output there is the "
                "model's guess. If they count as failure, let the simulator return a value beyond "
                "the limit."
            )
    return dataclasses.replace(result, converged=converged, **fields)
