"""Other users of BLAS and OpenMP, and limits from outside."""

import ctypes.util
import os
import shutil
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import K, run_python, samples
from threadpoolctl import threadpool_info, threadpool_limits

import kersur as ks
from kersur._core import cgroups, runtime
from kersur._runtime import blas


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def search(**options):
    return ks.crossval(ks.vkoga, *samples(20), K("matern"), {"gamma": [1, 2]}, **options)


def test_limits_in_other_threads_still_work_after_a_search():
    def limited():
        with threadpool_limits(1):
            return blas_threads()

    search()
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() == {1}


def test_overlapping_searches_give_blas_its_threads_back():
    first_in, second_in, first_out = (threading.Event() for _ in range(3))
    before, during = blas_threads(), set()

    def paced(say, wait):
        def error(true, predicted):
            say.set(), wait.wait(20), during.update(blas_threads())
            return 0

        search(error=error)

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(paced, first_in, second_in)
        first_in.wait(20)
        second = pool.submit(paced, second_in, first_out)
        first.result(), first_out.set(), second.result()
    assert (during, blas_threads()) == ({1}, before)


@pytest.mark.skipif(runtime.threads() < 2, reason="needs two cores")
def test_searches_use_the_cores_with_a_blas_that_is_built_on_openmp(monkeypatch):
    if not runtime.HAVE_OPENMP or not (path := ctypes.util.find_library("gomp")):
        pytest.skip("needs libgomp")
    pool = type("Pool", (), {"filepath": path, "threading_layer": "openmp"})
    dial, meeting, limits = blas._dial(pool), threading.Barrier(2, timeout=20), set()
    monkeypatch.setattr(
        blas, "_dials", lambda per_thread: [dial] * (per_thread == dial.is_per_thread)
    )

    def error(true, predicted):
        meeting.wait(), limits.add(ctypes.CDLL(path).omp_get_max_threads())
        return 0

    ks.set_threads(2)
    search(error=error, folds=2)
    assert limits == {1}


@pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("gcc"), reason="needs Linux and GCC"
)
def test_a_child_imports_kersur_after_its_parent_used_libgomp():
    code = """
        import ctypes, os, signal
        gomp = ctypes.CDLL("libgomp.so.1")
        gomp.GOMP_parallel(ctypes.CDLL(None).getpid, None, 2, 0)
        if (child := os.fork()) == 0:
            signal.alarm(30)
            import numpy as np, kersur as ks
            model = ks.expansion(ks.kernel("gauss"), np.zeros(500), np.ones(500))
            os._exit(int(model(np.zeros(50_000)).min() != 500))
        print(os.waitpid(child, 0)[1])
    """
    assert run_python(code, prelude="", env=os.environ | {"OMP_NUM_THREADS": "2"}).split() == ["0"]


MOUNTS = {
    1: "36 32 0:33 / /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
    "33 32 0:30 /pod /sys/fs/cgroup/cpu rw shared:9 - cgroup cgroup rw,cpu,cpuacct\n",
    2: "42 32 0:39 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw\n",
}
GROUPS = {1: "4:memory:/slurm/job/step\n1:cpu,cpuacct:/pod\n", 2: "0::/slurm/job/step\n"}
FILES = {
    1: {
        "memory/slurm/job/memory.limit_in_bytes": "5000",
        "memory/slurm/job/memory.stat": "rss 1\ntotal_cache 900\ntotal_rss 1000",
        "memory/slurm/job/step/memory.limit_in_bytes": "9223372036854771712",
        "cpu/cpu.cfs_quota_us": "75000",
        "cpu/cpu.cfs_period_us": "50000",
    },
    2: {
        "slurm/job/memory.max": "5000",
        "slurm/job/memory.stat": "anon 1000\nfile 900",
        "slurm/job/step/memory.max": "max",
        "slurm/job/step/cpu.max": "max 100000",
        "slurm/cpu.max": "75000 50000",
    },
}


@pytest.mark.parametrize("version", [1, 2])
def test_control_groups(version, tmp_path):
    files = {f"sys/fs/cgroup/{name}": text for name, text in FILES[version].items()}
    files |= {"proc/self/cgroup": GROUPS[version], "proc/self/mountinfo": MOUNTS[version]}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (cgroups.memory_room(tmp_path), cgroups.cpu_quota(tmp_path)) == (4000, 1.5)
