"""The section of `compare.py` that measures the error against the time per point."""

import itertools
import time
import warnings
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import kersur as ks
from benchmarks import network, peers, problems, simulators
from benchmarks.measuring import best_in_turns, record
from benchmarks.real_sets import chosen

# The most centres, for each set. The last is the plain call.
SIZES = {
    "spine": (20, 50, None),
    "co2": (25, 60, None),
    "steam": (20, 50, None),
    "ignition": (10, 30, None),
    "heston": (12, 30, 100, None),
    "windfarm": (40, 100, None),
    "kin8nm": (25, 70, None),
    "kin40k": (10, 24, 80, None),
} | dict.fromkeys(simulators.SIMULATORS, (12, 20, 50, None))
_WIDTHS = 8, 16, 24
_POINTS = 2048
# The seeds below 10 were used for tuning.
_SEEDS = range(10, 15)


def _data(name):
    if name in simulators.SIMULATORS:
        return simulators.simulated(name)
    return problems.spine() if name == "spine" else problems.real_set(name)


def measured(name, seed):
    """Return a row for each size of each tool."""
    X, Y, Xtest, Ytest = _data(name)
    Y, Ytest = (np.reshape(each, (len(each), -1)) for each in (Y, Ytest))
    # The spine's outputs are forces and a moment, whose errors the literature pools as they are.
    sizes = np.r_[Y, Ytest].std(axis=0) * np.sqrt(Y.shape[1]) if name != "spine" else 1
    points, padded = (np.resize(Xtest, (m, X.shape[1])) for m in (_POINTS, 32 * len(Xtest)))
    padded = padded[: -(-len(Xtest) // 32) * 32]

    calls = []

    def row(size, train):
        start = time.process_time()
        model, seconds = train(), time.process_time() - start
        errors = (model(padded)[: len(Xtest)].reshape(Ytest.shape) - Ytest) / sizes
        calls.append(partial(model, points))
        return {
            "size": len(model.centers) if size is None else size,
            "error": float(np.linalg.norm(errors) / np.sqrt(len(errors))),
            "training_seconds": seconds,
        }

    ours = [
        row(None, lambda N=N: ks.surrogate(X, Y, max_centers=N, seed=seed)[0]) for N in SIZES[name]
    ]
    # Each size of the network gets as long as our longest run, for its three starts.
    seconds = max(each["training_seconds"] for each in ours) / 3
    trainers = {
        "network": (_WIDTHS, lambda h: network.compiled(network.trained(X, Y, h, seconds, seed))),
        "Nystroem": ((25, 100, 400), partial(peers.nystroem, X, Y)),
        "LightGBM": (
            (20, 200),
            lambda trees: peers.for_each_output(partial(peers.lightgbm, trees=trees))(X, Y),
        ),
    }
    curves = {"kersur": ours} | {
        peer: [row(size, partial(train, size)) for size in counts]
        for peer, (counts, train) in trainers.items()
    }
    rows = itertools.chain.from_iterable(curves.values())
    for each, seconds in zip(rows, best_in_turns(calls, 2), strict=True):
        each["nanoseconds"] = 1e9 * seconds / _POINTS
    return curves


def _over_seeds(rows):
    """Return the median of each figure, and the least and the most error."""
    errors = [row["error"] for row in rows]
    medians = {figure: float(np.median([row[figure] for row in rows])) for figure in rows[0]}
    return medians | {"least": min(errors), "most": max(errors)}


def error_within(rows, nanoseconds):
    """The least error of a model that takes no longer, or NaN if there is none."""
    return min((r["error"] for r in rows if r["nanoseconds"] <= nanoseconds), default=np.nan)


def against_network(curves):
    """Our error over each network's at its time, and the plain call's over the best network's."""
    networks, ours = curves["network"], curves["kersur"]
    ratios = [error_within(ours, each["nanoseconds"]) / each["error"] for each in networks]
    return ratios, ours[-1]["error"] / min(each["error"] for each in networks)


def headline():
    """Error against time per point, on one thread. KERSUR_SETS chooses among the sets."""
    before = ks.set_threads(1)
    for name in chosen("KERSUR_SETS", SIZES):
        if _data(name):
            with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
                runs = [measured(name, seed) for seed in _SEEDS]
            curves = {
                tool: list(map(_over_seeds, zip(*(run[tool] for run in runs), strict=True)))
                for tool in runs[0]
            }
            record("headline", name, curves)
            for tool, rows in curves.items():
                cells = "{size:.0f}: {error:.3g} in {nanoseconds:.0f} ns ({training_seconds:.0f} s)"
                print(f"  {name}, {tool}:", "; ".join(cells.format(**row) for row in rows))
            ratios, plain = against_network(curves)
            print(f"  over the networks: {np.round(ratios, 2)}; plain call {plain:.2f}", flush=True)
    ks.set_threads(before)


SECTIONS = (headline,)
