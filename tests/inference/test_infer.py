"""`infer`, against closed forms, quadrature and the true simulator."""

import functools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import mostly_exhaustive
from scipy import stats

import kersur as ks
from benchmarks import inference
from kersur._inference.diagnostics import convergence

A = np.array([[1.0, 0.5], [0.3, -1.0], [2.0, 1.5], [-1.0, 0.2]])
NORMALS = [stats.norm(), stats.norm()]


def fitted(function, bounds, count=30):
    X = ks.suggest(None, None, bounds, count)
    return ks.surrogate(X, np.array([function(x) for x in X]), layers=False, additive=False)[0]


@functools.cache
def linear():
    return fitted(lambda x: A @ x, [(-5, 5)] * 2)


def assert_normal(result, design, measured, noise, prior=None):
    precision = design.T @ np.linalg.solve(noise, design) + np.linalg.inv(
        np.eye(2) if prior is None else prior
    )
    mean = np.linalg.solve(precision, design.T @ np.linalg.solve(noise, measured))
    Z = (result.samples - mean) @ np.linalg.cholesky(precision)
    assert np.abs(Z.mean(axis=0)).max() < 0.1 and np.abs(np.cov(Z.T) - np.eye(2)).max() < 0.12
    assert result.converged and result.explains_data and len(result.modes) == 1


CORRELATED = 0.01 * 0.8 ** np.abs(np.arange(4) - np.arange(4)[:, None])
EACH = np.array([0.1, 0.02, 0.5, 0.05])


@pytest.mark.parametrize(
    ("noise", "covariance"), [(0.1, 0.01 * np.eye(4)), (EACH, np.diag(EACH**2)), (CORRELATED,) * 2]
)
def test_a_linear_gaussian_problem_with_a_missing_value(noise, covariance):
    measured, kept = A @ [0.5, -0.7] + [0.05, np.nan, -0.1, 0.02], [0, 2, 3]
    result = ks.infer(linear(), measured, NORMALS, noise=noise)
    assert_normal(result, A[kept], measured[kept], covariance[np.ix_(kept, kept)])
    assert result.effective_samples.min() >= 4000


def test_replicates_and_a_correlated_prior(rng):
    measured, prior = A @ [0.5, 0.7] + rng.standard_normal((3, 4)), np.array([[1, 0.9], [0.9, 1]])
    result = ks.infer(linear(), measured, stats.multivariate_normal([0, 0], prior), noise=1)
    assert_normal(result, np.tile(A, (3, 1)), measured.ravel(), np.eye(12), prior)


def test_experiments_share_the_unknowns_under_known_conditions(rng):
    pandas = pytest.importorskip("pandas")
    X = pandas.DataFrame(rng.uniform(-3, 3, (120, 4)), columns=["offset", "load", "slope", "fixed"])
    model, _ = ks.surrogate(X, (X.offset + X.slope * X.load + X.fixed).rename("y"), layers=False)
    loads = np.linspace(-2, 2, 7)
    measured = 0.3 + 0.8 * loads + 0.1 * rng.standard_normal(7)
    priors = {"slope": stats.norm(), "load": loads, "offset": stats.norm(), "fixed": 1}
    result = ks.infer(model, {"y": measured + 1}, priors, noise=0.1)
    assert_normal(result, np.c_[np.ones(7), loads], measured, 0.01 * np.eye(7))
    assert result.names == ("offset", "slope")
    assert np.array_equal(result["slope"], result.samples[:, 1])


def test_unknown_noise_gives_students_t(rng):
    """That is the posterior of a mean, for a flat prior and a log-uniform one of the noise."""
    measured = 0.4 + 0.05 * rng.standard_normal(8)
    result = ks.infer(fitted(lambda x: x[0], [(-2, 2)], 10), measured, [stats.uniform(-2, 4)])
    wanted = stats.t(7, measured.mean(), stats.sem(measured))
    assert stats.kstest(result.samples[:, 0], wanted.cdf).statistic < 0.03
    assert result.noise == pytest.approx(measured.std(ddof=1), rel=0.15)


@pytest.mark.parametrize("count", mostly_exhaustive([1, 40], 1))
def test_unknown_noise_in_mixed_units(count, rng):
    B, units = rng.standard_normal((12, 2)), 10.0 ** np.linspace(-4, 6, 12)
    X = rng.uniform(-4, 4, (30, 2))
    model, _ = ks.fit(X, X @ B.T * units)
    noise = 0.02 * units * (1 if count == 1 else np.geomspace(0.1, 10, 12))
    result = ks.infer(
        model, B @ [1, -1] * units + noise * rng.standard_normal((count, 12)), NORMALS, samples=1000
    )
    assert np.all(np.abs(result.mean - [1, -1]) < 4 * result.std) and result.std.max() < 0.03
    assert np.abs(np.log(result.noise / noise)).max() < (2 if count == 1 else 0.4)


def test_separate_modes_get_their_weights():
    model, prior = (
        fitted(lambda x: x**2, [(-2, 2)] * 2),
        [stats.norm(0.2, 0.7), stats.uniform(-2, 4)],
    )
    result = ks.infer(model, [1.0, 2.25], prior, noise=0.005)
    share = prior[0].pdf(1) / (prior[0].pdf(1) + prior[0].pdf(-1))
    assert np.mean(result.samples > 0, axis=0) == pytest.approx([share, 0.5], abs=0.03)
    assert np.allclose(
        np.abs(result.modes), [[1, 1.5]] * 4, atol=0.01
    ) and "separate modes" in repr(result)


def test_a_ring_is_one_mode():
    result = ks.infer(
        fitted(lambda x: x @ x, [(-2, 2)] * 2), 1.0, [stats.uniform(-2, 4)] * 2, noise=0.05
    )
    angles = np.arctan2(*result.samples.T)
    assert stats.kstest(angles, stats.uniform(-np.pi, 2 * np.pi).cdf).statistic < 0.03
    assert len(result.modes) == 1


def test_a_category_is_known_or_unknown():
    gains = {"copper": 1.0, "glass": 1.1, "steel": 3.0}
    model = fitted(lambda x: [x[0], gains[x[1]] * (1 + x[0])], [(0, 1), list(gains)])
    result = ks.infer(model, [0.5, 1.55], [stats.uniform(), set(gains)], noise=[0.001, 0.1])
    weights = stats.norm.pdf(1.55, 1.5 * np.array(list(gains.values())), 0.1)
    shares = np.mean(result.samples[:, 1:] == [0, 1, 2], axis=0)
    assert shares == pytest.approx(weights / weights.sum(), abs=0.04) and "copper" in repr(result)
    known = ks.infer(
        model, [[np.nan, 1.5], [np.nan, 4.5]], [stats.uniform(), ["copper", "steel"]], noise=0.01
    )
    assert known.mean == pytest.approx([0.5], abs=0.01)


@pytest.mark.filterwarnings("ignore::kersur.ConvergenceWarning")
def test_it_warns_of_what_it_cannot_vouch_for():
    with pytest.warns(UserWarning, match="No input explains"):
        assert not ks.infer(linear(), [1, 1, 1, 1], NORMALS, noise=0.01, samples=400).explains_data
    with pytest.warns(UserWarning, match="outside the range.*input 0"):
        ks.infer(linear(), A @ [7, 0], [stats.norm(0, 5)] * 2, noise=0.1, samples=400)
    with pytest.warns(UserWarning, match="noise can't be inferred"):
        ks.infer(linear(), [1, np.nan, np.nan, np.nan], [stats.norm(), 0], samples=400)
    exact = ks.expansion(ks.kernel("linear"), [1.0], [2.0])
    with pytest.warns(UserWarning, match="takes it for exact"):
        assert ks.infer(exact, 1, [stats.norm()], noise=0.01).std == pytest.approx([0.005], rel=0.1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"measured": [1, 2, 3]}, "measured has the shape"),
        ({"measured": [np.nan] * 4}, "at least one value"),
        ({"noise": -1}, "noise must be finite"),
        ({"noise": [1, 2]}, "noise has the shape"),
        ({"noise": np.ones((4, 4))}, "positive definite"),
        ({"priors": [1, 2]}, "fixes every input"),
        ({"priors": [stats.norm()]}, "1 entries"),
        ({"priors": [stats.norm(), (0, 1)]}, "needs a scipy.stats distribution"),
        ({"priors": [stats.norm(0, -1)] * 2}, "gave NaN"),
        ({"max_runs": 10}, "is for a simulator"),
        ({"model_or_simulator": lambda x: A @ x}, "needs max_runs"),
    ],
)
def test_bad_input(changes, message):
    call = {"model_or_simulator": linear(), "measured": np.zeros(4), "priors": NORMALS, "noise": 1}
    with pytest.raises((ValueError, TypeError), match=message):
        ks.infer(**call | changes)


def test_the_result_repeats_pickles_plots_and_agrees_with_arviz():
    arviz, _ = pytest.importorskip("arviz"), pytest.importorskip("matplotlib")
    result, again = (ks.infer(linear(), A @ [1, 0], NORMALS, noise=0.1, samples=400) for _ in "ab")
    assert np.array_equal(pickle.loads(pickle.dumps(result)).samples, again.samples)
    data = result.to_arviz()
    assert float(arviz.rhat(data)["x1"]) == pytest.approx(result.r_hat[1], abs=1e-6)
    assert float(arviz.ess(data)["x1"]) == pytest.approx(result.effective_samples[1], rel=0.05)
    assert ks.plot.corner(result, truth=[1, 0])[1, 0].get_ylabel() == "x1"
    assert len(ks.plot.measurements(result).figure.axes) == 4


def test_the_diagnostics_see_slow_and_stuck_chains(rng):
    from scipy.signal import lfilter

    chains = lfilter([1], [1, -0.8], rng.standard_normal((16, 3000)))
    assert convergence(chains)[1] == pytest.approx(chains.size / 9, rel=0.15)
    assert convergence(chains + 5 * (np.arange(16) == 0)[:, None])[0] > 1.1


def decay(x):
    if x[0] > 2.8:
        raise RuntimeError("no convergence")
    return np.exp(-x[0] * x[1] * np.array([0.5, 1, 2]))


def test_a_simulator_with_conditions_failures_and_a_log(tmp_path):
    loads, prior, log = [0.5, 1.0], stats.lognorm(0.6, scale=1.3), tmp_path / "runs.jsonl"
    measured = np.array([decay([1.2, load]) for load in loads]) + 0.004
    call = functools.partial(
        ks.infer, measured=measured, priors={"rate": prior, "load": loads}, noise=0.01
    )
    with ThreadPoolExecutor(2) as pool:
        result = call(decay, max_runs=30, log=log, batch=2, executor=pool)
    grid = np.linspace(1, 1.4, 500)
    misfits = [np.sum((measured - [decay([rate, load]) for load in loads]) ** 2) for rate in grid]
    weights = prior.pdf(grid) * np.exp(-np.array(misfits) / 2e-4)
    deviation = np.sqrt(np.cov(grid, aweights=weights))
    assert abs(result.mean[0] - np.average(grid, weights=weights)) < 0.2 * deviation
    assert result.std[0] == pytest.approx(deviation, rel=0.1)
    assert len(result.X) == 30 and set(result.X[:, 1].round(9)) == set(loads) and result.failures
    assert np.array_equal(call(lambda x: 1 / 0, max_runs=30, log=log).X, result.X)


def test_a_wrong_shape_costs_only_one_run():
    with pytest.raises(ValueError, match="measured has the shape") as caught:
        ks.infer(lambda x: A @ x, [1, 2], NORMALS, noise=1, max_runs=30)
    assert len(caught.value.X) == 1


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(3))
def test_150_runs_give_the_posterior_of_the_simulator_itself(seed):
    mean_error, width_error, _ = inference.sharpened(seed)
    assert mean_error < 0.2 and width_error < 0.2


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore")
def test_intervals_hold_with_a_model_whose_error_exceeds_the_noise():
    X = ks.suggest(None, None, inference.BOUNDS, 100)
    model, _ = ks.fit(X, inference.duffing(X))
    assert np.mean([inference.covered(model, seed, samples=400)[:4] for seed in range(30)]) >= 0.88
