import tracemalloc

import numpy as np
import pytest
from helpers import K, assert_close, formula, samples

import kersur as ks

X, Y = samples(120)
k = K("gauss", gamma=1.5)


@pytest.mark.parametrize("reg", [3, 1e-2, 1e-4])
@pytest.mark.parametrize("outputs", [[0], [0, 1], [0, 1, 0]])
@pytest.mark.parametrize("k", [k, K("matern", k=1, gamma=3), K("polynomial")], ids=repr)
def test_the_conditions_for_the_optimum(k, outputs, reg):
    model, info = ks.lasso(X, Y[:, outputs], k, reg=reg)
    residual = Y[:, outputs] - formula(k, X, model.centers) @ model.coef
    pulls, norms = formula(k, X, X) @ residual, np.linalg.norm(model.coef, axis=1, keepdims=True)
    assert np.linalg.norm(pulls, axis=1).max() < reg * (1 + 2e-3)
    assert_close(pulls[info.indices], reg * model.coef / norms, 2e-3)
    assert info.objective == pytest.approx(np.sum(residual**2) / 2 + reg * norms.sum())
    assert (info.reason, info.gap < 1e-6) == ("tol", True)


def test_scikit_learns_path():
    linear_model = pytest.importorskip("sklearn.linear_model")
    A = formula(k, X, X)
    coef = linear_model.LassoLars(0.01 / 120, fit_intercept=False).fit(A, Y[:, 0]).coef_
    model, info = ks.lasso(X, Y[:, 0], k, reg=0.01)
    assert np.array_equal(info.indices, np.flatnonzero(np.abs(coef) > 1e-9))
    assert_close(model(X), A @ coef, 1e-4)
    assert info.objective <= np.sum((A @ coef - Y[:, 0]) ** 2) / 2 + 0.01 * np.abs(coef).sum()


def test_max_centers_stops_along_the_path():
    model, info = ks.lasso(X, Y, k, max_centers=15)
    assert (len(model.centers), info.reason) == (15, "max_centers")
    assert_close(model(X), ks.lasso(X, Y, k, reg=info.reg)[0](X), 1e-4)
    assert ks.lasso(X, Y, k, reg=5, max_centers=99)[1].reg == pytest.approx(5)


def test_weights_units_repeats_and_nothing_to_fit(rng):
    counts = rng.integers(0, 3, 120)
    repeated, _ = ks.lasso(X.repeat(counts, axis=0), Y.repeat(counts, axis=0), k, reg=0.1)
    assert_close(ks.lasso(X, 1e80 * Y, k, reg=1e79, weights=counts)[0](X) / 1e80, repeated(X), 1e-4)
    assert (
        len(ks.lasso(X, Y, k, reg=1e9)[0].centers)
        == len(ks.lasso(X, 0 * Y, k, max_centers=3)[0].centers)
        == 0
    )
    with pytest.raises(TypeError, match="reg or max_centers"):
        ks.lasso(X, Y, k)


def test_warm_starts_change_nothing():
    def cold(X, Y, k, reg):
        return ks.lasso(X, Y, k, reg=reg)

    warm, plain = (
        ks.crossval(f, X, Y, k, {"reg": [0.01, 1]}, folds=2)[1] for f in (ks.lasso, cold)
    )
    assert_close(warm.errors, plain.errors, 1e-3)


def test_it_needs_no_square_matrix():
    tracemalloc.start()
    ks.lasso(*samples(5000), k, reg=300)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e7  # it would take 2e8
