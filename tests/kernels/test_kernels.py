import os
import pickle

import mpmath
import numpy as np
import pytest
from helpers import (
    BUILT_IN,
    DEFINITE,
    SEMIDEFINITE,
    K,
    assert_close,
    formula,
    run_python,
    wrapped_gauss,
)

import kersur as ks
from kersur._core import runtime


@pytest.mark.parametrize("k", BUILT_IN, ids=repr)
def test_matrix_matches_the_formula(k, rng, simd):
    X, Z = rng.random((7, 3)), rng.random((70, 3))
    Z[0] = X[0]
    assert_close(ks.kernel_matrix(k, X, Z), formula(k, X, Z), 1e-14)


@pytest.mark.parametrize("k", DEFINITE + SEMIDEFINITE, ids=repr)
def test_matrix_is_symmetric_and_positive(k, rng):
    A = ks.kernel_matrix(k, rng.random((40, 3)))
    assert np.array_equal(A, A.T)
    assert np.linalg.eigvalsh(A)[0] > -1e-13 * A.max()


def test_exp_is_within_two_ulp_down_to_underflow(rng, simd):
    # With 26 bits, x has an exact square.
    x = (
        np.round(
            np.sqrt(
                np.r_[
                    0,
                    rng.uniform(0, 2, 1500),
                    rng.uniform(0, 700, 1500),
                    rng.uniform(700, 750, 1500),
                ]
            )
            * 2**21
        )
        / 2**21
    )
    x = np.r_[x, 2.0 ** -np.arange(1, 40), 28, 1e10, 1e200]
    ours = ks.evaluate(ks.expansion(K("gauss"), [0.0], [1.0]), x)
    assert np.array_equal(ours, ks.kernel_matrix(K("gauss"), [0.0], x)[0])
    with mpmath.workprec(120):
        for point, value in zip(x, ours, strict=True):
            exact = mpmath.exp(-(mpmath.mpf(min(point, 1e3)) ** 2))
            assert abs(mpmath.mpf(value) - exact) <= 2 * mpmath.mpf(np.spacing(float(exact)))


@pytest.mark.parametrize("name", ["gauss", "matern", "imq", "wendland"])
def test_value_is_one_at_zero_and_vanishes_far_away(name, simd):
    values = ks.kernel_matrix(K(name), [0.0], [0, 1e-200, 1e20, 1e200])[0]
    assert list(values[:2]) == [1, 1]
    assert (np.abs(values[2:]) <= 1e-20).all()


@pytest.mark.parametrize("d", [3, 40])
@pytest.mark.parametrize("per_input", [False, True])
def test_close_points_far_from_the_origin_keep_their_digits(d, per_input, rng, simd):
    Z = 1e8 + rng.random((100, d))
    X = Z[:20] + 1e-6 * rng.random((20, d))
    k = K("matern", k=0, gamma=1e5 * rng.uniform(1, 2, d) if per_input else 1e5)
    assert_close(ks.kernel_matrix(k, X, Z), formula(k, X, Z), 1e-14)


def test_many_inputs_go_through_products_and_stay_symmetric(rng, simd):
    X, k = rng.random((150, 60)), K("gauss", gamma=0.3, columns=range(59, 9, -1))
    A = ks.kernel_matrix(k, X)
    assert_close(A, formula(k, X, X), 1e-14)
    assert np.array_equal(A, A.T)
    assert (A.diagonal() == 1).all()


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_extreme_units(unit, rng):
    X = rng.random((9, 2))
    assert_close(ks.kernel_matrix(K("gauss", gamma=1 / unit), X * unit), formula(K("gauss"), X, X))


def test_wrapped_functions_combine(rng):
    X = rng.random((9, 3))
    k = 2 * K(wrapped_gauss, columns=[0, 1]) * K("linear") + K("imq")
    same = 2 * K("gauss", gamma=2, columns=[0, 1]) * K("linear") + K("imq")
    assert_close(ks.kernel_matrix(k, X), formula(same, X, X))


def test_wrapped_function_with_a_wrong_result():
    with pytest.raises(ValueError, match=r"shape \(2, 1\)"):
        ks.kernel_matrix(K(lambda X, Z: Z @ X.T), [1, 2], [3])


def test_kernels_are_immutable_values():
    k = np.float64(2) * K("matern", gamma=[1, 2]) + K("linear")
    assert k == pickle.loads(pickle.dumps(k)) == eval(repr(k), {"kernel": K})
    assert len({k, k.replace(k=2), k.replace(k=1)}) == 2
    with pytest.raises(AttributeError):
        k.name = "gauss"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: K("gaus"), "Did you mean 'gauss'"),
        (lambda: K("gauss", gama=1), "Did you mean 'gamma'"),
        (lambda: K("gauss", gamma=0), "gamma must be finite and > 0"),
        (lambda: K("gauss", gamma=[1, np.nan]), r"gamma\[1\]"),
        (lambda: K("gauss", gamma="wide"), "gamma"),
        (lambda: K("matern", k=8), "from 0 to 7"),
        (lambda: K("wendland", k=1.5), "whole number"),
        (lambda: K("imq", beta=0.5), "beta"),
        (lambda: K("polynomial", a=-1), "a must"),
        (lambda: K("gauss", columns=[0, 0]), "different inputs"),
        (lambda: -1 * K("gauss"), "factor"),
        (lambda: K("cubic") * K("gauss"), "conditionally"),
        (lambda: ks.kernel_matrix(K("gauss", gamma=[1, 2]), np.eye(3)), "2 entries.*3 inputs"),
        (lambda: ks.kernel_matrix(K("gauss", columns=3), np.eye(3)), "only 3 inputs"),
        (lambda: ks.kernel_matrix("gauss", np.eye(3)), r"kersur.kernel\('gauss'\)"),
        (lambda: ks.kernel_matrix(K("gauss"), np.ones((5, 2)), np.ones((2, 5))), "transpose"),
    ],
)
def test_mistakes(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_nesting_is_limited():
    k = K("gauss")
    with pytest.raises(ValueError, match="16 levels"):
        for _ in range(20):
            k = 2 * (k + K("linear"))


@pytest.mark.parametrize("name", runtime.supported_simd())
def test_the_environment_forces_a_vector_version(name):
    assert f"vector version: {name}" in run_python(
        "ks.show_config()", env=os.environ | {"KERSUR_SIMD": name}
    )


def test_an_unknown_vector_version_is_refused():
    with pytest.raises(ValueError, match=r"KERSUR_SIMD.*portable"):
        runtime.use_simd("mmx")
