"""A matrix gamma is a plain kernel on mapped inputs, in every function."""

import numpy as np
import pytest
from helpers import SHEAR, K, assert_close, formula, samples

import kersur as ks

X, Y = samples(90)
Z = samples(20, seed=1)[0]


@pytest.mark.parametrize("A", [SHEAR, SHEAR[:2]], ids=["full", "low rank"])
@pytest.mark.parametrize(
    "train",
    [
        lambda X, k: ks.interpolate(X, Y, k, reg=1e-4),
        lambda X, k: ks.vkoga(X, Y, k, max_centers=30, refit=True),
        lambda X, k: ks.svr(X, Y, k, offset=True),
        lambda X, k: ks.crossval(ks.interpolate, X, Y, k, {"reg": [1e-4, 1]}, folds="loo"),
    ],
)
def test_trainers(train, A):
    model, plain = train(X, K("matern", gamma=A))[0], train(X @ A.T, K("matern"))[0]
    assert_close(model(Z), plain(Z @ A.T), 1e-7)
    assert_close(ks.jacobian(model, Z), ks.jacobian(plain, Z @ A.T) @ A, 1e-6)
    assert_close(ks.power(model, Z), ks.power(plain, Z @ A.T), 1e-5)
    assert_close(ks.native_norm(model), ks.native_norm(plain), 1e-6)


def test_design_and_a_search_over_matrices():
    assert np.array_equal(
        ks.design(X, K("imq", gamma=SHEAR), 9), ks.design(X @ SHEAR.T, K("imq"), 9)
    )
    grid = {"gamma": [np.eye(3), [[1, 1, 1]]], "reg": [1e-9]}
    assert ks.crossval(ks.interpolate, X, Y[:, 0], K("gauss"), grid)[1].best["gamma"] == [[1, 1, 1]]


def test_sparse_systems():
    (X, Y), A = samples(2000, 2), 20 * SHEAR[:2, :2]
    model, info = ks.interpolate(X, Y, K("wendland", gamma=A, k=1))
    assert info.solver == "sparse"
    assert_close(formula(model.kernel, X[:50], X) @ model.coef, Y[:50], 1e-9)
    assert_close(model(X), Y, 1e-9)


@pytest.mark.parametrize(("d", "r", "q"), [(3, 2, 1), (3, 3, 40), (80, 70, 2)])
def test_digits_are_kept_far_from_the_origin(d, r, q, rng, simd):
    k = K("matern", gamma=rng.standard_normal((r, d)) / d)
    centers, points, coef = 1e9 + rng.random((70, d)), 1e9 + rng.random((9, d)), rng.random((70, q))
    assert_close(ks.kernel_matrix(k, points, centers), formula(k, points, centers), 1e-14)
    assert_close(ks.expansion(k, centers, coef)(points), formula(k, points, centers) @ coef, 1e-14)


def test_kermors_g_becomes_the_gamma():
    G = SHEAR.T @ SHEAR
    kexp = ks.matlab.kernels.KernelExpansion(Centers={"xi": X.T}, Ma=Y.T)
    kexp.Kernel = ks.matlab.kernels.GaussKernel(2, G=G)
    model = ks.matlab.to_model(kexp)
    assert_close(np.transpose(model.kernel.gamma) @ model.kernel.gamma, G / 4)
    assert_close(
        ks.matlab.from_model(model).evaluate(Z.T).T, formula(K("gauss", gamma=SHEAR / 2), Z, X) @ Y
    )


@pytest.mark.parametrize(
    ("gamma", "message"),
    [
        (SHEAR[:, :2], r"2 columns.*3 inputs.*gamma\.T"),
        (0 * SHEAR, "not all zero"),
        ([[np.nan] * 3], "finite"),
    ],
)
def test_mistakes(gamma, message):
    with pytest.raises(ValueError, match=message):
        ks.vkoga(X, Y, K("gauss", gamma=gamma))
