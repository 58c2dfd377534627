import numpy as np
import pytest
from helpers import COMBINED, OBLIQUE, K

import kersur as ks
from kersur._solvers import power_function

REG = 1e-3


def trained(k, N, d, rng):
    X = rng.random((N, d))
    return ks.interpolate(X, X[:, 0], k, reg=REG)[0]


def by_dense_solve(model, points):
    k, centers = model.kernel, model.centers
    across = ks.kernel_matrix(k, centers, points)
    A = ks.kernel_matrix(k, centers) + REG * np.eye(len(centers))
    own = ks.kernel_matrix(k, points).diagonal()
    return np.sqrt(own - np.sum(across * np.linalg.solve(A, across), axis=0))


@pytest.mark.parametrize("N", [1, 7, 8, 9, 63, 64, 65, 200])
@pytest.mark.parametrize("m", [1, 2, 48, 55])
def test_every_edge_of_the_blocks(N, m, simd, rng):
    model, points = trained(K("matern", gamma=3), N, 3, rng), rng.random((m, 3))
    np.testing.assert_allclose(ks.power(model, points), by_dense_solve(model, points), rtol=1e-8)


@pytest.mark.parametrize(("k", "d"), [(COMBINED[3], 3), (OBLIQUE[2], 3), (K("gauss"), 30)])
def test_other_kernels(k, d, rng):
    model, points = trained(k, 100, d, rng), rng.random((55, d))
    np.testing.assert_allclose(ks.power(model, points), by_dense_solve(model, points), rtol=1e-7)


def test_neither_threads_nor_the_batch_change_a_bit(rng):
    model, points = trained(K("matern", gamma=3), 700, 3, rng), rng.random((100, 3))
    wanted = ks.power(model, points)
    for threads in (1, 2, 3):
        ks.set_threads(threads)
        assert np.array_equal(ks.power(model, points), wanted)
        assert [ks.power(model, x) for x in points[:5]] == list(wanted[:5])


def test_a_factor_too_large_to_pack(rng, monkeypatch):
    monkeypatch.setattr(power_function, "_MOST_PACKED", 10)
    model, points = trained(K("gauss", gamma=3), 40, 2, rng), rng.random((9, 2))
    np.testing.assert_allclose(ks.power(model, points), by_dense_solve(model, points), rtol=1e-8)


def test_overflow_is_an_error(rng):
    with pytest.raises(ks.NumericalError, match="overflows"):
        ks.power(trained(K("polynomial", p=9), 5, 2, rng), [1e200, 1.0])
