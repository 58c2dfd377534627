"""Repeat the numerical section of Santin and Haasdonk, arXiv:1907.10556, on the spine data.

PATH is KerMor's spine_training_data_set.mat (which needs the 'matlab' extra), or an .npz file with
the arrays X and Y, and perhaps the rows `train` and `test` of several splits.
"""

import argparse
import time
import timeit
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

import kersur as ks

TRAINING_SAMPLES, TEST_SAMPLES = 1238, 132
SIMULATION_SECONDS = 3.0
GAUSS = ks.kernel("gauss")

# name: (trainer, fixed options, the paper's parameters). The paper prints reg = 1e2 for SVR.
METHODS = {
    "P-greedy": (ks.vkoga, {"rule": "P"}, {"gamma": 0.049, "reg": 1e-11}),
    "f-greedy": (ks.vkoga, {"rule": "f"}, {"gamma": 0.043, "reg": 1e-11}),
    "f/P-greedy": (ks.vkoga, {"rule": "f/P"}, {"gamma": 0.062, "reg": 1e-9}),
    "SVR": (ks.svr, {}, {"gamma": 0.18, "reg": 1e-2, "epsilon": 7.7e-7}),
}


def read(path, split):
    """X, Y, Xtest, Ytest."""
    if path.is_dir():
        path = path / "spine.npz"
    if path.suffix == ".mat":
        atd = ks.matlab.load(path)["atd"]
        arrays = {"X": atd.xi.T, "Y": atd.fxi.T}
    else:
        arrays = dict(np.load(path))
    X, Y = arrays["X"], arrays["Y"]
    if "train" in arrays:
        train, test = arrays["train"][split], arrays["test"][split]
    else:
        unused = max(0, len(X) - TRAINING_SAMPLES - TEST_SAMPLES)
        origin = np.linalg.norm(X, axis=1).argmin()
        tested = min(TEST_SAMPLES, len(X) // 10)
        train, _, test = ks.split(X, validation=unused, test=tested, pin=[origin], seed=split)
    return X[train], Y[train], X[test], Y[test]


def search_grid(trainer, mode):
    if mode == "full":
        grid = {"gamma": np.logspace(-2, 1, 20), "reg": np.logspace(-16, 3, 20)}
        return grid | ({"epsilon": np.logspace(-10, -3, 10)} if trainer is ks.svr else {})
    if trainer is ks.svr:
        return {"gamma": [0.1, 0.2], "reg": [1e-2, 1.0], "epsilon": [1e-3]}
    return {"gamma": np.logspace(-2, 1, 20)[2:9:2], "reg": np.logspace(-13, -7, 4)}


def choose_parameters(name, X, Y, mode):
    trainer, options, printed = METHODS[name]
    if mode == "paper":
        return printed, None
    if trainer is ks.vkoga:
        # The final model may take 1000 of 1238 samples. Folds must be capped in proportion.
        options = options | {"max_centers": 800}
    start = time.perf_counter()
    _, info = ks.crossval(trainer, X, Y, GAUSS, search_grid(trainer, mode), scale=True, **options)
    print(f"{name}: searched {info.errors.size} points in {time.perf_counter() - start:.1f} s")
    return info.best, info


def report(name, train, Xtest, Ytest, parameters):
    """Train, print one row of the table, and return the model."""
    start = time.perf_counter()
    model, _ = train()
    offline = time.perf_counter() - start
    online = min(timeit.repeat(partial(ks.evaluate, model, Xtest), number=200, repeat=5))
    online /= 200 * len(Xtest)
    error = ks.errors(model, Xtest, Ytest)
    chosen = ", ".join(f"{key} {value:.2g}" for key, value in parameters.items()) or model.kernel
    print(
        f"{name:<11}{len(model.centers):>5}{error.max:>9.1f}{error.rmse:>8.1f}{error.max_rel:>9.3f}"
        f"{offline:>10.3f}{1e6 * online:>10.2f}{SIMULATION_SECONDS / online:>10.1e}  {chosen}"
    )
    return model


def invert(model, Xtest, Ytest, noise):
    """Estimate each test input from its noisy output, starting at the origin as the paper does."""
    direction = np.random.default_rng(0).uniform(-1, 1, Ytest.shape)
    targets = Ytest + noise * np.linalg.norm(Ytest, axis=1, keepdims=True) * direction
    found, info = ks.invert(model, targets, np.zeros(model.d), starts=8)
    distance = np.linalg.norm(found - Xtest, axis=1)
    print(
        f"noise {noise:<4} reached {info.converged.sum()}/{len(found)}, cost: median "
        f"{np.median(info.cost):.1e}, largest {info.cost.max():.1e}; input error: median "
        f"{np.median(distance):.3f}, largest {distance.max():.3f}"
    )
    return distance, info.cost


def infer(model, X, Xtest, Ytest, count):
    """Give posteriors beside the point estimates, for outputs with a noise of 5% of their size."""
    rng, rows = np.random.default_rng(0), []
    priors = list(map(stats.uniform, X.min(axis=0), np.ptp(X, axis=0)))
    print("error of invert | of the posterior mean | its deviation | in 95% intervals | R-hat")
    for x, y in zip(Xtest[:count], Ytest, strict=False):
        noise = 0.05 * np.linalg.norm(y)
        measured = y + noise * rng.standard_normal(len(y))
        # The table shows how far the chains have converged.
        with warnings.catch_warnings(action="ignore", category=ks.ConvergenceWarning):
            result = ks.infer(model, measured, priors, noise=noise, samples=400)
        point = ks.invert(model, measured, np.zeros(model.d), starts=8)[0]
        low, high = result.interval
        sizes = np.linalg.norm([point - x, result.mean - x, result.std], axis=1)
        rows.append([*sizes, np.mean((low <= x) & (x <= high)), result.r_hat.max()])
        print(" | ".join(f"{cell:.3f}" for cell in rows[-1]))
    print(" | ".join(f"{cell:.3f}" for cell in np.mean(rows, axis=0)), "on average")


def draw(folder, models, searches, inversions, Xtest, Ytest):
    from matplotlib.figure import Figure

    def panels(rows, columns):
        figure = Figure(figsize=(4.5 * columns, 3.6 * rows), layout="constrained")
        return figure, figure.subplots(rows, columns, squeeze=False)

    folder.mkdir(parents=True, exist_ok=True)
    figure, axes = panels(2, 3)
    for ax, (name, model) in zip(axes.flat, models.items(), strict=False):
        ks.plot.error_magnitude(model, Xtest, Ytest, ax=ax).set_title(name)
    ks.plot.predicted(models["fit"], Xtest, Ytest, ax=axes[1, 2]).set_title("fit")
    figure.savefig(folder / "errors.png")

    figure, axes = panels(2, 2)
    for (left, right), (noise, (distance, cost)) in zip(axes, inversions.items(), strict=True):
        left.loglog(np.linalg.norm(Xtest, axis=1), distance, ".")
        left.set(xlabel="input magnitude", ylabel="input error", title=f"noise {noise}")
        right.semilogy(np.maximum(cost, 1e-32), ".")
        right.set(xlabel="test sample", ylabel="cost", title=f"noise {noise}")
    figure.savefig(folder / "inversion.png")

    if searches:
        figure, axes = panels(2, 2)
        for ax, (name, info) in zip(axes.flat, searches.items(), strict=False):
            ks.plot.grid_errors(info, ax=ax).set_title(name)
        figure.savefig(folder / "search.png")
    print(f"\nThe plots are in {folder}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path, metavar="PATH")
    search = parser.add_mutually_exclusive_group()
    for mode, text in {
        "quick": "search a small grid (the default)",
        "full": "search the paper's grid, which takes hours for SVR",
        "paper": "take the paper's parameters without a search",
    }.items():
        search.add_argument(f"--{mode}", dest="mode", action="store_const", const=mode, help=text)
    parser.add_argument("--no-svr", action="store_true", help="leave SVR out")
    parser.add_argument("--posteriors", type=int, default=1, help="for so many test samples")
    parser.add_argument("--split", type=int, default=0, help="which random split")
    parser.add_argument("--plots", type=Path, default=Path("spine_plots"), help="their folder")
    arguments = parser.parse_args()
    if not arguments.path.exists():
        parser.error(f"there is no file {arguments.path}")
    X, Y, Xtest, Ytest = read(arguments.path, arguments.split)

    names = [name for name in METHODS if name != "SVR" or not arguments.no_svr]
    chosen = {name: choose_parameters(name, X, Y, arguments.mode) for name in names}
    print("\nmethod         N      max    RMSE  max rel   train s  us/point  speed-up  parameters")
    models = {}
    for name, (parameters, _) in chosen.items():
        trainer, options, _ = METHODS[name]
        rest = {key: value for key, value in parameters.items() if key != "gamma"}
        k = GAUSS.replace(gamma=parameters["gamma"])
        train = partial(trainer, X, Y, k, scale=True, **options, **rest)
        models[name] = report(name, train, Xtest, Ytest, parameters)
    models["fit"] = report("fit", partial(ks.fit, X, Y), Xtest, Ytest, {})

    print("\nInversion with the f-greedy model:")
    inversions = {noise: invert(models["f-greedy"], Xtest, Ytest, noise) for noise in (0, 0.1)}
    print("\nPosteriors with the model of fit:")
    infer(models["fit"], X, Xtest, Ytest, arguments.posteriors)
    searches = {name: info for name, (_, info) in chosen.items() if info}
    try:
        draw(arguments.plots, models, searches, inversions, Xtest, Ytest)
    except ImportError:
        print("\nInstall the 'plot' extra for the plots.")


if __name__ == "__main__":
    main()
