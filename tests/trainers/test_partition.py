import numpy as np
import pytest
from helpers import K, assert_close, differences, samples, smooth, wrapped_gauss
from scipy.interpolate import RBFInterpolator

import kersur as ks
from benchmarks.problems import franke


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize(
    "k", [K("thin_plate"), K("matern", gamma=10), K("wendland", gamma=2) + K("linear")], ids=repr
)
def test_interpolates_and_generalises(d, k):
    (X, Y), (Z, values) = samples(10 ** (d + 1), d), samples(300, d, seed=1)
    model, info = ks.partition(X, Y, k, patch_size=20 * 2**d)
    assert info.patches == model.patches > 1
    assert_close(model(X), Y, 1e-6)
    assert ks.errors(model, Z, values).rmse < 2e-3


def test_one_patch_is_interpolate():
    (X, Y), Z = samples(50), samples(20, seed=1)[0]
    assert_close(
        ks.partition(X, Y, K("cubic"), reg=0.01)[0](Z),
        ks.interpolate(X, Y, K("cubic"), reg=0.01, degree=2)[0](Z),
        1e-10,
    )


def test_is_no_worse_than_scipys_local_interpolation(rng):
    X, Z = rng.random((20_000, 2)), rng.random((3000, 2))
    theirs = RBFInterpolator(X, franke(X), neighbors=50)(Z) - franke(Z)
    assert ks.errors(ks.partition(X, franke(X), K("cubic"))[0], Z, franke(Z)).rmse < theirs.std()


def test_value_and_jacobian_are_continuous_across_patches(rng):
    X = rng.random((3000, 2))
    model, _ = ks.partition(X, rng.standard_normal(3000), K("matern", gamma=100))
    faces = np.unique(model._boxes[:, 0][np.isfinite(model._boxes[:, 0])])
    on = np.column_stack([faces, rng.random(len(faces))])
    left, right = (ks.value_and_jacobian(model, on + [step, 0]) for step in (-1e-10, 1e-10))  # noqa: RUF005
    assert_close(left[0], right[0], 1e-6)
    assert_close(left[1], right[1], 1e-6)
    assert_close(ks.jacobian(model, on), differences(model, on, 1e-7), 1e-5)


def test_patches_adapt_to_clusters(rng):
    X = np.r_[rng.random((500, 2)), 0.5 + 1e-3 * rng.standard_normal((20_000, 2))]
    model, info = ks.partition(X, smooth(X), K("thin_plate"))
    assert 32 <= info.smallest <= info.largest <= 128
    assert len(model.centers) < 4 * len(X)
    near = 0.5 + 1e-3 * rng.standard_normal((200, 2))
    assert ks.errors(model, near, smooth(near)).rmse < 1e-6
    assert ks.errors(model, *samples(200, 2, seed=3)).rmse < 0.01


def test_points_outside_get_the_nearest_patches_extrapolation(rng):
    X = rng.random((2000, 2))
    X = X[np.abs(X - 0.5).max(axis=1) > 0.3]
    model, _ = ks.partition(X, X @ [2, -1] + 3, K("cubic"))
    Z = np.array([[0.5, 0.5], [1.001, 0.5], [-5, 9], [40, -40]])
    assert_close(model(Z), Z @ [2, -1] + 3, 1e-6)


def test_samples_along_lines_on_grids_and_repeated():
    t = np.linspace(0, 1, 2000)
    for X, reg in [
        (np.concatenate([np.c_[t, np.full(2000, y)] for y in (0, 0.5, 1)]), 0),
        (np.stack(np.meshgrid(t[::40], t[::40]), axis=-1).reshape(-1, 2), 0),
        (np.c_[t, 0 * t], 0),
        (np.r_[samples(300, 2)[0], np.full((400, 2), 0.3)], 1e-9),
    ]:
        assert_close(ks.partition(X, smooth(X), K("thin_plate"), reg=reg)[0](X), smooth(X), 1e-6)


def test_works_with_the_analysis_functions():
    X = samples(3000, 2)[0]
    model, _ = ks.partition(X, np.c_[X[:, 0] ** 2, X.sum(axis=1)], K("cubic"), degree=2)
    assert_close(ks.integrate(model, [(0, 1), (0, 1)])[0], [1 / 3, 1], 1e-5)
    assert_close(ks.invert(model, [0.25, 0.7])[0], [0.5, 0.2], 1e-6)
    for refuse in (lambda: ks.power(model, X), lambda: ks.native_norm(model)):
        with pytest.raises(TypeError, match="partition of unity"):
            refuse()


@pytest.mark.parametrize(
    ("X", "k", "message"),
    [
        (samples(50, 7)[0], K("cubic"), "at most 6 inputs"),
        (samples(50)[0], K(wrapped_gauss), "built-in"),
        (np.zeros((9, 1)), K("cubic"), "repeated"),
        (samples(500, 2)[0], K("gauss", gamma=0.01), "too flat"),
    ],
)
def test_explains_what_it_cannot_do(X, k, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ks.partition(X, np.sin(np.arange(len(X))), k)
