"""The sections of `compare.py` on models that are called from compiled code."""

import ctypes
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import kersur as ks
from benchmarks import network, problems, simulators
from benchmarks.bench_online import points, random_model
from benchmarks.measuring import best, best_in_turns, timed

_ONE_BY_ONE = """
#include "model.c"
void one_by_one(size_t m, const double *x, double *y, double *jacobian)
{
    void (*volatile evaluate)(const double *, double *, double *) = surrogate_evaluate;
    for (size_t i = 0; i < m; i++) evaluate(x + i * surrogate_D, y + i * surrogate_Q, jacobian);
}
"""


def _models():
    for name in ("gauss", "matern", "wendland"):
        yield f"{name}, N = 1000", random_model(ks.kernel(name, gamma=1.3), 1000, 3, 3)
    yield "gauss, N = 25", random_model(ks.kernel("gauss"), 25, 3, 1)
    yield "matrix gamma, N = 100", random_model(ks.kernel("imq", gamma=points(8, 8)), 100, 8, 1)
    parts = [ks.kernel("matern", columns=j) for j in range(3)]
    yield "a sum of kernels", random_model(parts[0] + parts[1] + parts[2], 300, 3, 1)
    yield "50 inputs", random_model(ks.kernel("gauss", gamma=0.3), 1000, 50, 1)
    yield "300 outputs", random_model(ks.kernel("gauss"), 300, 3, 300)
    X = points(20_000, 2)
    yield "partition", ks.partition(X, problems.franke(X), ks.kernel("cubic"))[0]
    field = np.sin(np.outer(X[:100, 0] + X[:100, 1] ** 2, np.linspace(0, 5, 1000)))
    yield "a field", ks.surrogate(X[:100], field, oblique=False, additive=False)[0]


def _compiled(model, compiler, folder, caller=_ONE_BY_ONE, **options):
    ks.export_c(model, Path(folder) / "model.c", **options)
    flags = ["-O3", "-march=native", "-shared", "-fPIC", "-x", "c", "-", "-o", f"{compiler}.so"]
    subprocess.run([compiler, *flags], input=caller, text=True, cwd=folder, check=True)
    return ctypes.CDLL(f"{folder}/{compiler}.so")


def exported():
    """The time of exported C over that of `evaluate` or `jacobian`: 2000 points, one thread."""
    print("| Model | evaluate, µs | Compiler | Batch | One by one | Jacobian | Difference |")
    for name, model in _models():
        X, before = points(2000, model.d), ks.set_threads(1)
        own, slopes = (best(partial(f, model, X)) for f in (ks.evaluate, ks.jacobian))
        ks.set_threads(before)
        Y, J = ks.value_and_jacobian(model, X)
        for compiler in filter(shutil.which, ("gcc", "clang")):
            with tempfile.TemporaryDirectory() as folder:
                library = _compiled(model, compiler, folder)
            arguments = ctypes.c_size_t(len(X)), X.ctypes, Y.ctypes
            batch = partial(library.surrogate_evaluate_batch, *arguments)
            ratios = (
                best(partial(batch, None)) / own,
                best(partial(library.one_by_one, *arguments, None)) / own,
                best(partial(batch, J.ctypes)) / slopes,
            )
            cells = " | ".join(f"{ratio:.2f}" for ratio in ratios)
            difference = np.abs(Y - model(X)).max() / np.abs(Y).max()
            each = 1e6 * own / len(X)
            print(f"| {name} | {each:.2f} | {compiler} | {cells} | {difference:.0e} |", flush=True)


def exported_batch(model, X, precision):
    """Return a call of exported C that evaluates these points, and returns their values."""
    X = np.ascontiguousarray(X, np.float32 if precision == "single" else float)
    Y = np.empty((len(X), model.q), X.dtype)
    with tempfile.TemporaryDirectory() as folder:
        ks.export_c(model, Path(folder) / "model.c", precision=precision)
        command = ["cc", "-O3", "-march=native", "-shared", "-fPIC", "model.c", "-o", "model.so"]
        subprocess.run(command, cwd=folder, check=True)
        library = ctypes.CDLL(f"{folder}/model.so")
    arguments = ctypes.c_size_t(len(X)), X.ctypes, Y.ctypes
    return lambda: (library.surrogate_values(*arguments), Y)[1]


def in_single(name, seed):
    """Return the ns in double, the ns and the error in single, and those two of the network."""
    X, Y, Xtest, Ytest = simulators.simulated(name)
    train = partial(ks.surrogate, X, Y, max_centers=30, layers=True, seed=seed)
    seconds, (model, _) = timed(train)
    points, true = (np.resize(each, (2048, each.shape[1])) for each in (Xtest, Ytest))
    rival = network.compiled(network.trained(X, Y, 16, seconds / 3, seed), np.float32)
    calls = [exported_batch(model, points, precision) for precision in ("double", "single")]
    calls.append(partial(rival, np.float32(points)))
    double, own, theirs = 1e9 * np.array(best_in_turns(calls, 0.3)) / len(points)
    errors = [np.sqrt(np.mean(((call() - true) / true.std(0)) ** 2)) for call in calls[1:]]
    return double, own, errors[0], theirs, errors[1]


def single():
    """Exported C with 30 centres in single precision, and a network of width 16 in float."""
    print("| Set | Double, ns | Single, ns | Error | Network, ns | Its error | Ratio of times |")
    for name in filter(simulators.simulated, simulators.UNTUNED):
        runs = np.array([in_single(name, seed) for seed in range(20, 25)])
        cells = *np.median(runs, axis=0), np.median(runs[:, 1] / runs[:, 0])
        print(f"| {name} | {' | '.join(f'{cell:.3g}' for cell in cells)} |", flush=True)


_DEVIATIONS = """
#include "model.c"
void one_by_one(size_t m, const double *x, double *deviations)
{
    for (size_t i = 0; i < m; i++) surrogate_std(x + i * surrogate_D, deviations + i * surrogate_Q);
}
"""


def exported_std(name, seed):
    """Return its megabytes, its µs, and the percentage that it covers where `std` covers 90."""
    X, Y, Z, true = problems.real_set(name)
    rows, Z = np.random.default_rng(seed).permutation(len(X))[:1200], np.array(Z[:2000], order="C")
    model, _ = ks.surrogate(X[rows], Y[rows], seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        library = _compiled(model, "gcc", folder, _DEVIATIONS, std=True)
        size = (Path(folder) / "model.c").stat().st_size
    exact, errors = ks.std(model, Z), np.abs(model(Z) - true[: len(Z)])
    approximate = np.empty(exact.shape)
    call = partial(library.one_by_one, ctypes.c_size_t(len(Z)), Z.ctypes, approximate.ctypes)
    call()
    seconds = best(partial(library.one_by_one, ctypes.c_size_t(10), *call.args[1:]), 30, 1e-3) / 10
    factor = np.quantile(errors / exact, 0.9, axis=0)
    return size / 1e6, 1e6 * seconds, 100 * np.mean(errors <= factor * approximate)


def error_bars():
    """`export_c(std=True)` for 1200 samples, over five seeds."""
    print("| Set | Most MB | Most µs | Median coverage | Least | Most |")
    for name in "ignition", "steam", "heston", "kin8nm":
        size, time, covered = np.transpose([exported_std(name, seed) for seed in range(10, 15)])
        shares = " | ".join(f"{share:.1f}" for share in np.quantile(covered, [0.5, 0, 1]))
        print(f"| {name} | {size.max():.1f} | {time.max():.0f} | {shares} |", flush=True)


def pointer():
    """A Numba loop over `function_pointer`, against one batch on one thread."""
    import numba

    @numba.njit
    def loop(function, X, Y):
        for i in range(len(X)):
            function(X[i].ctypes, Y[i].ctypes, 0)

    X, Y, before = points(100_000, 3), np.empty((100_000, 3)), ks.set_threads(1)
    for N in (1, 100, 1000):
        model = random_model(ks.kernel("gauss"), N, 3, 3)
        loop(function := ks.function_pointer(model), X[:1], Y)
        calls = partial(loop, function, X, Y), partial(ks.evaluate, model, X, Y)
        looped, batch = (1e9 * best(call) / len(X) for call in calls)
        print(f"  N = {N}: {looped:.0f} ns a call, against {batch:.0f} ns a point")
    ks.set_threads(before)


def hessians():
    """The time of `hessian` over that of `jacobian`, whose target is d + 1."""
    X, before = points(600, 3), ks.set_threads(1)
    models = {
        f"{name}, N = {N}, d = {d}, q = {q}": random_model(ks.kernel(name), N, d, q)
        for name, N, d, q in [
            ("gauss", 1000, 1, 1),
            ("gauss", 1000, 3, 3),
            ("matern", 1000, 3, 1),
            ("matern", 1000, 8, 1),
            ("imq", 30, 3, 1),
            ("gauss", 10, 1, 1),
            ("matern", 30, 2, 1),
            ("gauss", 30, 8, 1),
        ]
    }
    models["layers"] = ks.surrogate(X, problems.front(X), max_centers=30, layers=True)[0]
    slopes = np.cos(X[:100])
    models["gradients"], _ = ks.interpolate(
        X[:100], np.sin(X[:100]).sum(axis=1), ks.kernel("matern", k=3), gradients=slopes, reg=1e-8
    )
    for name, model in models.items():
        Z = points(2000, model.d)
        first, second = best_in_turns([partial(f, model, Z) for f in (ks.jacobian, ks.hessian)])
        print(f"| {name} | {model.d} | {second / first:.1f} |", flush=True)
    ks.set_threads(before)


def mex():
    """One point in Octave, for 100 centres in 3 inputs."""
    timing = "x = rand(1, 3); m_mex(x); tic; for i = 1:1e5, y = m_mex(x); end; disp(10 * toc)"
    with tempfile.TemporaryDirectory() as folder:
        ks.export_c(random_model(ks.kernel("gauss"), 100, 3, 3), Path(folder) / "m.c", mex=True)
        subprocess.run(["mkoctfile", "--mex", "m_mex.c"], cwd=folder, check=True)
        printed = subprocess.check_output(["octave-cli", "--norc", "--eval", timing], cwd=folder)
    print(f"  {float(printed):.1f} us")


SECTIONS = exported, single, error_bars, pointer, hessians, mex
