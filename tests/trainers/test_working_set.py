import tracemalloc

import numpy as np
import pytest
from helpers import SHEAR, K, assert_close, formula, mostly_exhaustive, samples, wrapped_gauss

import kersur as ks
from kersur._core import memory
from kersur._runtime import streams

MATERN = K("matern", gamma=3)


def misses(model, X, Y):
    return np.linalg.norm(model(X) - Y, axis=1)


@pytest.mark.parametrize("rule", mostly_exhaustive(["f", "P", "f/P", "f*P", 2.0], "f", "P"))
def test_every_rule_comes_near_the_exact_run(rule):
    (X, Y), test = samples(12_000), samples(2000, seed=1)
    options = {"rule": rule, "max_centers": 200, "reg": 1e-10}
    exact, exact_info = ks.vkoga(X, Y, MATERN, **options)
    model, info = ks.vkoga(X, Y, MATERN, working_set=600, **options)
    assert info.reason == "max_centers" and len(info.history) == 200
    np.testing.assert_array_equal(model.centers, X[info.indices])
    A = formula(MATERN, model.centers, model.centers) + 1e-10 * np.eye(200)
    assert_close(A @ model.coef, Y[info.indices], 1e-8)
    assert info.history.residual[-1] == pytest.approx(misses(model, X, Y).max())
    assert ks.errors(model, *test).rmse < 1.3 * ks.errors(exact, *test).rmse
    if rule == "P":
        assert ks.power(model, X).max() < 1.35 * exact_info.history.power[-1]


def test_converged_means_all_samples_even_one_that_stands_alone():
    X, Y = samples(20_000, 2)
    X[777], Y[12_345] = 9, Y[12_345] + 0.05
    model, info = ks.vkoga(X, Y, MATERN, tol_f=5e-3, working_set=200)
    assert info.converged and info.reason == "tol_f" and {777, 12_345} <= set(info.indices)
    assert misses(model, X, Y).max() <= 5e-3
    short, info = ks.vkoga(X, Y, MATERN, tol_f=5e-3, working_set=200, max_centers=40)
    assert not info.converged and f"{misses(short, X, Y).max():.3g}" in info.stop


def test_tol_p_holds_at_all_samples():
    X, Y = samples(8000, 2)
    X[4321] = 3
    model, info = ks.vkoga(X, Y, K("gauss", gamma=2), rule="P", tol_p=1e-5, working_set=100)
    assert info.reason == "tol_p" and 4321 in info.indices
    assert ks.power(model, X).max() ** 2 <= 1e-5


def test_it_ends_when_the_samples_or_the_rank_run_out():
    X, Y = samples(60)
    assert ks.vkoga(X, Y, MATERN, tol_f=0, working_set=16)[1].reason == "samples"
    _, info = ks.vkoga(*samples(3000), K("linear"), tol_p=0, max_centers=None, working_set=100)
    assert len(info.indices) == 3 and not info.converged
    assert len(ks.vkoga(X, 0 * Y, MATERN, working_set=True)[0].centers) == 0


DESIGNS = {
    "grid": lambda X: np.stack(np.meshgrid(np.linspace(0, 1, 400), np.linspace(0, 1, 25)), -1),
    "sorted": lambda X: X[np.argsort(X[:, 0])],
    "clusters": lambda X: np.r_[0.5 + X[:9900] / 50, X[9900:]],
    "repeats": lambda X: np.repeat(X[:500], 20, axis=0),
}


@pytest.mark.parametrize("design", mostly_exhaustive(DESIGNS, "clusters"))
def test_real_designs(design):
    X, (Z, _) = DESIGNS[design](samples(10_000, 2)[0]).reshape(-1, 2), samples(2000, 2, seed=1)
    y, true = (np.sin(5 * P[:, 0] + 2 * P[:, 1]) for P in (X, Z))
    exact, model = (ks.vkoga(X, y, MATERN, max_centers=80, working_set=w)[0] for w in (False, 400))
    assert ks.errors(model, Z, true).rmse < 1.5 * ks.errors(exact, Z, true).rmse


def options_to_try():
    (X, Y), rng = samples(500), np.random.default_rng(0)
    start = ks.interpolate(np.r_[X[:5], [[2, 2, 2]]], np.r_[Y[:5], [[0, 0]]], MATERN, degree=0)[0]
    return {
        "scale": {"scale": True, "tol_rel": 0.03},
        "first and start": {"first": [400, 3, 17], "start": start},
        "weights": {"weights": rng.integers(3, size=500), "reg": 1e-3},
        "refit": {"refit": True, "weights": rng.random(500), "start": start},
        "output_cov": {"output_cov": [[2, 1], [1, 1]], "reg": 1e-3},
        "stabilize": {"rule": "f/P", "stabilize": 0.3},
        "patience": {"validation": (X[:50] + 0.01, Y[:50] + 0.1), "patience": 5, "max_centers": 99},
    }


@pytest.mark.parametrize("name", options_to_try())
def test_with_room_for_all_samples_it_is_the_exact_run(name):
    (X, Y), options = samples(500), {"max_centers": 70} | options_to_try()[name]
    exact, wanted = ks.vkoga(X, Y, MATERN, **options)
    model, info = ks.vkoga(X, Y, MATERN, working_set=2000, **options)
    np.testing.assert_array_equal(info.indices, wanted.indices)
    assert info.stop == wanted.stop
    assert_close(info.history.residual, wanted.history.residual, 1e-8)
    assert_close(model(X), exact(X), 1e-8)


@pytest.mark.parametrize("k", [K("imq", gamma=SHEAR), K(wrapped_gauss)], ids=["matrix", "wrapped"])
@pytest.mark.exhaustive
def test_other_kernels_and_frames(k):
    pd = pytest.importorskip("pandas")
    X, Y = samples(1500)
    frame = pd.DataFrame(X, columns=list("abc"))
    model, info = ks.vkoga(frame, Y, k, rule="f*P", tol_f=0.02, working_set=200)
    assert model.input_names == ("a", "b", "c")
    assert info.converged and misses(model, X, Y).max() <= 0.02


def test_a_mapped_file_is_read_in_blocks_which_change_nothing(tmp_path, monkeypatch):
    X, Y = (array.astype(np.float32) for array in samples(300_000))
    np.save(tmp_path / "X.npy", X), np.save(tmp_path / "y.npy", Y[:, 0])
    options = {"max_centers": 30, "working_set": 300}
    _, wanted = ks.vkoga(X, Y[:, 0], MATERN, **options)
    monkeypatch.setattr(streams, "_BLOCK_NUMBERS", 20_000)
    tracemalloc.start()
    mapped = (np.load(tmp_path / name, mmap_mode="r") for name in ("X.npy", "y.npy"))
    model, info = ks.vkoga(*mapped, MATERN, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2 and model(X[:2]).shape == (2,)
    np.testing.assert_array_equal(info.indices, wanted.indices)


def test_bad_input_is_named():
    X, Y = samples(300_000)
    spoilt = X.copy()
    spoilt[250_001, 1] = np.nan
    for arguments, options, message in [
        ((spoilt, Y), {}, "X has NaN or infinity in row 250001"),
        ((X, Y), {"weights": -np.isnan(spoilt[:, 1]).astype(float)}, "row 250001 has -1"),
        ((X, Y), {"weights": 0 * X[:, 0]}, "all zero"),
        ((X, Y.T), {}, "Y looks transposed"),
        ((X[:0], Y[:0]), {}, "at least one"),
        ((X, Y), {"gradients": X}, "can't go with"),
        ((X, Y), {"working_set": 3}, "working_set"),
        ((X, Y), {"first": [1, 2, 3], "max_centers": 2}, "max_centers is 2"),
    ]:
        with pytest.raises(ValueError, match=message):
            ks.vkoga(*arguments, MATERN, **{"working_set": True} | options)
    with pytest.raises(ValueError, match="row 250001 of X"):
        ks.vkoga(np.nan_to_num(spoilt, nan=2), Y, K("brownian_bridge"), working_set=True)


def test_the_exact_run_points_here_when_memory_runs_out(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 1e6)
    with pytest.raises(MemoryError, match="working_set=True"):
        ks.vkoga(*samples(200_000), MATERN)


def test_a_pass_over_some_rows_never_ends_the_run():
    """With working_set=16 most passes are partial, and likely to miss the last three samples."""
    X = np.r_[np.repeat(np.arange(100.0), 300), 200 + np.arange(3.0)]
    y = np.where(X < 200, 1, 0.5)
    for size in (80, 100):
        _, info = ks.vkoga(
            X[100 - size <= X], y[100 - size <= X], K("gauss", gamma=9), working_set=16
        )
        assert info.converged and len(info.indices) == size + 3
