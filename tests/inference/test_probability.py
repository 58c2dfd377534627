"""`probability`, against closed forms and published values."""

import functools
import pickle

import numpy as np
import pytest
from helpers import mostly_exhaustive
from scipy import stats
from scipy.optimize import NonlinearConstraint

import kersur as ks

tail = stats.norm.sf


@functools.cache
def plane(d):
    """Its output is standard normal."""
    X = np.random.default_rng(0).uniform(-7, 7, (15 * d, d))
    return ks.fit(X, X.sum(axis=1) / np.sqrt(d))[0]


@pytest.mark.parametrize(
    ("d", "truth"),
    [
        (1, 0.3),
        (2, 1e-3),
        (4, 1e-9),
        pytest.param(20, 1e-6, marks=pytest.mark.exhaustive),
        (2, 0.99),
    ],
)
def test_a_normal_tail(d, truth):
    result = ks.probability(plane(d), [stats.norm()] * d, above=stats.norm.isf(truth), level=0.999)
    assert result.value == pytest.approx(truth, rel=0.04) and result.low < truth < result.high
    assert np.allclose(result.points, [max(stats.norm.isf(truth), 0) / np.sqrt(d)] * d, atol=0.02)


def test_two_limits_give_two_regions_or_the_band_between():
    result = ks.probability(plane(2), [stats.norm()] * 2, below=-4, above=4.3)
    assert result.value == pytest.approx(truth := tail(4) + tail(4.3), rel=0.03)
    assert result.shares == pytest.approx([tail(4) / truth, tail(4.3) / truth], abs=0.03)
    assert result.points.sum(axis=1) / np.sqrt(2) == pytest.approx([-4, 4.3], abs=0.01)
    band = ks.probability(plane(2), [stats.norm()] * 2, above=3, below=3.1)
    assert band.value == pytest.approx(tail(3) - tail(3.1), rel=0.05)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_correlated_and_fixed_inputs():
    normal = stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]])
    assert ks.probability(plane(2), normal, above=5).value == pytest.approx(
        tail(5 / 1.5**0.5), rel=0.03
    )
    result = ks.probability(plane(2), [1.0, stats.expon()], above=4)
    assert (
        result.value == pytest.approx(np.exp(1 - 4 * np.sqrt(2)), rel=0.03)
        and result.points[0, 0] == 1
    )


def test_names_categories_warps_and_bounds(rng):
    pandas = pytest.importorskip("pandas")
    X = pandas.DataFrame({"z": rng.uniform(-6, 6, 60), "kind": ["a", "b"] * 30})
    z = X.z + (X.kind == "b")
    Y = pandas.DataFrame({"up": np.exp(z), "down": -np.exp(z), "plain": z})
    model, _ = ks.surrogate(
        X, Y, output_warps=["log", "log", None], output_bounds={"plain": (-5, None)}
    )
    call = functools.partial(
        ks.probability, model, {"z": stats.norm(), "kind": {"a": 0.9, "b": 0.1}}
    )
    for options in (
        {"output": "up", "above": np.exp(4)},
        {"output": "down", "below": -np.exp(4)},
        {"output": "plain", "above": 4},
    ):
        assert call(**options).value == pytest.approx(0.9 * tail(4) + 0.1 * tail(3), rel=0.04)
    assert call(output="up", below=-1).value == call(output="plain", below=-5).value == 0
    assert call(output="plain", above=-6).value == pytest.approx(1, abs=0.02)


def test_one_output_of_a_curve(rng):
    X, times = rng.uniform(-5, 5, (40, 2)), np.linspace(0, np.pi, 30)
    model, _ = ks.surrogate(X, X[:, :1] * np.cos(times) + X[:, 1:] * np.sin(times), basis=True)
    assert ks.probability(model, [stats.norm()] * 2, above=3, output=11).value == pytest.approx(
        tail(3), rel=0.03
    )


def test_an_event_that_is_out_of_reach_or_out_of_range():
    never = ks.probability(plane(2), [stats.uniform()] * 2, above=2)
    assert never.value == never.low == 0 and never.high < 1e-9 and not len(never.points)
    with pytest.warns(UserWarning, match="outside the range"):
        ks.probability(plane(2), [stats.norm(0, 3)] * 2, above=13)
    with pytest.raises(ValueError, match="needs a limit"):
        ks.probability(plane(2), [stats.norm()] * 2)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore:.*outside the range")
def test_intervals_count_the_error_of_a_rough_model():
    def margin(X):
        return X[:, 0] + np.sin(2 * X[:, 1]) / 2

    grid = np.linspace(-8, 8, 2001)
    truth, held = np.average(tail(3 - np.sin(2 * grid) / 2), weights=stats.norm.pdf(grid)), []
    for seed in range(20):
        X = np.random.default_rng(seed).uniform(-5, 5, (14, 2))
        result = ks.probability(ks.fit(X, margin(X))[0], [stats.norm()] * 2, above=3, samples=4000)
        held.append(result.low <= truth <= result.high)
    assert np.mean(held) >= 0.75 and result.model_error > result.standard_error


def hat(x):
    return 0.5 * (x[0] - 2) ** 2 - 1.5 * (x[1] - 5) ** 3 - 3


def four_branches(x):
    along, across = (x[0] + x[1]) / np.sqrt(2), x[0] - x[1]
    return min(3 + 0.1 * across**2 - abs(along), 6 / np.sqrt(2) - abs(across))


# Gayton and others (2003), and Katsuki and Frangopol (1994), with the runs of Echard and others.
PROBLEMS = {"hat": (hat, 2.87e-5, 26, 1), "four branches": (four_branches, 4.46e-3, 126, 4)}


@pytest.mark.parametrize("name", mostly_exhaustive(list(PROBLEMS), "hat"))
def test_a_simulator_needs_no_more_runs_than_published(name):
    function, truth, runs, regions = PROBLEMS[name]
    result = ks.probability(function, [stats.norm()] * 2, below=0, max_runs=runs)
    assert result.value == pytest.approx(truth, rel=0.05) and result.converged
    assert len(result.points) == regions and len(result.X) < runs


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", mostly_exhaustive(range(3), 0))
def test_a_sum_of_skewed_inputs_takes_few_runs(seed):
    result = ks.probability(np.sum, [stats.expon()] * 6, below=1, max_runs=40, seed=seed)
    assert result.value == pytest.approx(stats.gamma(6).cdf(1), rel=0.05) and result.converged


def test_a_simulator_with_earlier_runs_and_constraints_and_too_few_runs():
    inputs = {"load": stats.lognorm(0.2), "strength": stats.lognorm(0.1, scale=3)}
    call = functools.partial(
        ks.probability, lambda x: [0, np.sqrt(x[1]) - np.sqrt(x[0])], inputs, below=0, output=1
    )
    with pytest.warns(ks.ConvergenceWarning, match="Raise max_runs"):
        first = call(max_runs=5)
    limit = NonlinearConstraint(lambda x: x[0], 0, 3)
    result = call(max_runs=40, runs=(first.X, first.Y), constraints=limit)
    assert result.value == pytest.approx(tail(np.log(3) / np.hypot(0.2, 0.1)), rel=0.05)
    assert (
        not first.converged and np.array_equal(result.X[:5], first.X) and result.X[5:, 0].max() <= 3
    )
    pytest.importorskip("matplotlib")
    assert ks.plot.failure(result, ("strength", "load")).get_xlabel() == "strength"
