import numpy as np
import pytest
from helpers import K, assert_close, differences, model_zoo, samples
from scipy import optimize

import kersur as ks

ROUGH = "thin_plate", "linear_spline", "brownian_bridge", "k=0", "Partition", "Flat"
ZOO = {
    name: model
    for name, model in model_zoo().items()
    if not any(sign in repr(model) for sign in ROUGH) and name != "hermite with a tail"
}


@pytest.mark.parametrize("name", ZOO)
def test_against_differences_also_at_the_centres(name, simd):
    model = ZOO[name]
    X = np.r_[samples(7, seed=4)[0], model.centers[:2]]
    H = ks.hessian(model, X)
    assert_close(H, differences(lambda X: ks.jacobian(model, X), X), 2e-5)
    np.testing.assert_array_equal(H, H.swapaxes(-1, -2))
    np.testing.assert_array_equal(ks.hessian(model, X[3]), H[3])
    assert np.isnan(ks.hessian(model, [0.5, np.inf, 0.5])).all()


@pytest.mark.parametrize("N", [1, 7, 9, 17, 40, 63, 65, 100])
@pytest.mark.parametrize("k", [K("imq", beta=-0.7), K("matern", gamma=[1, 2, 3]) * K("gauss")])
def test_a_last_panel_of_any_width(N, k, rng, simd):
    model, X = ks.expansion(k, rng.random((N, 3)), rng.random((N, 2))), samples(3)[0]
    assert_close(ks.hessian(model, X), differences(lambda X: ks.jacobian(model, X), X), 1e-6)


def test_many_outputs_and_centres(rng):
    model, X = (
        ks.expansion(K("imq"), rng.random((150, 12)), rng.random((150, 70))),
        samples(3, 12)[0],
    )
    assert_close(ks.hessian(model, X), differences(lambda X: ks.jacobian(model, X), X), 1e-7)
    assert ks.hessian(model, X[:0]).shape == (0, 70, 12, 12)


@pytest.mark.parametrize("name", sorted(set(model_zoo()) - set(ZOO)))
def test_what_has_no_second_derivative_is_refused_by_name(name):
    with pytest.raises((ValueError, TypeError), match="|".join([*ROUGH, "cubic"])):
        ks.hessian(model_zoo()[name], [0.1, 0.2, 0.3])


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("method", ["BFGS", "trust-constr"])
def test_scipys_optimisers(method, d):
    X = samples(40, d)[0]
    f = ks.objective(ks.fit(X, np.c_[X[:, 0], np.sum((X - 0.4) ** 2, axis=1)])[0], 1)
    second = {"hess": f.hess} if method == "trust-constr" else {}
    found = optimize.minimize(f.fun, np.full(d, 0.7), jac=f.jac, method=method, **second)
    np.testing.assert_allclose(found.x, 0.4, atol=1e-3)


def test_in_range_goes_by_the_samples_and_else_by_the_centres():
    X, Y = samples(80)
    small, _ = ks.fit(X, Y, max_centers=5)
    assert ks.in_range(small, X).all() and not ks.in_range(small, X.max(axis=0) * [1, 1 + 1e-9, 1])
    bare = ks.expansion(K("gauss"), [[0, 0], [1, 2]], [1, 1])
    points = [[1, 2], [0.5, 2.1], [np.nan, 1], [0.5, -np.inf]]
    np.testing.assert_array_equal(ks.in_range(bare, points), [True, False, False, False])


def test_in_range_with_levels_and_periods():
    rows = [[angle, kind] for angle in range(10, 100, 10) for kind in ("a", "c")]
    model, _ = ks.surrogate(rows, np.arange(18.0), periods={0: 360})
    points = [[50, "a"], [410, "c"], [-310, "c"], [200, "a"], [50, "b"], [50, None]]
    np.testing.assert_array_equal(ks.in_range(model, points), [True] * 3 + [False] * 3)
    assert not ks.in_range(model, [50, 0.5])
