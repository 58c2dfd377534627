"""Runs that are extreme but right are not outliers."""

import numpy as np
import pytest
from designs import rms
from helpers import mostly_exhaustive

import kersur as ks

SEEDS = pytest.mark.parametrize("seed", mostly_exhaustive(range(6), 0))


@SEEDS
def test_the_top_of_an_output_over_many_decades(seed):
    X, T = np.split(np.random.default_rng(seed).random((550, 2)), [50])
    y, true = (np.exp(-200 * np.sum((Z - 0.4) ** 2, axis=1)) for Z in (X, T))
    model, info = ks.surrogate(X, y)
    assert info.outliers.size == 0
    assert rms(model(T) - true) < 0.01 * true.std()


@SEEDS
def test_noise_that_grows_with_the_output(seed):
    rng = np.random.default_rng(seed)
    x, noise = rng.random(100), rng.standard_normal(100).clip(-3, 3)
    assert ks.surrogate(x, x**3 * (1 + 0.4 * noise))[1].outliers.size == 0


@SEEDS
def test_a_few_runs_past_a_threshold(seed):
    X = np.random.default_rng(seed).random((90, 2))
    load = X[:, 0] + X[:, 1]
    y = np.maximum(load - np.sort(load)[-4], 0)
    _, info = ks.surrogate(X, y)
    assert info.outliers.size == 0
    assert info.rmse > 0.05 * y.std()


def test_the_report_says_what_the_estimate_assumes():
    x = np.linspace(0, 1, 40)
    with pytest.warns(UserWarning, match="row 9 as gross"):
        _, info = ks.surrogate(x, np.sin(3 * x) + 50 * (np.arange(40) == 9))
    assert "assumes that the rows which were left out are wrong" in info.estimate


@SEEDS
@pytest.mark.parametrize("count", [2, 4])
def test_a_second_regime_in_a_corner(count, seed):
    X = np.random.default_rng(seed).random((70, 2))
    load = X[:, 0] - X[:, 1]
    y = np.cos(2 * X[:, 0]) * X[:, 1] - 3 * (load >= np.sort(load)[-count])
    _, info = ks.surrogate(X, y)
    assert info.outliers.size == 0
    assert info.rmse > 0.05 * y.std()


@SEEDS
def test_but_neighbours_with_one_exact_marker_all_go(seed):
    X = np.random.default_rng(seed).random((80, 2))
    y, failed = 20 + 5 * np.sin(3 * X[:, 0]) * X[:, 1], np.sort(X.sum(axis=1).argsort()[-6:])
    y[failed] = -999
    with pytest.warns(UserWarning, match="If they are right, its RMSE is"):
        _, info = ks.surrogate(X, y)
    assert info.outliers.tolist() == failed.tolist()
    assert info.rmse < 0.01
    assert info.rmse_with_outliers == pytest.approx(1020 * np.sqrt(6 / 80), rel=0.02)
