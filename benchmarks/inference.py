"""The sections of `compare.py` on `infer`, `probability` and the model's error in statistics."""

import functools
import itertools
import time
import warnings

import numpy as np
from scipy import integrate, special, stats

import kersur as ks
from benchmarks.real_sets import chosen

BOUNDS = np.array([(1, 6), (0.1, 1), (0, 4), (1, 4)])
PRIORS = [stats.uniform(low, high - low) for low, high in BOUNDS]
NOISE = 0.01


def _trajectory(rates, state, step):
    """Return the first entry of the state at 50 times, by the classical Runge–Kutta method."""
    entries = []
    for _ in range(200):
        slopes = [rates(state)]
        for share in 0.5, 0.5, 1:
            slopes.append(rates(state + share * step * slopes[-1]))
        state = state + step / 6 * (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3])
        entries.append(state[0])
    return np.transpose(entries[3::4])


def duffing(parameters):
    """Return the step response of x'' + c x' + k x + k₃ x³ = F at 50 times, for (k, c, k₃, F)."""
    stiffness, damping, hardening, force = np.transpose(parameters)

    def rates(state):
        x, v = state
        return np.array([v, force - damping * v - (stiffness + hardening * x * x) * x])

    return _trajectory(rates, np.zeros((2, *np.shape(force))), 0.04)


def predation(parameters):
    """Return the prey of the Lotka–Volterra equations at 50 times, for their four rates."""
    birth, loss, death, gain = np.transpose(parameters)

    def rates(state):
        prey, predators = state
        return np.array([prey * (birth - loss * predators), predators * (gain * prey - death)])

    return _trajectory(rates, np.multiply.outer([2, 0.5], np.ones(np.shape(birth))), 0.06)


# The simulator and its bounds. The seeds below 3000 were used for tuning.
CURVES = {"duffing": (duffing, BOUNDS), "predation": (predation, np.array([(0.7, 1.3)] * 4))}


def exact_posterior(measured, truth, rng):
    """Return its mean and deviation, by importance sampling around the least-squares fit."""
    from scipy.optimize import least_squares

    fit = least_squares(lambda x: (duffing(x) - measured) / NOISE, truth, bounds=BOUNDS.T)
    proposal = stats.multivariate_t(fit.x, 2 * np.linalg.inv(fit.jac.T @ fit.jac), df=5, seed=rng)
    X = proposal.rvs(20_000)
    X = X[((BOUNDS[:, 0] < X) & (BOUNDS[:, 1] > X)).all(axis=1)]
    logs = -np.sum(((duffing(X) - measured) / NOISE) ** 2, axis=1) / 2 - proposal.logpdf(X)
    mean = np.average(X, 0, weights := np.exp(logs - logs.max()))
    return mean, np.sqrt(np.average((X - mean) ** 2, 0, weights))


def _experiment(rng, simulate=duffing, bounds=BOUNDS):
    truth = rng.uniform(*bounds.T)
    return truth, simulate(truth) + NOISE * rng.standard_normal(50)


def covered(model, seed, samples, name="duffing"):
    """Return whether each 95% interval holds a truth from the prior, and the seconds."""
    truth, measured = _experiment(np.random.default_rng(seed), *CURVES[name])
    priors = [stats.uniform(low, high - low) for low, high in CURVES[name][1]]
    start = time.process_time()
    low, high = ks.infer(model, measured, priors, noise=NOISE, seed=seed, samples=samples).interval
    return *((low <= truth) & (truth <= high)), time.process_time() - start


def sharpened(seed):
    """Return the largest errors of the means and of the widths after 150 runs, and the seconds."""
    truth, measured = _experiment(rng := np.random.default_rng(seed))
    (mean, deviation), start = exact_posterior(measured, truth, rng), time.process_time()
    result = ks.infer(duffing, measured, PRIORS, noise=NOISE, max_runs=150, seed=seed)
    errors = (result.mean - mean) / deviation, result.std / deviation - 1
    return *np.abs(errors).max(axis=1), time.process_time() - start


def infer():
    """Four parameters of a curve, from a model of 100 runs and from 150 chosen ones."""
    for name, trainer in itertools.product(CURVES, ("surrogate", "fit")):
        simulate, bounds = CURVES[name]
        X = ks.suggest(None, None, bounds, 100, seed=1)
        model, _ = getattr(ks, trainer)(X, simulate(X))
        truths = range(3000, 3200 if name == "duffing" else 3100)
        shares = np.mean([covered(model, s, 400, name) for s in truths], axis=0)[:-1]
        seconds = np.median([covered(model, s, 4000, name)[-1] for s in range(3000, 3005)])
        print(f"  {name}, {trainer}: covered {shares}; 4000 samples take {seconds:.1f} s")
    print(np.round([sharpened(seed) for seed in range(3000, 3005)], 2))


# The function of UQTestFuns, its input, the probability by importance sampling of the function
# itself to 0.1%, and the runs of published adaptive Kriging.
LIMIT_STATES = {
    "GaytonHat": ("GaytonHat", None, 2.873e-5, 26),
    "FourBranch": ("FourBranch", None, 4.458e-3, 126),
    "UndampedOscillator": ("UndampedOscillator", "Gayton2003", 2.861e-2, 58),
    "the same, rare": ("UndampedOscillator", "Echard2013-1", 9.125e-6, 67),
    "the same, rarer": ("UndampedOscillator", "Echard2013-2", 1.514e-8, 67),
    "RSDampedOscillator": ("RSDampedOscillator", None, 4.770e-3, 1064),
}


def limit_state(name, seed):
    """Return the relative error, the runs, whether the interval holds, and the seconds."""
    import uqtestfuns

    function, inputs, truth, runs = LIMIT_STATES[name]
    problem = getattr(uqtestfuns, function)(**({"input_id": inputs} if inputs else {}))
    start = time.process_time()
    result = ks.probability(
        lambda x: problem(x[None])[0],
        problem.prob_input.marginals,
        below=0,
        max_runs=runs,
        seed=seed,
    )
    holds = result.low <= truth <= result.high
    return result.value / truth - 1, len(result.X), holds, time.process_time() - start


def probability():
    """Failure probabilities from a simulator, within the runs of published methods."""
    print("| Problem | Median error | Worst | Runs | Intervals that hold | Seconds |")
    for name in chosen("KERSUR_SETS", LIMIT_STATES):
        errors, runs, holds, seconds = np.abs([limit_state(name, seed) for seed in range(10, 15)]).T
        cells = np.median(errors), errors.max(), np.median(runs), holds.sum(), np.median(seconds)
        print(f"| {name} | {' | '.join(f'{cell:.3g}' for cell in cells)} |", flush=True)


# The runs on each level of subset sampling.
_SUBSET_LEVEL = 10_000
# The sum of ten normal inputs, the product of two, and the sum of twenty exponential ones.
_EXACT = {
    "RP107": stats.norm.sf(5),
    "RP111": integrate.quad(special.k0, 12.5, 60, epsabs=0)[0] * 2 / np.pi,
    "RP54": stats.gamma(20).cdf(8.951),
}


class _Marginal:
    def __init__(self, distribution):
        self._distribution = distribution

    def ppf(self, shares):
        return np.ravel(self._distribution.computeQuantile(np.asarray(shares).tolist()))


@functools.cache
def reliability_problems():
    import otbenchmark

    return {each.getName(): each for each in otbenchmark.ReliabilityBenchmarkProblemList()}


def reliability_truth(name):
    """Return an exact value, or that of 20 million plain samples, or for a rare one the listed."""
    problem = reliability_problems()[name]
    if name in _EXACT or problem.getProbability() < 5e-4:
        return _EXACT.get(name, problem.getProbability())
    event = problem.getEvent()
    function, inputs = event.getFunction(), event.getAntecedent().getDistribution()
    values = np.concatenate([np.ravel(function(inputs.getSample(10**5))) for _ in range(200)])
    share_below = np.mean(values < event.getThreshold())
    return share_below if event.getOperator()(0, 1) else 1 - share_below


def reliability_estimates(name, seed):
    """Return our estimate, its interval, runs and time, and subset sampling's estimate and runs."""
    import openturns as ot

    event, start = reliability_problems()[name].getEvent(), time.process_time()
    inputs, function = event.getAntecedent().getDistribution(), event.getFunction()
    with warnings.catch_warnings(action="ignore"):
        result = ks.probability(
            lambda x: function(x.tolist())[0],
            [_Marginal(inputs.getMarginal(j)) for j in range(inputs.getDimension())],
            **{"below" if event.getOperator()(0, 1) else "above": event.getThreshold()},
            max_runs=200,
            seed=seed,
        )
    ours = result.value, result.low, result.high, len(result.X), time.process_time() - start
    ot.RandomGenerator.SetSeed(seed)
    subset = ot.SubsetSampling(event)
    subset.setMaximumOuterSampling(_SUBSET_LEVEL)
    subset.setBlockSize(1)
    subset.run()
    runs = subset.getStepsNumber() * _SUBSET_LEVEL
    return *ours, subset.getResult().getProbabilityEstimate(), runs


def reliability(seeds=range(10, 15)):
    """The problems of otbenchmark, beside OpenTURNS's subset sampling.

    otbenchmark 0.2.1 needs an environment of its own, with OpenTURNS 1.24.
    """
    print("| Problem | Inputs | Truth | Error, % | Worst | Runs | Held | Peer's | Worst | Runs |")
    for name in chosen("KERSUR_SETS", reliability_problems()):
        truth, found = reliability_truth(name), [reliability_estimates(name, s) for s in seeds]
        value, low, high, runs, _, subset, subset_runs = np.transpose(found)
        ours, theirs = (100 * np.abs(each / truth - 1) for each in (value, subset))
        d = reliability_problems()[name].getEvent().getFunction().getInputDimension()
        print(
            f"| {name} | {d} | {truth:.3g} | {np.median(ours):.1f} | {ours.max():.1f} "
            f"| {np.median(runs):.0f} | {np.sum((low <= truth) & (truth <= high))} "
            f"| {np.median(theirs):.1f} | {theirs.max():.1f} | {np.median(subset_runs):,.0f} |",
            flush=True,
        )


def _kink(X):
    return np.abs(X[:, 0] - 0.4) + X[:, 0] * X[:, 1]


def _wave(X):
    return np.sin(5 * X[:, 0]) * np.exp(X[:, 1]) + X[:, 0] ** 2


def _six_inputs(X):
    a, b, c, d, e, f = X.T
    return np.exp(a * b) + np.sin(3 * c + d) / (1 + e) + 0.1 * f


# The function, its inputs, the runs, their noise, and the options of `fit`.
_UNCERTAIN = [
    (_wave, 2, 20, 0, {}),
    (_wave, 2, 80, 0.1, {}),
    (_wave, 2, 100, 0, {"max_centers": 12}),
    (_kink, 2, 60, 0, {}),
    (_six_inputs, 6, 80, 0, {}),
]


def model_error():
    """The share of 100 cases in which each 90% interval holds the true value."""
    held = []
    for function, d, n, noise, options in _UNCERTAIN:
        inputs, y = [stats.uniform()] * d, function(stats.qmc.Sobol(d, seed=1).random(2**18))
        indices = stats.sobol_indices(
            func=lambda x, function=function: np.array([function(x.T)] * 2), n=2**16, dists=inputs
        )
        truths = y.mean(), y.mean(), y.std(), np.quantile(y, 0.95)
        truths += indices.first_order[0, 0], indices.total_order[0, 0]
        for seed in range(1000, 1020):
            X = (rng := np.random.default_rng(seed)).random((n, d))
            model, _ = ks.fit(X, function(X) + noise * rng.standard_normal(n), **options)
            moments = ks.propagate(model, inputs, seed=seed)
            effects = ks.sensitivity(model, inputs, level=0.9, seed=seed)
            low, high = np.c_[
                ks.integrate(model, [(0, 1)] * d)[1].interval,
                moments.mean_interval,
                moments.std_interval,
                moments.quantile_intervals[:, -1],
                effects.first_order_interval[:, 0],
                effects.total_interval[:, 0],
            ]
            held.append((low <= truths) & (truths <= high))
    names = "integral", "mean", "deviation", "95% quantile", "first-order index", "total index"
    for name, share in zip(names, np.mean(held, axis=0), strict=True):
        print(f"| {name} | {100 * share:.0f} |")


SECTIONS = infer, probability, reliability, model_error
