"""Who gets the cores: kersur's compiled loops, BLAS, or whole tasks side by side."""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from .._checks.options import integer
from .._core import runtime

Item = TypeVar("Item")
Result = TypeVar("Result")


def set_threads(n: int | None) -> int | None:
    """Set how many threads kersur may use. Results of its own loops don't depend on it.

    Parameters
    ----------
    n : int or None
        None restores the default: ``OMP_NUM_THREADS``, or else one per core. A threadpoolctl limit
        lowers either. Small calls always stay on one thread, and so does a forked child.

    Returns
    -------
    int or None
        The previous setting.

    Examples
    --------
    >>> previous = ks.set_threads(1)
    >>> ks.set_threads(previous)
    1
    """
    return runtime.choose_threads(0 if n is None else integer("n", n, 1, 1024)) or None


@functools.cache
def blas_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _SerialBlas:
    """A context in which BLAS uses one thread. That is global, so overlapping uses are counted."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._users = 0

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limit = blas_pools().limit(limits=1)
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.restore_original_limits()


serial_blas = _SerialBlas()
if sys.platform != "win32":
    os.register_at_fork(after_in_child=serial_blas.reset)


@contextlib.contextmanager
def serial_loops(cancelled: threading.Event | None = None) -> Iterator[None]:
    """A context in which this thread's compiled loops leave the other cores alone."""
    previous = runtime.become_worker(cancelled or runtime.cancellation() or threading.Event())
    try:
        yield
    finally:
        runtime.become_worker(previous)


def in_threads(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    done: Callable[[], object] = lambda: None,
) -> list[Result]:
    """Map over whole tasks, one core each. An error or Ctrl-C ends the other tasks too."""
    count = min(runtime.threads(), len(items))
    if count <= 1:
        results = []
        for item in items:
            results.append(function(item))
            done()
        return results

    from concurrent.futures import ThreadPoolExecutor, as_completed

    cancelled = threading.Event()

    def task(item: Item) -> Result:
        with serial_loops(cancelled):
            return function(item)

    with serial_blas:
        pool = ThreadPoolExecutor(count, thread_name_prefix="kersur")
        try:
            futures = [pool.submit(task, item) for item in items]
            for future in as_completed(futures):
                future.result()
                done()
            return [future.result() for future in futures]
        finally:
            cancelled.set()
            pool.shutdown(cancel_futures=True)
