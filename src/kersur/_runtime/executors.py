"""Run tasks on a `concurrent.futures` executor, sending what they share only once per worker.

Threads share it, and Dask scatters it. Any other worker gets a ticket, and looks for the data
in its own memory, then in a temporary file. Only if both fail is the task sent again with the data.
"""

import contextlib
import hashlib
import pickle
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from pathlib import Path
from typing import Any, NamedTuple

from .threads import serial_blas, serial_loops

_MOST_LOSSES = 3


class _Ticket(NamedTuple):
    digest: str
    path: str
    payload: bytes | None = None


class _NotHere:
    """A worker's answer when it can't find the data."""


_held: dict[str, Any] = {}


def _redeem(ticket: _Ticket) -> Any:
    if (shared := _held.get(ticket.digest)) is None:
        payload = ticket.payload
        if payload is None:
            with contextlib.suppress(OSError):
                payload = Path(ticket.path).read_bytes()
        # On another machine that path is not ours, so only the very same bytes are trusted.
        if payload is None or hashlib.sha256(payload).hexdigest() != ticket.digest:
            return _NotHere()
        _held.clear()
        shared = _held[ticket.digest] = pickle.loads(payload)
    return shared


def _work(shared: Any, task: Any) -> Any:
    if isinstance(shared, _Ticket) and isinstance(shared := _redeem(shared), _NotHere):
        return shared
    # The executor decides how many tasks run at once, so each keeps to one core.
    with serial_blas, serial_loops():
        return shared.run(task)


@contextlib.contextmanager
def _handles(executor: Any, shared: Any) -> Iterator[tuple[Any, Callable[[], Any]]]:
    """What stands for `shared` in a task, and a maker of the same for a task that missed it."""
    client: Any = getattr(executor, "_client", None)
    if hasattr(client, "scatter"):

        def scatter() -> Any:
            return client.scatter([shared], broadcast=True, hash=False)[0]

        yield scatter(), scatter
        return
    payload = None
    if not isinstance(executor, futures.ThreadPoolExecutor):
        try:
            payload = pickle.dumps(shared, pickle.HIGHEST_PROTOCOL)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            # Other executors may have a pickler that can do more.
            if isinstance(executor, futures.ProcessPoolExecutor):
                raise TypeError(
                    "A process pool can only take functions (as trainer, error or kernel) that "
                    f"are defined at the top of a module: {error}"
                ) from error
    if payload is None:
        yield shared, lambda: shared
        return
    with tempfile.TemporaryDirectory(prefix="kersur-") as folder:
        path = Path(folder) / "shared.pickle"
        path.write_bytes(payload)
        ticket = _Ticket(hashlib.sha256(payload).hexdigest(), str(path))
        yield ticket, lambda: ticket._replace(payload=payload)


def on_executor(
    executor: Any, shared: Any, tasks: Sequence[Any], done: Callable[[], object]
) -> list[Any]:
    """`shared.run(task)` for each task."""
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor()
    if not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor, not {executor!r}.")
    results: dict[int, Any] = {}
    with _handles(executor, shared) as (handle, resend):
        carriers = losses = 0
        while left := [position for position in range(len(tasks)) if position not in results]:
            pending = {
                executor.submit(
                    _work, resend() if rank < carriers else handle, tasks[position]
                ): position
                for rank, position in enumerate(left)
            }
            lost = False
            try:
                for future in futures.as_completed(pending):
                    try:
                        result = future.result()
                    except futures.CancelledError:
                        # Dask cancels what depends on data whose last holder has died.
                        if losses == _MOST_LOSSES:
                            raise
                        lost = True
                        continue
                    if not isinstance(result, _NotHere):
                        results[pending[future]] = result
                        done()
            finally:
                for future in pending:
                    future.cancel()
            if lost:
                handle, losses = resend(), losses + 1
            else:
                carriers = max(1, 2 * carriers)
    return [results[position] for position in range(len(tasks))]
