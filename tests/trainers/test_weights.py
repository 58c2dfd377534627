"""A weight of 2 is a repeated row, and 0 a dropped one."""

import numpy as np
import pytest
from helpers import K, assert_close, samples
from scipy.interpolate import RBFInterpolator

import kersur as ks

X, Y = samples(40)
Y = Y + 0.1 * np.random.default_rng(1).standard_normal(Y.shape)
COUNTS = np.random.default_rng(2).integers(0, 4, 40)
WEIGHTS = np.random.default_rng(3).lognormal(size=40)
POINTS = samples(25, seed=5)[0]
k = K("matern", gamma=3)

TRAINERS = {
    "interpolate": (ks.interpolate, {"k": k, "reg": 0.1, "degree": 1}),
    "output_cov": (
        ks.interpolate,
        {"k": k, "reg": 0.1, "degree": 0, "output_cov": np.ones((2, 2))},
    ),
    "vkoga": (ks.vkoga, {"k": k, "reg": 0.1, "tol_f": 0}),
    "refit": (ks.vkoga, {"k": k, "rule": "P", "max_centers": 9, "refit": True}),
    "svr": (ks.svr, {"k": k, "reg": 0.5, "tol": 1e-10}),
    "svr with offset": (ks.svr, {"k": k, "reg": 0.5, "offset": True, "tol": 1e-10}),
    "smo": (ks.svr, {"k": k, "reg": 0.5, "offset": True, "solver": "smo", "tol": 1e-9}),
    "nu": (ks.svr, {"k": k, "reg": 0.5, "nu": 0.4, "tol": 1e-10}),
    "partition": (ks.partition, {"k": k, "reg": 0.1, "degree": 0}),
    "fit": (ks.fit, {}),
}


@pytest.mark.parametrize("name", TRAINERS)
def test_weights_are_repeats(name):
    trainer, options = TRAINERS[name]
    repeated, _ = trainer(X.repeat(COUNTS, axis=0), Y.repeat(COUNTS, axis=0), **options)
    assert_close(trainer(X, Y, weights=COUNTS, **options)[0](POINTS), repeated(POINTS), 1e-4)


@pytest.mark.parametrize("name", ["interpolate", "vkoga", "svr", "partition", "fit"])
@pytest.mark.parametrize("bad", [-1, np.nan])
def test_a_bad_weight_is_named(name, bad):
    trainer, options = TRAINERS[name]
    with pytest.raises(ValueError, match="row 7"):
        trainer(X, Y, weights=np.where(np.arange(40) == 7, bad, 1), **options)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("linear_spline", "linear"), ("quintic", "quintic"), ("thin_plate", "thin_plate_spline")],
)
def test_scipys_smoothing_per_sample(ours, theirs):
    model, _ = ks.interpolate(X, Y, K(ours), reg=0.01, weights=WEIGHTS)
    scipy = RBFInterpolator(X, Y, kernel=theirs, smoothing=0.01 / WEIGHTS)
    assert_close(model(POINTS), scipy(POINTS), 1e-9)


def test_scikit_learns_alpha_and_sample_weight():
    pytest.importorskip("sklearn")
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels
    from sklearn.svm import SVR

    from kersur.sklearn import SVRRegressor

    process = GaussianProcessRegressor(kernels.RBF(0.5**0.5), alpha=0.1 / WEIGHTS, optimizer=None)
    mean, deviation = process.fit(X, Y[:, 0]).predict(POINTS, return_std=True)
    model, _ = ks.interpolate(X, Y[:, 0], K("gauss"), reg=0.1, weights=WEIGHTS)
    assert_close(model(POINTS), mean, 1e-10)
    assert_close(ks.power(model, POINTS), deviation, 1e-10)
    theirs = SVR(gamma=4, C=1, epsilon=0.1, tol=1e-9).fit(X, Y[:, 0], WEIGHTS)
    ours = SVRRegressor(gamma=2, reg=0.5, epsilon=0.1, offset=True).fit(X, Y[:, 0], WEIGHTS)
    assert_close(ours.predict(POINTS), theirs.predict(POINTS), 1e-5)


def test_the_sparse_solver(rng):
    Z, values = samples(1600, 2)
    weights = rng.lognormal(size=1600)
    model, info = ks.interpolate(Z, values, K("wendland", gamma=15), reg=0.1, weights=weights)
    assert info.solver == "sparse"
    assert_close(model(Z) + 0.1 / weights[:, None] * model.coef, values, 1e-9)


def test_indices_are_the_users_rows():
    first = np.flatnonzero(COUNTS)[-1]
    model, info = ks.vkoga(X, Y, k, weights=COUNTS, first=first, max_centers=5)
    assert info.indices[0] == first
    assert np.array_equal(model.centers, X[info.indices])
    model, info = ks.svr(X, Y, k, weights=COUNTS)
    assert np.array_equal(model.centers, X[info.indices])
    with pytest.raises(ValueError, match="weight is 0"):
        ks.vkoga(X, Y, k, weights=COUNTS, first=COUNTS.argmin())


def test_a_start_keeps_its_weights():
    options = {"reg": 0.1, "tol_f": 0}
    first, _ = ks.vkoga(X[:20], Y[:20], k, weights=WEIGHTS[:20], **options)
    both, _ = ks.vkoga(X[20:], Y[20:], k, weights=WEIGHTS[20:], start=first, **options)
    assert_close(both(POINTS), ks.interpolate(X, Y, k, reg=0.1, weights=WEIGHTS)[0](POINTS), 1e-10)


@pytest.mark.parametrize("weights", [WEIGHTS, COUNTS])
@pytest.mark.parametrize("trainer", [ks.interpolate, ks.svr])
def test_searches_weigh_training_and_errors(trainer, weights):
    model, info = ks.crossval(trainer, X, Y, k, {"reg": [0.1]}, error="rmse", weights=weights)
    errors = []
    for test in info.folds:
        kept = np.delete(np.arange(40), test)
        misses = trainer(X[kept], Y[kept], k, reg=0.1, weights=weights[kept])[0](X[test]) - Y[test]
        errors.append(np.sqrt(np.average(np.sum(misses**2, axis=1), weights=weights[test])))
    assert info.error == pytest.approx(np.mean(errors), rel=1e-6)
    assert_close(model(POINTS), trainer(X, Y, k, reg=0.1, weights=weights)[0](POINTS), 1e-6)


def test_validation_samples_have_the_weight_1_by_default():
    model, _ = ks.validate(
        ks.interpolate, X[:30], Y[:30], X[30:], Y[30:], k, {"reg": [0.1]}, weights=WEIGHTS[:30]
    )
    direct, _ = ks.interpolate(X, Y, k, reg=0.1, weights=np.r_[WEIGHTS[:30], np.ones(10)])
    assert_close(model(POINTS), direct(POINTS))
