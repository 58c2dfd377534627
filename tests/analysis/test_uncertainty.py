import pickle

import numpy as np
import pytest
from helpers import ROOT, K, assert_close, model_zoo, mostly_exhaustive, samples
from scipy import stats

import kersur as ks
from kersur._solvers import power_function

PLAIN = {"input_warps": False, "oblique": False, "additive": False}
POINTS, VALUES = samples(2000, 2, seed=9)


def coverage(model, X, Y, level=0.9):
    low, high = ks.interval(model, X, level=level)
    return np.mean((low <= Y) & (high >= Y), axis=0)


def noisy(Y, seed):
    return Y * [1, 1e4] + [0.05, 1e3] * np.random.default_rng(seed).standard_normal(Y.shape)


@pytest.fixture(scope="module")
def fitted():
    X, Y = samples(200, 2)
    return ks.fit(X, noisy(Y, 0))[0]


def test_noise_and_error_are_told_apart_in_the_users_units(fitted):
    error = np.sqrt(np.mean((fitted(POINTS) - VALUES * [1, 1e4]) ** 2, axis=0))
    assert np.sqrt(np.mean(ks.std(fitted, POINTS) ** 2, axis=0)) == pytest.approx(error, rel=0.5)
    assert ks.std(fitted, [0.5, 0.5], noise=True) == pytest.approx([0.05, 1e3], rel=0.2)
    for level in (0.5, 0.9, 0.97):
        assert coverage(fitted, POINTS, noisy(VALUES, 1), level) == pytest.approx(
            [level] * 2, abs=0.08
        )


def test_it_widens_away_from_the_data_and_with_the_level(fitted):
    assert (np.diff(ks.std(fitted, [[0.5, 0.5], [1.2, 1.2], [3, 3]]), axis=0) > 0).all()
    highs = [ks.interval(fitted, [0.5, 0.5], level=p)[1] for p in (0.01, 0.5, 0.93, 1 - 1e-9)]
    assert (np.diff(highs, axis=0) > 0).all()


def test_one_point_a_batch_and_bad_points(fitted):
    batch = ks.std(fitted, np.r_[POINTS[:3], [[np.nan, 0]]])
    assert_close(ks.std(fitted, POINTS[1]), batch[1], 1e-8)
    assert np.isnan(batch).any(axis=1).tolist() == [False] * 3 + [True]
    assert ks.interval(fitted, POINTS[:0])[0].shape == (0, 2)


def test_files_and_pickles_keep_it(fitted, tmp_path):
    ks.save(tmp_path / "m.mat", fitted)
    for again in (ks.load(tmp_path / "m.mat"), pickle.loads(pickle.dumps(fitted))):
        assert np.array_equal(ks.interval(again, POINTS), ks.interval(fitted, POINTS))


def test_models_used_in_turn_keep_their_factors(fitted, monkeypatch):
    models = [fitted, pickle.loads(pickle.dumps(fitted))]
    before = [(ks.std(m, POINTS[0]).tolist(), ks.power(m, POINTS[0])) for m in models]
    monkeypatch.setattr(power_function, "DenseSystem", None)
    assert before == [(ks.std(m, POINTS[0]).tolist(), ks.power(m, POINTS[0])) for m in models]


@pytest.mark.parametrize("how", ["thinned", "compressed", "surrogate"])
@pytest.mark.exhaustive
def test_what_a_small_model_loses_is_in_it(how):
    X, Y = samples(500, 2)
    if how == "compressed":
        model, _ = ks.compress(ks.fit(X, Y)[0], X, Y, max_centers=12)
    else:
        model, _ = (ks.fit if how == "thinned" else ks.surrogate)(X, Y, max_centers=12)
    assert coverage(model, POINTS, VALUES).mean() == pytest.approx(0.9, abs=0.08)
    error = np.sqrt(np.mean((model(POINTS) - VALUES) ** 2, axis=0))
    assert np.median(ks.std(model, POINTS), axis=0) == pytest.approx(error, rel=0.6)
    assert (ks.std(model, [9, 9]) > 0.2 * VALUES.std(axis=0)).all()


def test_intervals_follow_a_warp(rng):
    x, z = np.split(rng.random(1100), [100])
    y, true = (np.exp(9 * u + 0.2 * rng.standard_normal(len(u))) for u in (x, z))
    model, _ = ks.surrogate(x, y, output_warps="log", **PLAIN)
    low, high = ks.interval(model, z)
    assert_close(low * high, model(z) ** 2, 1e-9)
    assert coverage(model, z, true) == pytest.approx(0.9, abs=0.08)
    assert np.median(ks.std(model, z, noise=True) / model(z)) == pytest.approx(0.2, rel=0.25)


def test_a_truncated_basis(rng):
    def field(X):
        return np.sin((2 + 5 * X[:, :1]) * np.linspace(0, 1, 60) + X[:, 1:]).reshape(-1, 3, 20)

    X, Z = np.split(rng.random((260, 2)), [60])
    model, _ = ks.surrogate(X, field(X), basis=3, **PLAIN)
    for each in (model, ks.calibrate(model, Z, field(Z))):
        assert ks.std(each, Z[0]).shape == (3, 20)
        assert coverage(each, POINTS, field(POINTS)).mean() == pytest.approx(0.9, abs=0.07)


@pytest.mark.parametrize(
    "name", [name for name in model_zoo() if not name[0].isdigit()] + ["1-gauss"]
)
def test_any_model_can_be_calibrated(name):
    rng = np.random.default_rng(31)
    model, (X, Z) = model_zoo()[name], np.split(rng.random((1500, 3)), [500])
    Y, true = (
        model(U + 0.01 * rng.standard_normal(U.shape)) + 1e-9 * rng.random(model(U).shape)
        for U in (X, Z)
    )
    if (bounds := getattr(model, "output_bounds", None)) is not None:
        Y, true = np.clip(Y, *bounds), np.clip(true, *bounds)
    calibrated = ks.calibrate(model, X, Y)
    assert np.array_equal(calibrated(Z), model(Z))
    assert np.abs(coverage(calibrated, Z, true) - 0.9).max() < 0.06


def test_models_without_errors_say_so():
    old = ks.load(ROOT / "tests" / "data" / "version1" / "greedy.mat")
    for call in (ks.std, ks.interval, lambda model, X: ks.design(X, model, 1)):
        with pytest.raises(ValueError, match="calibrate"):
            call(old, old.centers)
    model, _ = ks.interpolate(*samples(20), K("matern"))
    with pytest.warns(UserWarning, match="has seen"):
        ks.calibrate(model, *samples(20))
    with pytest.raises(ValueError, match="at least 5"):
        ks.calibrate(model, *samples(2))


def test_design_is_greedy_in_the_posterior_variance():
    X, Y = samples(15, 2)
    model, _ = ks.interpolate(X, Y, k := K("matern", gamma=4))
    model = ks.calibrate(model, *samples(30, 2, seed=3))
    wanted = ks.design(POINTS, k, 8, start=X)
    assert np.array_equal(ks.design(POINTS, model, 8), wanted)
    assert np.array_equal(ks.design(POINTS, model, 5, start=POINTS[wanted[:3]]), wanted[3:])


def test_plots(fitted):
    pytest.importorskip("matplotlib")
    band = ks.plot.slice1d(fitted, output=0, at=[0, 0.5], level=0.9).collections[0]
    x, y = band.get_paths()[0].vertices[1]
    assert y == pytest.approx(ks.interval(fitted, [x, 0.5])[0][0])
    curve = ks.plot.calibration(fitted, POINTS, noisy(VALUES, 1)).lines[1]
    assert curve.get_ydata()[8] == coverage(fitted, POINTS, noisy(VALUES, 1))[1]


class TestSensitivity:
    def test_ishigami(self, rng):
        X = rng.uniform(-np.pi, np.pi, (1200, 3))
        y = np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2
        model, _ = ks.interpolate(X, y, K("gauss", gamma=[0.3, 0.6, 0.25]), reg=1e-11)
        result = ks.sensitivity(model, [stats.uniform(-np.pi, 2 * np.pi)] * 3, level=0.999)
        first, second, joint = (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, np.pi**8 * 8 / 22500
        wanted = np.array([[first, second, 0], [first + joint, second, joint]]) / (
            first + second + joint
        )
        low, high = np.stack([result.first_order_interval, result.total_interval], axis=1)
        assert ((low < wanted) & (wanted < high) & (high - low < 0.03)).all()

    def test_names_fixed_inputs_and_constant_outputs(self):
        pd = pytest.importorskip("pandas")
        X = pd.DataFrame(samples(30)[0], columns=["a", "b", "c"])
        Y = np.column_stack([1e9 + X @ [1, 3, 5], np.zeros(30)])
        model, _ = ks.interpolate(X, Y, K("cubic"))
        result = ks.sensitivity(model, {"c": 0.5, "b": stats.uniform(), "a": stats.uniform()})
        assert_close(result.total, np.array([[0.1, 0.9, 0], [0, 0, 0]]), 1e-2)
        assert result["b"][0][0] == pytest.approx(0.9, abs=0.01)
        assert "  b  0.90" in str(result)


@pytest.mark.parametrize("trainer", mostly_exhaustive([ks.fit, ks.surrogate], ks.fit))
def test_intervals_include_what_thinning_lost_where_the_model_is_best(trainer):
    """A kink rules the RMSE, so thinning may add far more than the error everywhere else."""
    x, z = np.split(np.random.default_rng(0).random(2200), [200])
    model, info = trainer(x, np.abs(x - 0.3))
    assert info.size < 200
    assert 0.85 < coverage(model, z, np.abs(z - 0.3)) < 0.98
