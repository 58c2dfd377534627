"""`surrogate` and `compress` on more samples than their searches use."""

import numpy as np
import pytest
from helpers import K, assert_close, formula

import kersur as ks
from kersur._automatic.subsample import draw

PLAIN = {"input_warps": False, "oblique": False, "additive": False}


@pytest.fixture(autouse=True)
def _draw_few(monkeypatch):
    monkeypatch.setattr(draw, "MOST_ROWS", 250)


def truth(X):
    return np.sin(4 * X[:, 0]) * X[:, 1]


def noisy(n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((n, 2))
    return X, truth(X) + 0.05 * rng.standard_normal(n)


def true_error(model):
    X = noisy(3000, seed=9)[0]
    return ks.errors(model, X, truth(X)).rmse


def test_compress_fits_its_coefficients_to_all_samples():
    X, y = noisy(30_000)
    large = ks.interpolate(X[:200], y[:200], K("gauss", gamma=2), reg=0.01, degree=0)[0]
    weights = 1 + (X[:, 0] > 0.5)
    small, _ = ks.compress(large, X, y, max_centers=12, weights=weights)
    columns = np.c_[formula(small.kernel, X, small.centers), np.ones(len(X))]
    roots = np.sqrt(weights)
    best = columns @ np.linalg.lstsq(columns * roots[:, None], y * roots, rcond=None)[0]
    assert np.std(small(X) - best) < 0.002
    assert true_error(small) < 0.02
    assert ks.std(small, X[:1]) > 0


def test_surrogate_gains_from_all_samples_and_reports_their_faults():
    X, y = noisy(40_000)
    Y, failed = np.c_[y, np.where(np.arange(len(y)) % 400, np.nan, X[:, 0] ** 2)], [5, 39_999]
    Y[failed, 0], Y[7, 0] = (300, np.inf), np.nan
    with pytest.warns(UserWarning, match="gross outliers"):
        model, info = ks.surrogate(X, Y, **PLAIN)
    assert info.outliers.tolist() == failed and info.missing.tolist() == [1, 39_900]
    assert "from 39998 samples" in str(info)
    errors = np.sqrt(np.mean((model(X) - np.c_[truth(X), X[:, 0] ** 2]) ** 2, axis=0))
    assert errors[0] < 0.004 and errors[1] < 1e-4
    assert info.output_rmse[0] == pytest.approx(0.05, rel=0.25)
    with pytest.raises(ValueError, match="infinity in row 39999"):
        ks.surrogate(X, Y, outliers=False)


@pytest.mark.exhaustive
def test_a_field_on_a_logarithmic_scale_from_dask_arrays():
    da = pytest.importorskip("dask.array")
    X, y = noisy(8000)
    shape = np.linspace(1, 2, 30).reshape(5, 6)
    Y = np.exp(y[:, None, None] * shape)
    options = PLAIN | {"output_warps": "log", "basis": 1, "outliers": [3]}
    model, info = ks.surrogate(da.from_array(X, 3000), da.from_array(Y, (1700, 2, 6)), **options)
    assert info.outliers.tolist() == [3]
    assert np.std(np.log(model(X)) / shape - truth(X)[:, None, None]) < 0.006
    assert_close(model(X), ks.surrogate(X, Y, **options)[0](X), 1e-5)


@pytest.mark.exhaustive
def test_a_tie_in_noise_goes_to_the_model_that_all_samples_can_improve():
    """A small network is as good on the subsample, but four times worse after the refit."""
    X = np.repeat(noisy(400)[0], 30, axis=0)
    y = truth(X) + 0.05 * np.random.default_rng(1).standard_normal(len(X))
    errors = [true_error(ks.surrogate(X, y, additive=False, seed=seed)[0]) for seed in range(10)]
    assert np.sum(np.greater(errors, 0.008)) <= 1


@pytest.mark.exhaustive
def test_a_frame_of_repeats_in_mixed_units_with_a_constant_output():
    pd = pytest.importorskip("pandas")
    X = np.repeat(noisy(400)[0], 30, axis=0)
    y = 1e-9 * (truth(X) + 0.05 * np.random.default_rng(1).standard_normal(len(X)))
    frame = pd.DataFrame(X * [1e6, 1e-3], columns=["a", "b"])
    model, _ = ks.surrogate(frame, pd.DataFrame({"y": y, "c": 7.0}), additive=False)
    Z = noisy(1000, seed=2)[0]
    values = model(pd.DataFrame({"b": 1e-3 * Z[:, 1], "a": 1e6 * Z[:, 0]}))
    assert np.std(1e9 * values[:, 0] - truth(Z)) < 0.008
    assert_close(values[:, 1], np.full(1000, 7.0))


@pytest.mark.exhaustive
def test_a_model_that_has_run_out_of_centres_gets_more(monkeypatch):
    monkeypatch.setattr(draw, "DEFAULT_CENTERS", 100)
    X, Z = np.split(np.random.default_rng(0).random((22_000, 3)), [20_000])
    y, true = (np.sin(9 * P[:, 0] * P[:, 1] + 6 * P[:, 2]) for P in (X, Z))
    many, few = (ks.surrogate(X[:n], y[:n], **PLAIN)[0] for n in (20_000, 250))
    assert len(many.centers) > 300
    assert ks.errors(many, Z, true).rmse < 0.2 * ks.errors(few, Z, true).rmse
