import numpy as np
import pytest
from helpers import mostly_exhaustive
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.spatial.distance import cdist

import kersur as ks

SQUARE, CUBE = [(0, 1)] * 2, [(0, 1)] * 3
SHARES = LinearConstraint(np.ones(3), 1, 1)


def bowl(x):
    return np.sum((x[:2] - [0.3, 0.6]) ** 2)


def never(x):
    raise AssertionError("it must not run")


class TestConstraints:
    def test_shares_are_filled_evenly(self):
        """Uniform shares of five have the mean 1/5 and the variance 2/75."""
        X = ks.suggest(None, None, [(0, 1)] * 5, 60, constraints=LinearConstraint(np.ones(5), 1, 1))
        np.testing.assert_allclose(X.sum(axis=1), 1, atol=1e-11)
        np.testing.assert_allclose(X.mean(axis=0), 0.2, atol=0.025)
        assert X.var(axis=0).mean() == pytest.approx(2 / 75, rel=0.25) and X.min() > 0

    @pytest.mark.parametrize("width", mostly_exhaustive([0, 1e-5], 1e-5))
    def test_a_thin_arc_is_filled_evenly(self, width):
        arc = NonlinearConstraint(lambda x: x @ x, 0.64, 0.64 + width)
        X = ks.suggest(None, None, SQUARE, 16, constraints=arc)
        assert np.all(np.abs(np.sum(X**2, axis=1) - 0.64 - width / 2) <= width / 2 + 1e-11)
        angles = np.sort(np.arctan2(*X.T))
        assert np.diff([0, *angles, np.pi / 2]).max() < 2.2 * np.pi / 2 / 16

    def test_every_kind_of_input(self):
        bounds = {"p": (1, 1e4, "log"), "n": range(1, 9), "kind": ["a", "b"]}
        rules = [
            LinearConstraint([1, 10, 0], ub=100),
            NonlinearConstraint(lambda x: x[1] * (x[2] == "a"), 0, 3),
        ]
        X = ks.suggest(None, None, bounds, 20, constraints=rules)
        assert all(p + 10 * n <= 100 and (kind == "b" or n <= 3) for p, n, kind in X)
        assert set(X[:, 2]) == {"a", "b"}

    def test_very_many_points_and_very_few(self):
        X = ks.suggest(None, None, CUBE, 1500, constraints=SHARES)
        assert len(np.unique(X, axis=0)) == 1500 and np.abs(X.sum(axis=1) - 1).max() < 1e-11
        with pytest.warns(UserWarning, match="only 3 new points"):
            X = ks.suggest(None, None, [range(2)] * 3, 5, constraints=SHARES)
        assert sorted(X.tolist()) == np.eye(3)[::-1].tolist()

    def test_minimize_on_an_equality(self):
        target = np.array([0.6, 0.5, -0.2])  # its projection onto the shares is (0.55, 0.45, 0)
        x, info = ks.minimize(
            lambda x: np.sum((x - target) ** 2), CUBE, max_runs=20, constraints=SHARES
        )
        np.testing.assert_allclose(info.X.sum(axis=1), 1, atol=1e-11)
        np.testing.assert_allclose(x, [0.55, 0.45, 0], atol=1e-3)

    def test_minimize_at_a_curved_boundary(self):
        disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 2)
        x, info = ks.minimize(np.sum, [(-3, 3)] * 2, max_runs=15, constraints=disc)
        assert np.sum(info.X**2, axis=1).max() <= 2
        np.testing.assert_allclose(x, [-1, -1], atol=0.01)

    def test_learn_within_a_triangle(self, rng):
        triangle = LinearConstraint([1, 1], ub=1)
        model, info = ks.learn(
            lambda x: np.sin(3 * x[0]) * x[1], SQUARE, max_runs=80, tol=1e-3, constraints=triangle
        )
        T = rng.dirichlet([1, 1, 1], 200)[:, :2]
        assert info.converged and info.X.sum(axis=1).max() <= 1
        assert np.std(model(T) - np.sin(3 * T[:, 0]) * T[:, 1]) < 2e-3

    @pytest.mark.parametrize(
        ("constraints", "message"),
        [
            (LinearConstraint([1, 1], lb=2.1), "No point was found"),
            ([LinearConstraint([1, 1], 1, 1), LinearConstraint([1, 1], ub=0.9)], "No point"),
            (LinearConstraint([1, 1, 1], ub=1), "3 columns"),
            ({"type": "ineq", "fun": sum}, "must be a LinearConstraint"),
        ],
    )
    def test_bad_ones_are_refused_before_any_run(self, constraints, message, tmp_path):
        with pytest.raises((ValueError, TypeError), match=message):
            ks.minimize(never, SQUARE, max_runs=5, constraints=constraints, log=tmp_path / "log")
        assert not (tmp_path / "log").exists()


class TestEarlierRuns:
    def test_they_inform_and_do_not_count(self, rng, tmp_path):
        X = rng.random((20, 2))
        Y = np.array([[bowl(x)] for x in X])  # a column, where the simulator gives a number
        Y[3] = np.nan
        for _ in range(2):
            _, info = ks.minimize(bowl, SQUARE, max_runs=4, runs=(X, Y), log=tmp_path / "log")
            np.testing.assert_array_equal(info.X[:20], X)
            assert info.Y.shape == (24,) and list(info.failures) == [3] and info.value < 1e-8
        assert (tmp_path / "log").read_text().count("\n") == 5

    def test_a_log_from_other_bounds(self, tmp_path):
        def simulate(x):
            return (x[1] - 0.2) ** 2 + {"a": 0, "b": 0.1, "c": 0.3}[x[0]]

        old = {"x": (0, 1), "kind": ["a", "b", "c"]}
        ks.minimize(lambda x: simulate(x[::-1]), old, max_runs=15, log=tmp_path / "old")
        bounds = {"kind": ["b", "c"], "x": (0.4, 1)}
        with pytest.raises(ValueError, match="runs="):
            ks.minimize(never, bounds, max_runs=5, log=tmp_path / "old")
        x, info = ks.minimize(simulate, bounds, max_runs=5, runs=tmp_path / "old")
        assert "a" in info.X[:15, 0] and "a" not in info.X[15:, 0] and len(info.X) == 20
        assert list(x) == ["b", pytest.approx(0.4)] and info.value == pytest.approx(0.14)
        assert info.model(["a", 0.3]) == pytest.approx(0.01, abs=0.02)

    def test_one_that_breaks_a_constraint_is_never_the_best(self):
        runs, rule = ([[0.3, 0.6]], [0.0]), LinearConstraint([1, 0], lb=0.5)
        x, _ = ks.minimize(bowl, SQUARE, max_runs=12, runs=runs, constraints=rule)
        np.testing.assert_allclose(x, [0.5, 0.6], atol=0.01)

    def test_other_outputs_end_the_call_and_lose_nothing(self):
        with pytest.raises(ValueError, match="runs has 2 outputs") as caught:
            ks.minimize(bowl, SQUARE, max_runs=9, runs=([[0.1, 0.1]], [[1.0, 2.0]]))
        assert caught.value.Y.tolist() == [bowl(caught.value.X[0])]

    @pytest.mark.parametrize("last", [(0.6, 1), (0.6, 1, "log"), (6, 10, "integer")])
    def test_suggest_searches_narrowed_bounds(self, last, rng):
        def simulate(X):
            return (X[:, 0] - 0.8) ** 2 + (X[:, 1] / last[1] - 0.2) ** 2

        X = np.c_[rng.random(20), np.ceil(10 * rng.random(20)) * last[1] / 10]
        for _ in range(6):
            X = np.r_[X, ks.suggest(X, simulate(X), [(0.5, 1), last], goal="minimum")]
        assert X[20:, 1].min() >= last[0]
        assert cdist(X[20:], [[0.8, last[0]]]).min() < 0.01

    def test_suggest_takes_a_dropped_number_but_no_misspelling(self):
        X = np.c_[np.resize([2, 4, 8], 12), np.linspace(0, 1, 12)]
        new = ks.suggest(X, X[:, 0] + X[:, 1], [{4, 8}, (0, 1)], goal="minimum")
        assert new.tolist() == [[4, pytest.approx(0, abs=0.05)]]
        with pytest.raises(ValueError, match="letter case"):
            ks.suggest([["Steel", 0.5]], [1.0], [["steel", "brass"], (0, 1)])
