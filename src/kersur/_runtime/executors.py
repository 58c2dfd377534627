"""Run tasks on a `concurrent.futures` executor, sending what they share only once per worker.

Threads share it, and on Dask it is a task of its own. Any other worker gets a ticket, and looks for
the data in its own memory, then in a temporary file. Only if both fail is the task sent again with
the data, which the executor then pickles in its own way.
"""

import contextlib
import hashlib
import pickle
import secrets
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from pathlib import Path
from typing import Any, NamedTuple

from .threads import one_core


class _Ticket(NamedTuple):
    # New for each call: equal bytes can name a function that has been defined anew.
    key: str
    digest: str
    path: str
    shared: Any = None


class _NotHere:
    """A worker's answer when it can't find the data."""


_held: dict[str, Any] = {}


def _from_file(ticket: _Ticket) -> Any:
    # It may name a function that only the sender's __main__ has.
    with contextlib.suppress(OSError, AttributeError, ImportError):
        payload = Path(ticket.path).read_bytes()
        # On another machine that path is not ours, so only the very same bytes are trusted.
        if hashlib.sha256(payload).hexdigest() == ticket.digest:
            return pickle.loads(payload)
    return None


def _redeem(ticket: _Ticket) -> Any:
    if (shared := _held.get(ticket.key)) is None:
        if (shared := ticket.shared or _from_file(ticket)) is None:
            return _NotHere()
        _held.clear()
        _held[ticket.key] = shared
    return shared


def _work(shared: Any, task: Any) -> Any:
    if isinstance(shared, _Ticket) and isinstance(shared := _redeem(shared), _NotHere):
        return shared
    # The executor decides how many tasks run at once, so each keeps to one core.
    with one_core():
        return shared.run(task)


def _as_dask_task(client: Any, shared: Any) -> Any:
    """Unlike scattered data, a task needs no worker yet, and is repeated if its worker dies."""
    import cloudpickle

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(pickle.loads, cloudpickle.dumps(shared), pure=False)


@contextlib.contextmanager
def _handles(executor: Any, shared: Any) -> Iterator[tuple[Any, Any]]:
    """What stands for `shared` in a task, and in a task that missed it."""
    if hasattr(client := getattr(executor, "_client", None), "scatter"):
        yield (future := _as_dask_task(client, shared)), future
        return
    if isinstance(executor, futures.ThreadPoolExecutor):
        yield shared, shared
        return
    try:
        payload = pickle.dumps(shared, pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        if isinstance(executor, futures.ProcessPoolExecutor):
            raise TypeError(
                "A process pool can only take functions (as trainer, error or kernel) that "
                f"are defined at the top of a module: {error}"
            ) from error
        payload = pickle.dumps(None)  # the executor's own pickler may do better
    with tempfile.TemporaryDirectory(prefix="kersur-") as folder:
        path = Path(folder) / "shared.pickle"
        path.write_bytes(payload)
        ticket = _Ticket(secrets.token_hex(), hashlib.sha256(payload).hexdigest(), str(path))
        yield ticket, ticket._replace(shared=shared)


def on_executor(
    executor: Any, shared: Any, tasks: Sequence[Any], done: Callable[[], object]
) -> list[Any]:
    """`shared.run(task)` for each task."""
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor()
    if not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor, not {executor!r}.")
    results: dict[int, Any] = {}
    with _handles(executor, shared) as (handle, laden):
        carriers = 0
        while left := [position for position in range(len(tasks)) if position not in results]:
            pending = {
                executor.submit(
                    _work, laden if rank < carriers else handle, tasks[position]
                ): position
                for rank, position in enumerate(left)
            }
            try:
                for future in futures.as_completed(pending):
                    if not isinstance(result := future.result(), _NotHere):
                        results[pending[future]] = result
                        done()
            finally:
                for future in pending:
                    future.cancel()
            carriers = max(1, 2 * carriers)
    return [results[position] for position in range(len(tasks))]
