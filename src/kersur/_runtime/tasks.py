"""Independent tasks that share data, wherever the user wants them run."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

from .._checks.annotations import Executor
from .._core.runtime import threads
from .blas import serial_blas
from .budget import Budget, current_budget
from .threads import in_threads

Result = TypeVar("Result")
_workers: contextvars.ContextVar[tuple[Executor | None, Callable[[], object]]]
_workers = contextvars.ContextVar("workers", default=(None, lambda: None))


def run_tasks(
    shared: Any, tasks: Sequence[Any], executor: Executor | None, done: Callable[[], object]
) -> list[Any]:
    """`shared.run(task)` for each task: on the executor, or else on this process's threads."""
    if executor is None:
        return in_threads(shared.run, tasks, done)
    from .executors import on_executor  # slow to import

    return on_executor(executor, shared, tasks, done)


@contextlib.contextmanager
def working_on(
    executor: Executor | None, done: Callable[[], object] = lambda: None
) -> Iterator[None]:
    """A context in which `run_jobs` uses this executor, and calls `done` after each job."""
    token = _workers.set((executor, done))
    try:
        # With `set_threads(1)`, BLAS must not take the other cores either.
        with serial_blas if threads() == 1 else contextlib.nullcontext():
            yield
    finally:
        _workers.reset(token)


class _Jobs(NamedTuple):
    functions: Sequence[Callable[[], Any]]
    budget: Budget
    at_once: int

    def run(self, position: int) -> Any:
        with working_on(None), self.budget.share(self.at_once / (len(self.functions) - position)):
            return self.functions[position]()


def run_jobs(functions: Sequence[Callable[[], Result]]) -> list[Result]:
    """Call each function. Each gets an equal share of the time that is left when it starts."""
    if len(functions) == 1:
        return [functions[0]()]
    jobs = _Jobs(functions, current_budget(), threads())
    return run_tasks(jobs, range(len(functions)), *_workers.get()) if functions else []
