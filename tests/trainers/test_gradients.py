import tracemalloc

import numpy as np
import pytest
from helpers import SHEAR, K, assert_close, differences, formula, samples, smooth
from scipy.interpolate import CubicHermiteSpline

import kersur as ks

X, Y = samples(14)
G = differences(smooth, X)
POINTS = samples(200, seed=5)[0]
KERNELS = [
    K("gauss", gamma=[2, 1, 3]),
    *(K("matern", gamma=3, k=k) for k in (1, 2, 5)),
    2 * K("imq", gamma=SHEAR, beta=-1.5),
    *(K("wendland", gamma=0.7, k=k) for k in (1, 3)),
    K("cubic"),
    K("quintic"),
    K("multiquadric", gamma=2),
]
PLAIN = {"input_warps": False, "output_warps": False, "oblique": False, "additive": False}


@pytest.mark.parametrize("k", KERNELS, ids=repr)
def test_values_and_gradients_are_met(k, simd):
    model, _ = ks.interpolate(X, Y, k, gradients=G)
    assert_close(model(X), Y, 1e-7)
    assert_close(differences(model, X, 1e-7), G, 1e-4)
    assert_close(ks.jacobian(model, POINTS), differences(model, POINTS), 1e-5)


def test_the_model_is_the_sum_that_it_documents():
    model, _ = ks.interpolate(X, Y, KERNELS[4], gradients=G)
    slopes = differences(lambda Z: formula(model.kernel, Z, POINTS), X)
    terms = np.einsum("jmd,jqd->mq", slopes, model.gradient_coef)
    assert_close(model(POINTS), formula(model.kernel, POINTS, X) @ model.coef + terms, 1e-6)


def test_the_cubic_kernel_gives_the_hermite_spline():
    x, z = np.array([0, 0.3, 0.5, 1.1, 2]), np.linspace(0, 2, 50)
    model, _ = ks.interpolate(x, np.sin(3 * x), K("cubic"), gradients=3 * np.cos(3 * x))
    assert_close(model(z), CubicHermiteSpline(x, np.sin(3 * x), 3 * np.cos(3 * x))(z), 1e-10)


def test_each_reg_acts_on_its_own_rows():
    k, weights = KERNELS[0], np.arange(1.0, 15)
    model, _ = ks.interpolate(X, Y, k, reg=0.01, gradient_reg=0.3, weights=weights, gradients=G)
    assert_close(model(X) + 0.01 / weights[:, None] * model.coef, Y, 1e-9)
    slack = 0.3 * np.square(k.gamma) / weights[:, None, None] * model.gradient_coef
    assert_close(ks.jacobian(model, X) + slack, G, 1e-9)


def test_unknown_gradients(rng):
    some = np.where(rng.random(G.shape) < 0.4, np.nan, G)
    model, _ = ks.interpolate(X, Y, KERNELS[2], gradients=some)
    known = ~np.isnan(some)
    assert_close(ks.jacobian(model, X)[known], G[known], 1e-8)
    assert not model.gradient_coef[~known].any()
    none, _ = ks.interpolate(X, Y, KERNELS[2], gradients=np.nan * G)
    assert_close(none(POINTS), ks.interpolate(X, Y, KERNELS[2])[0](POINTS), 1e-9)
    with pytest.raises(ValueError, match="for all outputs or for none"):
        ks.vkoga(X, Y, KERNELS[2], gradients=some)


def test_units_of_the_inputs_do_not_matter():
    units = np.array([1e-6, 1, 1e5])
    plain, first = ks.vkoga(X, Y, K("matern", gamma=2), gradients=G, reg=1e-3, max_centers=20)
    k = K("matern", gamma=2 / units)
    scaled, info = ks.vkoga(X * units, Y, k, gradients=G / units, reg=1e-3, max_centers=20)
    assert np.array_equal(info.indices, first.indices)
    assert_close(scaled(POINTS * units), plain(POINTS), 1e-9)


def test_a_full_greedy_run_is_the_interpolant():
    options = {"reg": 1e-4, "gradient_reg": 1e-2, "gradients": G}
    greedy, info = ks.vkoga(
        X, Y, KERNELS[2], tol_f=0, validation=(POINTS, smooth(POINTS)), **options
    )
    assert_close(greedy(POINTS), ks.interpolate(X, Y, KERNELS[2], **options)[0](POINTS), 1e-9)
    assert np.bincount(info.indices).tolist() == [4] * 14
    assert info.history.validation[-1] == pytest.approx(
        ks.errors(greedy, POINTS, smooth(POINTS)).rmse
    )


def test_greedy_training_never_forms_the_system(rng):
    Z = rng.random((300, 50))
    tracemalloc.start()
    ks.vkoga(Z, (Z**2).sum(axis=1), K("gauss", gamma=0.1), gradients=2 * Z, max_centers=30)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8  # it would take 1.9e9


def test_searches_give_each_fold_its_gradients():
    _, info = ks.crossval(ks.interpolate, X, Y, KERNELS[2], {"reg": [0]}, folds="loo", gradients=G)
    errors = []
    for row in range(14):
        x, y, g = (np.delete(array, row, axis=0) for array in (X, Y, G))
        errors.append(
            np.linalg.norm(ks.interpolate(x, y, KERNELS[2], gradients=g)[0](X[row]) - Y[row])
        )
    assert info.error == pytest.approx(np.mean(errors))


@pytest.mark.parametrize(
    ("k", "message"),
    [
        (K("matern", k=0), "twice differentiable"),
        (K("wendland", k=0), "twice differentiable"),
        (K("thin_plate"), "twice differentiable"),
        (K("gauss") + K("linear"), "one radial kernel"),
    ],
)
def test_unsuitable_kernels(k, message):
    with pytest.raises(ValueError, match=message):
        ks.interpolate(X, Y, k, gradients=G)


def test_wrong_shapes():
    with pytest.raises(ValueError, match=r"shape \(14, 2, 3\)"):
        ks.interpolate(X, Y, KERNELS[0], gradients=G.transpose(0, 2, 1))


def bumpy(Z):
    return np.sin(3 * Z[:, 0]) + 2 * Z[:, 1] ** 2 - Z[:, 2] * Z[:, 0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda g: -g, "times -1"),
        (lambda g: g * 57.3, "times 0.01"),
        (lambda g: g * [1, 1000, 1], "input 1 fits"),
        (lambda g: g * [-1, 1, 1], "input 0 fits"),
        (lambda g: g[:, [1, 2, 0]], "another order"),
        (lambda g: 0 * g, "a plane"),
    ],
)
def test_contradictions_get_a_warning(change, message):
    Z = samples(40)[0]
    values = bumpy(Z) + 9 * Z[:, 1] * (message == "a plane")
    with pytest.warns(UserWarning, match=message):
        ks.vkoga(Z, values, K("matern"), gradients=change(differences(bumpy, Z)), max_centers=2)


@pytest.mark.parametrize("frequency", [1, 3, 10, 100])
@pytest.mark.parametrize("shape", [(8, 1), (20, 2), (30, 8), (200, 3)])
def test_right_gradients_get_none(frequency, shape, rng, recwarn):
    Z, w = rng.random(shape), frequency * rng.standard_normal(shape[1])
    ks.vkoga(Z, np.sin(Z @ w), K("matern"), gradients=np.cos(Z @ w)[:, None] * w, max_centers=2)
    assert not recwarn


@pytest.mark.exhaustive
@pytest.mark.parametrize("noise", [0, 0.1])
def test_surrogate_gains_and_finds_their_error(noise, rng, tmp_path):
    def function(Z):
        return np.exp(np.sin(np.log(Z) @ [1, 2, -1, 0.5]) + Z[:, 0] / Z[:, 1])

    options, ratios, found = PLAIN | {"input_warps": "log", "output_warps": "log"}, [], []
    for _ in range(5 if noise else 1):  # with noise, one draw of 30 samples says little
        Z, T = np.split(1 + rng.random((530, 4)), [30])
        slopes = differences(function, Z)
        slopes *= 1 + noise * rng.standard_normal(slopes.shape)
        slopes[:3] = np.nan
        model, info = ks.surrogate(Z, function(Z), gradients=slopes, **options)
        plain, _ = ks.surrogate(Z, function(Z), **options)
        ours, theirs = (ks.errors(each, T, function(T)).rmse for each in (model, plain))
        ratios.append(ours / theirs)
        found.append(info.gradient_errors[0])
    assert np.median(ratios) < 0.6
    assert np.median(found) == pytest.approx(noise, abs=0.01, rel=0.6)
    assert "with gradients" in str(info)
    ks.save(tmp_path / "m.mat", model)
    assert np.array_equal(ks.std(ks.load(tmp_path / "m.mat"), T), ks.std(model, T))


@pytest.mark.exhaustive
def test_surrogate_with_more_derivatives_than_a_dense_solve_takes(rng, monkeypatch):
    def function(Z):
        return np.sin(Z[:, :20].sum(axis=1) / 2) + (Z**2).mean(axis=1)

    monkeypatch.setattr("kersur._trainers.hermite.solve._MOST_DENSE", 1500)
    Z, T = np.split(rng.random((600, 24)), [100])
    model, _ = ks.surrogate(Z, function(Z), gradients=differences(function, Z), **PLAIN)
    assert ks.errors(model, T, function(T)).rmse < 0.05 * function(T).std()


@pytest.mark.exhaustive
def test_gradients_resolve_waves_that_the_values_show_as_noise(rng):
    x, z = np.linspace(0, 1, 16) + 0.01 * rng.standard_normal(16), rng.uniform(0.05, 0.95, 500)
    model, _ = ks.surrogate(x, np.sin(40 * x), gradients=40 * np.cos(40 * x)[:, None])
    assert ks.errors(model, z, np.sin(40 * z)).rmse < 0.05
