"""`validate` and `crossval`."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks.annotations import ErrorMeasure, Executor, Folds, Inputs, Seed
from .._checks.arrays import Array, float_array, frozen
from .._checks.exceptions import NumericalError
from .._checks.labels import warn_if_misaligned
from .._checks.pickles import Versioned
from .._checks.repeats import copy_labels
from .._checks.samples import Samples, check_more_samples, check_samples, check_weights
from .._checks.wrappers import computed_together
from .._kernels.algebra import Kernel, takes_objects
from .._models.base import Model, with_names
from .._runtime.progress import Progress
from .._runtime.tasks import run_tasks
from .._trainers.abilities import Trainer
from .folds import Fold, make_folds, warn_of_copies, without_rows
from .grid import Grid, Index
from .tasks import NUMERICAL_FAILURES, Score, Search


@dataclasses.dataclass(frozen=True, eq=False)
class SelectionInfo(Versioned):
    """What `validate` or `crossval` found.

    Attributes
    ----------
    best : dict
        The grid's values at the chosen point.
    error : float
        Its validation error. Having been minimised, that is optimistic.
    errors : ndarray
        The error at every point, with one axis per key of the grid. Failures are infinite.
    failures : dict
        From the index in `errors` of each point that failed, to the reason.
    grid : dict
        The values that were tried.
    folds : tuple of ndarray
        The validation rows of each fold.
    training : object
        The trainer's `info` from the final fit.
    """

    best: dict[str, Any]
    error: float
    errors: Array = dataclasses.field(repr=False)
    failures: dict[Index, str] = dataclasses.field(repr=False)
    grid: dict[str, list[Any]] = dataclasses.field(repr=False)
    folds: tuple[Array, ...] = dataclasses.field(repr=False)
    training: Any = dataclasses.field(repr=False)


def _select(search: Search, executor: Any, progress: bool | None) -> tuple[Model, SelectionInfo]:
    grid, tasks = search.grid, search.tasks()
    with Progress(progress, "search", len(tasks), " tasks") as bar:
        results = run_tasks(search, tasks, executor, bar.advance)
    scores: dict[Index, list[Score]] = {index: [] for index in np.ndindex(grid.shape)}
    for result in results:
        for index, part in result.items():
            scores[index] += part
    errors, failures = np.full(grid.shape, np.inf), {}
    for index, values in scores.items():
        if reasons := [value for value in values if isinstance(value, str)]:
            failures[index] = reasons[0]
        else:
            errors[index] = np.mean(np.array(values))

    for index in sorted((i for i in scores if i not in failures), key=errors.__getitem__):
        try:
            model, training = search.train(index)
        except NUMERICAL_FAILURES as failure:
            errors[index], failures[index] = np.inf, f"In the final fit on all samples: {failure}"
            continue
        folds = tuple(frozen(fold.test) for fold in search.folds)
        info = SelectionInfo(
            grid.values(index),
            float(errors[index]),
            frozen(errors),
            failures,
            grid.axes,
            folds,
            training,
        )
        return with_names(model, search.samples.layout), info
    index, reason = next(iter(failures.items()))
    raise NumericalError(f"Every point of the grid failed. At {grid.values(index)}: {reason}")


def _computed(X: Any, Y: Any, options: dict[str, Any]) -> tuple[Any, Any, dict[str, Any]]:
    X, Y, *values = computed_together(X, Y, *options.values())
    return X, Y, dict(zip(options, values, strict=True))


def _samples(X: Any, Y: Any, grid: Grid) -> Samples:
    return check_samples(X, Y, all(takes_objects(k) for k in grid.kernels))


def _search(
    samples: Samples, X: Any, grid: Grid, folds: list[Fold], error: Any, first: int
) -> Search:
    """`weights` and `gradients` may be given for the `first` samples alone.

    If they have another length, they mean something else to the user's own trainer.
    """
    per_sample, n = {}, len(samples.X)
    for name, filler in (("weights", 1.0), ("gradients", np.nan)):
        given = grid.fixed.get(name)
        if given is not None and np.ndim(given) and len(given) in (n, first):
            is_weights = name == "weights"
            entries = (
                check_weights(given, X, len(given)) if is_weights else float_array(name, given)
            )
            rest = np.full((n - len(entries), *entries.shape[1:]), filler)
            per_sample[name] = np.concatenate([entries, rest])
    if "weights" in per_sample:
        folds = without_rows(folds, per_sample["weights"] == 0)
    return Search(samples, grid, folds, error, per_sample)


def validate(
    trainer: Trainer,
    X: Inputs,
    Y: ArrayLike,
    Xval: Inputs,
    Yval: ArrayLike,
    k: Kernel | None,
    grid: Mapping[str, Iterable[object]],
    *,
    error: ErrorMeasure = "max",
    executor: Executor | None = None,
    progress: bool | None = None,
    **options: Any,
) -> tuple[Model, SelectionInfo]:
    """Choose a trainer's parameters on a validation set, then train on both sets together.

    It takes p = argmin E(s_p, Xval, Yval) over a grid.

    Parameters
    ----------
    trainer, k, grid, error, executor, progress, **options
        As for `crossval`. `weights` and `gradients` are for the training set, or for both in turn.
    X, Y : array_like
        The training set.
    Xval, Yval : array_like
        The validation set.

    Returns
    -------
    model : Model
    info : SelectionInfo

    See Also
    --------
    crossval : With folds.
    split : Makes a validation set.

    Examples
    --------
    >>> x, z = np.linspace(0, 1, 9), np.linspace(0.05, 0.95, 4)
    >>> model, info = ks.validate(
    ...     ks.vkoga, x, np.sin(x), z, np.sin(z), ks.kernel("gauss"), {"gamma": [1, 100]}
    ... )
    >>> info.best
    {'gamma': 1}
    """
    X, Y, options = _computed(X, Y, options)
    points = Grid(grid, k, trainer, options)
    training = _samples(X, Y, points)
    samples = training.joined(check_more_samples(Xval, Yval, training, ("Xval", "Yval")))
    fold = Fold(np.arange(len(training.X), len(samples.X)))
    warn_of_copies([fold], copy_labels(samples.X))
    return _select(_search(samples, X, points, [fold], error, len(training.X)), executor, progress)


def crossval(
    trainer: Trainer,
    X: Inputs,
    Y: ArrayLike,
    k: Kernel | None,
    grid: Mapping[str, Iterable[object]],
    *,
    folds: Folds = 5,
    error: ErrorMeasure = "max",
    seed: Seed = 0,
    executor: Executor | None = None,
    groups: ArrayLike | None = None,
    progress: bool | None = None,
    **options: Any,
) -> tuple[Model, SelectionInfo]:
    """Choose a trainer's parameters by cross validation, then train on all samples.

    It takes p = argmin meanⱼ E(s_p without fold j, fold j) over a grid. Each fold is trained from
    its own samples alone, scaling included. A point that fails numerically scores infinity; any
    other error is raised. Ties go to the first point. Repeated and nearly repeated points stay in
    one fold, unless you give the folds.

    Parameters
    ----------
    trainer : callable
        `interpolate`, `vkoga`, `svr`, `partition`, or any ``f(X, Y, k, **options) -> model, info``.
        It may be called from several threads at once.
    X : array_like, shape (n, d)
        The inputs, with a row for each sample.
    Y : array_like, shape (n, q) or (n,)
        The outputs, with a row for each sample.
    k : Kernel
        May be None if the grid has the key "kernel".
    grid : dict
        From a kernel parameter, a trainer option or "kernel", to the values to try.
    folds : int, "loo", sequence of (train, validation) rows, or scikit-learn splitter
        With "loo", each fold has one sample, so "max" and "rmse" are both the mean error.
    error : {"max", "rmse", "max_rel"} or callable
        As in `errors`, or ``f(Y_true, Y_predicted)``, or ``f(model, X, Y)``. Lower is better.
    seed : int
        For dividing the samples when `folds` is a count.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where the fits run. By default, side by side on this process's threads.
    groups : array_like, shape (n,), optional
        Samples with the same label share a fold. "loo" then leaves out one group at a time.
    progress : bool, optional
        Show a bar. By default only long searches in a terminal or notebook do.
    **options
        Passed to the trainer. Of `weights` and `gradients`, each fold gets its own rows. Weights
        also weigh "rmse", and a sample with the weight 0 judges nothing.

    Returns
    -------
    model : Model
    info : SelectionInfo

    See Also
    --------
    validate : With a validation set in place of folds.
    kersur.plot.grid_errors : Draws the result.

    References
    ----------
    S. Rippa, "An algorithm for selecting a good value for the parameter c in radial basis function
    interpolation", Advances in Computational Mathematics 11 (1999).

    Examples
    --------
    >>> x = np.linspace(0, 1, 40)
    >>> grid = {"gamma": [3, 300], "reg": [1e-10, 1.0]}
    >>> model, info = ks.crossval(ks.interpolate, x, np.sin(6 * x), ks.kernel("gauss"), grid)
    >>> info.best, info.errors.shape
    ({'gamma': 3, 'reg': 1e-10}, (2, 2))
    """
    X, Y, options = _computed(X, Y, options)
    points = Grid(grid, k, trainer, options)
    samples = _samples(X, Y, points)
    warn_if_misaligned(X=X, groups=groups)
    search = _search(samples, X, points, make_folds(folds, samples, groups, seed), error, 0)
    return _select(search, executor, progress)
