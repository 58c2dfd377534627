import numpy as np
import pytest
from designs import rms
from helpers import K, assert_close, differences

import kersur as ks
from benchmarks import problems, real_data

TEST = np.random.default_rng(9).random((500, 2))


def fine(X):
    return np.sin(8 * X[:, 0]) * np.cos(3 * X[:, 1]) + X[:, 0]


def coarse(X):
    return 0.8 * fine(X) + 0.2 * X[:, 1] - 1


def points(n, seed):
    return np.random.default_rng(seed).random((n, 2))


X, XC = points(10, 0), points(80, 1)


def error(model, function=fine):
    return rms(model(TEST) - function(TEST)) / function(TEST).std()


def test_coarse_runs_help(tmp_path):
    model, info = ks.surrogate(X, fine(X), coarse=(XC, coarse(XC)))
    assert info.coarse_helped and "The coarse runs helped" in repr(info)
    assert error(model) < 0.01 < 0.3 < error(ks.surrogate(X, fine(X))[0])
    assert_close(ks.jacobian(model, TEST[:9]), differences(model, TEST[:9], 1e-4), 1e-4)
    ks.save(tmp_path / "m.mat", model)
    np.testing.assert_array_equal(ks.std(ks.load(tmp_path / "m.mat"), TEST), ks.std(model, TEST))
    with pytest.raises(ValueError, match="has learned from coarse runs"):
        ks.compress(model, X, fine(X))


def test_intervals_include_the_error_of_the_coarse_model():
    few = np.r_[X, XC[:15]]  # so it is exact at the fine points, and poor between them
    model, info = ks.surrogate(X, fine(X), coarse=(few, coarse(few)))
    low, high = ks.interval(model, TEST)
    assert info.coarse_helped and info.rmse > rms(model(TEST) - fine(TEST)) / 3
    assert np.mean((low <= fine(TEST)) & (fine(TEST) <= high)) > 0.75


def test_three_fine_runs_suffice():
    model, _ = ks.surrogate(X[:3], fine(X[:3]), coarse=(XC, fine(XC) + 0.3))
    assert error(model) < 0.01


def test_the_function_of_forrester():
    function, cheap, _ = problems.TWO_FIDELITIES["Forrester"]
    x, xc = np.array([[0], [0.4], [0.6], [1]]), np.linspace(0, 1, 21)[:, None]
    assert error_1d(ks.surrogate(x, function(x), coarse=(xc, cheap(xc)))[0], function) < 0.02


def error_1d(model, function):
    return error(lambda X: model(X[:, :1]), function)


@pytest.mark.parametrize("kind", ["unrelated", "noise", "constant"])
def test_useless_coarse_runs_cost_nothing(kind, rng):
    useless = {"unrelated": np.cos(9 * XC.sum(1)), "noise": rng.random(80), "constant": np.ones(80)}
    more = points(25, 2)
    model, info = ks.surrogate(more, fine(more), coarse=(XC, useless[kind]))
    assert info.coarse_helped is False and "did not clearly help" in repr(info)
    np.testing.assert_array_equal(model(TEST), ks.surrogate(more, fine(more))[0](TEST))


def test_a_model_or_a_list_of_levels():
    middle = points(25, 3)
    given = ks.interpolate(XC, coarse(XC), K("gauss", gamma=2), reg=1e-10)[0]
    for levels in (given, [(XC, coarse(XC)), (middle, fine(middle) + 0.1)], [given]):
        model, info = ks.surrogate(X, fine(X), coarse=levels)
        assert info.coarse_helped and error(model) < 0.02


def test_a_field_over_decades():
    def field(X, shift=0.0):
        return np.exp(np.outer(3 * fine(X), np.linspace(0.5, 1, 40)) + shift)

    model, _ = ks.surrogate(X, field(X), coarse=(XC, field(XC, 0.4)))
    assert error(model, field) < 0.02 and model(TEST).min() > 0


def test_frames_may_have_their_columns_in_another_order():
    pd = pytest.importorskip("pandas")
    frames = [pd.DataFrame(each, columns=["a", "b"]) for each in (X, XC)]
    model, _ = ks.surrogate(frames[0], fine(X), coarse=(frames[1][["b", "a"]], coarse(XC)))
    assert error(model) < 0.01


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (XC, "must be a pair"),
        ((XC, XC), "same outputs"),
        ((XC[:, :1], XC[:, 0]), "coarse has 1 inputs"),
        ([(XC, XC[:, 0]), ks.expansion(K("gauss"), X, X[:, 0])], "Only the coarsest"),
    ],
)
def test_bad_coarse_runs(given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ks.surrogate(X, fine(X), coarse=given)


@pytest.mark.exhaustive
def test_matter_power_spectra(data_folder):
    assert real_data.goku_error(data_folder) < 0.037


def wavy(X):
    return np.cos(5 * X[:, 0] + 2 * X[:, 1]) * (1 + X[:, 1]) + X[:, 0]


@pytest.mark.exhaustive
def test_good_coarse_runs_are_not_discarded_by_chance():
    """They are biased and noisy. The simplest use of them is their model plus a constant."""
    ratios, coverages = [], []
    for seed in range(8):
        few, many, test = np.split(np.random.default_rng(seed).random((606, 2)), [6, 106])
        values = wavy(many) - 0.2 + 0.05 * np.random.default_rng(seed).standard_normal(100)
        coarse = ks.surrogate(many, values)[0]
        model = ks.surrogate(few, wavy(few), coarse=coarse)[0]
        simplest = coarse(test) + np.mean(wavy(few) - coarse(few))
        ratios.append(rms(model(test) - wavy(test)) / rms(simplest - wavy(test)))
        low, high = ks.interval(model, test)
        coverages.append(np.mean((low <= wavy(test)) & (wavy(test) <= high)))
    assert np.median(ratios) < 1.15 and np.sum(np.array(ratios) > 1.5) <= 1
    assert np.mean(coverages) >= 0.85
