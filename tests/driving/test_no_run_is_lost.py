import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import ROOT, dask_cluster, mostly_exhaustive

import kersur as ks
from kersur._driving import minimum, results

BOUNDS = {"a": (0, 1), "b": (0, 1)}


def bowl(x):
    return (x[0] - 0.3) ** 2 + (x[1] - 0.6) ** 2


class Counted:
    def __init__(self, function=bowl):
        self.function, self.points = function, []

    def __call__(self, x):
        self.points.append(tuple(x))
        return self.function(x)


def logged(path):
    return [json.loads(line) for line in path.read_text().splitlines()[1:]]


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
@pytest.mark.parametrize("call", mostly_exhaustive(["learn", "minimize"], "minimize"))
def test_a_process_that_was_stopped_resumes(call, stop, tmp_path):
    program = f"""
import signal, time, kersur as ks
signal.signal(signal.SIGINT, signal.default_int_handler)
calls = []
def simulate(x):
    calls.append(x)
    if len(calls) == 9:
        print("busy", flush=True)
        time.sleep(60)
    return (x[0] - 0.3) ** 2 + (x[1] - 0.6) ** 2
ks.{call}(simulate, {BOUNDS}, max_runs=14, log="runs.jsonl")
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", program], cwd=tmp_path, **pipes) as process:
        assert process.stdout.readline() == b"busy\n"
        process.send_signal(getattr(signal, stop))
    before, simulate = [tuple(run["x"]) for run in logged(tmp_path / "runs.jsonl")], Counted()
    _, info = getattr(ks, call)(simulate, BOUNDS, max_runs=14, log=tmp_path / "runs.jsonl")
    assert (len(before), len(simulate.points)) == (8, 6) and len({*before, *simulate.points}) == 14
    np.testing.assert_array_equal(info.X, before + simulate.points)


@pytest.mark.parametrize(("cut", "repeated"), [(1, 0), (2, 1), (30, 1)])
def test_a_last_line_that_is_half_written(cut, repeated, tmp_path):
    ks.minimize(bowl, BOUNDS, max_runs=5, log=(path := tmp_path / "log"))
    path.write_bytes(path.read_bytes()[:-cut])
    ks.minimize(simulate := Counted(), BOUNDS, max_runs=7, log=path)
    assert len(simulate.points) == 2 + repeated and len(logged(path)) == 7


@pytest.mark.parametrize(
    ("change", "bounds", "message"),
    [
        (lambda text: text, {"a": (0, 1), "b": (0, 2)}, "other bounds or names"),
        (lambda text: text, {"b": (0, 1), "a": (0, 1)}, "other bounds or names"),
        (lambda text: text.replace('"version": 1', '"version": 2'), BOUNDS, "newer kersur"),
        (lambda text: text.replace('"y"', "y", 1), BOUNDS, "Line 2 .* is damaged"),
        (lambda text: "my notes", BOUNDS, "no log of runs"),
        (lambda text: "a,b\n1,2", BOUNDS, "no log of runs"),
    ],
)
def test_other_files_are_refused_and_left_alone(change, bounds, message, tmp_path):
    ks.minimize(bowl, BOUNDS, max_runs=3, log=(path := tmp_path / "log"))
    path.write_text(text := change(path.read_text()))
    with pytest.raises(ValueError, match=message):
        ks.minimize(bowl, bounds, max_runs=5, log=path)
    assert path.read_text() == text


def test_a_log_of_version_1_opens_for_good(tmp_path):
    (path := tmp_path / "log").write_bytes((ROOT / "tests/data/runs_version1.jsonl").read_bytes())
    bounds = {"speed": (1, 100, "log"), "grade": ["304", "316"]}
    x, info = ks.minimize(simulate := Counted(), bounds, max_runs=4, log=path)
    assert not simulate.points and list(x) == [10, "316"] and info.value == 1.5
    assert info.failures == {1: "RuntimeError: no convergence"}


def test_failed_runs_are_recorded_with_their_messages(tmp_path):
    def simulate(x):
        if x[0] > 0.7:
            raise RuntimeError("the mesh folded")
        return np.nan if x[1] < 0.2 else bowl(x)

    for _ in range(2):  # the second time, they all come from the log
        _, info = ks.minimize(simulate, BOUNDS, max_runs=25, log=tmp_path / "log")
        failed = (info.X[:, 0] > 0.7) | (info.X[:, 1] < 0.2)
        assert list(info.failures) == np.flatnonzero(np.isnan(info.Y)).tolist()
        assert list(info.failures) == np.flatnonzero(failed).tolist() and info.value < 1e-4
        assert "RuntimeError: the mesh folded" in info.failures.values()


@pytest.mark.parametrize("max_runs", [3, 100])
def test_if_all_first_runs_fail_that_error_is_raised(max_runs):
    with pytest.raises(ZeroDivisionError):
        ks.learn(simulate := Counted(lambda x: 1 / 0), BOUNDS, max_runs=max_runs)
    assert len(simulate.points) == min(max_runs, 10)


def test_a_mended_simulator_goes_on_from_a_log_of_failures(tmp_path):
    with pytest.raises(ValueError, match="returned NaN"):
        ks.minimize(lambda x: np.nan, BOUNDS, max_runs=30, log=tmp_path / "log")
    assert len(ks.minimize(bowl, BOUNDS, max_runs=30, log=tmp_path / "log")[1].failures) == 10


def broken(*arguments, **options):
    raise FloatingPointError("a fault of our own")


def test_faults_in_our_own_training_lose_nothing(monkeypatch):
    monkeypatch.setattr(minimum, "most_promising", broken)
    monkeypatch.setattr(results, "trained", broken)
    with pytest.warns(UserWarning, match="a fault of our own"):
        _, info = ks.minimize(bowl, BOUNDS, max_runs=10)
    assert len(info.X) == 10 and info.model is None
    with pytest.raises(FloatingPointError) as caught:
        ks.learn(bowl, BOUNDS, max_runs=10)
    np.testing.assert_array_equal(caught.value.Y, bowl(caught.value.X.T))
    assert len(caught.value.Y) == 10


def test_the_batch_is_kept_full_and_does_not_wait_for_the_slowest():
    running, most, lock, others_done = set(), [0], threading.Lock(), threading.Event()

    def simulate(x):
        with lock:
            running.add(tuple(x))
            most.append(len(running))
            is_first = len(most) == 2
            if len(most) == 13:
                others_done.set()
        assert others_done.wait(30) if is_first else not time.sleep(0.05)
        running.remove(tuple(x))
        return bowl(x)

    with ThreadPoolExecutor(8) as pool:
        _, info = ks.minimize(simulate, BOUNDS, max_runs=12, batch=3, executor=pool)
    assert max(most) == 3 and len(info.X) == 12 and not info.failures


@pytest.mark.exhaustive
def test_a_dask_worker_that_dies(tmp_path):
    marker = str(tmp_path / "has died")

    def simulate(x):
        if x[0] > 0.5 and not os.path.exists(marker):
            os.mkdir(marker)
            os._exit(1)
        return (x[0] - 0.3) ** 2 + (x[1] - 0.6) ** 2

    with dask_cluster(2) as client:
        options = {"batch": 2, "executor": client, "log": tmp_path / "log"}
        _, info = ks.minimize(simulate, BOUNDS, max_runs=20, **options)
    assert os.path.exists(marker) and len(logged(tmp_path / "log")) == 20 and info.value < 1e-3
