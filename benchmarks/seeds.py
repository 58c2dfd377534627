"""The sections of `compare.py` on how the results of `surrogate` vary with its seed."""

import itertools
import json
import os
import subprocess
import sys
import time
import timeit
import warnings
from pathlib import Path

import numpy as np
from scipy.stats import qmc

import kersur as ks
from benchmarks import problems, simulators
from benchmarks.real_sets import FIELDS, chosen

# The seeds below 20 were used for tuning.
SEEDS = range(20, 25)
NOISY = "yacht", "concrete", "airfoil"
EXACT = "mhd", "b777_engine", "co2", "steam", "ignition", "windfarm", "graetz", "spine"
TUNED = "nitrogen", "solar", "pipe", "flash", "barrier"


def samples(name):
    """X, Y, Xtest, Ytest of a simulator, a real set, or a function as in "piston@150"."""
    if "@" in name:
        function, count = name.split("@")
        X, y, Xtest, ytest = problems.sampled(function, int(count), 0)
        return X, y[:, None], Xtest, ytest[:, None]
    if name == "spine":
        return problems.spine(is_whole=True)
    if name in simulators.SIMULATORS:
        return simulators.simulated(name)
    return problems.real_set(name)


def _coverage(model, X, true):
    low, high = ks.interval(model, X, level=0.9)
    return float(np.mean((low <= true) & (true <= high)))


def measured(name, trainer="surrogate", **options):
    """Train once. The error is the test RMSE over each output's deviation, pooled."""
    X, Y, Xtest, Ytest = samples(name)
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        model, _ = getattr(ks, trainer)(X, Y, **options)
        seconds = time.perf_counter() - start
        points = np.resize(Xtest, (2000, X.shape[1]))
        batch = min(timeit.repeat(lambda: model(points), number=1, repeat=5))
        covered = _coverage(model, Xtest, Ytest)
        errors = model(Xtest) - Ytest
    deviations = np.r_[Y, Ytest].std(axis=0)
    units = np.sqrt(np.mean(deviations**2)) if name in FIELDS else deviations
    return {
        "error": float(np.sqrt(np.mean((errors / units) ** 2))),
        "seconds": seconds,
        "ns": 1e9 * batch / len(points),
        "covered": covered,
    }


def _with_seeds(python, name):
    """Return an array of each figure, from this Python. A seed that fails is left out."""
    runs, root = [], Path(__file__).parents[1]
    for seed in SEEDS:
        call = f"measured({name!r}, seed={seed})"
        code = f"import json; from benchmarks.seeds import measured; print(json.dumps({call}))"
        result = subprocess.run([python, "-c", code], cwd=root, text=True, stdout=subprocess.PIPE)
        runs += [json.loads(result.stdout)] if result.returncode == 0 else []
    return {figure: np.array([run[figure] for run in runs]) for figure in runs[0]}


def seeds():
    """Five seeds, beside `fit` and the kersur that KERSUR_EARLIER_PYTHON has installed."""
    earlier = os.environ.get("KERSUR_EARLIER_PYTHON", sys.executable)
    print(
        "| Set | Median error | Best | Worst | Earlier: median | Best | Worst | `fit` | Covered "
        "| Seconds | Earlier | ns a point | Without layers |"
    )
    names = [*NOISY, *EXACT, *TUNED, *simulators.UNTUNED]
    for name in filter(samples, chosen("KERSUR_SETS", names)):
        now, before = _with_seeds(sys.executable, name), _with_seeds(earlier, name)
        errors = [f(each["error"]) for each in (now, before) for f in (np.median, min, max)]
        cells = [
            *errors,
            measured(name, "fit")["error"],
            np.median(now["covered"]),
            np.median(now["seconds"]),
            np.median(before["seconds"]),
            now["ns"][0],
            measured(name, layers=False)["ns"],
        ]
        print(f"| {name} | {' | '.join(f'{cell:.3g}' for cell in cells)} |", flush=True)


def few_samples():
    """The mean coverage of 90% intervals with 8 to 15 samples, and with 6 fine runs."""
    with warnings.catch_warnings(action="ignore"):
        for count in 8, 11, 15:
            covered = []
            for name, seed in itertools.product(problems.FUNCTIONS, SEEDS):
                X, y, Xtest, ytest = problems.sampled(name, count, noise=0, seed=seed)
                covered.append(_coverage(ks.surrogate(X, y, seed=seed)[0], Xtest, ytest))
            print(f"  {count} samples: {100 * np.mean(covered):.1f}%", flush=True)
        covered = []
        for (fine, coarse, d), seed in itertools.product(problems.TWO_FIDELITIES.values(), SEEDS):
            Xc, Xtest = qmc.Halton(d, seed=seed).random(15 * d), qmc.Halton(d, seed=0).random(1000)
            model, _ = ks.surrogate(Xc[:6], fine(Xc[:6]), coarse=(Xc, coarse(Xc)), seed=seed)
            covered.append(_coverage(model, Xtest, fine(Xtest)))
        print(f"  6 fine runs: {100 * np.mean(covered):.1f}%")


SECTIONS = seeds, few_samples
