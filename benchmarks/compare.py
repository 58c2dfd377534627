"""Print kersur beside its peers, all measured in this one run.

    python benchmarks/compare.py [SECTION ...]

Without a section it runs the first two. The spine rows need KERSUR_DATA, and the peers come with
the `bench` extra. A peer that is not installed is left out.
"""

import argparse
import importlib.util
import itertools
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from scipy.interpolate import RBFInterpolator
from threadpoolctl import threadpool_limits

import kersur as ks

sys.path.insert(0, str(Path(__file__).parent.parent))

from benchmarks import (
    baselines,
    compiled,
    dynamics,
    fronts,
    headline,
    inference,
    large,
    learning,
    optimization,
    peers,
    problems,
    real_data,
    real_sets,
    seeds,
    targets,
    trust,
)
from benchmarks.bench_online import points, random_model
from benchmarks.measuring import best, cost, in_new_process, show, timed

SPINE = problems.spine()


def gauss(gamma):
    return ks.kernel("gauss", gamma=gamma)


def installed(package):
    return importlib.util.find_spec(package) is not None


def _evaluation_peers(name, X, centers, coef, threads):
    """Each with its quickest settings."""
    with ThreadPoolExecutor(threads) as pool, threadpool_limits(1, "blas"):
        blocked = partial(baselines.blocked, X, centers, coef, 1.3, baselines.MATRICES[name])
        times = {
            "NumPy": min(
                best(partial(blocked, rows, pool if threads > 1 else None), 3)
                for rows in (33, 66, 132)
            )
        }
    if installed("numba"):
        importlib.import_module("numba").set_num_threads(threads)
        loop = partial(
            baselines.numba_loop(name, threads > 1), X, centers.T.copy(), coef.T.copy(), 1.3
        )
        np.testing.assert_allclose(loop(), blocked(132), atol=1e-9)
        times["Numba"] = best(loop, 3)
    if name == "gauss" and threads == 1:
        rbf = RBFInterpolator(centers, coef, kernel="gaussian", epsilon=1.3, smoothing=1, degree=-1)
        with threadpool_limits(1):
            times["SciPy"] = best(partial(rbf, X), 3)
    return {peer: seconds / len(X) for peer, seconds in times.items()}


def evaluation():
    """Time per point, N = 1000, d = q = 3."""
    for name, (m, threads) in itertools.product(
        baselines.MATRICES, [(1, 1), (20_000, 1), (20_000, 2)]
    ):
        model, X = random_model(ks.kernel(name, gamma=1.3), 1000, 3, 3), points(m, 3)
        others = _evaluation_peers(name, X, np.array(model.centers), np.array(model.coef), threads)
        before = ks.set_threads(threads)
        ours, slopes = (best(partial(f, model, X), 15) for f in (ks.evaluate, ks.jacobian))
        ks.set_threads(before)
        case = f"{name}, {m} points, {threads} threads"
        show(case, ours / m, others, f"jacobian costs {slopes / ours:.2f}x")
    model, X = random_model(gauss(1.3), 1000, 3, 3), points(100_000, 3)
    plain = partial(baselines.evaluate, X, np.array(model.centers), np.array(model.coef), 1.3)
    show("gauss, 100,000 points", best(partial(model, X), 15), {"plain NumPy": best(plain)})
    for N in (100, 1000):
        model, X = random_model(gauss(9), N, 3, 3), points(132, 3)
        kexp, x = ks.matlab.from_model(model), X.T.copy()
        kexp.Base = np.linalg.cholesky(kexp.getKernelMatrix())
        native = best(partial(ks.evaluate, model, X))
        layered = best(partial(ks.matlab.evaluate, kexp, x))
        print(f"  Newton Base, N = {N}, 132 points: {layered / native:.2f}x the native call")


def matlab():
    """One point through `VKOGA.predict`, and `load` of a small file."""
    from scipy.io import savemat

    X = points(300, 2)
    package = ks.matlab.VKOGA(verbose=False).fit(X, X**2)
    native = best(partial(ks.evaluate, ks.matlab.to_model(package), X[:1]))
    print(f"  VKOGA.predict: {best(partial(package.predict, X[:1])) / native:.2f}x the native call")
    with tempfile.TemporaryDirectory() as folder:
        savemat(path := Path(folder) / "small.mat", {"x": X, "label": "runs"})
        print(f"  load: {1e3 * best(partial(ks.matlab.load, path)):.2f} ms")


def greedy():
    """1000 centres."""
    cases = [
        ("n = 100,000", *problems.smooth_5d(100_000), dict.fromkeys(["P", "f", "f/P"], (2, 1e-10)))
    ]
    if SPINE:
        cases.insert(
            0, ("spine", SPINE[0], SPINE[1] / np.abs(SPINE[1]).max(axis=0), problems.SPINE_SETTINGS)
        )
    for name, X, Y, settings in cases:
        for rule, (gamma, reg) in settings.items():
            options = {"rule": rule, "reg": reg, "max_centers": 1000}
            theirs = best(partial(baselines.greedy, X, Y, gamma, **options))
            show(
                f"{name}, {rule}",
                best(partial(ks.vkoga, X, Y, gauss(gamma), **options)),
                {"NumPy": theirs},
            )


def pymor():
    """pyMOR's VKOGARegressor, with the same Gaussian, rule and 200 centres from 2000 samples."""
    from pymor.algorithms.ml.vkoga import GaussianKernel, VKOGARegressor
    from pymor.core.logger import set_log_levels

    set_log_levels({"pymor": "ERROR"})
    (X, Y), (T, true) = problems.smooth_5d(2000), problems.smooth_5d(10_000, 1)
    peer = VKOGARegressor(GaussianKernel(0.5**0.5), "f", max_centers=200, tol=0, reg=1e-10)
    train = partial(ks.vkoga, X, Y, gauss(1), rule="f", reg=1e-10, max_centers=200)
    show("training", best(train), {"pyMOR": best(partial(peer.fit, X, Y))})
    model = train()[0]
    show("10,000 points", best(partial(model, T)), {"pyMOR": best(partial(peer.predict, T))})
    ours, theirs = (np.sqrt(np.mean((each(T) - true) ** 2)) for each in (model, peer.predict))
    print(f"  RMSE: {ours:.3g}, and pyMOR's {theirs:.3g}")


def sizes():
    """The Gaussian over N, d, q and the number of points: the ten least favourable."""
    ratios = {}
    for N, d, q, m in itertools.product(
        (10, 100, 1000, 10_000), (1, 30, 500), (1, 13, 300, 4000), (1, 132, 2000)
    ):
        model, X, gamma = random_model(gauss(d**-0.5), N, d, q), points(m, d), d**-0.5
        theirs = partial(
            baselines.evaluate, X, np.array(model.centers), np.array(model.coef), gamma
        )
        ratios[N, d, q, m] = best(theirs, 3, 0.01) / best(partial(ks.evaluate, model, X), 3, 0.01)
    for case in sorted(ratios, key=ratios.get)[:10]:
        print(f"  N, d, q, points = {case}: {ratios[case]:.2f}x")
    print(f"  median of all {len(ratios)}: {np.median(list(ratios.values())):.1f}x")


def memory():
    """Greedy training, f rule: time, and peak memory over 8nN bytes."""
    for n, N in ((100_000, 1000), (100_000, 300), (1_000_000, 300)):
        call = f"ks.vkoga(X, Y, ks.kernel('gauss', gamma=2), reg=1e-10, max_centers={N})"
        seconds, grown, _ = cost(f"X, Y = problems.smooth_5d({n})", call)
        print(f"  n = {n}, N = {N}: {seconds:.2f} s, {grown / (8 * n * N):.2f}x")


def _libsvm(module, X, Y, gamma, **options):
    SVR = importlib.import_module(module + ".svm").SVR
    return [SVR(gamma=gamma**2, cache_size=1000, **options).fit(X, y) for y in Y.T]


def svr():
    """Against scikit-learn's LIBSVM, which always has an offset."""
    for epsilon in (1e-3, 7.7e-7) if SPINE else ():
        X, Y = SPINE[0], SPINE[1] / np.abs(SPINE[1]).max(axis=0)
        theirs = timed(partial(_libsvm, "sklearn", X, Y, 0.18, C=50, epsilon=epsilon, tol=1e-4))[0]
        for offset in (False, True):
            ours = best(partial(ks.svr, X, Y, gauss(0.18), epsilon=epsilon, offset=offset), 2)
            show(f"spine, epsilon {epsilon}, offset {offset}", ours, {"LIBSVM": theirs})
    X, y = problems.noisy_8d(20_000)
    call = "ks.svr(X, y, ks.kernel('gauss'), reg=0.05, epsilon=0.05, offset=True)"
    ours, (_, info) = timed(lambda: ks.svr(X, y, gauss(1), reg=0.05, epsilon=0.05, offset=True))
    note, others = f"objective {info.objective:.2f}", {}
    for module in filter(installed, ("sklearnex", "sklearn")):
        others[module], (fitted,) = timed(
            partial(_libsvm, module, X, y[:, None], 1, C=10, epsilon=0.05)
        )
        values = fitted.predict(X)
        norm2 = fitted.dual_coef_[0] @ (values[fitted.support_] - fitted.intercept_[0])
        note += f", {module} {norm2 / 2 + 10 * np.maximum(np.abs(values - y) - 0.05, 0).sum():.2f}"
    peak = cost("X, y = problems.noisy_8d(20_000)", call)[2]
    show("n = 20,000 in 8-D", ours, others, f"{note}; peak {peak / 1e9:.2f} GB")


def lasso():
    """Against scikit-learn's LassoLars, on the first output of the spine data."""
    from sklearn.linear_model import LassoLars

    cases = itertools.product((gauss(0.18), ks.kernel("matern", gamma=0.2)), (1e-2, 1e-4))
    for k, reg in cases if SPINE else ():
        X, Y = SPINE[0], SPINE[1] / np.abs(SPINE[1]).max(axis=0)
        A, y = ks.kernel_matrix(k, X), Y[:, 0]
        with warnings.catch_warnings(action="ignore"):
            # Its tolerances are absolute, so it gets the outputs in large units.
            lars = LassoLars(
                1e6 * reg / len(X), fit_intercept=False, max_iter=100_000, fit_path=False
            )
            theirs, coef = best(partial(lars.fit, A, 1e6 * y), 3), lars.coef_.ravel() / 1e6
            train = partial(ks.lasso, X, y, k, reg=reg)
            ours, (_, info) = best(train, 3), train()
            joint, (_, both) = timed(partial(ks.lasso, X, Y, k, reg=reg))
        objective = np.sum((A @ coef - y) ** 2) / 2 + reg * np.abs(coef).sum()
        note = (
            f"{len(info.indices)} centres, objective {info.objective / objective - 1:+.0e}, gap "
            f"{info.gap:.0e}; three outputs: {joint:.1f} s, gap {both.gap:.0e}"
        )
        show(f"{k.name}, reg {reg:g}", ours, {"LassoLars": theirs}, note)


def search():
    """The paper's search on the spine data: 20 gammas, 20 regs, 5 folds, f rule."""
    if not SPINE:
        return
    X, Y = SPINE[:2]
    grid = {"gamma": np.logspace(-2, 1, 20), "reg": np.logspace(-16, 3, 20)}
    ours, (_, info) = timed(lambda: ks.crossval(ks.vkoga, X, Y, gauss(1), grid, scale=True))

    def fold_error(gamma, reg, test):
        kept, outputs = np.delete(X, test, axis=0), np.delete(Y, test, axis=0)
        scales = np.abs(outputs).max(axis=0)
        rows, coef = baselines.greedy(
            kept, outputs / scales, gamma, rule="f", reg=reg, max_centers=1000
        )
        return np.linalg.norm(
            baselines.evaluate(X[test], kept[rows], coef * scales, gamma) - Y[test], axis=1
        ).max()

    theirs, errors = timed(
        lambda: [
            np.mean([fold_error(*point, test) for test in info.folds])
            for point in itertools.product(*grid.values())
        ]
    )
    show(
        "2000 fits",
        ours,
        {"NumPy": theirs},
        f"same choice: {np.nanargmin(errors) == info.errors.argmin()}",
    )


def fit():
    """The test RMSE of `fit` over the better peer's on the standard functions, by seed."""
    for n in map(int, real_sets.chosen("KERSUR_SIZES", [50, 200])):
        medians, times = [], []
        for name in problems.FUNCTIONS:
            cells = []
            for noise in (0, 0.01):
                ratios = []
                for seed in range(20, 25):
                    X, y, Xtest, ytest = problems.sampled(name, n, noise, seed)
                    trainers = lambda X, y: ks.fit(X, y)[0], peers.gaussian_process, peers.scipy_rbf
                    seconds, models = zip(*(timed(partial(f, X, y)) for f in trainers), strict=True)
                    ours, *theirs = (np.linalg.norm(model(Xtest) - ytest) for model in models)
                    ratios.append(ours / min(theirs))
                    times.append(seconds[:2])
                medians.append(np.median(ratios))
                cells.append(f"{medians[-1]:.2f} ({min(ratios):.2f}–{max(ratios):.2f})")
            print(f"| {name} | {n} | {' | '.join(cells)} |", flush=True)
        print(
            f"  median of the medians {np.median(medians):.2f};",
            "fit takes {:.1f} s, and the Gaussian process {:.1f} s".format(
                *np.median(times, axis=0)
            ),
        )


def rbf():
    """Against SciPy's RBFInterpolator: 3000 samples in 3-D, evaluated at 10,000 points."""
    X, Z = np.split(points(13_000, 3), [3000])
    y = np.sin(3 * X.sum(axis=1))
    for name, theirs in {
        "thin_plate": "thin_plate_spline",
        "cubic": "cubic",
        "multiquadric": "multiquadric",
    }.items():
        ours = partial(ks.interpolate, X, y, ks.kernel(name, gamma=8))
        scipy = partial(RBFInterpolator, X, y, kernel=theirs, epsilon=8)
        show(f"{name}, fit", best(ours, 3), {"SciPy": best(scipy, 3)})
        show(
            f"{name}, evaluate",
            best(partial(ours()[0], Z)),
            {"SciPy": best(partial(scipy(), Z), 3)},
        )


def millions():
    """Franke's function: train on n samples, then evaluate at n points."""
    X, Z = np.split(points(2_000_000, 2), 2)
    y, true = problems.franke(X), problems.franke(Z)
    theirs, values = timed(lambda: RBFInterpolator(X, y, neighbors=50)(Z))

    def errors(values):
        misses = np.abs(values - true)
        return f"RMSE {np.sqrt(np.mean(misses**2)):.1e}, largest {misses.max():.1e}"

    print(f"  SciPy: {errors(values)}")
    for name in ("thin_plate", "cubic"):
        ours, values = timed(lambda name=name: ks.partition(X, y, ks.kernel(name))[0](Z))
        show(f"partition, {name}, n = 10^6", ours, {"SciPy": theirs}, errors(values))
    setup = "X = np.random.default_rng(0).random(({}, 2)); y = problems.franke(X)"
    for n in (100_000, 1_000_000):
        seconds, grown, _ = cost(setup.format(n), "ks.partition(X, y, ks.kernel('cubic'))[0](X)")
        print(f"  partition, n = {n}: {seconds:.2f} s, {grown / 1e6:.0f} MB")
    call = "ks.interpolate(X, y, ks.kernel('wendland', k=1, gamma=(200_000 * np.pi / 30) ** 0.5))"
    seconds, _, peak = cost(setup.format(200_000), call)
    print(
        f"  Wendland k = 1, n = 200,000, 30 neighbours: {seconds:.1f} s, peak {peak / 1e9:.2f} GB"
    )


def responsiveness():
    """Import time, and the longest wait for Ctrl-C."""

    def importing(module):
        return min(
            timed(partial(subprocess.run, [sys.executable, "-c", f"import {module}"], check=True))[
                0
            ]
            for _ in range(15)
        )

    extra = importing("kersur") - importing("scipy.linalg")
    print(f"  import kersur takes {1e3 * extra:.0f} ms more than scipy.linalg")
    calls = {
        "vkoga": "ks.vkoga(X, Y, k, reg=1e-8)",
        "svr": "ks.svr(X[:20000], Y[:20000, 0], k, epsilon=1e-3)",
        "interpolate": "ks.interpolate(X[:15000], Y[:15000], k, reg=1e-3)",
        "evaluate": "ks.expansion(k, X[:20000], Y[:20000])(X)",
    }
    for name, call in calls.items():
        # A timer rings every 10 ms. The longest silence is how long Python couldn't take a signal.
        (wait,) = in_new_process(f"""
X, Y = problems.smooth_5d(500_000); k = ks.kernel("gauss", gamma=2); rings = [time.monotonic()]
signal.signal(signal.SIGALRM, lambda *_: rings.append(time.monotonic()))
signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)
{call}
signal.setitimer(signal.ITIMER_REAL, 0)
print(np.diff(rings).max())
""")
        print(f"  {name}: at most {wait:.2f} s")


SECTIONS = {
    f.__name__: f
    for f in (
        evaluation,
        greedy,
        pymor,
        sizes,
        memory,
        svr,
        lasso,
        matlab,
        search,
        fit,
        rbf,
        millions,
        responsiveness,
    )
}
PARTS = (
    headline,
    real_sets,
    real_data,
    learning,
    optimization,
    fronts,
    inference,
    dynamics,
    targets,
    seeds,
    trust,
    large,
    compiled,
)
for part in PARTS:
    SECTIONS |= {f.__name__: f for f in part.SECTIONS}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=", ".join([*SECTIONS, "all"])
    )
    names = parser.parse_args().sections or list(SECTIONS)[:2]
    if unknown := set(names) - {*SECTIONS, "all"}:
        parser.error(f"there is no section {unknown.pop()}")
    ks.show_config()
    if not SPINE:
        print("KERSUR_DATA is not set, so the spine rows are left out.")
    for name in SECTIONS if "all" in names else names:
        print(f"\n{name}: {SECTIONS[name].__doc__}", flush=True)
        SECTIONS[name]()


if __name__ == "__main__":
    main()
