import multiprocessing
import os
import pickle
import signal
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from helpers import K, dask_cluster, run_python, samples, slow_interpolate

import kersur as ks
from kersur._runtime import executors as _executors

X, Y = samples(200)
GRID = {"gamma": [1, 2, 4, 8], "reg": [1e-8, 1e-4, 1]}
pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


def search(trainer=ks.vkoga, **options):
    return ks.crossval(trainer, X, Y, K("matern"), GRID, **options)[1].errors


@pytest.fixture(scope="module")
def client():
    with dask_cluster(2) as connection:
        yield connection


@pytest.mark.parametrize("trainer", [ks.vkoga, ks.interpolate])
def test_threads_and_serial_agree(trainer):
    with ThreadPoolExecutor(3) as pool:
        pooled = search(trainer, executor=pool)
    assert np.array_equal(pooled, search(trainer))
    ks.set_threads(1)
    assert np.array_equal(pooled, search(trainer))


@pytest.mark.parametrize(
    "method", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
@pytest.mark.exhaustive
def test_process_pool_after_the_parent_used_threads(method):
    big = samples(20_000, 2)
    model, _ = ks.partition(*big, K("cubic"))
    with ProcessPoolExecutor(2, multiprocessing.get_context(method)) as pool:
        assert np.array_equal(search(), search(executor=pool))
        assert np.array_equal(
            ks.partition(*big, K("cubic"), executor=pool)[0](X[:, :2]), model(X[:, :2])
        )
        with pytest.raises(TypeError, match="top of a module"):
            search(executor=pool, error=lambda a, b: 0)


class Counting(Executor):
    """Pickles each task as a remote executor would."""

    sent = 0

    def submit(self, function, *arguments):
        message = pickle.dumps((function, arguments))
        self.sent += len(message)
        function, arguments = pickle.loads(message)
        future = Future()
        future.set_result(function(*arguments))
        return future


@pytest.mark.parametrize("shared_disk", [True, False])
def test_the_data_is_sent_at_most_once(shared_disk, monkeypatch):
    _executors._held.clear()
    if not shared_disk:
        monkeypatch.setattr(_executors.Path, "read_bytes", lambda path: b"another machine's file")
    executor, (X, Y) = Counting(), samples(5000)
    _, info = ks.crossval(ks.vkoga, X, Y, K("matern"), GRID, max_centers=5, executor=executor)
    assert executor.sent < 2 * (X.nbytes + Y.nbytes)  # 60 tasks
    assert np.array_equal(
        info.errors, ks.crossval(ks.vkoga, X, Y, K("matern"), GRID, max_centers=5)[1].errors
    )


def test_dask_cluster(client):
    assert np.array_equal(search(executor=client.get_executor()), search())
    assert np.array_equal(search(ks.interpolate, executor=client), search(ks.interpolate))


@pytest.mark.parametrize("scalar", [False, True])
def test_dask_array_is_evaluated_block_by_block(client, scalar):
    array = pytest.importorskip("dask.array")
    model, _ = ks.vkoga(X, Y[:, 0] if scalar else Y, K("matern"), max_centers=50)
    points = samples(5000, seed=2)[0]
    lazy = ks.evaluate(model, array.from_array(points, chunks=(700, 2)))
    assert (lazy.shape, lazy.numblocks[0]) == (model(points).shape, 8)
    assert np.array_equal(client.compute(lazy).result(), model(points))


@pytest.mark.parametrize("victims", [1, 2])
@pytest.mark.exhaustive
def test_dask_workers_killed_midway(client, victims):
    client.wait_for_workers(2, timeout=60)
    before = set(client.run(os.getpid).values())

    def kill():
        time.sleep(0.6)
        for pid in list(before)[:victims]:
            os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))

    killer = threading.Thread(target=kill)
    killer.start()
    errors = search(slow_interpolate, executor=client.get_executor())
    assert not killer.is_alive()
    assert np.array_equal(errors, search(slow_interpolate))
    client.wait_for_workers(2, timeout=60)
    assert len(before - set(client.run(os.getpid).values())) == victims


@pytest.mark.exhaustive
def test_a_dask_cluster_that_has_no_worker_yet():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with (
        distributed.LocalCluster(n_workers=0, processes=False, **options) as cluster,
        distributed.Client(cluster, timeout=5, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=0, maximum=1, interval="100ms")
        assert np.array_equal(search(ks.interpolate, executor=client), search(ks.interpolate))


@pytest.mark.exhaustive
def test_loky_takes_functions_from_main_even_when_they_are_redefined():
    pytest.importorskip("joblib")
    output = run_python("""
        from joblib.externals.loky import get_reusable_executor
        x, k, pool = np.linspace(0, 1, 9), ks.kernel("matern"), get_reusable_executor(1)
        for value in (1, 2):
            exec(f"def error(true, predicted): return {value}")
            print(ks.crossval(ks.vkoga, x, x, k, {}, error=error, executor=pool)[1].error)
    """)
    assert output.split() == ["1.0", "2.0"]
