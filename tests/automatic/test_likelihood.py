"""The one likelihood: its value against the textbook's, and its gradient against differences."""

import numpy as np
import pytest
from helpers import K, assert_close, differences

import kersur as ks
from kersur._gp.dataset import make_dataset
from kersur._gp.hermite import HermiteParameters, HermiteSetting
from kersur._gp.likelihood import Workspace
from kersur._gp.newton import Point, maximize_likelihood
from kersur._gp.parameters import Tunable
from kersur._gp.spec import Spec, Term
from kersur._gp.tuning import FAMILIES, conditioned
from kersur._gp.warp_family import Span
from kersur._gp.warps import InputStrengths, OutputStrength

RNG = np.random.default_rng(0)
X = 1 + RNG.random((30, 3))
Y = np.column_stack([np.exp(np.sin(3 * X[:, 0]) * X[:, 1]), X[:, 2] * X[:, 0]])
GRADIENTS = np.where(RNG.random((30, 1, 3)) < 0.3, np.nan, RNG.standard_normal((30, 2, 3)))
DATA = make_dataset(X, Y, RNG.uniform(0.5, 2, 30), 0, None, GRADIENTS)
ONE_OUTPUT = DATA.of_outputs([0])
SPACES = [Workspace() for _ in range(3)]
FAMILY = K("matern", k=3)
FORMS = {
    "length scales": (Term(FAMILY, np.array([3.0, 2.0, 1.0])),),
    "an unused input": (Term(FAMILY, np.array([3.0, 0.0, 1.0])),),
    "matrix": (Term(FAMILY, RNG.uniform(-2, 2, (3, 3))),),
    "low rank": (Term(FAMILY, RNG.uniform(-2, 2, (2, 3))),),
    "sum": (
        Term(K("gauss"), np.array([2.0, 0, 0]), 0.5),
        Term(FAMILY, np.array([0, 3.0, 0]), 0.3),
        Term(FAMILY, np.ones(3), 0.2),
    ),
}


def spec_of(terms, data=DATA):
    return Spec.unwarped(data)._replace(terms=terms, reg=0.01)


def assert_gradient_matches(problem, loo_weight):
    theta = problem.ranges.start + 0.05
    gradient, information = Point(problem, theta, loo_weight, SPACES).derivatives()
    wanted = differences(
        lambda t: Point(problem, *t, loo_weight, SPACES).objective, theta[None], 1e-5
    )
    assert_close(gradient, wanted, 1e-6)
    assert np.linalg.eigvalsh(information).min() > -1e-9 * np.abs(information).max()


@pytest.mark.parametrize("loo_weight", [0, 2])
@pytest.mark.parametrize("keeps_shape", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_the_gradient_in_each_form_of_kernel(form, keeps_shape, loo_weight):
    member = Tunable.of(spec_of(FORMS[form]), DATA, keeps_shape=keeps_shape)
    assert_gradient_matches(member, loo_weight)


@pytest.mark.parametrize("family", FAMILIES, ids=str)
def test_the_gradient_in_each_family(family):
    spec = spec_of((Term(family, np.array([2.0, 1.0, 1.5])),))._replace(pool_outputs=True)
    assert_gradient_matches(Tunable.of(spec, DATA), 0)


@pytest.mark.parametrize("form", FORMS)
def test_the_gradient_in_input_warps(form):
    block = InputStrengths((None,) * 3, {j: Span(X[:, j]) for j in (0, 2)}, DATA)
    assert_gradient_matches(Tunable.of(spec_of(FORMS[form]), DATA, [block]), 0)


@pytest.mark.parametrize("loo_weight", [0, 2])
@pytest.mark.parametrize("strength", [-1.0, -0.05, 2.0])
def test_the_gradient_in_an_output_warp(strength, loo_weight):
    y = ONE_OUTPUT.Y[:, 0]
    block = OutputStrength(Span(y), strength, (-3, 3), y)
    member = Tunable.of(spec_of(FORMS["length scales"], ONE_OUTPUT), ONE_OUTPUT, [block])
    assert_gradient_matches(member, loo_weight)


@pytest.mark.parametrize("gamma", [[2.0, 1.0, 3.0], [[2.0, -1, 0.5], [1, 2, 0], [0, 1, 2]]])
@pytest.mark.parametrize("family", [FAMILY, K("matern", k=2), K("gauss"), K("imq")], ids=str)
def test_the_gradient_with_derivative_data(family, gamma):
    start = HermiteSetting(family.replace(gamma=gamma), 0.01, 0.1)
    assert_gradient_matches(HermiteParameters(start, DATA), 0)


def test_the_value_and_the_leave_one_out_errors_match_dense_formulas():
    data, n = ONE_OUTPUT, len(ONE_OUTPUT)
    y, ones = (data.Y[:, 0] - data.Y.mean()) / data.Y.std(), np.ones(n)

    def covariance(gamma):
        k = FAMILY.replace(gamma=gamma)
        return ks.kernel_matrix(k, data.X, data.X) + np.diag(0.01 / data.weights)

    def restricted_cost(gamma):
        W = np.linalg.inv(covariance(gamma))
        residuals = y - ones @ W @ y / W.sum()
        fit = (n - 1) * np.log(residuals @ W @ residuals)
        return (fit - np.linalg.slogdet(W)[1] + np.log(W.sum())) / 2

    gammas = np.array([[3.0, 2, 1], [1, 4, 0.1]])
    first, second = (conditioned(spec_of((Term(FAMILY, g),), data), data) for g in gammas)
    assert_close(first.cost - second.cost, -np.diff(list(map(restricted_cost, gammas)))[0], 1e-9)
    A = covariance(gammas[0])
    bordered = np.block([[A[1:, 1:], ones[1:, None]], [ones[1:], 0]])
    without_first = np.r_[A[0, 1:], 1] @ np.linalg.solve(bordered, np.r_[y[1:], 0])
    assert_close(first.loo_errors()[0, 0], y[0] - without_first, 1e-9)


def test_newton_steps_reach_the_optimum_of_another_optimiser():
    from scipy.optimize import minimize

    problem = Tunable.of(spec_of(FORMS["length scales"]), DATA)

    def objective(theta):
        return Point(problem, theta, 0, SPACES).objective

    bounds = list(zip(np.maximum(problem.ranges.low, -20), problem.ranges.high, strict=True))
    least = minimize(objective, problem.ranges.start, bounds=bounds).fun
    assert objective(maximize_likelihood(problem, 30, 1e-3).theta) < least + 0.1
