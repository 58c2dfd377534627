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
} | dict.fromkeys(simulators.SIMULATORS, (12, 20, 50, None))
_WIDTHS = 8, 16, 24
_POINTS = 2048
# The seeds below 20 were used for tuning.
_SEEDS = range(20, 25)


def _data(name):
    if name in simulators.SIMULATORS:
        return simulators.simulated(name)
    return problems.spine() if name == "spine" else problems.real_set(name)


def _timed(train):
    start = time.process_time()
    return train(), time.process_time() - start


def _models(name, X, Y):
    """Return for each tool and size: the model and the seconds of each seed."""
    ours = {
        N: [_timed(lambda N=N, s=s: ks.surrogate(X, Y, max_centers=N, seed=s)[0]) for s in _SEEDS]
        for N in SIZES[name]
    }
    # Each width of the network gets as long as our slowest size, for its three starts.
    each = max(np.median([seconds for _, seconds in runs]) for runs in ours.values()) / 3
    seeds = _SEEDS if name in simulators.UNTUNED else _SEEDS[:1]

    def net(width, seed):
        return network.compiled(network.trained(X, Y, width, each, seed))

    def trees(count):
        return peers.for_each_output(partial(peers.lightgbm, trees=count))(X, Y)

    return {
        "kersur": ours,
        "network": {h: [_timed(partial(net, h, seed)) for seed in seeds] for h in _WIDTHS},
        "Nystroem": {N: [_timed(partial(peers.nystroem, X, Y, N))] for N in (25, 100, 400)},
        "LightGBM": {count: [_timed(partial(trees, count))] for count in (20, 200)},
    }


def measured(name):
    """Return a row for each size of each tool, with medians over the seeds."""
    X, Y, Xtest, Ytest = _data(name)
    Y, Ytest = (np.reshape(each, (len(each), -1)) for each in (Y, Ytest))
    # The spine's outputs are forces and a moment, whose errors the literature pools as they are.
    units = np.r_[Y, Ytest].std(axis=0) * np.sqrt(Y.shape[1]) if name != "spine" else 1
    points, padded = (np.resize(Xtest, (m, X.shape[1])) for m in (_POINTS, 32 * len(Xtest)))
    padded, tools = padded[: -(-len(Xtest) // 32) * 32], _models(name, X, Y)
    every = [model for sizes in tools.values() for runs in sizes.values() for model, _ in runs]
    seconds = best_in_turns([partial(model, points) for model in every], 2)
    times = dict(zip(map(id, every), seconds, strict=True))

    def error(model):
        errors = (model(padded)[: len(Xtest)].reshape(Ytest.shape) - Ytest) / units
        return float(np.linalg.norm(errors) / np.sqrt(len(errors)))

    def row(size, runs):
        errors = [error(model) for model, _ in runs]
        return {
            "size": size,
            "error": float(np.median(errors)),
            "least": min(errors),
            "most": max(errors),
            "nanoseconds": 1e9 * float(np.median([times[id(m)] for m, _ in runs])) / _POINTS,
            "training_seconds": float(np.median([seconds for _, seconds in runs])),
        }

    return {tool: list(itertools.starmap(row, sizes.items())) for tool, sizes in tools.items()}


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
                curves = measured(name)
            record("headline", name, curves)
            for tool, rows in curves.items():
                cells = "{size}: {error:.3g} in {nanoseconds:.0f} ns ({training_seconds:.0f} s)"
                print(f"  {name}, {tool}:", "; ".join(cells.format(**row) for row in rows))
            ratios, plain = against_network(curves)
            print(f"  over the networks: {np.round(ratios, 2)}; plain call {plain:.2f}", flush=True)
    ks.set_threads(before)


SECTIONS = (headline,)
