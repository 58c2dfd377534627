import mpmath
import numpy as np
import pytest
from helpers import K, assert_close, mostly_exhaustive
from scipy.interpolate import BarycentricInterpolator
from scipy.stats import qmc

import kersur as ks

LINE = np.linspace(0, 1, 10)
SETS = {
    "chebyshev": np.cos(np.pi * np.arange(30) / 29)[:, None],
    "halton 2": qmc.Halton(2, scramble=False).random(200),
    "halton 3": qmc.Halton(3, scramble=False).random(200),
    "halton 5": qmc.Halton(5, scramble=False).random(40),
    "grid": np.array([(a, b) for a in LINE for b in LINE]),
    "small grid": np.array([(a, b) for a in LINE[:6] for b in LINE[:3]]),
    "diagonal": np.outer(np.arange(7) / 8, [1, 0.5]),
}


def function(X):
    return np.sin(2 * X.sum(axis=1) + 0.3) + 1 / (2 + X[:, 0] ** 2)


def exact(X, y, gamma, points):
    """By a Cholesky factorisation with enough digits."""
    degree = len(X) if X.shape[1] == 1 else 22
    with mpmath.workdps(40 + int(degree * (3 - 2 * np.log10(np.min(gamma) / 2)))):
        scaled, at = (np.vectorize(mpmath.mpf)(Z) * gamma for Z in (X, points))
        rows, solved = [], []

        def reduced(x):
            row = []
            for z, earlier in zip(scaled, rows, strict=False):
                row.append(
                    (mpmath.exp(-sum((x - z) ** 2)) - mpmath.fdot(row, earlier)) / earlier[-1]
                )
            return row

        for x, value in zip(scaled, y, strict=True):
            row = reduced(x)
            rows.append([*row, mpmath.sqrt(1 - mpmath.fdot(row, row))])
            solved.append((value - mpmath.fdot(row, solved)) / rows[-1][-1])
        return np.array([float(mpmath.fdot(reduced(x), solved)) for x in at])


@pytest.mark.parametrize("width", [1e-6, 0.05, 2])
@pytest.mark.parametrize("name", mostly_exhaustive(SETS, "chebyshev", "small grid", "diagonal"))
def test_against_many_digits(name, width, rng):
    X = SETS[name]
    gamma = width / np.linalg.norm(np.ptp(X, axis=0)) * np.ones(X.shape[1])
    gamma[1:] *= 0.6 if name in ("small grid", "halton 5") else 1
    points = rng.uniform(X.min(axis=0), X.max(axis=0), (8, X.shape[1]))
    model, _ = ks.interpolate_flat(X, function(X), K("gauss", gamma=gamma))
    assert_close(model(points), exact(X, function(X), gamma, points), 1e-8)


def test_the_limit_is_the_polynomial(rng):
    x, y, z = SETS["chebyshev"][:, 0], rng.standard_normal(30), np.linspace(-1, 1, 50)
    model, _ = ks.interpolate_flat(x, y, K("gauss", gamma=1e-200))
    assert_close(model(z), BarycentricInterpolator(x, y)(z), 1e-8)


def test_it_is_interpolate_where_that_works():
    X = np.column_stack([SETS["halton 2"][:15] * [1, 50], np.full(15, 7.0)])
    k, points = K("gauss", gamma=[3, 0.05, 1]), X * 0.99
    assert_close(
        ks.interpolate_flat(X, X[:, :2], k)[0](points),
        ks.interpolate(X, X[:, :2], k)[0](points),
        1e-9,
    )
    assert ks.interpolate_flat([3.0], [2.0], K("gauss"))[0](4.0) == pytest.approx(2 / np.e)


def test_it_cross_validates_and_is_pointed_to():
    X = SETS["halton 2"][:60]
    _, info = ks.crossval(ks.interpolate_flat, X, function(X), K("gauss"), {"gamma": [0.5, 3]})
    assert info.best == {"gamma": 0.5}
    with pytest.raises(ks.NumericalError, match="interpolate_flat"):
        ks.interpolate(X, function(X), K("gauss", gamma=0.01))


@pytest.mark.parametrize(
    ("X", "k", "message"),
    [
        (np.eye(6), K("gauss"), "5 inputs"),
        (np.arange(1002.0).reshape(-1, 2), K("gauss"), "500 points"),
        (LINE, K("gauss", gamma=9), "at most 5"),
        (LINE, K("matern"), "needs a Gaussian"),
        ([0, 1, 1], K("gauss"), "repeated"),
        ([0, 1e-15, 1], K("gauss"), "Use fewer"),
        (qmc.Halton(5, seed=0).random(500), K("gauss", gamma=2), "terms"),
    ],
)
def test_limits(X, k, message):
    with pytest.raises(ValueError, match=message):
        ks.interpolate_flat(X, np.arange(len(X)), k)
