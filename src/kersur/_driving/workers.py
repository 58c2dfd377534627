"""One run of the simulator, with its own failures told apart from those of whatever runs it."""

import contextlib
import dataclasses
import pickle
import traceback
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from typing import Any

import numpy as np

from .._checks.arrays import Array, float_array

# Those of Dask and of submitit, which need not be installed.
_LOST_WORKER_ERRORS = "KilledWorker", "UncompletedJobError"


@dataclasses.dataclass(frozen=True)
class Outcome:
    """What the simulator did. Any exception that a future raises is thus not the simulator's."""

    y: Array | None
    message: str = ""  # empty unless it failed
    error: BaseException | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """An exception that can't be unpickled would break the pool, so it stays behind."""
        copy = None
        with contextlib.suppress(Exception):
            copy = pickle.loads(pickle.dumps(self.error))
            copy.add_note("In the worker:\n" + "".join(traceback.format_exception(self.error)))
        return Outcome, (self.y, self.message, copy)


def simulated(simulate: Callable[[Array], Any], point: Array) -> Outcome:
    try:
        y = np.array(float_array("The simulator's result", simulate(point)))
    except Exception as error:
        return Outcome(None, f"{type(error).__name__}: {error}", error)
    is_usable = y.size and np.isfinite(y).all()
    return Outcome(y, "" if is_usable else "The simulator returned NaN, infinity or nothing.")


def is_lost_worker(error: BaseException) -> bool:
    """Return whether a worker has died. That may or may not have been due to this run."""
    is_named = type(error).__name__ in _LOST_WORKER_ERRORS
    return is_named or isinstance(error, BrokenExecutor | SystemExit)
