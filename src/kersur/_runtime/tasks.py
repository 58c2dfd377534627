"""Independent tasks that share data, wherever the user wants them run."""

from collections.abc import Callable, Sequence
from typing import Any

from .._checks.annotations import Executor
from .threads import in_threads


def run_tasks(
    shared: Any, tasks: Sequence[Any], executor: Executor | None, done: Callable[[], object]
) -> list[Any]:
    """`shared.run(task)` for each task: on the executor, or else on this process's threads."""
    if executor is None:
        return in_threads(shared.run, tasks, done)
    from .executors import on_executor  # slow to import

    return on_executor(executor, shared, tasks, done)
