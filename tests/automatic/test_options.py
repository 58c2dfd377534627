"""`surrogate` and `compress` do what their options say, or say why not."""

import numpy as np
import pytest
from designs import rms
from helpers import assert_close

import kersur as ks
from kersur._automatic.candidates import gradients
from kersur._runtime import budget

PLAIN = {"input_warps": False, "output_warps": False, "oblique": False, "additive": False}
X, T = np.split(np.random.default_rng(1).random((1060, 3)), [60])


def ridge(X):
    return np.sin(X @ [2, 3, -2])


def additive(X):
    return np.sin(5 * X + [0, 1, 2]).sum(axis=1)


def test_moved_centres_get_no_matrix_gamma_if_that_is_forbidden():
    model, info = ks.surrogate(X, ridge(X), max_centers=6, **PLAIN)
    assert (np.ndim(model.kernel.gamma), info.structure.free_centers) == (1, True)


@pytest.mark.parametrize(
    ("groups", "wanted"), [(False, [[0], [1]]), (True, [[0, 1]]), ([[1], [0]], [[0], [1]])]
)
def test_groups(groups, wanted):
    model, _ = ks.surrogate(X, np.outer(ridge(X), [1, 2]), groups=groups, **PLAIN)
    assert sorted(map(sorted, model.groups)) == wanted


def test_free_centres_are_obeyed_where_a_sum_would_win():
    assert ks.surrogate(X, additive(X), free_centers=True)[1].structure.free_centers
    with pytest.warns(UserWarning, match="free_centers has no effect"):
        ks.surrogate(X, additive(X), free_centers=True, additive=True)


def test_a_structure_lets_centres_move():
    structure = ks.surrogate(X, ridge(X), **PLAIN)[1].structure
    model, info = ks.surrogate(X, ridge(X), structure=structure, max_centers=8)
    assert info.structure.free_centers
    assert rms(model(T) - ridge(T)) < 0.02


def test_a_structure_from_a_few_noisy_runs_is_tuned_again(rng):
    def wavy(X):
        return np.cos(7 * X[:, 0]) * np.sin(3 * X[:, 1])

    early = ks.surrogate(X[:20], wavy(X[:20]) + 0.3 * rng.standard_normal(20), **PLAIN)[1]
    again, _ = ks.surrogate(T[:150], wavy(T[:150]), structure=early.structure)
    fresh, _ = ks.fit(T[:150], wavy(T[:150]))
    assert rms(again(X) - wavy(X)) < 3 * rms(fresh(X) - wavy(X))


def test_warps_by_the_names_of_a_series_and_through_scikit_learn():
    pd, _, adapters = map(pytest.importorskip, ("pandas", "sklearn", "kersur.sklearn"))
    runs, y = pd.DataFrame(1 + X, columns=list("abc")), pd.Series(2 + ridge(X), name="lift")
    options = PLAIN | {"input_warps": {"b": "log"}, "output_warps": {"lift": "log"}}
    regressor = adapters.SurrogateRegressor(**options).fit(runs, y)
    for info in regressor.info_, ks.surrogate(runs, y, **options)[1]:
        assert "b: log(b)" in str(info)
        assert "log(lift)" in str(info)


def test_gradients_that_fail_get_a_warning(monkeypatch):
    def singular(*arguments):
        raise ks.NumericalError("It is singular.")

    monkeypatch.setattr(gradients, "approximate_interpolant", singular)
    slopes = np.outer(np.cos(X @ [2, 3, -2]), [2, 3, -2])
    with pytest.warns(UserWarning, match="could not use the gradients"):
        ks.surrogate(X[:20], ridge(X[:20]), gradients=slopes[:20], **PLAIN)


@pytest.mark.exhaustive
def test_gradients_count_beside_very_many_samples(rng):
    x = rng.random(10_500)
    y = np.sin(9 * x) + 0.3 * rng.standard_normal(len(x))
    _, info = ks.surrogate(x, y, gradients=9 * np.cos(9 * x), max_centers=300, **PLAIN)
    assert np.isfinite(info.gradient_errors).all()
    assert "gradients" in str(info)


def test_compress_keeps_the_stages_of_a_surrogate():
    def simulate(X):
        return np.c_[np.exp(4 * X[:, 0] * X[:, 1]), np.sin(3 * X[:, 2]) + X[:, 0]]

    options = PLAIN | {"input_warps": "log", "output_warps": ["log", None], "groups": False}
    large, _ = ks.surrogate(10**X, simulate(X), **options)
    small, info = ks.compress(large, 10**X, simulate(X), max_centers=16)
    assert (small.input_warps, small.output_warps) == (large.input_warps, large.output_warps)
    assert len(small.centers) == info.size <= 16
    assert_close(small(10**T), simulate(T), 0.02)
    low, high = ks.interval(small, 10**T)
    assert np.mean((low <= simulate(T)) & (simulate(T) <= high)) > 0.7


@pytest.mark.exhaustive
def test_compress_takes_a_field_and_a_sum():
    def field(X):
        return np.sin(np.linspace(0, 2, 40) * X[:, :1] + X[:, 1:2]).reshape(-1, 5, 8)

    for simulate, options in (field, PLAIN), (additive, {"additive": True}):
        large, _ = ks.surrogate(X, simulate(X), **options)
        small, info = ks.compress(large, X, simulate(X), max_centers=40)
        assert info.size <= 40
        assert_close(small(T), simulate(T), 0.05)


class TestMaxTime:
    def test_ample_time_changes_nothing(self):
        (free, _), (limited, info) = (ks.surrogate(X, ridge(X), max_time=t) for t in (None, 1e6))
        assert np.array_equal(free(T), limited(T))
        assert info.skipped == ()

    def test_no_time_gives_a_useful_model_and_says_what_it_skipped(self):
        with pytest.warns(UserWarning, match="smallest useful run"):
            model, info = ks.surrogate(T, ridge(T), max_time=1e-6)
        assert "oblique directions" in info.skipped
        assert "Skipped for lack of time" in str(info)
        assert rms(model(X) - ridge(X)) < min(0.2, 3 * info.rmse)

    def test_a_wide_field_with_no_time(self):
        Y = np.sin(np.outer(ridge(T[:200]), np.linspace(1, 2, 3000)))
        Y[17] += 1000
        with pytest.warns(UserWarning) as caught:
            model, info = ks.surrogate(T[:200], Y, max_time=1e-6)
        assert any("smallest useful run" in str(each.message) for each in caught)
        assert info.outliers.tolist() == [17]
        assert rms(model(T[18:200]) - Y[18:]) < 0.5 * Y[18:].std()

    def test_a_slower_machine_uses_fewer_samples(self, monkeypatch):
        monkeypatch.setattr(budget, "_seconds_per_operation", lambda: 1e-6)
        with budget.Budget.of(8.0):
            assert budget.affordable_rows(1000, 1) in (199, 200)

    @pytest.mark.parametrize("bad", [0, -1, np.nan, "soon"])
    def test_bad_values(self, bad):
        with pytest.raises((ValueError, TypeError), match="max_time"):
            ks.surrogate(X, ridge(X), max_time=bad)
