"""The sections of `compare.py` on `learn`."""

import time
import warnings

import numpy as np
from scipy.stats import qmc

import kersur as ks
from benchmarks import problems, simulators
from benchmarks.real_sets import chosen


def _of_one_point(function):
    return lambda x: function(np.array([x]))[0]


# name: (simulator, bounds)
HARD = {
    "co2": (simulators.co2, [(7.6e6, 2e7), (290, 400)]),
    "steam": (simulators.steam, [(1e5, 1.6e7, "log"), (2e5, 3.4e6)]),
    "ignition": (simulators.ignition, [(850, 1500), (1e5, 4e6, "log"), (0.4, 2), (0, 3)]),
    "peak": (_of_one_point(problems.peak), [(0, 1)] * 3),
    "front": (_of_one_point(problems.front), [(0, 1)] * 3),
}
SMOOTH = {
    name: (_of_one_point(function), list(zip(low, high, strict=True)))
    for name, (function, low, high) in problems.FUNCTIONS.items()
}


def runs_at(U, simulate, bounds):
    columns = [
        low * (high / low) ** u if scale else low + u * (high - low)
        for u, (low, high, *scale) in zip(U.T, bounds, strict=True)
    ]
    X = np.column_stack(columns)
    return X, np.array([simulate(x) for x in X])


def error_ratio(name, seed, test=None):
    """Our error after 200 runs, that with Sobol' points, and our seconds for each run."""
    simulate, bounds = (HARD | SMOOTH)[name]
    Z, true = test or runs_at(
        np.random.default_rng(0).random((2000, len(bounds))), simulate, bounds
    )
    with warnings.catch_warnings(action="ignore"):
        start = time.process_time()
        ours, _ = ks.learn(simulate, bounds, max_runs=200, seed=seed)
        seconds = (time.process_time() - start) / 200
        U = qmc.Sobol(len(bounds), seed=seed).random(200)
        theirs, _ = ks.surrogate(*runs_at(U, simulate, bounds))
    errors = (np.sqrt(np.mean(((m(Z) - true) / true.std(axis=0)) ** 2)) for m in (ours, theirs))
    return *errors, seconds


def learn(seeds=range(10, 15)):
    """The error of `learn` over that of `surrogate` on as many Sobol' points."""
    ratios = {}
    for name in chosen("KERSUR_SETS", HARD | SMOOTH):
        found = np.array([error_ratio(name, seed) for seed in seeds])
        ours, theirs, seconds = np.median(found, axis=0)
        ratios[name] = ours / theirs
        errors = " | ".join(f"{e:.2g}" for e in (ours, min(found[:, 0]), max(found[:, 0]), theirs))
        print(f"| {name} | {errors} | {ours / theirs:.2f} | {seconds:.3f} |")
    hard = [ratio for name, ratio in ratios.items() if name in HARD]
    print(f"  geometric mean of the hard ones: {np.exp(np.log(hard).mean()):.2f}")


def confirmation():
    """The true error over `tol`, whenever `learn` says that it has confirmed that."""
    found = []
    for name, share in (("peak", 0.05), ("front", 0.05), ("Franke", 0.003), ("piston", 0.02)):
        simulate, bounds = (HARD | SMOOTH)[name]
        Z, true = runs_at(np.random.default_rng(0).random((5000, len(bounds))), simulate, bounds)
        for seed in range(10, 15):
            tol = share * true.std()
            with warnings.catch_warnings(action="ignore"):
                model, info = ks.learn(simulate, bounds, max_runs=300, tol=tol, batch=4, seed=seed)
            found += [ks.errors(model, Z, true).rmse / tol] * info.converged
            print(f"  {name}: {len(info.X)} runs, confirmed: {info.converged}, {found[-1:]}")
    print(f"  within twice tol in {np.sum(np.less(found, 2))} of {len(found)}")


SECTIONS = learn, confirmation
