"""The sections of `compare.py` on `infer`, `probability` and the model's error in statistics."""

import time
import warnings

import numpy as np
from scipy import stats

import kersur as ks
from benchmarks.real_sets import chosen

BOUNDS = np.array([(1, 6), (0.1, 1), (0, 4), (1, 4)])
PRIORS = [stats.uniform(low, high - low) for low, high in BOUNDS]
NOISE = 0.01


def duffing(parameters):
    """Return the step response of x'' + c x' + k x + k₃ x³ = F at 50 times, for (k, c, k₃, F)."""
    stiffness, damping, hardening, force = np.transpose(parameters)

    def rates(state):
        x, v = state
        return np.array([v, force - damping * v - (stiffness + hardening * x * x) * x])

    state, positions, step = np.zeros((2, *np.shape(force))), [], 0.04
    for _ in range(200):
        slopes = [rates(state)]
        for share in 0.5, 0.5, 1:
            slopes.append(rates(state + share * step * slopes[-1]))
        state = state + step / 6 * (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3])
        positions.append(state[0])
    return np.transpose(positions[3::4])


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


def _experiment(rng):
    truth = rng.uniform(*BOUNDS.T)
    return truth, duffing(truth) + NOISE * rng.standard_normal(50)


def covered(model, seed, **options):
    """Return whether each 95% interval holds a truth from the prior, and the seconds."""
    (truth, measured), start = _experiment(np.random.default_rng(seed)), time.perf_counter()
    low, high = ks.infer(model, measured, PRIORS, noise=NOISE, seed=seed, **options).interval
    return *((low <= truth) & (truth <= high)), time.perf_counter() - start


def sharpened(seed):
    """Return the largest errors of the means and of the widths after 150 runs, and the seconds."""
    truth, measured = _experiment(rng := np.random.default_rng(seed))
    (mean, deviation), start = exact_posterior(measured, truth, rng), time.perf_counter()
    result = ks.infer(duffing, measured, PRIORS, noise=NOISE, max_runs=150, seed=seed)
    errors = (result.mean - mean) / deviation, result.std / deviation - 1
    return *np.abs(errors).max(axis=1), time.perf_counter() - start


def infer():
    """The parameters of a Duffing oscillator, from a model of 100 runs and from 150 chosen ones."""
    X = ks.suggest(None, None, BOUNDS, 100, seed=1)
    for trainer in ks.surrogate, ks.fit:
        model = trainer(X, duffing(X))[0]
        shares = np.mean([covered(model, seed, samples=400) for seed in range(2000, 2200)], axis=0)
        seconds = np.median([covered(model, seed)[-1] for seed in range(2000, 2005)])
        print(f"  {trainer.__name__}: covered {shares[:-1]}; 4000 samples take {seconds:.1f} s")
    print(np.round([sharpened(seed) for seed in range(2000, 2005)], 2))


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
    start = time.perf_counter()
    result = ks.probability(
        lambda x: problem(x[None])[0],
        problem.prob_input.marginals,
        below=0,
        max_runs=runs,
        seed=seed,
    )
    holds = result.low <= truth <= result.high
    return result.value / truth - 1, len(result.X), holds, time.perf_counter() - start


def probability():
    """Failure probabilities from a simulator, within the runs of published methods."""
    print("| Problem | Median error | Worst | Runs | Intervals that hold | Seconds |")
    for name in chosen("KERSUR_SETS", LIMIT_STATES):
        errors, runs, holds, seconds = np.abs([limit_state(name, seed) for seed in range(10, 15)]).T
        cells = np.median(errors), errors.max(), np.median(runs), holds.sum(), np.median(seconds)
        print(f"| {name} | {' | '.join(f'{cell:.3g}' for cell in cells)} |", flush=True)


# The runs on each level of subset sampling.
_SUBSET_LEVEL = 10_000


class _Marginal:
    def __init__(self, distribution):
        self._distribution = distribution

    def ppf(self, shares):
        return np.ravel(self._distribution.computeQuantile(np.asarray(shares).tolist()))


def reliability():
    """The problems of otbenchmark with up to 10 inputs, beside OpenTURNS's subset sampling.

    otbenchmark needs an environment of its own, with OpenTURNS 1.24.
    """
    import openturns as ot
    import otbenchmark

    print(
        "| Problem | Inputs | Probability | kersur over it | Runs | Holds | Subset over it | Runs |"
    )
    for problem in otbenchmark.ReliabilityBenchmarkProblemList():
        event, truth = problem.getEvent(), problem.getProbability()
        inputs, function = event.getAntecedent().getDistribution(), event.getFunction()
        if (d := inputs.getDimension()) > 10 or not inputs.hasIndependentCopula():
            continue
        with warnings.catch_warnings(action="ignore"):
            result = ks.probability(
                lambda x, function=function: function(x.tolist())[0],
                [_Marginal(inputs.getMarginal(j)) for j in range(d)],
                **{"below" if event.getOperator()(0, 1) else "above": event.getThreshold()},
                max_runs=200,
                seed=10,
            )
        ot.RandomGenerator.SetSeed(10)
        subset = ot.SubsetSampling(event)
        subset.setMaximumOuterSampling(_SUBSET_LEVEL)
        subset.setBlockSize(1)
        subset.run()
        print(
            f"| {problem.getName()} | {d} | {truth:.2g} | {result.value / truth:.2f} | "
            f"{len(result.X)} | {'yes' if result.low <= truth <= result.high else 'no'} "
            f"| {subset.getResult().getProbabilityEstimate() / truth:.2f} "
            f"| {subset.getStepsNumber() * _SUBSET_LEVEL} |",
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
