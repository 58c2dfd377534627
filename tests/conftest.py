import os
import sys
from pathlib import Path

# Idle threads would spin between the many short calls. This must come before the libraries load.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")

import jitter
import numpy as np
import pytest
from hypothesis import settings

import kersur as ks
from kersur._core import runtime

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--jitter", type=int, metavar="SEED", help=jitter.__doc__.partition("\n")[0])


def pytest_configure(config):
    if (seed := config.getoption("--jitter")) is not None:
        jitter.install(seed)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def data_folder():
    folder = os.environ.get("KERSUR_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the reference data: set KERSUR_DATA to its folder")
    return Path(folder)


@pytest.fixture(scope="session")
def spine(data_folder):
    from benchmarks.problems import spine

    return spine


@pytest.fixture(params=runtime.supported_simd())
def simd(request):
    """Runs a test with each vector version that this processor has."""
    before = runtime.current_simd()
    runtime.use_simd(request.param)
    yield request.param
    runtime.use_simd(before)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True)
def _restore_threads():
    yield
    ks.set_threads(None)
