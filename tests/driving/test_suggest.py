import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from scipy.stats import qmc

import kersur as ks

SQUARE = [(0, 1), (0, 1)]
MIXED = {
    "pressure": (1e2, 1e6, "log"),
    "blades": (2, 5, "integer"),
    "angle": (0, 360, "periodic"),
    "material": ["steel", "brass"],
    "size": {8, 12, 20},
}


def step(X):
    return np.tanh(30 * (X[:, 0] - 0.7)) + 0.2 * X[:, 1]


def test_with_no_runs_it_fills_the_space_and_goes_on_doing_so():
    X = ks.suggest(None, None, SQUARE, 16)
    assert qmc.discrepancy(X) < 0.005
    more = ks.suggest(X[:5], step(X[:5]), SQUARE, 8, pending=X[5:8])
    np.testing.assert_array_equal(more, X[8:])
    np.testing.assert_array_equal(ks.suggest([], [], SQUARE, 16), X)


@pytest.mark.parametrize("goal", ["accuracy", "minimum"])
def test_every_kind_of_input(goal):
    X = ks.suggest(None, None, MIXED, 64)
    assert np.median(X[:, 0]) == pytest.approx(1e4, rel=0.3)
    assert np.unique(X[:, 1], return_counts=True)[1].tolist() == [16] * 4
    y = np.log(X[:, 0].astype(float)) + (X[:, 3] == "steel") + np.cos(np.radians(list(X[:, 2])))
    for pressure, blades, angle, material, size in ks.suggest(X, y, MIXED, 3, goal=goal):
        assert 1e2 <= pressure <= 1e6 and blades in (2, 3, 4, 5) and 0 <= angle < 360
        assert material in MIXED["material"] and size in MIXED["size"]


def test_named_columns_may_come_in_any_order():
    pd = pytest.importorskip("pandas")
    bounds = {"a": (0, 1), "b": (0, 1)}
    X = ks.suggest(None, None, bounds, 30)
    frame = pd.DataFrame(X, columns=list(bounds))[["b", "a"]]
    np.testing.assert_array_equal(
        ks.suggest(frame, step(X), bounds), ks.suggest(X, step(X), SQUARE)
    )


def test_it_goes_where_the_errors_are():
    X = ks.suggest(None, None, SQUARE, 40)
    assert np.mean(np.abs(ks.suggest(X, step(X), SQUARE, 10)[:, 0] - 0.7) < 0.15) >= 0.7


@pytest.mark.parametrize("goal", ["accuracy", "minimum"])
def test_a_batch_keeps_away_from_itself_and_from_pending_points(goal):
    X = ks.suggest(None, None, SQUARE, 22)
    y = np.sin(9 * X[:, 0]) * np.cos(7 * X[:, 1])
    first = ks.suggest(X, y, SQUARE, 3, goal=goal)
    second = ks.suggest(X, y, SQUARE, 3, goal=goal, pending=first)
    assert min(pdist(first).min(), cdist(first, second).min()) > 2e-3


@pytest.mark.parametrize("goal", ["accuracy", "minimum"])
def test_it_avoids_the_region_where_runs_fail(goal):
    def simulate(X):
        return np.where(X[:, 0] > 0.6, np.nan, np.sin(5 * X[:, 1]) + (X[:, 0] - 0.5) ** 2)

    X = ks.suggest(None, None, SQUARE, 24)
    for _ in range(8):
        X = np.r_[X, ks.suggest(X, simulate(X), SQUARE, 2, goal=goal)]
    assert pdist(X).min() > 0 and np.isnan(simulate(X[24:])).sum() <= 3


def test_a_finite_space_runs_out():
    with pytest.warns(UserWarning, match="only 2 new points"):
        X = ks.suggest([1, 3], [0.5, 0.7], [range(1, 5)], 3)
    assert sorted(X[:, 0]) == [2, 4]


def test_constant_outputs_and_repeated_runs(rng):
    X = np.repeat(rng.random((12, 2)), 2, axis=0)
    for goal in ("accuracy", "minimum"):
        for y in (np.ones(24), rng.random(24)):
            assert cdist(ks.suggest(X, y, SQUARE, 2, goal=goal), X).min() > 0


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ([], "an entry for each input"),
        ([(1, 0)], "low < high"),
        ([(0, np.inf)], "finite"),
        ([(0, 1, "log")], "must be positive"),
        ([(0, 1.5, "integer")], "whole numbers"),
        ([(0, 1, "logg")], "log"),
        ({"a": 3}, r"bounds\['a'\] must be"),
        ([(1, 2, 3, 4)], "as a set"),
    ],
)
def test_bad_bounds(bounds, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ks.suggest(None, None, bounds)
