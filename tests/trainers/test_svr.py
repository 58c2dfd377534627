import tracemalloc

import numpy as np
import pytest
from helpers import DEFINITE, SEMIDEFINITE, K, assert_close, formula, samples, wrapped_gauss

import kersur as ks

SOLVERS = pytest.mark.parametrize("solver", ["auto", "smo"])
GAUSS = K("gauss", gamma=2)


def noisy(n, d=3):
    X, Y = samples(n, d)
    return X, Y[:, 0] + 0.1 * np.random.default_rng(1).standard_normal(n)


def assert_optimal(X, y, k, model, info, reg, epsilon, tol=1e-4):
    """The duality gap and the exact zeros, from the dense matrix."""
    beta, C = np.zeros(len(X)), 0.5 / reg
    beta[info.indices] = model.coef[:, 0]
    fitted = ks.kernel_matrix(k, X, model.centers) @ model.coef[:, 0]
    errors = np.abs(y - fitted - model.offset)
    primal = beta @ fitted / 2 + C * np.maximum(errors - epsilon, 0).sum()
    dual = beta @ y - beta @ fitted / 2 - epsilon * np.abs(beta).sum()
    assert np.abs(beta).max() <= C
    assert model.degree < 0 or abs(beta.sum()) < 1e-9 * C
    assert -1e-9 <= (primal - dual) / primal <= tol
    assert not beta[errors < epsilon - 1e-9 * np.abs(fitted).max(initial=1)].any()
    assert_close(info.objective, primal, 1e-6)


@SOLVERS
@pytest.mark.parametrize("offset", [False, True])
@pytest.mark.parametrize("k", [*DEFINITE, *SEMIDEFINITE[:3], K(wrapped_gauss)], ids=repr)
def test_reaches_the_optimum_for_every_kernel(k, offset, solver):
    X, y = noisy(90)
    result = ks.svr(X, y, k, reg=0.1, epsilon=0.1, offset=offset, solver=solver)
    assert_optimal(X, y, k, *result, 0.1, 0.1)


@pytest.mark.parametrize(
    "options", [{"step_indices": 1}, {"offset": True}, {"cache_mb": 0.01}], ids=str
)
@pytest.mark.parametrize("n", [1, 2, 7, 8, 9, 64, 65, 200])
def test_smo_on_each_vector_version(n, options, simd):
    X, y = noisy(n)
    model, info = ks.svr(X, y, GAUSS, reg=0.2, epsilon=0, solver="smo", **options)
    if info.objective > 0:
        assert_optimal(X, y, GAUSS, model, info, 0.2, 0)
    else:
        assert_close(model(X), y)


@SOLVERS
@pytest.mark.parametrize("nu", [None, 0.05, 0.4, 1])
def test_agrees_with_libsvm(nu, solver):
    svm = pytest.importorskip("sklearn.svm")
    X, y = noisy(150)
    theirs = svm.NuSVR(nu=nu) if nu else svm.SVR(epsilon=0.08)
    theirs.set_params(C=5, gamma=4, tol=1e-9).fit(X, y)
    model, _ = ks.svr(
        X, y, GAUSS, reg=0.1, epsilon=0.08, nu=nu, offset=True, solver=solver, tol=1e-6
    )
    assert_close(model(X), theirs.predict(X), 1e-4)


@pytest.mark.parametrize("k", [GAUSS, K("linear")], ids=repr)
def test_nu_without_offset_spends_its_budget(k):
    X, y = noisy(120)
    model, info = ks.svr(X, y, k, reg=0.1, nu=0.3)
    assert_close(np.abs(model.coef).sum(), 5 * 0.3 * 120, 1e-4)
    assert_close(model(X), ks.svr(X, y, k, reg=0.1, epsilon=info.epsilon)[0](X), 1e-4)


@pytest.mark.parametrize(
    ("epsilon", "optima"),
    [(1e-3, [40.22552, 105.97509, 109.11733]), (7.7e-7, [61.30974, 131.33043, 143.44216])],
)
@pytest.mark.exhaustive
def test_spine_optima(epsilon, optima, spine, data_folder):
    X, Y, _, _ = spine()
    # The reference scaled each output by its largest value in the whole data set.
    Y = Y / np.abs(np.load(data_folder / "spine.npz")["Y"]).max(axis=0)
    np.testing.assert_allclose(
        ks.svr(X, Y, K("gauss", gamma=0.18), epsilon=epsilon)[1].objective, optima, rtol=1e-6
    )


def test_outputs_merge_into_one_expansion():
    X, Y = samples(150)
    Y = Y * [1, 1000]
    model, info = ks.svr(X, Y, GAUSS, scale=True, offset=True, epsilon=0.05)
    alone = [ks.svr(X, y, GAUSS, scale=True, offset=True, epsilon=0.05) for y in Y.T]
    assert info.indices.tolist() == sorted({*alone[0][1].indices, *alone[1][1].indices})
    assert info.gap.shape == info.iterations.shape == (2,)
    for c, (single, _) in enumerate(alone):
        assert_close(model(X)[:, c], single(X), 1e-8)


@SOLVERS
@pytest.mark.parametrize(
    "k", [K("matern", gamma=3), K("matern", gamma=3) + K("imq") * K("polynomial", p=3)], ids=repr
)
def test_many_samples_need_no_full_matrix(k, solver):
    X, y = noisy(4000)
    tracemalloc.start()
    model, info = ks.svr(X, y, k, reg=2, epsilon=0.15, offset=True, solver=solver, cache_mb=30)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6  # the matrix would take 128 MB
    assert_optimal(X, y, k, model, info, 2, 0.15)


def test_a_warm_start_saves_steps():
    X, y = noisy(300)
    options = {"reg": 0.1, "offset": True, "solver": "smo"}
    cold, cold_info = ks.svr(X, y, GAUSS, epsilon=0.1, **options)
    assert (
        ks.svr(X, y, GAUSS, epsilon=0.1, start=cold, **options)[1].iterations
        < cold_info.iterations / 4
    )
    other = ks.svr(X[50:], -y[50:], K("matern"), reg=1e-3)[0]
    assert_optimal(X, y, GAUSS, *ks.svr(X, y, GAUSS, epsilon=0.1, start=other, **options), 0.1, 0.1)


@SOLVERS
def test_repeated_points_converge(solver):
    X, y = noisy(60)
    X, y = np.r_[X, X, X], np.r_[y, y, y + 0.5]
    assert_optimal(
        X, y, GAUSS, *ks.svr(X, y, GAUSS, reg=0.1, offset=True, solver=solver), 0.1, 0.01
    )


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_outputs_of_any_size(unit):
    X, y = noisy(80)
    model, _ = ks.svr(X, y * unit, GAUSS, reg=0.1 / unit, epsilon=0.1 * unit, offset=True)
    assert_close(
        model(X) / unit, ks.svr(X, y, GAUSS, reg=0.1, epsilon=0.1, offset=True)[0](X), 1e-8
    )
    assert ks.svr(X, y * unit, K("matern", gamma=9), epsilon=0.1 * unit)[1].converged


@pytest.mark.parametrize("offset", [False, True])
def test_outputs_inside_the_tube_give_no_centres(offset):
    X, Y = samples(30)
    model, info = ks.svr(X, Y, GAUSS, epsilon=5, offset=offset)
    assert model.centers.shape == (0, 3)
    assert info.converged
    assert np.abs(model(X) - Y).max() < 5
    assert not ks.jacobian(model, X).any()


@SOLVERS
@pytest.mark.parametrize("nu", [None, 0.5])
def test_the_iteration_limit_warns_with_the_gap(solver, nu):
    with pytest.warns(ks.ConvergenceWarning, match="duality gap of"):
        _, info = ks.svr(*noisy(200), GAUSS, solver=solver, max_iter=5, nu=nu)
    assert info.reason == "max_iter"
    assert info.gap > 1e-4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reg": 0}, "reg"),
        ({"epsilon": -1}, "epsilon"),
        ({"nu": 1.5}, "nu"),
        ({"solver": "SMO"}, "Did you mean 'smo'"),
        ({"offset": True, "step_indices": 1}, "step_indices"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        ks.svr(*noisy(9), GAUSS, **options)


def test_an_overflowing_kernel():
    X, y = noisy(9)
    with pytest.raises(ks.NumericalError, match="overflows"):
        ks.svr(X + 100, y, K("polynomial", p=200))


def test_an_error_in_a_wrapped_kernel_reaches_the_caller():
    def fails_later(X, Z):
        if len(Z) == 1 and Z[0, 0] > 0.5:
            raise KeyError("inside")
        return formula(GAUSS, X, Z)

    with pytest.raises(KeyError, match="inside"):
        ks.svr(*samples(64), K(fails_later))


def test_a_solution_that_is_mostly_rounding_warns():
    with pytest.warns(ks.ConvergenceWarning, match="rounding"):
        ks.svr(*noisy(60), K("gauss", gamma=0.1), reg=1e-16, epsilon=1e-6)
