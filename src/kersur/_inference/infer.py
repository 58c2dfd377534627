"""`infer`: the posterior of some inputs, given measured outputs."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks.annotations import Constraints, EarlierRuns, Executor, PathLike, Priors, Seed
from .._checks.arrays import Array, float_array, frozen
from .._checks.exceptions import ConvergenceWarning, warn
from .._checks.options import integer, number, random_generator
from .._checks.samples import Layout
from .._driving.driver import Driver, Options
from .._driving.results import run_fields
from .._driving.runs import output_table
from .._models.base import Model, error_model_of, layout_of
from .._models.surrogate import encoding_of
from .._runtime.blas import serial_blas
from .._runtime.progress import Progress
from .arguments import check_trusted, is_simulator
from .diagnostics import convergence, separate_modes
from .goals import SharpPosterior, bounds_of, inputs_of
from .likelihood import Likelihood
from .measurements import Measurements
from .results import Inference
from .sampler import Metropolis, Population, tempered
from .unknowns import Unknowns, is_list

# A shorter chain would have a large R-hat by chance.
_CHAINS, _WARM_UP, _SHORTEST = 64, 30, 100
# The usual limits for trusting Markov chains (Vehtari and others, 2021).
_LARGEST_R_HAT, _FEWEST_EFFECTIVE = 1.01, 400
# The chains stop after so many draws for each effective sample that is wanted.
_MOST_DRAWS = 60


def _fitted_likelihood(
    model: Model, unknowns: Unknowns, measurements: Measurements, rng: np.random.Generator
) -> tuple[Likelihood, Population]:
    """A first pass finds the posterior, so that the second has the model's error there."""
    likelihood = Likelihood(model, unknowns, measurements, None, rng)
    count = max(1000, 100 * likelihood.d)
    if error_model_of(model):
        anchors = tempered(likelihood, likelihood.d, count // 3, rng).U
        likelihood = Likelihood(model, unknowns, measurements, anchors, rng)
    particles = tempered(likelihood, likelihood.d, count, rng)
    return likelihood, particles


def _chains(
    likelihood: Likelihood,
    unknowns: Unknowns,
    particles: Population,
    wanted: int,
    rng: np.random.Generator,
    bar: Progress,
) -> tuple[Population, Array, Array]:
    """Return the draws of each chain in turn, their inputs, and their R-hat and effective size."""

    def run(examples: Array, start: Population, length: int) -> list[Population]:
        chain, states = Metropolis(likelihood, np.asarray, examples, rng), [start]
        states.extend(chain.sweep(states[-1]) for _ in range(length))
        return states[1:]

    warm_up = run(particles.U, particles.take(np.arange(_CHAINS)), _WARM_UP)
    examples, most = (
        np.vstack([particles.U, *(s.U for s in warm_up)]),
        _MOST_DRAWS * max(wanted, 2000) // _CHAINS,
    )
    states = run(examples, warm_up[-1], max(2 * wanted // _CHAINS, _SHORTEST))
    while True:
        kept = states[:: max(len(states) // max(2 * wanted // _CHAINS, 2 * _SHORTEST), 1)]
        draws = Population(
            *(np.stack(own, 1).reshape(-1, *own[0].shape[1:]) for own in zip(*kept, strict=True))
        )
        X = unknowns.values(draws.U)
        r_hat, effective = checks = np.transpose([convergence(x.reshape(_CHAINS, -1)) for x in X.T])
        bar.update(min(int(effective.min()), wanted))
        if (r_hat.max() < _LARGEST_R_HAT and effective.min() >= wanted) or len(states) >= most:
            return draws, X, checks
        # A chain lingers where the proposals are too rare, so its draws teach them.
        examples = np.vstack([examples, draws.U[rng.permutation(len(X))[: len(particles.U)]]])
        states += run(examples, states[-1], min(len(states) // 2, most - len(states)))


def _inferred(
    model: Model,
    unknowns: Unknowns,
    measurements: Measurements,
    wanted: int,
    level: float,
    rng: np.random.Generator,
    progress: bool | None,
) -> Inference:
    check_trusted(model, "infer")
    if (
        not error_model_of(model)
        and measurements.deviations is not None
        and not measurements.deviations.all()
    ):
        raise ValueError(
            "With no noise and no error of the model, there is no posterior. Use invert."
        )
    with serial_blas, Progress(progress, "infer", wanted, " effective samples") as bar:
        likelihood, particles = _fitted_likelihood(model, unknowns, measurements, rng)
        draws, X, (r_hat, effective) = _chains(likelihood, unknowns, particles, wanted, rng, bar)
        some = draws.take(rows := rng.permutation(len(X))[:2000])
        modes, shares = separate_modes(some, likelihood, rng)
    if not (
        converged := bool(r_hat.max() < _LARGEST_R_HAT and effective.min() >= _FEWEST_EFFECTIVE)
    ):
        warn(
            f"The chains of infer have not converged: R-hat is up to {r_hat.max():.3f}, with "
            f"{effective.min():.0f} effective samples. The measurements may fix only a combination "
            "of the inputs. Fix some, narrow their priors, or raise samples.",
            ConvergenceWarning,
        )
    few = some.U[: int(np.clip(2**22 // measurements.table.size, 100, 1000))]
    if misfit := likelihood.misfit(few):
        warn(
            f"No input explains the measurements. {misfit} Check the priors, the noise and the "
            "model."
        )
    if likelihood.has_unknown_noise and measurements.is_known.sum() <= unknowns.count:
        warn(
            "With no more measurements than unknown inputs, the noise can't be inferred. Give "
            "noise."
        )
    unknowns.warn_if_outside(model, few, "the posterior")
    ends = (1 - level) / 2, 0.5, (1 + level) / 2
    return Inference(
        names=unknowns.names,
        categories=tuple(unknowns.inputs.levels[j] for j in unknowns.free),
        samples=frozen(X),
        chains=_CHAINS,
        level=level,
        r_hat=frozen(r_hat),
        effective_samples=frozen(effective),
        converged=converged,
        modes=frozen(X[rows[modes]]),
        mode_shares=frozen(shares),
        noise=layout_of(model).shaped(likelihood.noise(few))
        if likelihood.has_unknown_noise
        else None,
        measured=frozen(measurements.table),
        predicted=frozen(np.quantile(likelihood.predicted(few), ends, axis=0)),
        explains_data=not misfit,
        model=model,
    )


def _with_runs(
    simulate: Any, measured: Any, priors: Any, noise: Any, options: Options, progress: bool | None
) -> tuple[Driver, Model]:
    inputs = inputs_of(priors, "priors")
    entries = priors.values() if inputs.names else priors if np.iterable(priors) else []
    lengths = [len(entry) for entry in entries if is_list(entry)]
    # The outputs' shape is not known yet, but a list of conditions must match the measurements.
    count = (
        lengths[0]
        if lengths and float_array("measured", measured).shape[:1] == (lengths[0],)
        else 1
    )
    unknowns = Unknowns(inputs, priors, "priors", count)
    goal = SharpPosterior(unknowns, integer("max_runs", options.max_runs, 1))
    driver = Driver(simulate, bounds_of(unknowns), goal, options)
    goal.seed = driver.planner.seed
    with driver.keeping_runs(), Progress(progress, "infer", driver.max_runs, " runs") as bar:

        def tick() -> None:
            if not hasattr(goal, "measurements") and not all(
                run.error for run in list(driver.runs)
            ):
                shape = output_table(list(driver.runs)).shape[1:]
                goal.layout = Layout(
                    not shape, inputs.names, output_shape=shape if shape[1:] else None
                )
                goal.measurements = Measurements.of(
                    measured, noise, goal.layout, int(np.prod(shape))
                )
                goal.unknowns = Unknowns(inputs, priors, "priors", len(goal.measurements.table))
            bar.update(driver.runs_made)

        tick()
        while driver.advance(tick):
            pass
        driver.finish(tick)
        tick()
        return driver, goal.model(driver.space, driver.evidence(), driver.planner.guides)


def infer(
    model_or_simulator: Model | Callable[[Array], ArrayLike],
    measured: ArrayLike,
    priors: Priors,
    *,
    noise: ArrayLike | None = None,
    samples: int = 4000,
    level: float = 0.95,
    max_runs: int | None = None,
    constraints: Constraints = None,
    runs: EarlierRuns = None,
    batch: int = 1,
    log: PathLike | None = None,
    executor: Executor | None = None,
    seed: Seed = 0,
    progress: bool | None = None,
) -> Inference:
    """Find which inputs fit measured outputs, and how well they are known: Bayesian calibration.

    The posterior is p(x | y) ∝ p(x) N(y; s(x), Σ + C(x)). Σ is the covariance of the noise, and C
    that of the model's own errors, which correlate among outputs and experiments. Sequential Monte
    Carlo finds the modes, and 64 Markov chains then draw from them.

    There is a warning if the chains don't converge, if no input explains the measurements, or if
    the posterior leaves the range that the model was trained on.

    Parameters
    ----------
    model_or_simulator : Model or callable
        A trained model, or a simulator as for `learn`. Half of its runs then follow the prior, the
        others lie where they sharpen the posterior, and a Gaussian process is trained on them.
    measured : array_like or dict
        The outputs of one experiment, or a row for each of several. NaN marks a missing value.
    priors : sequence, dict or scipy.stats.multivariate_normal
        An entry for each input, as for `propagate`. A distribution makes it unknown, and a number
        or a level fixes it. With several experiments, a list has its known value in each of them,
        so an unknown category needs a set of levels or a dict of their probabilities.
    noise : float or array_like, optional
        The deviation of the measurements: one for all, one for each output, or one for each value.
        A matrix of the shape (q, q) is the covariance within an experiment. By default the noise
        is inferred too. It is then one for each output if those have three measurements each, and
        otherwise the same for all or in proportion to their sizes.
    samples : int
        The effective sample size to reach for every unknown input.
    level : float
        The probability of the result's intervals.
    max_runs : int
        How many runs of a simulator to make, as for `minimize`.
    constraints, runs, batch, log, executor
        For a simulator, as for `learn`. Constraints limit the runs, but not the prior.
    seed, progress
        As for `learn`.

    Returns
    -------
    Inference
        ``result.samples`` has the draws, with a column for each unknown input.

    See Also
    --------
    invert : One input that fits, without its uncertainty.
    kersur.plot.corner, kersur.plot.measurements : Draw the posterior, and its fit to the data.

    References
    ----------
    M. C. Kennedy and A. O'Hagan, "Bayesian calibration of computer models", Journal of the Royal
    Statistical Society B 63 (2001).

    Examples
    --------
    >>> from scipy import stats
    >>> rate, times = np.linspace(0.5, 3, 12), np.array([0.5, 1, 2])
    >>> model, info = ks.fit(rate, np.exp(-np.outer(rate, times)))
    >>> result = ks.infer(model, [0.47, 0.22, 0.05], [stats.uniform(0.5, 2.5)], noise=0.01)
    >>> result.mean.round(1), result.std.round(2)
    (array([1.5]), array([0.03]))
    """
    wanted, level = (
        integer("samples", samples, _FEWEST_EFFECTIVE),
        number("level", level, above=0, below=1),
    )
    options = Options(max_runs, batch, log, executor, runs, constraints, seed)  # type: ignore[arg-type]

    def inferred(model: Model) -> Inference:
        measurements = Measurements.of(measured, noise, layout_of(model), model.q)
        unknowns = Unknowns(encoding_of(model), priors, "priors", len(measurements.table))
        return _inferred(
            model, unknowns, measurements, wanted, level, random_generator(seed), progress
        )

    if not is_simulator(model_or_simulator, options):
        return inferred(model_or_simulator)  # type: ignore[arg-type]
    driver, model = _with_runs(model_or_simulator, measured, priors, noise, options, progress)
    with driver.keeping_runs():
        return dataclasses.replace(inferred(model), **run_fields(driver))
