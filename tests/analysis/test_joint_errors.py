"""`covariance`, `sample_paths`, and the model's share in the errors of integrals and indices."""

import functools
import itertools
import math
import pickle

import numpy as np
import pytest
from helpers import assert_close, differences, shared_letters
from scipy import stats

import kersur as ks
from kersur._models.base import error_model_of

TIMES = np.linspace(0.1, 1, 30)
POINTS = np.random.default_rng(1).random((12, 2))


def wave(X):
    return np.sin(5 * X[:, 0]) * np.exp(X[:, 1]) + np.abs(X[:, 0] - X[:, 1]) ** 1.5


def curve(X):
    return np.exp(-3 * X[:, :1] * TIMES) * np.cos((4 + 4 * X[:, 1:]) * TIMES)


@functools.cache
def trained(kind):
    X = np.random.default_rng(0).random((160 if kind == "layers" else 30, 2))
    both = np.c_[np.exp(3 * wave(X)), wave(X)]
    calls = {
        "plain": lambda: ks.fit(X, wave(X)),
        "thinned": lambda: ks.fit(X, wave(X), max_centers=8),
        "curve": lambda: ks.fit(X, curve(X)[:, 10:20]),
        "basis": lambda: ks.surrogate(X, curve(X), basis=3),
        "warps": lambda: ks.surrogate(X, both, output_warps=["log", None]),
        "average": lambda: ks.surrogate(X, both),
        "period": lambda: ks.surrogate(X, np.sin(2 * np.pi * X[:, 0]) * wave(X), periods={0: 1}),
        "layers": lambda: ks.surrogate(X, wave(X), layers=True, max_centers=8),
    }
    return calls[kind]()[0]


KINDS = ["plain", "thinned", "curve", "basis", "warps", "average", "period", "layers"]


@pytest.mark.parametrize("kind", KINDS)
def test_the_covariance_is_definite_and_has_std_on_its_diagonal(kind):
    model = trained(kind)
    C = ks.covariance(model, X := np.r_[POINTS, POINTS + 1e-9])
    assert C.shape == (24, 24) if model(X).ndim == 1 else (model.q, 24, 24)
    for own, deviations in zip(
        C.reshape(-1, 24, 24), ks.std(model, X).reshape(24, -1).T, strict=True
    ):
        assert np.allclose(own.diagonal(), deviations**2, rtol=1e-9, atol=0)
        correlations = own / np.outer(deviations, deviations)
        assert np.linalg.eigvalsh(correlations).min() > -1e-9 and np.allclose(own, own.T)
        assert correlations.diagonal(12).min() > 0.9  # no part of it is white noise


def test_the_covariance_is_that_of_a_dense_solve():
    (spread,) = error_model_of(model := trained("plain")).spreads
    K = functools.partial(ks.kernel_matrix, spread.kernel)
    S, ridge = spread.points, np.diag(spread.ridge)
    wanted = K(POINTS) - K(POINTS, S) @ np.linalg.solve(K(S) + ridge, K(S, POINTS))
    error = np.abs(ks.covariance(model, POINTS) - spread.signal**2 * wanted).max()
    assert error <= 1.001 * spread.loss[0] ** 2 + 1e-10


@pytest.mark.parametrize("kind", KINDS)
def test_paths_scatter_as_the_covariance_says(kind):
    model = trained(kind)
    errors = np.array([path(POINTS) - model(POINTS) for path in ks.sample_paths(model, 200)])
    Z, C = errors / ks.std(model, POINTS), ks.covariance(model, POINTS).reshape(-1, 12, 12)[-1]
    assert 0.85 < np.median(Z.std(axis=0)) < 1.15 and np.abs(np.median(Z, axis=0)).max() < 0.4
    found = np.corrcoef(Z.reshape(200, 12, -1)[..., -1].T)
    assert np.abs(found - C / np.sqrt(np.outer(C.diagonal(), C.diagonal()))).max() < 0.3


@pytest.mark.parametrize("kind", KINDS)
def test_a_path_is_an_ordinary_model(kind, tmp_path):
    path, again = (ks.sample_paths(trained(kind), 2, seed=3)[1] for _ in range(2))
    ks.save(tmp_path / "path.mat", path)
    ks.export_c(path, tmp_path / "path.c")
    for same in again, ks.load(tmp_path / "path.mat"), pickle.loads(pickle.dumps(path)):
        assert np.array_equal(same(POINTS), path(POINTS))
    assert_close(ks.jacobian(path, POINTS), differences(path, POINTS, 1e-3), 2e-3)


def test_the_outputs_of_a_curve_err_together(tmp_path):
    ks.save(tmp_path / "curve.mat", trained("curve"))
    model, X = ks.load(tmp_path / "curve.mat"), np.random.default_rng(2).random((500, 2))
    true = np.corrcoef(((model(X) - curve(X)[:, 10:20]) / ks.std(model, X)).T)
    drawn = np.corrcoef(np.array([path(X[0]) for path in ks.sample_paths(model, 300)]).T)
    assert np.diag(drawn, 1).min() > 0.8 and np.abs(drawn - true).mean() < 0.25


def test_categories_bad_points_and_models_without_errors():
    X = np.c_[np.tile(np.linspace(0, 1, 10), 3), np.repeat([2, 4, 8], 10)]
    model, _ = ks.surrogate(X, np.abs(X[:, 0] - 0.4) * X[:, 1], categories=[1])
    values = [path([0.5, 4]) for path in ks.sample_paths(model, 200)]
    assert np.std(values) == pytest.approx(ks.std(model, [0.5, 4]), rel=0.25)
    C = ks.covariance(model, [[0.5, 2], [np.nan, 4], [0.3, 8]])
    assert np.isnan(C).sum() == 5 and ks.covariance(model, X[:0]).shape == (0, 0)
    for function, argument in (ks.covariance, [0.0]), (ks.sample_paths, 2):
        with pytest.raises(ValueError, match="calibrate"):
            function(ks.expansion(ks.kernel("gauss"), [0.0], [1.0]), argument)
    words = ["ab", "bc", "cd", "de", "ace", "bd", "abc", "e", "ad"]
    text, _ = ks.interpolate(words[:3], [1, 2, 3], ks.kernel(shared_letters), reg=0.1)
    text = ks.calibrate(text, words[3:], np.arange(6.0))
    assert np.allclose(ks.covariance(text, words).diagonal(), ks.std(text, words) ** 2)
    with pytest.raises(TypeError, match="built-in"):
        ks.sample_paths(text, 1)


def product(X):
    """Its factors have the mean 1, and the variances below."""
    return (0.5 + np.abs(4 * X[:, 0] - 2) / 2) * (1 + np.sin(2 * np.pi * X[:, 1]) / 2)


VARIANCES = np.array([1 / 12, 1 / 8])
VARIANCE = np.prod(1 + VARIANCES) - 1


@pytest.mark.exhaustive
@pytest.mark.parametrize("count", [20, 100])
def test_intervals_hold_the_true_integral_deviation_and_indices(count):
    held, inputs = [], [stats.uniform()] * 2
    for seed in range(count):
        X = (rng := np.random.default_rng(seed)).random((60, 2))
        noise, options = 0.05 * (seed % 3 == 1), {"max_centers": 15} if seed % 3 == 2 else {}
        model, _ = ks.fit(X, product(X) + noise * rng.standard_normal(60), **options)
        statistics = ks.propagate(model, inputs, samples=2**13)
        intervals = [
            ks.integrate(model, [(0, 1)] * 2, samples=2**13)[1].interval,
            statistics.mean_interval,
            statistics.std_interval,
            ks.sensitivity(model, inputs, level=0.9, samples=2**13).first_order_interval[:, 0],
        ]
        truths = 1, 1, VARIANCE**0.5, VARIANCES[0] / VARIANCE
        held.append(
            [low <= true <= high for (low, high), true in zip(intervals, truths, strict=True)]
        )
    shares = np.mean(held, axis=0)
    assert shares.min() >= 0.8 and shares.max() <= 0.97 if count == 100 else shares.mean() >= 0.8


def test_the_models_error_can_be_left_out_and_is_shaped_like_the_outputs():
    model = trained("basis")
    own, plain = (ks.integrate(model, [(0, 1)] * 2, model_error=k)[1] for k in (True, False))
    assert own.model_error.shape == (30,) and own.interval.shape == (2, 30)
    assert np.isnan(plain.model_error).all()
    assert np.all(np.ptp(own.interval, axis=0) >= np.ptp(plain.interval, axis=0))
    assert ks.propagate(model, [stats.uniform()] * 2).quantile_intervals.shape == (2, 3, 30)


def test_a_quantile_beyond_the_samples_gets_a_warning():
    with pytest.warns(UserWarning, match="use probability"):
        ks.propagate(trained("plain"), [stats.uniform()] * 2, levels=[0.5, 1 - 1e-6])


def linear_shapley(slopes, C):
    """For a linear Gaussian model, Var E[y | xᵤ] is a Schur complement."""
    d, effects, covariances = len(slopes), np.zeros(len(slopes)), C @ slopes

    def explained(u):
        return covariances[u] @ np.linalg.solve(C[np.ix_(u, u)], covariances[u]) if u else 0

    for j, size in itertools.product(range(d), repeat=2):
        for u in map(list, itertools.combinations(set(range(d)) - {j}, size)):
            effects[j] += (explained([*u, j]) - explained(u)) / (d * math.comb(d - 1, size))
    return effects / (slopes @ covariances)


@pytest.mark.parametrize(("d", "tol"), [(3, 0.003), (8, 0.03)])
def test_shapley_effects_of_a_linear_gaussian_model(d, tol, rng):
    A, units = rng.standard_normal((d, d)), 10.0 ** np.linspace(-2, 2, d)
    C, slopes = A @ A.T, rng.standard_normal(d)
    model = ks.expansion(ks.kernel("linear"), [slopes / units], [1.0])
    normal = stats.multivariate_normal(units, C * np.outer(units, units), allow_singular=True)
    found = ks.sensitivity(model, normal, level=0.999)
    wanted, (low, high) = linear_shapley(slopes, C), found.shapley_interval
    assert np.abs(found.shapley - wanted).max() < tol and np.all((low < wanted) & (wanted < high))
    first = (C @ slopes) ** 2 / C.diagonal() / (slopes @ C @ slopes)
    assert np.abs(found.first_order - first).max() < 0.01 and "Shapley" in repr(found)
