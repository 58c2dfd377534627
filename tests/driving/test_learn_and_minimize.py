import pickle

import numpy as np
import pytest
from designs import rms

import kersur as ks
from benchmarks import optimization, problems

SQUARE = [(0, 1), (0, 1)]
TEST = np.random.default_rng(9).random((2000, 2))


def step(x):
    return np.tanh(20 * (x[0] + 0.3 * x[1] - 0.7))


def test_learning_beats_sobol_points_at_a_front():
    model, info = ks.learn(step, SQUARE, max_runs=60, batch=4)
    X = ks.suggest(None, None, SQUARE, 60)
    plain, _ = ks.surrogate(X, step(X.T), oblique=False)
    np.testing.assert_array_equal(info.Y, step(info.X.T))
    assert len(info.X) == 60 and info.converged
    assert rms(model(TEST) - step(TEST.T)) < rms(plain(TEST) - step(TEST.T)) / 2


@pytest.mark.exhaustive
def test_a_confirmed_tolerance_is_true():
    model, info = ks.learn(lambda x: problems.franke(x[None])[0], SQUARE, max_runs=200, tol=5e-3)
    assert info.converged and len(info.X) < 150 and "confirmed tol=0.005" in repr(info)
    assert rms(model(TEST) - problems.franke(TEST)) < 1e-2
    assert pickle.loads(pickle.dumps(info)).rmse == info.rmse <= 5e-3


def test_a_tolerance_below_the_noise_is_not_confirmed(rng):
    with pytest.warns(ks.ConvergenceWarning, match="could not confirm tol=0.01"):
        _, info = ks.learn(lambda x: x + 0.1 * rng.normal(), [(0, 1)], max_runs=45, tol=0.01)
    assert not info.converged and len(info.X) == 45


def test_the_model_has_the_names_levels_periods_and_shape():
    def simulate(x):
        return np.outer([1, 2], np.arange(3)) * np.cos(np.radians(x[0])) * (1 + (x[1] == "b"))

    model, info = ks.learn(
        simulate, {"angle": (0, 360, "periodic"), "kind": ["a", "b"]}, max_runs=30
    )
    assert model.input_names == ("angle", "kind") and info.Y.shape == (30, 2, 3)
    np.testing.assert_allclose(model([400.0, "b"]), simulate([40.0, "b"]), atol=1e-3)


def test_a_narrow_valley():
    def valley(x):
        return 1e4 * (x[0] - x[1] + 0.1) ** 2 + (x[0] + x[1] - 1) ** 2 + (x[2] - 0.3) ** 2

    x, info = ks.minimize(valley, [(0, 1)] * 3, max_runs=35)
    assert info.value == valley(x) == info.Y.min() == info.history[-1] < 1e-5
    assert info.model(x) == pytest.approx(0, abs=1)


@pytest.mark.exhaustive
def test_an_oblique_valley_that_is_no_quadratic():
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]

    def valley(x):
        return np.sum([1, 30, 1000] * np.expm1(axes @ (x - [0.6, -0.4, 0.3])) ** 2)

    values = [ks.minimize(valley, [(-1, 1)] * 3, max_runs=60, seed=s)[1].value for s in range(5)]
    assert np.median(values) < 0.01


def test_a_search_for_the_minimum_begins_at_the_centre():
    _, info = ks.minimize(lambda x: x[0], [(2, 4), (1, 100, "log")], max_runs=3)
    np.testing.assert_allclose(info.X[0], [3, 10])


@pytest.mark.exhaustive
def test_learning_finds_the_shape_of_a_peak():
    model, _ = ks.learn(lambda x: problems.peak(x[None])[0], [(0, 1)] * 3, max_runs=200, seed=1)
    true = problems.peak(Z := np.random.default_rng(0).random((2000, 3)))
    assert rms(model(Z) - true) < 0.01 * true.std()


def test_values_over_decades():
    _, info = ks.minimize(lambda x: np.exp(40 * np.sum((x - 0.3) ** 2)), SQUARE, max_runs=30)
    assert info.value < 1.01


def test_noise(rng):
    x, _ = ks.minimize(lambda x: np.sum((x - 0.3) ** 2) + 0.003 * rng.normal(), SQUARE, max_runs=40)
    assert np.sum((x - 0.3) ** 2) < 0.006


@pytest.mark.exhaustive
def test_constraints():
    simulate, bounds, least = optimization.ENGINEERING["three-bar truss"]
    x, info = ks.minimize(simulate, bounds, max_runs=30)
    assert max(simulate(x)[1:]) <= 0 and info.value == simulate(x)[0] < 1.002 * least


def test_it_says_when_nothing_is_feasible():
    with pytest.warns(ks.ConvergenceWarning, match="no point that meets the constraints"):
        x, info = ks.minimize(lambda x: [x[0], 1.5 - x[0]], [(0, 1)], max_runs=10)
    assert not info.feasible and np.isnan(info.value) and x[0] > 0.95
    assert "No feasible point" in repr(info)


@pytest.mark.exhaustive
def test_integers_and_categories():
    def simulate(x):
        return (x[0] - 7) ** 2 / 20 + {"a": 1, "b": 0, "c": 2}[x[1]] + np.log10(x[2] / 30) ** 2

    x, _ = ks.minimize(simulate, [range(20), ["a", "b", "c"], (1, 1e4, "log")], max_runs=45)
    assert list(x[:2]) == [7, "b"] and x[2] == pytest.approx(30, rel=0.2)


def test_it_stops_when_every_point_has_been_run():
    x, info = ks.minimize(lambda x: abs(x[0] - 2), [range(5)], max_runs=20)
    assert sorted(info.X[:, 0]) == [0, 1, 2, 3, 4] and x[0] == 2


def test_the_bar_and_the_plot_show_the_history(capsys):
    pytest.importorskip("matplotlib")
    _, learned = ks.learn(step, SQUARE, max_runs=24, progress=True)
    _, least = ks.minimize(step, SQUARE, max_runs=8, progress=True)
    shown = capsys.readouterr().err
    assert "RMSE about" in shown and "best -1" in shown
    assert ks.plot.history(learned).get_ylabel() == "expected RMSE"
    np.testing.assert_array_equal(ks.plot.history(least).lines[0].get_ydata(), least.history)
