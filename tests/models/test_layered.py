"""The compiled core of layered models, against their formula."""

import dataclasses

import numpy as np
import pytest
from helpers import K, assert_close, differences, random_layers, samples
from scipy.optimize import minimize

import kersur as ks
from kersur._automatic.candidates.layers.network import Network
from kersur._automatic.candidates.layers.objective import Objective, Targets
from kersur._core.bfgs import descend

CAUCHY = K("imq", beta=-1)
CASES = [
    (K("gauss"), [(1, 1)], 1, 1),
    (K("gauss"), [(13, 1), (8, 1)], 3, 2),
    (CAUCHY, [(7, 4), (17, 1)], 4, 9),
    (K("imq"), [(70, 2), (3, 3)], 11, 70),
]


def formula(model, X):
    features = np.c_[np.ones(len(X)), (X - model.shift) * model.gamma]
    for L in model.layers:
        r2 = np.sum(np.einsum("jaw,iw->ija", L, features) ** 2, axis=2)
        phi = np.exp(-r2) if model.kernel.name == "gauss" else (1 + r2) ** model.kernel.beta
        features = np.c_[features, phi]
    return features @ model.coef


@pytest.mark.parametrize("case", CASES)
def test_values_and_jacobians(case, simd):
    model = random_layers(*case)
    X = samples(131, model.d)[0]
    values, slopes = ks.value_and_jacobian(model, X)
    assert_close(values, formula(model, X), 1e-13)
    assert_close(slopes, differences(lambda X: formula(model, X), X), 1e-8)
    np.testing.assert_array_equal(model(X), values)
    np.testing.assert_array_equal(model(X[5:6]), values[5:6])


def test_a_point_that_is_not_finite_spoils_only_itself(simd):
    model, X = random_layers(*CASES[1]), samples(70)[0]
    X[[3, 66], 1] = np.nan, np.inf
    is_spoiled = np.isnan(model(X))
    np.testing.assert_array_equal(np.flatnonzero(is_spoiled.all(axis=1)), [3, 66])
    assert is_spoiled.sum() == 2 * model.q


@pytest.mark.parametrize(
    "change",
    [{"layers": ()}, {"shift": np.zeros(2)}, {"kernel": K("cubic")}, {"_coef": np.ones((3, 2))}],
)
def test_parts_that_dont_fit_are_refused(change):
    with pytest.raises(ValueError, match="don't fit together"):
        dataclasses.replace(random_layers(*CASES[1]), **change)


def training_problem(case, count):
    model, rng = random_layers(*case), np.random.default_rng(1)
    network = Network(model.kernel, (*model.layers, model.coef.T[:, None]))
    X, Y = rng.standard_normal((count, model.d)), rng.standard_normal((count, model.q))
    return network, Targets(X, Y, rng.random(Y.shape))


@pytest.mark.parametrize("case", CASES[:3])
def test_derivatives_for_training(case, simd, rng):
    network, targets = training_problem(case, 70)
    objective = Objective(network, targets)
    x = objective.start

    def errors(x):
        values = network.with_unknowns(x[0]).values(targets.X)
        return np.ravel((values - targets.Y) * np.sqrt(targets.weights))

    J, (squares, gradient) = differences(errors, x[None]), objective.squares(x)
    assert squares == pytest.approx(np.sum(errors([x]) ** 2))
    assert_close(gradient, errors([x]) @ J, 1e-7)
    assert_close(np.tril(objective.gauss_newton(x, 10**6, rng)), np.tril(J.T @ J), 1e-7)


def test_the_optimiser_reaches_the_minimum_of_another():
    network, targets = training_problem((K("gauss"), [(3, 1), (2, 1)], 2, 1), 40)
    objective, penalty = Objective(network, targets), 0.5

    def cost(x):
        return np.sum(objective.errors(x) ** 2) + penalty * x @ x

    x, start = objective.start.copy(), cost(objective.start)
    squares, slopes = objective.squares(x)
    descend(objective.squares, x, slopes, squares, 0.01 * np.eye(len(x), order="F"), penalty, 500)
    assert cost(x) < start / 2
    assert cost(x) < minimize(cost, x).fun * (1 + 1e-6)
