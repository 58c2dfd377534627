"""The three trainers report the same errors, and say when those can't be trusted."""

import numpy as np
import pytest
from designs import rms
from helpers import mostly_exhaustive
from scipy import optimize

import kersur as ks
from kersur._automatic.inputs.training_data import training_data
from kersur._automatic.validation.probes import Probes


def bowl(X):
    return np.sum((X - 0.6) ** 2, axis=-1) + 0.2 * np.cos(6 * X[..., 0] + 3 * X[..., 1])


def test_all_three_include_the_scatter_of_replicates(rng):
    X = rng.random((50, 2)).repeat(12, axis=0)
    Y = np.c_[bowl(X), X[:, 0]] + [0.05, 0.2] * rng.standard_normal((600, 2))
    model, fitted = ks.fit(X, Y)
    compressed, found = ks.compress(model, X, Y)[1], ks.surrogate(X, Y)[1]
    assert compressed.rmse_before == pytest.approx(fitted.rmse, rel=0.05)
    for info in fitted, compressed, found:
        np.testing.assert_allclose(info.output_rmse, [0.05, 0.2], rtol=0.25)
        assert info.rmse == pytest.approx(np.hypot(*info.output_rmse))
        assert 2 * info.rmse < info.max < 5 * info.rmse
        assert (info.estimate, info.representative) == ("5-fold cross validation", True)


@pytest.mark.parametrize("seed", mostly_exhaustive(range(4), 0))
@pytest.mark.parametrize("method", mostly_exhaustive(["Nelder-Mead", "COBYLA", "Powell"], "COBYLA"))
@pytest.mark.parametrize("train", mostly_exhaustive([ks.fit, ks.surrogate], ks.fit))
def test_on_the_trace_of_an_optimiser_it_is_right_or_in_doubt(train, method, seed):
    rng, trace = np.random.default_rng(seed), []

    def recorded(x):
        trace.append(x.copy())
        return bowl(x)

    optimize.minimize(recorded, rng.random(3), method=method, tol=1e-6)
    X = np.array(trace[:120])
    T = rng.uniform(X.min(axis=0), X.max(axis=0), (2000, 3))
    model, info = train(X, bowl(X))
    assert not info.representative or rms(model(T) - bowl(T)) < 3 * info.rmse


def test_correlated_inputs_do_not_speak_for_their_box(rng):
    X = rng.random((80, 2)) @ [[1, 1], [0, 0.1]]
    info = ks.fit(X, bowl(X))[1]
    assert not info.representative
    assert "a part of their box" in info.estimate


@pytest.mark.parametrize("seed", range(3))
def test_normal_inputs_are_representative(seed):
    X = np.random.default_rng(seed).normal(0.5, 0.15, (100, 2))
    assert ks.fit(X, bowl(X))[1].representative


@pytest.mark.exhaustive
@pytest.mark.parametrize("design", ["few runs of one input", "categories"])
def test_uniformly_random_samples_are_seldom_in_doubt(design):
    """With so few runs, one design in twenty may leave a real gap."""
    doubts = 0
    for rng in map(np.random.default_rng, range(100, 120)):
        X = np.c_[rng.random(40), rng.integers(5, size=40), rng.integers(3, size=40)]
        y = np.sin(3 * X[:, 0]) / (1 + X[:, 1] / 4) + np.cos(X[:, 2])
        if design == "categories":
            _, info = ks.surrogate(X, y, categories=[1, 2], oblique=False, additive=False)
        else:
            _, info = ks.fit(X[:15, 0], np.sin(3 * X[:15, 0]))
        doubts += not info.representative
    assert doubts <= 1


def test_nothing_lies_between_the_levels_of_a_category(rng):
    """A site that is moved to another level lies in no gap between levels, and must not count."""
    X = np.c_[rng.random(60), rng.integers(5, size=60)]
    _, data = training_data(X, bowl(X), 0, categories=[1])
    points = Probes(data, np.ones(data.X.shape[1]), 0).between_levels(200)
    assert set(map(tuple, points)) <= set(map(tuple, data.X))


@pytest.mark.exhaustive
def test_the_final_model_of_many_samples_learns_from_those_held_out():
    X = np.random.default_rng(0).random((7500, 1))
    model, _ = ks.fit(X, y := np.sin(4 * X[:, 0]) + np.random.default_rng(1).normal(0, 0.1, 7500))
    basis = ks.kernel_matrix(model.kernel, X, model.centers)
    leading = np.linalg.svd(basis, full_matrices=False)[0][:, :2]
    # Least-squares residuals are orthogonal to the basis. Without a fifth, they would be at 0.05.
    assert np.abs(leading.T @ (model(X) - y)).max() < 0.005
