"""The section of `compare.py` that draws the README's picture."""

import warnings
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import kersur as ks
from benchmarks import peers, problems
from benchmarks.measuring import best

# A peer has every sample as a centre, so its quicker models are those of fewer samples.
_SAMPLES = 155, 310, 620, 1238
_PEERS = {
    "scikit-learn, Gaussian process": peers.gaussian_process,
    "SciPy, RBFInterpolator": peers.scipy_rbf,
}


def _curves(X, Y):
    yield "kersur", (ks.surrogate(X, Y, max_centers=N)[0] for N in (25, 50, 100, None))
    even = ks.design((X - X.mean(axis=0)) / X.std(axis=0), ks.kernel("matern", k=0), len(X))
    for name, train in _PEERS.items():
        yield name, map(lambda n, train=train: train(X[even[:n]], Y[even[:n]]), _SAMPLES)


def _draw(curves):
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    ax = Figure(figsize=(7, 3.6), layout="constrained").subplots()
    for (name, (times, errors)), marker in zip(curves.items(), "os^", strict=True):
        ax.loglog(times, errors, marker=marker, label=name, linewidth=1 + 1.5 * (name == "kersur"))
    ax.set(xlabel="time per point on one thread, µs", ylabel="test RMSE")
    ax.set_title("A finite-element model of a spinal disc: 3 inputs, 3 outputs", fontsize="medium")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")
    ax.grid(alpha=0.3)
    ax.figure.legend(loc="outside lower center", ncols=4, fontsize="small", frameon=False)
    ax.figure.savefig("headline.png", dpi=110)


def headline():
    """Time per point against the test RMSE on the spine data. It writes headline.png."""
    if not (data := problems.spine()):
        return
    (X, Y, Xtest, Ytest), curves = data, {}
    points = np.resize(Xtest, (1000, 3))
    for name, models in _curves(X, Y):
        rows = []
        with warnings.catch_warnings(action="ignore"):
            for model in models:
                with threadpool_limits(1):
                    each = 1e6 * best(partial(model, points)) / len(points)
                rows.append((each, np.linalg.norm(model(Xtest) - Ytest) / len(Xtest) ** 0.5))
        curves[name] = np.transpose(rows)
        print(f"| {name} |", *(f"{e:.3g} in {t:.3g} µs |" for t, e in rows), flush=True)
    _draw(curves)


SECTIONS = (headline,)
