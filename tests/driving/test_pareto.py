import itertools
import pickle

import numpy as np
import pytest
from helpers import mostly_exhaustive
from scipy.optimize import LinearConstraint

import kersur as ks
from kersur._driving.front import _log_gain
from kersur._driving.hypervolume import Undominated, on_front


def by_inclusion_and_exclusion(Y, reference):
    subsets = (s for k in range(1, len(Y) + 1) for s in itertools.combinations(Y, k))
    return sum(-((-1) ** len(s)) * np.prod((reference - np.max(s, 0)).clip(0)) for s in subsets)


def zdt1(x):
    g = 1 + 9 * np.mean(x[1:])
    return x[0], g - np.sqrt(x[0] * g)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_the_hypervolume(count, rng):
    Y, reference = rng.random((8, count)).round(1), np.full(count, 0.9)
    left = Undominated(reference)
    assert sum(map(left.add, Y)) == pytest.approx(by_inclusion_and_exclusion(Y, reference))
    dominated = [((y >= Y).all(axis=1) & (y > Y).any(axis=1)).any() for y in Y]
    assert {*map(tuple, Y[on_front(Y)])} == {*map(tuple, Y[~np.array(dominated)])}


def test_the_expected_gain_is_that_of_sampling(rng):
    Y, reference, mean, deviation = rng.random((3, 3)), np.ones(3), [0.4, 0.5, 0.3], 0.2
    left = Undominated(reference)
    before = sum(map(left.add, Y))
    predictors = [lambda F, m=m: (np.array([m]), np.array([deviation])) for m in mean]
    draws = mean + deviation * rng.standard_normal((2000, 3))
    wanted = np.mean([by_inclusion_and_exclusion([*Y, y], reference) for y in draws]) - before
    assert np.exp(_log_gain(predictors, left)(np.zeros((1, 1)))) == pytest.approx(wanted, rel=0.05)


@pytest.mark.parametrize("seed", mostly_exhaustive(range(3), 0))
def test_a_known_front(seed):
    """It is y₁ = 1 − √y₀, under which the hypervolume up to (1.1, 1.1) is 0.21 + 2/3."""
    X, info = ks.pareto(zdt1, [(0, 1)] * 3, max_runs=28, reference=[1.1, 1.1], seed=seed)
    assert 0.94 < info.hypervolume / (0.21 + 2 / 3) < 1
    np.testing.assert_array_equal([zdt1(x) for x in X], info.values)
    np.testing.assert_array_equal(info.X[info.rows], X)
    assert np.all(np.diff(info.history) >= 0) and info.history[-1] == pytest.approx(
        info.hypervolume
    )
    assert repr(pickle.loads(pickle.dumps(info))) == repr(info)


def test_both_kinds_of_constraint_and_failed_runs():
    def simulate(x):
        return [np.nan] * 3 if x[1] > 0.9 else [x[0], x[1], 0.5 - x @ x]

    rule = LinearConstraint([1, 0], lb=0.2)
    X, info = ks.pareto(simulate, [(0, 1)] * 2, max_runs=24, constraints=rule)
    assert info.X[:, 0].min() >= 0.2 and len(X) >= 8
    assert 0.5 <= np.sum(X**2, axis=1).min() <= np.median(np.sum(X**2, axis=1)) < 0.52


def test_three_objectives_by_hand():
    """The front of the distances to three corners is their triangle."""
    corners, box = np.array([[0.2, 0.2], [0.8, 0.2], [0.2, 0.8]]), [(0, 1)] * 2
    X = ks.suggest(None, None, box, 10, goal="pareto", objectives=3)
    Y = np.sum((X[:, None] - corners) ** 2, axis=2)
    new = ks.suggest(X, Y, box, 4, goal="pareto", objectives=3)
    assert new.min() > 0.15 and new.sum(axis=1).max() < 1.05 and len(np.unique(new, axis=0)) == 4


@pytest.mark.parametrize("count", [2, 3])
def test_plots(count):
    pytest.importorskip("matplotlib")
    _, info = ks.pareto(
        lambda x: (x - np.arange(count)) ** 2, [(0, 2)], max_runs=6, objectives=count
    )
    assert len(ks.plot.front(info).lines) == (2 if count == 2 else len(info.rows))
    np.testing.assert_array_equal(ks.plot.history(info).lines[0].get_ydata(), info.history)


def test_nothing_is_feasible():
    with pytest.warns(ks.ConvergenceWarning, match="no point that meets"):
        X, info = ks.pareto(lambda x: [x[0], -x[0], 1 + x[0]], [(0, 1)], max_runs=6)
    assert X.shape == (0, 1) and info.hypervolume == 0 and "No feasible" in repr(info)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"objectives": 5}, "objectives"), ({"reference": [1]}, "1 values"), ({}, "only 1 outputs")],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        ks.pareto(lambda x: x[0], [(0, 1)], max_runs=9, **options)
