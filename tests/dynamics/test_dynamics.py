"""`dynamics` and `simulate`, judged by free runs on new inputs of simulated systems."""

import time

import numpy as np
import pytest
from helpers import assert_close
from scipy.signal import lfilter

import kersur as ks
from benchmarks import systems
from kersur._core.trajectories import Sensitivities
from kersur._dynamics.free_run import System, free_runs


def error(model, U, Y, **options):
    run = ks.simulate(model, U, warmup=Y[:20], **options)
    assert run.shape == Y.shape
    return np.sqrt(np.mean((run - Y) ** 2) / np.mean(Y.var(axis=0)))


def test_the_derivatives_of_a_run_match_differences(rng):
    U, spans, first = (
        rng.standard_normal((300, 2)),
        np.array([[0, 290], [290, 300]]),
        rng.standard_normal((2, 3)),
    )
    system = System(
        rng.standard_normal((9, 6)) / 2, rng.standard_normal((5, 15)) / 9, np.zeros((300, 3))
    )
    roots, count = rng.random((300, 2)) * (rng.random((300, 2)) > 0.2), len(system.unknowns)

    def run(v):
        own = system.with_unknowns(v[:count])
        return free_runs(own, U, spans, v[count:].reshape(2, 3), np.outer([-1e9, 1e9], np.ones(5)))

    v = np.r_[system.unknowns, first.ravel()]
    J = np.array(
        [np.ravel(roots * (run(v + h)[0] - run(v - h)[0]) / 2e-6) for h in 1e-6 * np.eye(len(v))]
    ).T
    outputs, states = run(v)
    gram, cross = Sensitivities(system.ridges, system.coef, 3).products(
        spans, states, U, outputs, roots
    )
    shared = np.c_[J[:, :count], np.ravel(roots * outputs)]
    assert_close(np.tril(gram), np.tril(shared.T @ shared), 1e-7)
    assert_close(cross[1], J[:, -3:].T @ np.c_[shared, J[:, -3:]], 1e-7)


def test_it_finds_the_order_through_noise_and_gaps(rng):
    u, y = systems.duffing(0, 600)
    y += 0.03 * rng.standard_normal(600)
    y[rng.random(600) < 0.3], y[300:350] = np.nan, np.nan
    model, info = ks.dynamics(u, y)
    assert info.states == 2 and error(model, *systems.duffing(1, 400)) < 0.05
    assert 0.025 < info.rmse < 0.045 < info.linear_rmse / 3 and "a linear model has" in repr(info)


def test_a_linear_system_stays_linear_in_any_units(rng):
    def response(u):
        return 3e5 + 1e8 * lfilter([0.2, 0.3], [1, -1.4, 0.7], u)

    u, new = 1e-6 * rng.standard_normal((2, 300))
    model, info = ks.dynamics(u, response(u))
    assert (info.states, info.size) == (2, 0) and error(model, new, response(new)) < 1e-5
    assert ks.simulate(model, [1e-7] * 5) == pytest.approx(3e5 + 10 * 0.5 / 0.3)


@pytest.mark.exhaustive
def test_several_inputs_outputs_and_lengths():
    U, Y = zip(*(systems.heater(seed, 100 + 20 * seed) for seed in range(6)), strict=True)
    model, info = ks.dynamics(U, Y)
    U, Y = systems.heater(9, 400)
    true = np.linalg.norm(ks.simulate(model, U, warmup=Y[:20]) - Y) / 20
    assert true < info.linear_rmse / 50 and 1 / 5 < info.rmse / true < 5


@pytest.mark.exhaustive
def test_a_limit_cycle_without_an_input():
    model, _ = ks.dynamics(None, [systems.van_der_pol(seed, 120) for seed in range(6)])
    assert error(model, 150, systems.van_der_pol(9, 150)) < 0.01


@pytest.mark.exhaustive
def test_parameters_between_those_of_training():
    damping = np.linspace(0.3, 1, 8)
    U, Y = zip(*(systems.duffing(seed, 150, own) for seed, own in enumerate(damping)), strict=True)
    model, _ = ks.dynamics(U, Y, parameters=damping, states=2)
    assert error(model, *systems.duffing(20, 400, 0.55), parameters=0.55) < 0.005


@pytest.mark.exhaustive
def test_a_field_with_gaps(rng):
    u, Y = systems.rod(0, 400)
    model, info = ks.dynamics(
        u, np.where(rng.random(Y.shape) < 0.02, np.nan, Y).reshape(-1, 5, 8), states=4
    )
    u, Y = systems.rod(1, 300)
    assert error(model, u, Y.reshape(-1, 5, 8)) < 0.01 and info.output_rmse.shape == (5, 8)


@pytest.mark.exhaustive
def test_a_chaotic_system_is_followed_for_a_while():
    with pytest.warns(ks.ConvergenceWarning, match="chaotic"):
        model, _ = ks.dynamics(None, systems.lorenz(0, 3000), states=3)
    assert error(model, 60, systems.lorenz(1, 60)) < 0.1


def test_max_time_and_outputs_that_follow_nothing(rng):
    start = time.perf_counter()
    with pytest.warns(ks.ConvergenceWarning, match="explain less than half"):
        _, info = ks.dynamics(*rng.random((2, 3000)), max_time=0.3)
    assert info.skipped and time.perf_counter() - start < 20


def test_a_constant_output_and_input(rng):
    U = np.c_[rng.random(80), np.full(80, 7.0)]
    model, _ = ks.dynamics(
        U, Y := np.c_[lfilter([1], [1, -0.5], U[:, 0]), np.full(80, 3.0)], states=1
    )
    assert_close(ks.simulate(model, U, warmup=Y[:5]), Y, 1e-5)


@pytest.mark.parametrize(
    ("U", "Y", "options", "message"),
    [
        (np.ones(100), np.ones(99), {}, "U has 100 and Y has 99"),
        ([np.ones(60), np.ones(50)], [np.ones(60), np.ones(51)], {}, "in trajectory 1"),
        ([np.ones(60)] * 2, [np.ones(60)] * 3, {}, "equally many"),
        (np.ones(20), np.ones(20), {}, "too short"),
        (np.ones((2, 100)), np.ones((2, 100)), {}, "too short"),
        (np.r_[np.nan, np.ones(99)], np.ones(100), {}, "U has NaN"),
        (np.ones(100), np.r_[np.inf, np.ones(99)], {}, "no infinity"),
        (np.ones(100), np.c_[np.ones(100), np.full(100, np.nan)], {}, "no value of output 1"),
        ([np.ones(60)] * 2, [np.ones(60)] * 2, {"parameters": [1, 2, 3]}, "each of the 2"),
        (np.ones(100), np.ones(100), {"dt": 0}, "dt must be"),
    ],
)
def test_bad_input(U, Y, options, message):
    with pytest.raises(ValueError, match=message):
        ks.dynamics(U, Y, **options)


@pytest.mark.parametrize("kind", ["dates", "floats", "rows"])
def test_an_uneven_index_is_refused(kind, rng):
    pandas = pytest.importorskip("pandas")
    indexes = {
        "dates": pandas.date_range("2020", periods=99, freq="2s"),
        "floats": np.arange(99) / 8,
    }
    frame = pandas.DataFrame({"u": rng.random(99)}, index=indexes.get(kind))
    with pytest.raises(ValueError, match=r"uneven.*after row 39"):
        ks.dynamics(*[frame.drop(frame.index[40])] * 2)
