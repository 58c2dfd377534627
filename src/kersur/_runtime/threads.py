"""Who gets the cores: kersur's compiled loops, BLAS, or whole tasks side by side."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from .._checks.options import integer
from .._core import runtime
from .blas import serial_blas, serial_blas_in_this_thread
from .budget import current_budget

Item = TypeVar("Item")
Result = TypeVar("Result")


def set_threads(n: int | None) -> int | None:
    """Set how many threads kersur may use. Results of its own loops don't depend on it.

    Parameters
    ----------
    n : int or None
        None restores the default: ``OMP_NUM_THREADS``, or else one per core, within any CPU quota.
        A threadpoolctl limit lowers either. Small calls always stay on one thread, and so does a
        forked child.

    Returns
    -------
    int or None
        The previous setting.

    See Also
    --------
    show_config : Tells how many are in use.

    Examples
    --------
    >>> previous = ks.set_threads(1)
    >>> ks.set_threads(previous)
    1
    """
    return runtime.choose_threads(0 if n is None else integer("n", n, 1, 1024)) or None


@contextlib.contextmanager
def serial_loops(cancelled: threading.Event | None = None) -> Iterator[None]:
    """A context in which this thread's compiled loops leave the other cores alone."""
    previous = runtime.become_worker(cancelled or runtime.cancellation() or threading.Event())
    try:
        yield
    finally:
        runtime.become_worker(previous)


@contextlib.contextmanager
def one_core(cancelled: threading.Event | None = None) -> Iterator[None]:
    """A context in which BLAS does so too. It then also rounds the same wherever it runs."""
    with serial_blas, serial_blas_in_this_thread(), serial_loops(cancelled):
        yield


def in_threads(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    done: Callable[[], object] = lambda: None,
) -> list[Result]:
    """Map over whole tasks, one core each. An error or Ctrl-C ends the other tasks too."""
    count = min(runtime.threads(), len(items))
    if count <= 1:
        results = []
        with one_core() if len(items) > 1 else contextlib.nullcontext():
            for item in items:
                results.append(function(item))
                done()
        return results

    from concurrent.futures import ThreadPoolExecutor, as_completed

    cancelled, budget = threading.Event(), current_budget()

    def task(item: Item) -> Result:
        with one_core(cancelled), budget:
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
