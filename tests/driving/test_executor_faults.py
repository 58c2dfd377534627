"""One suite of faults, on every kind of executor. Only the simulator's own failures are logged."""

import contextlib
import functools
import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from helpers import dask_cluster, mostly_exhaustive

import kersur as ks

pytestmark = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals and fork")
LINE = [(0, 1)]
POOLS = ["processes", "loky", "dask"]


@contextlib.contextmanager
def executor(kind, folder):
    if kind == "dask":
        with dask_cluster(2) as client:
            yield client
    elif kind == "submitit":
        pool = pytest.importorskip("submitit").LocalExecutor(folder / "jobs")
        pool.update_parameters(timeout_min=2)
        yield pool
    else:
        kinds = {"threads": ThreadPoolExecutor, "processes": ProcessPoolExecutor}
        make = kinds.get(kind) or pytest.importorskip("joblib.externals.loky").ProcessPoolExecutor
        with make(2) as pool:
            yield pool


def ended(log):
    return [run for run in map(json.loads, log.read_text().splitlines()) if "x" in run]


class Unpicklable(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} {second}")


def fails_on_the_right(x):
    if x[0] > 0.6:
        raise Unpicklable("mesh", "folded")
    return x[0]


def kills_its_worker(marker, x):
    """It always does at the centre if there is no marker, and else just once."""
    if x[0] == 0.5 and not (marker and os.path.exists(marker)):
        if marker:
            os.mkdir(marker)
        os._exit(1)
    time.sleep(0.2)
    return x[0]


@pytest.fixture(autouse=True)
def _workers_find_this_module(monkeypatch):
    folders = os.path.dirname(__file__), os.path.dirname(os.path.dirname(__file__))
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([*folders, os.environ.get("PYTHONPATH", "")]))


def resumed_until_done(simulate, kind, folder, **options):
    """A broken pool ends the call, so its user calls again with a new one."""
    for _ in range(4):
        with contextlib.suppress(BrokenExecutor), executor(kind, folder) as pool:
            return ks.minimize(simulate, LINE, executor=pool, log=folder / "log", **options)[1]
    raise AssertionError("it made no progress")


@pytest.mark.parametrize("kind", mostly_exhaustive(["threads", *POOLS, "submitit"], "processes"))
def test_every_run_is_logged_and_returned(kind, tmp_path):
    info = resumed_until_done(fails_on_the_right, kind, tmp_path, max_runs=4, batch=2)
    assert len(info.X) == len(ended(tmp_path / "log")) == 4
    assert list(info.failures) == np.flatnonzero(info.X[:, 0] > 0.6).tolist()
    assert set(info.failures.values()) == {"Unpicklable: mesh folded"}


@pytest.mark.parametrize("kind", mostly_exhaustive(POOLS, "processes"))
def test_a_worker_that_dies_once_fails_no_run(kind, tmp_path):
    simulate = functools.partial(kills_its_worker, str(tmp_path / "has died"))
    info = resumed_until_done(simulate, kind, tmp_path, max_runs=5, batch=2)
    assert (tmp_path / "has died").exists() and not info.failures
    assert len(set(info.X[:, 0])) == 5 and 0.5 in info.X


@pytest.mark.parametrize("kind", mostly_exhaustive(POOLS, "processes"))
def test_a_point_that_keeps_killing_its_worker_fails_alone(kind, tmp_path):
    simulate = functools.partial(kills_its_worker, "")
    info = resumed_until_done(simulate, kind, tmp_path, max_runs=5, batch=2)
    assert info.X[list(info.failures)].tolist() == [[0.5]] and len(info.X) == 5


@pytest.mark.parametrize("kind", mostly_exhaustive(POOLS, "processes"))
def test_a_simulator_that_cannot_be_pickled_fails_no_run(kind, tmp_path):
    lock = threading.Lock()
    with pytest.raises(Exception, match=r"(?i)pickl|serializ"):
        resumed_until_done(lambda x: lock and x[0], kind, tmp_path, max_runs=4, batch=2)
    assert not ended(tmp_path / "log")
    assert not ks.minimize(lambda x: x[0], LINE, max_runs=4, log=tmp_path / "log")[1].failures


PROGRAM = """
import concurrent.futures, signal, subprocess, sys, kersur as ks
def simulate(x):
    subprocess.run(["sh", "-c", "echo busy; exec sleep 60"], check=True)
signal.signal(signal.SIGINT, signal.default_int_handler)
with getattr(concurrent.futures, sys.argv[1])(2) as pool:
    ks.minimize(simulate, [(0, 1)], max_runs=9, batch=2, executor=pool, log="log")
"""


@contextlib.contextmanager
def busy_process(pool, folder):
    """It has a process group of its own, as a command in a terminal does."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "start_new_session": True}
    with subprocess.Popen([sys.executable, "-c", PROGRAM, pool], cwd=folder, **options) as process:
        try:
            assert process.stdout.read(10) == b"busy\nbusy\n"
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.parametrize(
    "pool", mostly_exhaustive(["ThreadPoolExecutor", "ProcessPoolExecutor"], "ProcessPoolExecutor")
)
def test_ctrl_c_fails_no_run(pool, tmp_path):
    with busy_process(pool, tmp_path) as process:
        os.killpg(process.pid, signal.SIGINT)
        process.wait(30)
    assert (tmp_path / "log").read_text().count("\n") == 1


def test_a_second_writer_is_refused_until_the_first_is_killed(tmp_path):
    call = functools.partial(ks.minimize, lambda x: x[0], LINE, max_runs=3, log=tmp_path / "log")
    with busy_process("ProcessPoolExecutor", tmp_path) as process:
        with pytest.raises(ValueError, match="Another call is writing"):
            call()
        process.kill()  # its workers live on
        process.wait(30)
        assert len(call()[1].X) == 3
