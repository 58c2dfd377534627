"""Threads, forks, interrupts, memory and imports."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import ROOT, K, model_zoo, mostly_exhaustive, run_python, samples
from threadpoolctl import threadpool_info, threadpool_limits

import kersur as ks
from kersur._core import runtime
from kersur._runtime import progress as _progress

needs_openmp = pytest.mark.skipif(not runtime.HAVE_OPENMP, reason="built without OpenMP")
needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's process controls")


def test_one_model_serves_many_threads(rng):
    wide = ks.expansion(K("gauss"), samples(400)[0], rng.random((400, 40)))
    X = rng.random((300, 3))

    def everything(model):
        return [model(X), model(X[0]), ks.jacobian(model, X)]

    for model in (wide, model_zoo()["partition"]):
        with ThreadPoolExecutor(8) as pool:
            results = list(pool.map(everything, [model] * 64))
        for result in results:
            assert all(map(np.array_equal, result, everything(model)))


@needs_linux
def test_a_forked_child_works_after_the_parent_used_threads():
    run_python("""
        import os, signal
        X = np.random.default_rng(0).random((5000, 3))
        train = lambda: ks.vkoga(X, X[:, 0] ** 2, ks.kernel("matern"), max_centers=200)[0](X)
        ks.set_threads(2)
        wanted = train()
        if (child := os.fork()) == 0:
            signal.alarm(30)
            os._exit(0 if np.array_equal(train(), wanted) else 1)
        assert os.waitpid(child, 0)[1] == 0
    """)


@needs_openmp
@needs_linux
@pytest.mark.parametrize("count", [1, 3])
def test_omp_num_threads_is_honoured(count):
    code = """
        import os
        before = len(os.listdir("/proc/self/task"))
        ks.expansion(ks.kernel("gauss"), np.ones(1000), np.ones(1000))(np.ones(100_000))
        print(len(os.listdir("/proc/self/task")) - before + 1)
    """
    assert int(run_python(code, env=os.environ | {"OMP_NUM_THREADS": str(count)})) == count


@needs_openmp
def test_set_threads_and_threadpoolctl():
    default = runtime.threads()
    with threadpool_limits(1):
        assert runtime.threads() == 1
    assert ks.set_threads(default + 3) is None
    assert runtime.threads() == default + 3
    with threadpool_limits(os.cpu_count() + 1):
        assert runtime.threads() == min(os.cpu_count() + 1, default + 3)
    with pytest.raises(ValueError, match="n must"):
        ks.set_threads(0)


def test_a_search_gives_blas_its_threads_back():
    def counts():
        return [pool["num_threads"] for pool in threadpool_info()]

    before = counts()
    ks.crossval(ks.vkoga, *samples(30), K("gauss"), {"gamma": [1, 2]})
    assert counts()[: len(before)] == before


@needs_linux
@pytest.mark.parametrize(
    "call",
    mostly_exhaustive(
        [
            "ks.vkoga(X, Y, k, max_centers=3000)",
            "ks.svr(X[:20000], Y[:20000], k, solver='smo', tol=1e-12)",
            "ks.svr(X[:20000], Y[:20000, 0], k, tol=1e-12)",
            "ks.expansion(k, X, Y)(X)",
            "ks.jacobian(ks.expansion(k + k, X, Y), X)",
            "ks.interpolate(X[:12000], Y[:12000], k, reg=1)",
            "ks.crossval(ks.vkoga, X, Y, k, {'reg': [1, 2]})",
            "ks.compress(ks.expansion(k, X[:300], Y[:300]), X[:20000], Y[:20000], tol=0)",
        ],
        "ks.expansion(k, X, Y)(X)",
    ),
)
def test_ctrl_c_ends_compiled_loops(call):
    output = run_python(f"""
        import signal, time
        rng = np.random.default_rng(0)
        X, Y, k = rng.random((200_000, 5)), rng.random((200_000, 2)), ks.kernel("matern", gamma=9)
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_REAL, 1.0)
        start = time.monotonic()
        try:
            {call}
        except KeyboardInterrupt:
            print(time.monotonic() - start - 1.0)
    """)
    # The calls would take many seconds. benchmarks/compare.py measures the delay itself.
    assert float(output) < 3


@needs_linux
@pytest.mark.parametrize(
    "call", ["ks.vkoga(X, X, k, max_centers=10**5)", "ks.interpolate(X[:9000], X[:9000], k)"]
)
@pytest.mark.exhaustive
def test_running_out_of_memory_raises(call):
    output = run_python(f"""
        import resource
        X, k = np.random.default_rng(0).random((200_000, 3)), ks.kernel("matern", gamma=30)
        mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (mapped + 500_000_000, -1))
        try:
            {call}
        except MemoryError:
            print("refused")
        print(len(ks.vkoga(X, X, k, max_centers=10)[0].centers))
    """)
    assert output.split() == ["refused", "10"]


@needs_linux
@pytest.mark.exhaustive
def test_a_million_calls_leak_nothing():
    output = run_python("""
        import sys
        k, X = ks.kernel("gauss"), np.random.default_rng(0).random((20, 3))
        model, x, out = ks.expansion(k, X, X), X[0], np.empty(3)
        def resident(rounds):
            for _ in range(rounds):
                model(x), ks.evaluate(model, x, out), ks.jacobian(model, [1.0, 2.0, 3.0])
                ks.value_and_jacobian(model, X[::9])
            for _ in range(rounds // 1000):
                ks.vkoga(X, X, k + k), ks.svr(X, X[:, 0], k, reg=1), model(X.astype("f4"))
            pages = int(open("/proc/self/statm").read().split()[1])
            return pages, sys.getrefcount(model), sys.getrefcount(x)
        before, after = resident(25_000), resident(250_000)
        assert before[1:] == after[1:]
        print(after[0] - before[0])
    """)
    assert int(output) < 250  # pages: one byte a call


def test_import_loads_no_extra():
    loaded = run_python("import sys; print(*sys.modules)").split()
    slow = [
        "matplotlib",
        "sklearn",
        "dask",
        "matio",
        "pandas",
        "narwhals",
        "tqdm",
        "scipy.optimize",
        "scipy.stats",
        "scipy.spatial",
        "scipy.io",
        "kersur.matlab",
    ]
    assert not set(slow) & set(loaded)


def test_show_config(capsys):
    config = ks.show_config()
    blas = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    assert config["vector version"] in runtime.supported_simd()
    assert f"threads: {runtime.threads()}" in capsys.readouterr().out
    assert all(pool["internal_api"] in config["BLAS"] for pool in blas)
    assert f"version: '{ks.__version__}'" in (ROOT / "meson.build").read_text()


@pytest.mark.parametrize(
    "train",
    [
        lambda **options: ks.vkoga(*samples(50), K("gauss"), **options),
        lambda **options: ks.svr(*samples(50), K("gauss"), **options),
        lambda **options: ks.crossval(ks.vkoga, *samples(50), K("gauss"), {}, **options),
        lambda **options: ks.compress(ks.expansion(K("imq"), *samples(1)), *samples(9), **options),
        lambda **options: ks.fit(*samples(2), **options),
    ],
)
def test_progress_shows_when_asked_or_when_a_watched_run_is_long(train, capsys, monkeypatch):
    def shows(**options):
        train(**options)
        return "%|" in capsys.readouterr().err

    assert shows(progress=True)
    monkeypatch.setattr(_progress, "_LONG_RUN_SECONDS", 0)
    assert not shows()
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert shows()
    assert not shows(progress=False)
    monkeypatch.setattr(_progress, "_LONG_RUN_SECONDS", 1000)
    assert not shows()
