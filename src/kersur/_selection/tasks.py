"""A search as independent tasks, each of which shares what work it can."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._checks.arrays import Array
from .._checks.exceptions import warn
from .._checks.options import choice
from .._checks.samples import Samples
from .._core.entry import evaluate
from .._core.runtime import poll
from .._kernels.algebra import Kernel
from .._models.metrics import Errors, measure, rms
from .._trainers.abilities import Abilities, ClosedForm, abilities_of
from .folds import Fold
from .grid import Grid, Index

NUMERICAL_FAILURES = (np.linalg.LinAlgError, ArithmeticError)
_MOST_TASKS_PER_GROUP = 10

# The error on one fold, or the reason why there is none.
Score = float | str
Scores = dict[Index, list[Score]]


class Task(NamedTuple):
    points: list[Index]
    folds: range


def _required_arguments(function: Callable[..., Any]) -> int:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return 2
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)


@dataclasses.dataclass(eq=False, repr=False)
class Search:
    """Everything that a worker needs."""

    samples: Samples
    grid: Grid
    folds: list[Fold]
    error: str | Callable[..., Any]
    # The options that have an entry for each sample.
    per_sample: dict[str, Array] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        if not callable(self.error):
            choice("error", self.error, [field.name for field in dataclasses.fields(Errors)])
        self._error_takes_model = callable(self.error) and _required_arguments(self.error) == 3
        is_safe = self._abilities.for_fold or self._abilities.warm_start
        if (
            not is_safe
            and self.grid.settings((0,) * len(self.grid.shape))[1].get("start") is not None
        ):
            warn(
                "start goes to every fold as it is. If it has seen these samples, the validation "
                "errors are too small."
            )

    @property
    def _abilities(self) -> Abilities:
        return abilities_of(self.grid.trainer)

    @property
    def _closed_form(self) -> ClosedForm | None:
        is_leave_out = len(self.folds) > 3 and all(fold.train is None for fold in self.folds)
        return self._abilities.closed_form if is_leave_out and not self._error_takes_model else None

    def tasks(self) -> list[Task]:
        points, count = list(np.ndindex(self.grid.shape)), len(self.folds)
        if closed_form := self._closed_form:
            groups = self.grid.grouped(points, closed_form.shared)
            return self._early_mistakes_first(groups, [range(count)])
        shared = warm.shared if (warm := self._abilities.warm_start) else ()
        step = -(-count // _MOST_TASKS_PER_GROUP)
        parts = [range(first, min(first + step, count)) for first in range(0, count, step)]
        return self._early_mistakes_first(self.grid.grouped(points, shared), parts)

    @staticmethod
    def _early_mistakes_first(groups: list[list[Index]], parts: list[range]) -> list[Task]:
        """Put a task with each value of each axis at the front, so that a bad one raises soon."""
        seen: set[tuple[int, int]] = set()
        front: list[Task] = []
        back: list[Task] = []
        for group in groups:
            values = {pair for index in group for pair in enumerate(index)}
            (back if values <= seen else front).append(Task(group, parts[0]))
            back += [Task(group, part) for part in parts[1:]]
            seen |= values
        return front + back

    def _settings(self, index: Index) -> tuple[Kernel, dict[str, Any]]:
        k, options = self.grid.settings(index)
        return k, options | self.per_sample

    def train(self, index: Index, rows: Array | None = None, **extra: Any) -> tuple[Any, Any]:
        """On these rows, or on all."""
        (k, options), samples = self._settings(index), self.samples
        if rows is not None:
            options |= {name: entries[rows] for name, entries in self.per_sample.items()}
            if for_fold := self._abilities.for_fold:
                options = for_fold(options, samples, rows)
            samples = samples.take(rows)
        if self._abilities.takes_progress:
            extra.setdefault("progress", False)
        result = self.grid.trainer(samples.X, samples.user_Y, k, **{**extra, **options})
        if not isinstance(result, tuple) or len(result) != 2:
            raise TypeError(f"trainer must return `model, info`, not {type(result).__name__}.")
        return result

    def _score(self, rows: Array, predicted: Array, model: Any = None) -> Score:
        weights = self.per_sample["weights"][rows] if "weights" in self.per_sample else None
        test = self.samples.take(rows)
        if not np.isfinite(predicted).all():
            return "The model's predictions are not finite."
        if self.error == "rmse" and weights is not None:
            value: Any = rms((predicted - test.Y) * np.sqrt(weights / weights.mean())[:, None])
        elif isinstance(self.error, str):
            value = getattr(measure(predicted, test.Y), self.error)
        elif self._error_takes_model:
            value = self.error(model, test.X, test.user_Y)
        else:
            value = self.error(test.user_Y, predicted.reshape(test.user_Y.shape))
        if np.size(value) != 1:
            raise TypeError(f"error must return one number, but gave shape {np.shape(value)}.")
        value = float(np.ravel(value)[0])
        return value if np.isfinite(value) else f"The error is {value}."

    def _refit(self, points: list[Index], folds: range) -> Scores:
        scores: Scores = {index: [] for index in points}
        for fold in (self.folds[position] for position in folds):
            train = fold.training_rows(len(self.samples.X))
            test = self.samples.take(fold.test)
            warm: dict[str, Any] = {}
            for index in points:
                poll()
                if scores[index] and isinstance(scores[index][-1], str):
                    continue
                try:
                    model, _ = self.train(index, train, **warm)
                except NUMERICAL_FAILURES as failure:
                    scores[index].append(str(failure) or type(failure).__name__)
                    continue
                predicted = np.reshape(evaluate(model, test.X), test.Y.shape)
                scores[index].append(self._score(fold.test, predicted, model))
                if self._abilities.warm_start:
                    warm = {"start": model}
        return scores

    def _by_closed_form(self, closed_form: ClosedForm, task: Task) -> Scores:
        scores: Scores = {}
        folds = [fold.test for fold in self.folds]
        kernels, settings = zip(*map(self._settings, task.points), strict=True)
        results = closed_form.errors(kernels[0], self.samples, list(settings), folds)
        for index, errors in zip(task.points, results, strict=True):
            poll()
            if errors is None:
                scores |= self._refit([index], task.folds)
            else:
                pairs = zip(folds, errors, strict=True)
                scores[index] = [self._score(rows, self.samples.Y[rows] - e) for rows, e in pairs]
        return scores

    def run(self, task: Task) -> Scores:
        if closed_form := self._closed_form:
            return self._by_closed_form(closed_form, task)
        points = task.points
        if warm := self._abilities.warm_start:
            points = sorted(points, key=lambda p: warm.difficulty(self.grid.settings(p)[1]))
        return self._refit(points, task.folds)
