import numpy as np
import pytest
from helpers import assert_close, mostly_exhaustive, samples, smooth

import kersur as ks
from benchmarks.problems import FUNCTIONS, sampled

TEST = samples(1000, seed=5)


def rmse(model, X=TEST[0], Y=TEST[1]):
    return ks.errors(model, X, Y).rmse


@pytest.mark.parametrize("split", range(3))
@pytest.mark.exhaustive
def test_spine(split, spine):
    X, Y, *test = spine(split)
    assert rmse(ks.fit(X, Y)[0], *test) <= 3.5
    small, _ = ks.fit(X, Y, max_centers=150)
    assert len(small.centers) <= 150
    assert rmse(small, *test) <= 12


@pytest.mark.parametrize("name", mostly_exhaustive(FUNCTIONS, "Franke"))
@pytest.mark.parametrize("noise", [0, 0.01])
def test_keeps_up_with_a_gaussian_process(name, noise):
    pytest.importorskip("sklearn")
    from benchmarks.peers import gaussian_process

    X, y, Xtest, ytest = sampled(name, 200, noise)
    theirs = np.sqrt(np.mean((gaussian_process(X, y)(Xtest) - ytest) ** 2))
    assert rmse(ks.fit(X, y)[0], Xtest, ytest) <= 1.25 * theirs


def test_units_do_not_matter():
    (X, Y), inputs, outputs = samples(120), np.array([1e-9, 1, 1e200]), np.array([1e-150, 1e150])
    plain = rmse(ks.fit(X, Y)[0])
    model, _ = ks.fit((X + 1000) * inputs, Y * outputs)
    errors = model((TEST[0] + 1000) * inputs) / outputs - TEST[1]
    assert 0.8 < np.sqrt(np.mean(errors**2) * 2) / plain < 1.25


@pytest.mark.parametrize("n", [150, 1000])
def test_noise_is_smoothed_and_the_estimate_is_honest(n, rng):
    X, Y = samples(n)
    y, test = Y[:, 0] + 0.1 * rng.standard_normal(n), (TEST[0], TEST[1][:, 0])
    model, info = ks.fit(X, y)
    error = rmse(model, *test)
    assert error < 0.08
    assert 0.8 < info.rmse / np.hypot(error, 0.1) < 1.3
    assert info.size == len(model.centers) < 0.8 * n
    # The reported kernel and reg alone make a model as good.
    assert rmse(ks.interpolate(X, y, info.kernel, reg=info.reg, degree=0)[0], *test) < 1.1 * error


def test_pure_noise_is_not_flattered(rng):
    assert ks.fit(rng.random((60, 8)), rng.standard_normal(60))[1].rmse > 0.8


@pytest.mark.parametrize("n", mostly_exhaustive([310, 600], 310))
def test_tol_buys_a_smaller_model(n):
    X, Y = samples(n)
    sizes = []
    for tol in (30, 1, 0.03) if n == 600 else (30, 1):
        model, info = ks.fit(X, 1000 * Y, tol=tol)
        assert info.converged
        assert rmse(model, TEST[0], 1000 * TEST[1]) <= tol
        sizes.append(info.size)
    assert (np.diff([*sizes, n]) > 0).all()


@pytest.mark.exhaustive
def test_an_unreachable_tol_warns():
    with pytest.warns(ks.ConvergenceWarning, match="did not reach"):
        assert not ks.fit(*samples(40), tol=1e-9, max_centers=5)[1].converged


@pytest.mark.exhaustive
def test_useless_columns_and_repeated_rows(rng):
    def padded(X):
        return np.c_[X, np.full(len(X), 7.0), rng.random(len(X))]

    X, Y = samples(150)
    X, Y = np.tile(padded(X), (2, 1)), np.tile(np.c_[Y, np.full(150, 0.1)], (2, 1))
    model, info = ks.fit(X, Y)
    assert info.representative
    values = model(padded(TEST[0]))
    assert (values[:, 2] == 0.1).all()
    assert 0.3 < np.sqrt(np.mean((values[:, :2] - TEST[1]) ** 2) * 2) / info.rmse < 3
    assert info.rmse < 0.01
    assert max(model.kernel.gamma[3:]) < 0.02 * min(model.kernel.gamma[:3])


@pytest.mark.parametrize("n", [1, 2, 3, 5])
@pytest.mark.parametrize("options", [{}, {"max_centers": 1}])
def test_very_few_samples(n, options):
    X, Y = samples(n)
    model, info = ks.fit(X, Y, **options)
    assert ks.errors(model, X, Y).rmse <= np.linalg.norm(Y.std(axis=0)) * 1.01 + 1e-12
    assert np.abs(model(TEST[0])).max() < 20
    assert np.isnan(info.rmse) == (n == 1)


def test_constant_output_or_inputs():
    X, Y = samples(20)
    assert (ks.fit(X, np.full(20, 0.3))[0](TEST[0]) == 0.3).all()
    assert_close(ks.fit(0 * X, Y)[0](X[0]), Y.mean(axis=0))


@pytest.mark.exhaustive
def test_many_outputs_and_the_same_seed():
    X, Y = samples(80)
    mixing = np.random.default_rng(0).standard_normal((2, 300))
    model, _ = ks.fit(X, Y @ mixing)
    assert rmse(model, TEST[0], TEST[1] @ mixing) < 0.05 * np.linalg.norm((Y @ mixing).std(axis=0))
    assert np.array_equal(model.coef, ks.fit(X, Y @ mixing)[0].coef)


@pytest.mark.exhaustive
def test_a_hundred_thousand_samples(rng):
    X = rng.random((100_000, 3))
    model, info = ks.fit(X, smooth(X) + 0.05 * rng.standard_normal((100_000, 2)), max_centers=300)
    assert len(model.centers) <= 300
    assert rmse(model) < 0.006
    assert 0.9 < info.rmse / (0.05 * 2**0.5) < 1.1
