"""Independent references and shared material for the tests."""

import contextlib
import functools
import math
import shutil
import subprocess
import sys
import textwrap
import time
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import kersur as ks
from kersur._checks.samples import Layout

ROOT = Path(__file__).parent.parent
K = ks.kernel

RADIAL = [
    K("gauss", gamma=1.3),
    K("gauss", gamma=[0.5, 2.0, 1.1]),
    *(K("matern", gamma=2.5, k=k) for k in range(8)),
    K("imq", gamma=2),
    K("imq", gamma=[1, 2, 3], beta=-1.7),
    *(K("wendland", gamma=0.9, k=k) for k in range(5)),
    K("wendland", gamma=1.2, k=1, d=6),
]
SHEAR = np.array([[1.5, 0.4, -0.3], [-0.8, 2.0, 0.2], [0.1, 0.6, 1.1]])
OBLIQUE = [
    K("gauss", gamma=SHEAR),
    K("wendland", gamma=0.4 * np.r_[SHEAR, SHEAR[:1]], k=1),
    K("matern", gamma=SHEAR[:2]) * K("imq", gamma=[[2, -1]], columns=[2, 0]) + K("matern", gamma=3),
]
COMBINED = [
    K("gauss", gamma=2) + K("linear"),
    3.0 * K("matern", gamma=2, k=1),
    K("gauss", gamma=2, columns=0) * K("matern", gamma=[3, 2], columns=[2, 1]),
    (K("imq") + 0.5 * K("brownian_bridge", columns=[1, 2]))
    * (K("polynomial", p=3) + K("wendland")),
]
DEFINITE = [*RADIAL, K("brownian_bridge"), *COMBINED, *OBLIQUE]
SEMIDEFINITE = [
    K("linear"),
    K("polynomial", a=0.5, p=3),
    K("polynomial", p=0),
    K("polynomial", p=11),
]
CONDITIONAL = [K("thin_plate", gamma=1.5), K("cubic"), K("multiquadric", gamma=[3, 2, 4])]
CONDITIONAL += [K("linear_spline", gamma=2), K("quintic", gamma=[1, 2, 1.5])]
BUILT_IN = [*DEFINITE, *SEMIDEFINITE, *CONDITIONAL, K("sigmoid", kappa=0.7, nu=-0.2)]


@functools.cache
def wendland_factor(k, d):
    """The power of 1 - r and the polynomial, by integrating its definition exactly in t = 1 - r."""
    terms = np.array([Fraction(0)] * (d // 2 + k + 1) + [Fraction(1)])
    for _ in range(k):
        terms = np.array(
            [0, *(Fraction(c) / (i + 1) for i, c in enumerate(np.convolve(terms, [1, -1])))]
        )
    # In powers of r, the factor that is left after t^(l + k) has no cancellation.
    zeros = np.flatnonzero(terms)[0]
    factor = np.array([Fraction(0)])
    for c in terms[zeros:][::-1] / sum(terms):
        factor = np.polyadd(np.convolve(factor, [-1, 1]), [c])
    return int(zeros), factor


def _wendland(r, k, d):
    power, factor = wendland_factor(k, d)
    return np.maximum(1 - r, 0) ** power * np.polyval(factor.astype(float), r)


def _matern(r, k):
    f = math.factorial
    terms = (f(k + i) / (f(i) * f(k - i)) * (2 * r) ** (k - i) for i in range(k + 1))
    return np.exp(-r) * f(k) / f(2 * k) * sum(terms)


def formula(k, X, Z):
    """The kernel matrix from the textbook formulas."""
    if k.parts:
        parts = [formula(part, X, Z) for part in k.parts]
        return (
            np.sum(parts, axis=0)
            if k.name == "sum"
            else np.prod(parts, axis=0) * k.parameters.get("factor", 1)
        )
    if k.columns:
        X, Z = X[:, k.columns], Z[:, k.columns]
    gamma, steps = np.array(k.parameters.get("gamma", 1)), X[:, None] - Z
    r = np.linalg.norm(steps @ gamma.T if gamma.ndim == 2 else steps * gamma, axis=2)
    return {
        "gauss": lambda: np.exp(-(r**2)),
        "matern": lambda: _matern(r, k.k),
        "imq": lambda: (1 + r**2) ** k.beta,
        "wendland": lambda: _wendland(r, k.k, k.d or X.shape[1]),
        "polynomial": lambda: (X @ Z.T + k.a) ** k.p,
        "linear": lambda: X @ Z.T,
        "sigmoid": lambda: np.tanh(k.kappa * X @ Z.T + k.nu),
        "brownian_bridge": lambda: np.prod(np.minimum(X[:, None], Z) - X[:, None] * Z, axis=2),
        "thin_plate": lambda: r**2 * np.log(np.where(r > 0, r, 1)),
        "cubic": lambda: r**3,
        "linear_spline": lambda: -r,
        "quintic": lambda: -(r**5),
        "multiquadric": lambda: -np.sqrt(1 + r**2),
    }[k.name]()


def wrapped_gauss(X, Z):
    return formula(K("gauss", gamma=2), X, Z)


def shared_letters(X, Z):
    return np.array([[2.0 ** len(set(x) & set(z)) for z in Z] for x in X])


def smooth(X):
    """Two outputs."""
    return np.column_stack([np.sin(3 * X.sum(axis=1)), np.cos(4 * X[:, 0] * X[:, -1]) + X[:, 0]])


def samples(n, d=3, seed=0):
    X = np.random.default_rng(seed).random((n, d))
    return X, smooth(X)


def assert_close(actual, wanted, tol=1e-12):
    """Relative to the largest wanted value."""
    assert np.shape(actual) == np.shape(wanted)
    np.testing.assert_allclose(
        actual, wanted, rtol=0, atol=tol * np.abs(wanted).max(initial=0), equal_nan=False
    )


def differences(function, X, step=1e-6):
    """Central differences, with the input as the last axis."""
    shifts = step * np.eye(X.shape[1])
    return np.stack([(function(X + h) - function(X - h)) / (2 * step) for h in shifts], axis=-1)


def plain_greedy(A_column, diagonal, Y, count, beta=1.0, reg=0.0, stabilize=0.0):
    """The greedy loop as the paper gives it: the oracle for the selection."""
    V, residual, power2, chosen = np.zeros((count, len(Y))), Y.copy(), diagonal + reg, []
    for step in range(count):
        r, P = np.linalg.norm(residual, axis=1), np.sqrt(np.maximum(power2, 1e-300))
        score = r / P if beta == np.inf else r**beta * P ** (1 - beta)
        score[chosen], P[chosen] = -1, 0
        score[stabilize * P.max() > P] = -1
        i = int(score.argmax())
        column = A_column(i) - V[:step, i] @ V[:step]
        column[i] += reg
        V[step] = column / P[i]
        residual -= np.outer(V[step], residual[i] / P[i])
        power2 = power2 - V[step] ** 2
        chosen.append(i)
    return chosen


def random_layers(k, shapes, d=3, q=2, seed=0):
    """A layered model. `shapes` has the number of centres and the rank for each layer."""
    rng, layers, width = np.random.default_rng(seed), [], 1 + d
    for count, rank in shapes:
        layers.append(rng.standard_normal((count, rank, width)) / np.sqrt(rank * width))
        width += count
    centers, coef = rng.random((width - 1 - d, d)), rng.standard_normal((width, q))
    return ks.LayeredExpansion(k, centers, tuple(layers), coef, *rng.random((2, d)) * 2, Layout())


@functools.cache
def model_zoo():
    """One model of each kind that can be saved, on three inputs."""
    rng = np.random.default_rng(1)
    X, Y = samples(60)
    zoo = {
        f"{i}-{k.name}": ks.expansion(k, X[:9], rng.standard_normal((9, 2)))
        for i, k in enumerate(BUILT_IN)
    }
    logs = ks.Warp(shift=-0.1, knee=0.15), None, ks.Warp(shift=1.5, sign=-1, knee=0.1)
    parts = zoo["0-gauss"], ks.interpolate(X[:20], Y[:20, :1], K("imq", gamma=SHEAR), reg=1e-3)[0]
    outputs = ks.Warp(shift=2.0, sign=-1), ks.Warp("positive", knee=0.5), None

    def hermite(k, **options):
        return ks.interpolate(X[:9], Y[:9], k, gradients=differences(smooth, X[:9]), **options)[0]

    basis, box = rng.standard_normal((4, 6)) / 3, np.array([[0.0] * 3, [1.0] * 3])
    return zoo | {
        "surrogate": ks.Surrogate(logs, parts, ((2, 0), (1,)), None, outputs, Layout(), box),
        "surrogate with a basis": ks.Surrogate(
            (None,) * 3, parts, ((0, 1), (2,)), basis, 2 * outputs, Layout(), box
        ),
        "layered": random_layers(K("gauss"), [(9, 1), (7, 1)]),
        "surrogate with layers": ks.Surrogate(
            logs,
            (random_layers(K("imq", beta=-1), [(5, 3), (4, 1)]), parts[1]),
            ((2, 0), (1,)),
            None,
            outputs,
            Layout(),
            box,
        ),
        "surrogate with a period and bounds": ks.Surrogate(
            (None,) * 4,
            (ks.expansion(K("gauss"), rng.random((9, 4)), rng.standard_normal((9, 2))),),
            ((0, 1),),
            None,
            (None, None),
            Layout(),
            box,
            periods=(None, 0.7, None),
            output_bounds=np.array([[-0.1, -np.inf], [0.2, 0.3]]),
        ),
        "hermite": hermite(K("matern", gamma=SHEAR[:2], k=3), reg=1e-3),
        "hermite with a tail": hermite(2 * K("cubic", gamma=[1, 2, 3])),
        "flat": ks.interpolate_flat(X[:25], Y[:25], K("gauss", gamma=[0.1, 0.3, 0.2]))[0],
        "calibrated": ks.calibrate(zoo["0-gauss"], X[20:], Y[20:]),
        "scalar": ks.vkoga(X, Y[:, 0], K("matern"), reg=1e-6, max_centers=10)[0],
        "one centre": ks.expansion(K("gauss", gamma=[2.0], columns=1), X[:1], Y[:1, 0]),
        "offset": ks.svr(X, Y, K("gauss"), offset=True, epsilon=0.1)[0],
        "empty": ks.svr(X, Y, K("gauss"), offset=True, epsilon=9)[0],
        "tail": ks.interpolate(X, Y, K("cubic"), degree=2)[0],
        "oblique tail": ks.interpolate(X, Y, K("cubic", gamma=SHEAR), degree=2)[0],
        "oblique partition": ks.partition(*samples(150), K("cubic", gamma=SHEAR), patch_size=80)[0],
        "partition": ks.partition(*samples(300), K("matern", gamma=3), patch_size=60)[0],
        "partition without tail": ks.partition(
            *samples(200), 2 * K("imq", gamma=3), degree=-1, patch_size=60
        )[0],
    }


def run_python(code, timeout=120, prelude="import numpy as np, kersur as ks\n", **options):
    """The output of a fresh interpreter, which must succeed."""
    program = prelude + textwrap.dedent(code)
    result = subprocess.run(
        [sys.executable, "-c", program],
        capture_output=True,
        text=True,
        timeout=timeout,
        check=False,
        **options,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def octave(folder, code):
    """The entries of the cell R, which the code fills. It may call kersur's .m functions."""
    if not (program := shutil.which("octave-cli") or shutil.which("octave")):
        pytest.skip("needs Octave")
    script = f"addpath('{ROOT / 'matlab_compat'}'); {code}; save -v7 results.mat R"
    result = subprocess.run([program, "--norc", "--eval", script], cwd=folder, capture_output=True)
    assert result.returncode == 0, result.stderr
    return scipy.io.loadmat(folder / "results.mat")["R"][0]


def slow_interpolate(X, Y, k, reg):
    time.sleep(0.05)
    return ks.interpolate(X, Y, k, reg=reg)


def assert_median_below(limit, figure):
    """Judge `figure(seed)` by its median over five seeds, with no more calls than decide that."""
    found = []
    while np.sum(np.less(found, limit)) < 3:
        found.append(figure(len(found)))
        assert np.sum(~np.less(found, limit)) < 3, f"{found} against {limit}"


def mostly_exhaustive(values, *quick):
    """Parameters of a sweep, of which the usual test run takes only the `quick` ones."""
    return [
        value if value in quick else pytest.param(value, marks=pytest.mark.exhaustive)
        for value in values
    ]


@contextlib.contextmanager
def dask_cluster(workers, **options):
    """A client of processes on loopback."""
    dask, distributed = map(pytest.importorskip, ("dask", "distributed"))
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        # Dask gives up on a worker that is down 15 s after a death, even if it was back in between.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        distributed.LocalCluster(
            n_workers=workers, threads_per_worker=1, **local, **options
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client
