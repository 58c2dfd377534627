"""The data that benchmarks share."""

import os
from pathlib import Path

import numpy as np

# rule: (gamma, reg), as the paper's search chose them.
SPINE_SETTINGS = {"P": (0.049, 1e-11), "f": (0.043, 1e-11), "f/P": (0.062, 1e-9)}


def spine(split=0, is_whole=False):
    """X, Y, Xtest, Ytest; or None without KERSUR_DATA. The whole set trains on all other rows."""
    path = Path(os.environ.get("KERSUR_DATA", "missing")) / "spine.npz"
    if not path.exists():
        return None
    data = np.load(path)
    train, test = data["train"][split], data["test"][split]
    train = np.setdiff1d(np.arange(len(data["X"])), test) if is_whole else train
    return data["X"][train], data["Y"][train], data["X"][test], data["Y"][test]


def real_set(name, split=0, with_gradients=False):
    """X, Y, Xtest, Ytest of a file in the folder `sets`; or None without it."""
    path = Path(os.environ.get("KERSUR_DATA", "missing")) / "sets" / f"{name}.npz"
    if not path.exists():
        return None
    data = np.load(path)
    X, Y, test = data["X"].astype(float), data["Y"].astype(float), data["test"][split]
    return X[~test], Y[~test], X[test], Y[test], *([data["dY"][~test]] if with_gradients else [])


def smooth_outputs(X):
    bump = np.exp(-3 * ((X - 0.5) ** 2).sum(axis=1))
    return np.column_stack(
        [np.sin(3 * X.sum(axis=1)), np.cos(4 * X[:, 0] * X[:, 1]) + X[:, 2], bump]
    )


def smooth_5d(n, seed=0):
    X = np.random.default_rng(seed).random((n, 5))
    return X, smooth_outputs(X)


def wavy_6d(X):
    x = X.T
    return np.sin(5 * x[0] * x[1] + 3 * x[2]) * np.exp(x[3]) + np.cos(7 * x[4] * x[5])


def noisy_8d(n):
    rng = np.random.default_rng(0)
    X = rng.random((n, 8))
    return X, np.sin(3 * X[:, :4].sum(axis=1)) * X[:, 4] + 0.05 * rng.standard_normal(n)


def franke(X):
    x, y = 9 * X.T
    return (
        0.75 * np.exp(-((x - 2) ** 2 + (y - 2) ** 2) / 4)
        + 0.75 * np.exp(-((x + 1) ** 2) / 49 - (y + 1) / 10)
        + 0.5 * np.exp(-((x - 7) ** 2 + (y - 3) ** 2) / 4)
        - 0.2 * np.exp(-((x - 4) ** 2) - (y - 7) ** 2)
    )


def front(X):
    return np.tanh(25 * (X[:, 0] + X[:, 1] ** 2 - 0.8)) * (1 + X[:, 2])


def peak(X):
    return np.sin(3 * X[:, 0]) * X[:, 1] + 1 / (1 + 150 * np.sum((X - 0.35) ** 2, axis=1))


def borehole(X):
    rw, r, Tu, Hu, Tl, Hl, L, Kw = X.T
    log = np.log(r / rw)
    return 2 * np.pi * Tu * (Hu - Hl) / (log * (1 + 2 * L * Tu / (log * rw**2 * Kw) + Tu / Tl))


def otl_circuit(X):
    Rb1, Rb2, Rf, Rc1, Rc2, beta = X.T
    gain = beta * (Rc2 + 9)
    return ((12 * Rb2 / (Rb1 + Rb2) + 0.74) * gain + 11.35 * Rf + 0.74 * Rf * gain / Rc1) / (
        gain + Rf
    )


def piston(X):
    M, S, V0, k, P0, Ta, T0 = X.T
    force, energy = P0 * S + 19.62 * M - k * V0 / S, P0 * V0 * Ta / T0
    V = S / (2 * k) * (np.sqrt(force**2 + 4 * k * energy) - force)
    return 2 * np.pi * np.sqrt(M / (k + S**2 * energy / V**2))


def wing_weight(X):
    Sw, Wfw, A, sweep, q, taper, tc, Nz, Wdg, Wp = X.T
    cosine = np.cos(np.radians(sweep))
    shape = (A / cosine**2) ** 0.6 * taper**0.04 * (100 * tc / cosine) ** -0.3
    return 0.036 * Sw**0.758 * Wfw**0.0035 * q**0.006 * shape * (Nz * Wdg) ** 0.49 + Sw * Wp


def ishigami(X):
    return np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2


# name: (function, lower corner, upper corner)
FUNCTIONS = {
    "Franke": (franke, [0, 0], [1, 1]),
    "borehole": (
        borehole,
        [0.05, 100, 63070, 990, 63.1, 700, 1120, 9855],
        [0.15, 50000, 115600, 1110, 116, 820, 1680, 12045],
    ),
    "OTL circuit": (otl_circuit, [50, 25, 0.5, 1.2, 0.25, 50], [150, 70, 3, 2.5, 1.2, 300]),
    "piston": (
        piston,
        [30, 0.005, 0.002, 1000, 90000, 290, 340],
        [60, 0.02, 0.01, 5000, 110000, 296, 360],
    ),
    "wing weight": (
        wing_weight,
        [150, 220, 6, -10, 16, 0.5, 0.08, 2.5, 1700, 0.025],
        [200, 300, 10, 10, 45, 1, 0.18, 6, 2500, 0.08],
    ),
    "Ishigami": (ishigami, [-np.pi] * 3, [np.pi] * 3),
}


def sampled(name, n, noise, seed=0):
    """Uniform samples with noise relative to the deviation, and 2000 exact test samples."""
    function, low, high = FUNCTIONS[name]
    rng = np.random.default_rng(seed)
    X, Xtest = (rng.uniform(low, high, (count, len(low))) for count in (n, 2000))
    y = function(X)
    return X, y + noise * y.std() * rng.standard_normal(n), Xtest, function(Xtest)


def forrester(X):
    return (6 * X[:, 0] - 2) ** 2 * np.sin(12 * X[:, 0] - 4)


def currin(X):
    x, y = X.T
    rational = (2300 * x**3 + 1900 * x**2 + 2092 * x + 60) / (100 * x**3 + 500 * x**2 + 4 * x + 20)
    return (1 - np.exp(-1 / (2 * np.maximum(y, 1e-9)))) * rational


def _coarse_currin(X):
    return np.mean(
        [currin(np.add(X, [a, b])) for a in (-0.05, 0.05) for b in (-0.05, 0.05)], axis=0
    )


def park_a(X):
    a, b, c, d = X.T
    return np.sqrt(a**2 + (b + c**2) * d) / 2 - a / 2 + (a + 3 * d) * np.exp(1 + np.sin(c))


def _coarse_park_a(X):
    a, b, c, _ = X.T
    return (1 + np.sin(a) / 10) * park_a(X) - 2 * a + b**2 + c**2 + 0.5


def park_b(X):
    a, b, c, d = X.T
    return 2 / 3 * np.exp(a + b) - d * np.sin(c) + c


def _unit_borehole(X, factor=2 * np.pi, shift=1.0):
    _, low, high = FUNCTIONS["borehole"]
    rw, r, Tu, Hu, Tl, Hl, L, Kw = (low + X * np.subtract(high, low)).T
    log = np.log(r / rw)
    return factor * Tu * (Hu - Hl) / (log * (shift + 2 * L * Tu / (log * rw**2 * Kw) + Tu / Tl))


def branin(X):
    x, y = 15 * X[:, 0] - 5, 15 * X[:, 1]
    bowl = (y - 5.1 * x**2 / (4 * np.pi**2) + 5 * x / np.pi - 6) ** 2
    return bowl + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10


# name: (fine function, coarse function, inputs), on the unit cube
TWO_FIDELITIES = {
    "Forrester": (forrester, lambda X: forrester(X) / 2 + 10 * X[:, 0] - 10, 1),
    "Currin": (currin, _coarse_currin, 2),
    "Branin": (branin, lambda X: branin(0.95 * X + 0.02) + 30 * X[:, 0] - 40 * X[:, 1], 2),
    "Park A": (park_a, _coarse_park_a, 4),
    "Park B": (park_b, lambda X: 1.2 * park_b(X) - 1, 4),
    "borehole": (_unit_borehole, lambda X: _unit_borehole(X, 5, 1.5), 8),
}
