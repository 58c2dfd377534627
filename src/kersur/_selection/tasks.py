"""A search as independent tasks, each of which shares what work it can."""

import dataclasses
import inspect
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._core.entry import evaluate
from .._core.runtime import poll
from .._errors import Errors, measure
from .._interpolate import interpolate, sparse_scaling
from .._options import choice, flag, number
from .._samples import Samples, check_trainable
from .._svr.trainer import svr
from .._tail import check_degree
from .._vkoga import vkoga
from .closed_form import left_out_errors
from .folds import Fold
from .grid import Grid, Index, Trainer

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

    trainer: Trainer
    samples: Samples
    grid: Grid
    folds: list[Fold]
    error: str | Callable[..., Any]

    def __post_init__(self) -> None:
        if not callable(self.error):
            choice("error", self.error, [field.name for field in dataclasses.fields(Errors)])
        self._error_takes_model = callable(self.error) and _required_arguments(self.error) == 3
        self._has_closed_form = (
            self.trainer is interpolate
            and len(self.folds) > 3
            and not self._error_takes_model
            and all(fold.train is None for fold in self.folds)
        )

    def tasks(self) -> list[Task]:
        points, count = list(np.ndindex(self.grid.shape)), len(self.folds)
        if self._has_closed_form:
            return self._early_mistakes_first(self.grid.grouped(points, ["reg"]), [range(count)])
        shared = ["reg", "epsilon"] if self.trainer is svr else []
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

    def train(self, samples: Samples, index: Index, **extra: Any) -> tuple[Any, Any]:
        k, options = self.grid.settings(index)
        if self.trainer is vkoga or self.trainer is svr:
            extra.setdefault("progress", False)
        result = self.trainer(samples.X, samples.user_Y, k, **{**extra, **options})
        if not isinstance(result, tuple) or len(result) != 2:
            raise TypeError(f"trainer must return `model, info`, not {type(result).__name__}.")
        return result

    def _score(self, test: Samples, predicted: Array, model: Any = None) -> Score:
        if not np.isfinite(predicted).all():
            return "The model's predictions are not finite."
        if isinstance(self.error, str):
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
            train = self.samples.take(fold.training_rows(len(self.samples.X)))
            test = self.samples.take(fold.test)
            warm: dict[str, Any] = {}
            for index in points:
                poll()
                if scores[index] and isinstance(scores[index][-1], str):
                    continue
                try:
                    model, _ = self.train(train, index, **warm)
                except NUMERICAL_FAILURES as failure:
                    scores[index].append(str(failure) or type(failure).__name__)
                    continue
                predicted = np.reshape(evaluate(model, test.X), test.Y.shape)
                scores[index].append(self._score(test, predicted, model))
                if self.trainer is svr:
                    warm = {"start": model}
        return scores

    def _closed_form(self, points: list[Index]) -> Iterator[list[Array] | None]:
        k, options = self.grid.settings(points[0])
        X = self.samples.X
        check_trainable(k, X, "interpolate", takes_tail=True)
        flag("scale", options.get("scale", False))
        degree = check_degree(options.get("degree"), k, X)
        regs = [number("reg", self.grid.settings(p)[1].get("reg", 0), at_least=0) for p in points]
        is_sparse = sparse_scaling(k, X) is not None and len(X) > 100 * len(self.folds)
        if is_sparse or options.get("output_cov") is not None:
            return iter([None] * len(points))
        return left_out_errors(k, self.samples, degree, regs, self.folds)

    def _svr_order(self, index: Index) -> tuple[float, float]:
        """From easy problems to hard ones."""
        options = self.grid.settings(index)[1]
        reg = number("reg", options.get("reg", 1), above=0)
        return -reg, -number("epsilon", options.get("epsilon", 0), at_least=0)

    def run(self, task: Task) -> Scores:
        if self.trainer is svr:
            return self._refit(sorted(task.points, key=self._svr_order), task.folds)
        if not self._has_closed_form:
            return self._refit(task.points, task.folds)
        scores: Scores = {}
        tests = [self.samples.take(fold.test) for fold in self.folds]
        for index, errors in zip(task.points, self._closed_form(task.points), strict=True):
            poll()
            if errors is None:
                scores |= self._refit([index], task.folds)
            else:
                pairs = zip(tests, errors, strict=True)
                scores[index] = [self._score(test, test.Y - error) for test, error in pairs]
        return scores
