"""Calling the simulator, here or on an executor, so that no finished run is lost."""

import contextlib
import functools
import os
import queue
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._checks.annotations import Executor, PathLike
from .._checks.arrays import Array
from .._checks.exceptions import warn
from .._checks.options import fixed_seed, integer
from .earlier import with_earlier_runs
from .log import Log
from .planner import Goal, Planner
from .runs import Evidence, Run, output_table
from .space import Space
from .workers import Outcome, is_lost_worker, simulated

# If so many first runs all fail, the simulator is more likely broken than its bounds are.
_HOPELESS_RUNS = 10
Tick = Callable[[], object]


class Options(NamedTuple):
    """The arguments that all functions with a simulator share, as the user gave them."""

    max_runs: int
    batch: int
    log: PathLike | None
    executor: Executor | None
    runs: Any
    constraints: Any
    seed: Any


class _StartedRun(NamedTuple):
    x: Array
    is_test: bool = False
    is_suspect: bool = False  # whether a worker has died while it was under way before


class Driver:
    """`runs` has the earlier runs, and then those that have ended.

    A result goes to the log at once, from any thread. A failure waits for the calling thread.
    Ctrl-C makes the runs under way fail too, and that thread alone can tell.
    """

    def __init__(
        self, simulate: Callable[[Array], Any], bounds: Any, goal: Goal, options: Options
    ) -> None:
        if not callable(simulate):
            raise TypeError(
                f"simulate must be a function of one point, not {type(simulate).__name__}."
            )
        executor, log = options.executor, options.log
        if executor is not None and not hasattr(executor, "submit"):
            raise TypeError(f"executor must be a concurrent.futures executor, not {executor!r}.")
        self.max_runs = integer("max_runs", options.max_runs, 1)
        self._batch, seed = integer("batch", options.batch, 1), fixed_seed(options.seed)
        space, self.runs = with_earlier_runs(Space.of(bounds), options.runs)
        self.space, self.earlier = space.within(options.constraints, seed), len(self.runs)
        self.planner, self._simulate = Planner(self.space, goal, seed), simulate
        paths = [path for path in (log, options.runs) if isinstance(path, str | os.PathLike)]
        if len({os.path.realpath(os.path.expanduser(path)) for path in paths}) < len(paths):
            raise ValueError("log and runs are the same file. A log resumes without runs.")

        self._executor, self._in_flight = executor, dict[Any, _StartedRun]()
        self._polled: list[Any] = []  # the futures that take no callback
        self._lock = threading.RLock()
        self._tasks = queue.SimpleQueue[Callable[[], object]]()  # for the calling thread
        self._first_error: BaseException | None = None
        self._ending: BaseException | None = None
        self._log = None if log is None else Log(log, self.space)
        self._suspects = list(self._log.lost) if self._log else []
        self.runs += self._log.runs if self._log else []

    @property
    def X(self) -> Array:
        return np.reshape([run.x for run in self.runs], (-1, self.space.d))

    @property
    def runs_made(self) -> int:
        return len(self.runs) - self.earlier

    @property
    def runs_left(self) -> int:
        with self._lock:
            return max(self.max_runs - self.runs_made - len(self._in_flight), 0)

    def evidence(self) -> Evidence:
        with self._lock:
            pending = [started.x for started in self._in_flight.values()] + self._suspects
            X, Y = self.X, output_table(self.runs)
        points = np.reshape(pending, (-1, self.space.d))
        return Evidence.of(self.space.fractions(X), Y, self.space.fractions(points))

    def _usual_outputs(self) -> Array | None:
        return next((run.y for run in self.runs[self.earlier :] if not run.error), None)

    def _match_earlier_runs(self) -> None:
        """Give them the shape of the simulator's results."""
        usual, earlier = self._usual_outputs(), self.runs[: self.earlier]
        outputs = [run.y for run in earlier if run.y is not None]
        if usual is None or not outputs or outputs[0].shape == usual.shape:
            return
        if (size := outputs[0].size) != usual.size:
            self.runs, self.earlier = self.runs[self.earlier :], 0
            raise ValueError(f"runs has {size} outputs, but the simulator gave {usual.size}.")
        pairs = zip(earlier, outputs, strict=True)
        self.runs[: self.earlier] = [run._replace(y=y.reshape(usual.shape)) for run, y in pairs]

    def _record(self, started: _StartedRun, outcome: Outcome) -> None:
        with self._lock:
            y, message, usual = outcome.y, outcome.message, self._usual_outputs()
            if not message and y is not None and usual is not None and y.shape != usual.shape:
                message = f"The simulator returned the shape {y.shape}, and before {usual.shape}."
            self._first_error = self._first_error or outcome.error
            self.runs.append(run := Run(started.x, y, message, started.is_test))
            if self._log:
                self._log.append(run)
            self._match_earlier_runs()

    def _handle_result(self, future: Any, result: Outcome | BaseException) -> None:
        """Only a point that kills a worker twice, the second time alone, is to blame for that."""
        with self._lock:
            started = self._in_flight.pop(future)
            if isinstance(result, Outcome):
                self._record(started, result)
            elif not is_lost_worker(result):
                result.add_note("This is no failure of the simulator, so the run was not logged.")
                raise result
            elif started.is_suspect:
                message = f"It killed its worker twice. {type(result).__name__}: {result}"
                self._record(started, Outcome(None, message))
            else:
                self._suspects.append(started.x)
                if self._log:
                    self._log.append_lost(started.x)

    def _on_done(self, future: Any) -> None:
        try:
            result = future.result()
        except BaseException as error:
            result = error
        is_success = isinstance(result, Outcome) and not result.message
        with self._lock:
            if not is_success and self._ending is None:
                self._tasks.put(functools.partial(self._handle_result, future, result))
            elif is_success or not isinstance(self._ending, KeyboardInterrupt):
                try:
                    self._handle_result(future, result)
                    self._tasks.put(lambda: None)
                except BaseException as error:  # such as a full disk
                    self._tasks.put(functools.partial(_raise, error))

    def _start(self, started: _StartedRun) -> None:
        point = self.space.user_points(started.x[None])[0]
        call = functools.partial(simulated, self._simulate, point)
        if self._executor is None:
            self._record(started, call())
            return
        # Dask would take two runs at one point for the same task.
        options = {"pure": False} if hasattr(self._executor, "get_executor") else {}
        future = self._executor.submit(call, **options)
        with self._lock:
            self._in_flight[future] = started
        if hasattr(future, "add_done_callback"):
            future.add_done_callback(self._on_done)
        else:
            self._polled.append(future)

    def _poll(self) -> None:
        for future in [future for future in self._polled if future.done()]:
            self._polled.remove(future)
            self._on_done(future)

    def _is_busy(self, most_in_flight: int) -> bool:
        with self._lock:
            return len(self._in_flight) > most_in_flight or not self._tasks.empty()

    def _wait_until(self, most_in_flight: int, tick: Tick) -> None:
        self._poll()
        while self._is_busy(most_in_flight):
            with contextlib.suppress(queue.Empty):
                self._tasks.get(timeout=0.2)()
            self._poll()
            tick()

    def _retry_suspects(self, tick: Tick) -> None:
        while self._suspects:
            self._wait_until(0, tick)
            x = self._suspects.pop(0)
            if self.runs_left:
                self._start(_StartedRun(x, is_suspect=True))
                self._wait_until(0, tick)

    def _next_points(self, count: int) -> Array:
        evidence = self.evidence()
        try:
            return self.planner.next_points(evidence, count)
        except Exception as error:
            warn(f"The next run could not be chosen by a model, so it fills the space. {error!r}")
            return self.planner.filling(evidence, count)

    def _refuse_all_failed(self, runs: list[Run], fewest: int) -> None:
        if len(runs) >= fewest and all(run.error for run in runs):
            error = self._first_error or ValueError(runs[0].error)
            error.add_note(f"All of the first {len(runs)} runs of the simulator failed.")
            raise error

    def advance(self, tick: Tick, reserve: int = 0) -> bool:
        """Fill the batch, and wait until a run has ended. Return False if none could start."""
        self._retry_suspects(tick)
        count = min(self._batch - len(self._in_flight), self.runs_left - reserve)
        points = self.space.points(self._next_points(count)) if count > 0 else ()
        for x in points:
            self._start(_StartedRun(x))
            tick()
        self._wait_until(self._batch - 1, tick)
        if len(points):
            self._refuse_all_failed(self.runs[self.earlier :], _HOPELESS_RUNS)
        return len(points) > 0

    def run_at(self, X: Array, tick: Tick, is_test: bool = False) -> list[Run]:
        """Run these points, and return the runs of their kind that ended meanwhile."""
        first = len(self.runs)
        for x in X:
            self._wait_until(self._batch - 1, tick)
            self._start(_StartedRun(x, is_test))
            tick()
        self._wait_until(0, tick)
        return [run for run in self.runs[first:] if run.is_test == is_test]

    def finish(self, tick: Tick) -> None:
        self._wait_until(0, tick)
        self._retry_suspects(tick)
        self._refuse_all_failed(self.runs, 1)

    def _end(self, error: BaseException) -> None:
        with self._lock:
            self._ending, futures = error, list(self._in_flight)
        with contextlib.suppress(Exception):
            self._poll()
        while not (isinstance(error, KeyboardInterrupt) or self._tasks.empty()):
            with contextlib.suppress(BaseException):  # the first error is the one to raise
                self._tasks.get()()
        with self._lock:
            vars(error).update(X=self.space.user_points(self.X), Y=output_table(self.runs))
        for future in futures:  # those that have started still reach the log
            future.cancel()
        error.add_note(f"The {len(self.runs)} runs so far are in this exception's X and Y.")

    @contextlib.contextmanager
    def keeping_runs(self) -> Iterator[None]:
        """Whatever ends the call early carries the runs so far, as its X and Y."""
        try:
            self._match_earlier_runs()
            yield
        except BaseException as error:
            self._end(error)
            raise
        finally:
            if self._log:
                self._log.close()


def _raise(error: BaseException) -> None:
    raise error
