import numpy as np
import pytest
from conformance.trees import as_model
from helpers import K, assert_close, differences, samples

import kersur as ks
from kersur._models.base import tree_of
from kersur._models.tree import OutputBounds


def surrogate(function, d=2, unit=1.0):
    X = 2 * samples(300, d)[0] - 1
    return ks.interpolate(X * unit, function(X), K("cubic", gamma=1 / unit), degree=2)[0]


def one_to_one(X):
    return np.c_[X[:, 0] + 0.3 * X[:, 1] ** 2, X[:, 1] - 0.2 * X[:, 0] ** 2]


SQUARE = surrogate(one_to_one)


@pytest.mark.parametrize("unit", [1, 1e-8, 1e8])
@pytest.mark.parametrize("size", [1, 1e-100, 1e100])
def test_finds_the_inputs_in_any_units(unit, size, rng):
    X = np.r_[rng.uniform(-0.9, 0.9, (5, 2)), [[0, 0]]]  # the last target is zero
    found, info = ks.invert(
        surrogate(lambda X: size * one_to_one(X), unit=unit), size * one_to_one(X)
    )
    assert_close(found / unit, X, 1e-7)
    assert info.converged.all()
    assert info.cost[:5].max() < 1e-14


def test_shapes():
    x, info = ks.invert(SQUARE, [0.2, 0.1])
    assert (x.shape, info.converged, info.reason) == ((2,), True, "reached")
    scalar = surrogate(lambda X: X.sum(axis=1))
    assert ks.invert(scalar, 0.5)[0].shape == (2,)
    assert_close(ks.invert(scalar, [0.5, 1, -1])[0].sum(axis=1), [0.5, 1, -1], 1e-6)


def test_more_outputs_than_inputs_gives_weighted_least_squares():
    model = surrogate(lambda X: np.c_[X, X], d=1)
    x, info = ks.invert(model, [0.2, 0.7], weights=[2, 1])
    assert_close(x, [0.3], 1e-6)
    assert_close(info.cost, (0.2**2 + 0.4**2) / (2 * (0.4**2 + 0.7**2)), 1e-8)
    assert not info.converged


def test_bounds_and_unreachable_targets():
    x, info = ks.invert(SQUARE, [5, 0])
    assert x[0] == pytest.approx(SQUARE.centers[:, 0].max())
    assert (info.converged, info.stop[:11]) == (False, "unreachable")
    assert ks.invert(SQUARE, [2, 0], bounds=[(None, None), (-np.inf, 3)])[1].converged
    far = ks.invert(SQUARE, [-3, 9], bounds=[(-1e9, 1e9), (-1, 1)])[1]
    assert not far.converged
    assert_close(
        ks.invert(SQUARE, [0.3, 0.982], bounds=[(-1e12, 1e12)] * 2)[1].residual + 1, 1.0, 1e-9
    )
    x, _ = ks.invert(SQUARE, one_to_one(np.array([[0.4, 0.25]]))[0], bounds=[(-1, 1), (0.25, 0.25)])
    assert_close(x, [0.4, 0.25], 1e-7)
    assert ks.invert(SQUARE, [1, 1], bounds=[(0, 0), (1, 1)])[0].tolist() == [0, 1]


def test_a_models_own_rounding_does_not_make_targets_unreachable(rng):
    X = 2 * samples(400, 2)[0] - 1
    values = one_to_one(X) + 0.02 * np.sin(7 * X)
    model, _ = ks.interpolate(X, values, K("gauss", gamma=0.5), reg=1e-12)
    assert np.abs(model.coef).max() > 1e8
    assert ks.invert(model, model(rng.uniform(-0.3, 0.3, (20, 2))))[1].converged.all()


def test_several_starts_escape_a_local_minimum():
    x = np.linspace(-3, 3, 100)
    model, _ = ks.interpolate(x, x**3 - 3 * x, K("cubic"), degree=3)
    assert not ks.invert(model, 10, x0=-1.5)[1].converged
    for options in ({"x0": [-1.5, 2]}, {"x0": -1.5, "starts": 3}, {}):
        assert ks.invert(model, 10, **options)[1].converged
    assert_close(ks.invert(model, [0, 0], x0=[-2, 2])[0], [[-(3**0.5)], [3**0.5]], 1e-7)


@pytest.mark.parametrize("y", [[0.3, -2], [0, 0]])
def test_cost_and_gradient(y, rng):
    X, w = rng.uniform(-1, 1, (5, 2)), np.array([1, 3])

    def cost(X):
        return ((w * (one_to_one(X) - y)) ** 2).sum(axis=1) / (2 * (((w * y) ** 2).sum() or 1))

    value, gradient = ks.inversion_cost(SQUARE, X, y, weights=w)
    assert_close(value, cost(X), 1e-9)
    assert_close(gradient, differences(cost, X), 1e-7)
    assert ks.inversion_cost(SQUARE, X[0], y, weights=w)[0] == value[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": [1, 2, 3]}, "y has shape"),
        ({"y": [1, np.nan]}, "NaN"),
        ({"bounds": [(0, 1)]}, "pair per input"),
        ({"bounds": [(0, 1), (2, 1)]}, r"bounds\[1\]"),
        ({"weights": [0, 0]}, "weights"),
        ({"x0": [1, 2, 3]}, "x0 has shape"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(ValueError, match=message):
        ks.invert(SQUARE, **{"y": [0, 0], **options})


@pytest.mark.parametrize(("offset", "size"), [(2e9, 1e8), (0, 1e12), (1e7, 1), (0, 1e-12)])
@pytest.mark.parametrize("weights", [None, [1, 1]])
def test_each_output_counts_on_its_own_scale(offset, size, weights):
    model = surrogate(lambda X: one_to_one(X) * [size, 0.1] + [offset, 0.3])
    target = model([0.3, 0.8])
    x, info = ks.invert(model, target, weights=weights)
    assert info.converged
    assert_close(x, [0.3, 0.8], 1e-5)
    for impossible in ([0, 50], [9 * size, 0]):
        assert ks.invert(model, target + impossible, weights=weights)[1].reason == "unreachable"


def test_constant_and_ignored_outputs():
    model = surrogate(lambda X: np.c_[X, np.full(len(X), 5.0), 0 * X[:, 0]])
    assert ks.invert(model, [0.1, 0.2, 5, 0])[1].converged
    assert not ks.invert(model, [0.1, 0.2, 6, 0])[1].converged
    assert ks.invert(model, [0.1, 0.2, 6, 0], weights=[1, 1, 0, 1])[1].converged


@pytest.mark.parametrize("seed", range(3))
def test_a_clipped_output_does_not_strand_the_search(seed):
    """The bounds hold in most of the box, where that output has no slope."""
    X, points = np.split(np.random.default_rng(seed).random((360, 2)), [60])
    Y = np.c_[6 * (X[:, 0] + X[:, 1] ** 2) - 5, X[:, 0] - X[:, 1]]
    free = tree_of(ks.interpolate(X, Y, K("gauss"), reg=1e-10)[0])
    model = as_model(OutputBounds(free, np.array([[0, -np.inf], [1, np.inf]])))
    targets = model(points)
    is_between = (targets[:, 0] > 0) & (targets[:, 0] < 1)
    targets = np.r_[targets[is_between], targets[:10]]
    x, info = ks.invert(model, targets, starts=2)
    assert info.converged.all()
    np.testing.assert_allclose(model(x), targets, atol=1e-5)
    x, info = ks.invert(model, [1.5, 0.1])
    assert info.reason == "unreachable" and model(x) == pytest.approx([1, 0.1], abs=1e-6)
