"""The sections of `compare.py` that set `surrogate` beside its targets."""

import time
import warnings

import numpy as np

import kersur as ks
from benchmarks import problems
from benchmarks.real_sets import FIELDS, SETS, SIMULATED, chosen

RAW = "power", "kin8nm", "kin40k", "pumadyn32nm"
CARDIAC = "cardiac1", "cardiac3"
ALL_SETS = [*SETS, *CARDIAC, *SIMULATED]


def measured(name, split=0, **options):
    """Return the seconds of training, and the test errors in the set's usual measure."""
    X, Y, Xtest, Ytest = problems.real_set(name, split)
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        model, _ = ks.surrogate(X, Y, **options)
    seconds = time.perf_counter() - start
    errors, deviations = np.sqrt(np.mean((model(Xtest) - Ytest) ** 2, 0)), np.r_[Y, Ytest].std(0)
    if name in RAW:
        return seconds, errors
    if name in CARDIAC:
        return seconds, np.exp([np.log(errors / deviations).mean()])
    if name in FIELDS or name in SIMULATED:
        return seconds, np.array([np.linalg.norm(errors) / np.linalg.norm(deviations)])
    return seconds, errors / deviations


def accuracy(name):
    """Return the mean errors over the splits that the set is judged on."""
    splits = 1 if name in (*RAW, *CARDIAC, *SIMULATED) else 3
    return np.mean([measured(name, split)[1] for split in range(splits)], axis=0)


def _cell(errors):
    return ", ".join(f"{error:.3g}" for error in errors)


def targets():
    """The error of `surrogate` on each real set. KERSUR_SETS chooses among them."""
    for name in filter(problems.real_set, chosen("KERSUR_SETS", ALL_SETS)):
        print(f"| {name} | {_cell(accuracy(name))} |", flush=True)


def max_time():
    """The seconds that `surrogate` takes and its errors, for several values of `max_time`."""
    for name in filter(problems.real_set, chosen("KERSUR_SETS", ALL_SETS)):
        runs = [measured(name, max_time=limit) for limit in (1, 3, 10)]
        cells = (f"{seconds:.2f} s: {_cell(errors)}" for seconds, errors in runs)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


SECTIONS = targets, max_time
