"""Keeping BLAS to one thread, without getting in the way of the user's own limits."""

import contextlib
import ctypes
import functools
import os
import sys
import threading
from collections.abc import Callable
from typing import Any, NamedTuple


@functools.cache
def blas_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _Dial(NamedTuple):
    """The thread count of one library."""

    exchange: Callable[[int], int]  # sets it, and returns what it was
    is_per_thread: bool


def _exchange(get: Callable[[], int], set: Callable[[int], object], count: int) -> int:
    previous = get()
    set(count)
    return previous


def _dial(pool: Any) -> _Dial:
    # threadpoolctl gives OpenBLAS to the first thread that sets a limit, and ignores all others.
    library = ctypes.CDLL(pool.filepath)
    if hasattr(library, "MKL_Set_Num_Threads_Local"):
        return _Dial(library.MKL_Set_Num_Threads_Local, True)
    uses_openmp = getattr(pool, "threading_layer", None) == "openmp"
    patterns = ["omp_{}_threads"] * uses_openmp + [
        f"{prefix}openblas_{{}}_threads{suffix}"
        for prefix in ("", "scipy_")
        for suffix in ("", "64_", "_64")
    ]
    for pattern in patterns:
        is_openmp = pattern.startswith("omp")
        names = pattern.format("get_max" if is_openmp else "get_num"), pattern.format("set_num")
        if all(hasattr(library, name) for name in names):
            functions = (getattr(library, name) for name in names)
            return _Dial(functools.partial(_exchange, *functions), is_openmp)
    return _Dial(functools.partial(_exchange, pool.get_num_threads, pool.set_num_threads), False)


@functools.cache
def _dials(per_thread: bool) -> list[_Dial]:
    dials = map(_dial, blas_pools().lib_controllers)
    return [dial for dial in dials if dial.is_per_thread == per_thread]


def _limited(per_thread: bool) -> contextlib.ExitStack:
    undo = contextlib.ExitStack()
    for dial in _dials(per_thread):
        undo.callback(dial.exchange, dial.exchange(1))
    return undo


def serial_blas_in_this_thread() -> contextlib.ExitStack:
    """A context for the libraries whose limit is per thread.

    One that is built on OpenMP shares that limit with kersur's own loops.
    """
    return _limited(per_thread=True)


class _SerialBlas:
    """A context for the libraries whose limit is the whole process's, so overlaps are counted."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._undo = contextlib.ExitStack()

    def after_fork(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._undo = _limited(per_thread=False)
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users = max(0, self._users - 1)
            if self._users == 0:
                self._undo.close()


serial_blas = _SerialBlas()
if sys.platform != "win32":
    os.register_at_fork(after_in_child=serial_blas.after_fork)
