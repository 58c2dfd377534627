"""Training on samples that live on a cluster of processes."""

import contextlib
import os
import signal

import numpy as np
import pytest
from helpers import K, assert_close, dask_cluster, samples, smooth

import kersur as ks
from kersur._automatic.subsample import draw

da = pytest.importorskip("dask.array")

MATERN = K("matern", gamma=3)
OPTIONS = {"max_centers": 60, "working_set": 500, "rule": "f*P"}


def test_chunks_of_any_shape_change_nothing():
    X, Y = samples(20_000)
    weights = np.arange(20_000) % 3
    options = OPTIONS | {"reg": 1e-6, "refit": True}
    wanted, _ = ks.vkoga(X[X[:, 0] > 0.1], Y[X[:, 0] > 0.1], MATERN, **OPTIONS)
    lazy_X, lazy_Y = da.from_array(X, (1500, 2)), da.from_array(Y, (7000, 1))
    kept = lazy_X[:, 0] > 0.1
    model, _ = ks.vkoga(lazy_X[kept], lazy_Y[kept], MATERN, **OPTIONS)
    np.testing.assert_array_equal(model.coef, wanted.coef)
    wanted, _ = ks.vkoga(X, Y, MATERN, weights=weights, **options)
    assert_close(ks.vkoga(lazy_X, Y, MATERN, weights=weights, **options)[0](X), wanted(X), 1e-9)


@pytest.mark.exhaustive
def test_neither_the_number_of_workers_nor_a_death_changes_the_result(tmp_path, monkeypatch):
    def dying_once(X):
        reads = tmp_path / "reads"
        with open(reads, "a") as file:
            file.write(".")
        if reads.stat().st_size > 15:
            with contextlib.suppress(FileExistsError):
                (tmp_path / "died").touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)
        return X

    def train(X, Y, client):
        greedy, _ = ks.vkoga(X, Y, MATERN, refit=True, **OPTIONS)
        return greedy, ks.compress(greedy, X, Y, max_centers=8, executor=client)[0]

    monkeypatch.setattr(draw, "MOST_ROWS", 300)
    X = da.random.default_rng(0).random((30_000, 3), chunks=(5000, 3))
    Y = X.map_blocks(lambda X: np.sin(3 * X[:, :2] + X[:, 2:]), chunks=(5000, 2), dtype=float)
    with dask_cluster(1) as client:
        wanted = train(*client.persist([X, Y]), client)
    with dask_cluster(2) as client:
        found = train(X.map_blocks(dying_once, meta=np.empty((0, 0))), Y, client)
    assert (tmp_path / "died").exists()
    for model, same in zip(found, wanted, strict=True):
        np.testing.assert_array_equal(model.coef, same.coef)
    assert ks.errors(found[1], X.compute(), Y.compute()).rmse < 0.05


@pytest.mark.exhaustive
def test_more_data_than_the_workers_can_hold():
    limit, n, d = 400e6, 3_000_000, 40
    X = da.random.default_rng(0).random((n, d), chunks=(60_000, d))
    assert X.nbytes > 2 * limit
    k = K("gauss", gamma=2, columns=[0, d - 1])
    with dask_cluster(2, memory_limit=limit) as client:
        workers = client.run(os.getpid)
        y = da.cos(4 * X[:, 0] * X[:, -1]) + X[:, 0]
        model, info = ks.vkoga(X, y, k, tol_f=0.05, working_set=1000)
        assert client.run(os.getpid) == workers
    Z = samples(2000, d)[0]
    assert info.converged and ks.errors(model, Z, smooth(Z)[:, 1]).max < 0.05
