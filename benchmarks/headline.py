"""The section of `compare.py` that measures the error against the time per point."""

import warnings
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import kersur as ks
from benchmarks import network, peers, problems, simulators
from benchmarks.measuring import best, record, timed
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


def _data(name):
    if name in simulators.SIMULATORS:
        return simulators.simulated(name)
    return problems.spine() if name == "spine" else problems.real_set(name)


def _measured(name, X, Y, Xtest, Ytest):
    Y, Ytest = (np.reshape(each, (len(each), -1)) for each in (Y, Ytest))
    # The spine's outputs are forces and a moment, whose errors the literature pools as they are.
    sizes = np.r_[Y, Ytest].std(axis=0) * np.sqrt(Y.shape[1]) if name != "spine" else 1
    points, padded = (np.resize(Xtest, (m, X.shape[1])) for m in (_POINTS, 32 * len(Xtest)))
    padded = padded[: -(-len(Xtest) // 32) * 32]

    def row(size, train):
        seconds, model = timed(train)
        errors = (model(padded)[: len(Xtest)].reshape(Ytest.shape) - Ytest) / sizes
        return {
            "size": len(model.centers) if size is None else size,
            "error": float(np.linalg.norm(errors) / np.sqrt(len(errors))),
            "nanoseconds": 1e9 * best(partial(model, points), 15) / _POINTS,
            "training_seconds": seconds,
        }

    ours = [
        row(None, lambda N=N: ks.surrogate(X, Y, max_centers=N)[0]) | {"max_centers": N}
        for N in SIZES[name]
    ]
    # Each size of the network gets as long as our longest run, for its three starts.
    seconds = max(each["training_seconds"] for each in ours) / 3
    trainers = {
        "network": (_WIDTHS, lambda h: network.compiled(network.trained(X, Y, h, seconds))),
        "Nystroem": ((25, 100, 400), partial(peers.nystroem, X, Y)),
        "LightGBM": (
            (20, 200),
            lambda trees: peers.for_each_output(partial(peers.lightgbm, trees=trees))(X, Y),
        ),
    }
    theirs = {
        peer: [row(size, partial(train, size)) for size in counts]
        for peer, (counts, train) in trainers.items()
    }
    return {"kersur": ours} | theirs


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
        if data := _data(name):
            with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
                record("headline", name, curves := _measured(name, *data))
            for tool, rows in curves.items():
                cells = "{size}: {error:.3g} in {nanoseconds:.0f} ns ({training_seconds:.0f} s)"
                print(f"  {name}, {tool}:", "; ".join(cells.format(**row) for row in rows))
            ratios, plain = against_network(curves)
            print(f"  over the networks: {np.round(ratios, 2)}; plain call {plain:.2f}", flush=True)
    ks.set_threads(before)


SECTIONS = (headline,)
