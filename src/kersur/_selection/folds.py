"""Dividing the samples."""

from __future__ import annotations

import numbers
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks.annotations import Seed
from .._checks.arrays import Array, indices
from .._checks.exceptions import warn
from .._checks.options import choice, integer, number, random_generator
from .._checks.repeats import copy_labels
from .._checks.samples import Samples


class Fold(NamedTuple):
    test: Array
    train: Array | None = None  # None for all other rows, in order

    def training_rows(self, n: int) -> Array:
        return np.delete(np.arange(n), self.test) if self.train is None else self.train


def _group_labels(groups: Any, n: int) -> Array:
    """Labels from 0 up. Without groups, each sample is its own."""
    if groups is None:
        return np.arange(n)
    labels = np.asarray(groups)
    if labels.shape != (n,):
        raise ValueError(
            f"groups must have one label per sample, shape ({n},), not {labels.shape}."
        )
    return np.unique(labels, return_inverse=True)[1]


def _rows_by_label(labels: Array) -> list[Array]:
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def _random_folds(count: int, labels: Array, seed: Any) -> list[Array]:
    sizes = np.bincount(labels)
    order = random_generator(seed).permutation(len(sizes))
    if len(sizes) == len(labels):
        return [np.sort(rows) for rows in np.array_split(order, count)]
    loads, fold_of = np.zeros(count), np.empty(len(sizes), dtype=np.intp)
    for group in order[np.argsort(-sizes[order], kind="stable")]:
        fold_of[group] = loads.argmin()
        loads[fold_of[group]] += sizes[group]
    return _rows_by_label(fold_of[labels])


def _given_fold(pair: Any, labels: Array) -> Fold:
    n = len(labels)
    if not hasattr(pair, "__len__") or len(pair) != 2:
        raise TypeError("Each entry of folds must be a pair (training rows, validation rows).")
    train, test = (indices("The rows in folds", rows, n) for rows in pair)
    if len(train) == 0 or len(test) == 0:
        raise ValueError("A pair in folds has no training rows, or no validation rows.")
    if np.isin(labels[test], labels[train]).any():
        raise ValueError(
            "A pair in folds has the same sample, or the same group, in training and validation."
        )
    complement = len(train) + len(test) == n and np.array_equal(Fold(test).training_rows(n), train)
    return Fold(test, None if complement else train)


def warn_of_copies(folds: list[Fold], copies: Array) -> None:
    if copies.max() == len(copies) - 1:
        return
    for fold in folds:
        if (leaked := np.isin(copies[fold.test], copies[fold.training_rows(len(copies))])).any():
            warn(
                f"{leaked.sum()} validation samples repeat a training point, or nearly, so the "
                "errors are smaller than those at new points. Keep the copies of a point together."
            )
            return


def _own_folds(folds: str | numbers.Number, labels: Array, most: int, seed: Any) -> list[Array]:
    if isinstance(folds, str):
        choice("folds", folds, ["loo"])
        return _rows_by_label(labels)
    return _random_folds(min(integer("folds", folds, 2, most), labels.max() + 1), labels, seed)


def without_rows(folds: list[Fold], dropped: Array) -> list[Fold]:
    """No fold is judged on the marked rows."""
    if not dropped.any():
        return folds
    kept = [Fold(f.test[~dropped[f.test]], f.training_rows(len(dropped))) for f in folds]
    if not (kept := [fold for fold in kept if len(fold.test)]):
        raise ValueError("weights are 0 for all validation samples, so nothing can be judged.")
    return kept


def make_folds(folds: Any, samples: Samples, groups: Any, seed: Any) -> list[Fold]:
    labels, copies = _group_labels(groups, len(samples.X)), copy_labels(samples.X)
    if labels.max() == 0:
        raise ValueError("Cross validation needs at least two samples, in at least two groups.")
    if isinstance(folds, str | numbers.Number):
        together = copies if groups is None and copies.any() else labels
        made = [Fold(rows) for rows in _own_folds(folds, together, labels.max() + 1, seed)]
    else:
        if hasattr(folds, "split"):
            folds = folds.split(samples.X, samples.user_Y, *([] if groups is None else [groups]))
        if not isinstance(folds, Iterable) or not (made := [_given_fold(p, labels) for p in folds]):
            raise TypeError(
                "folds must be a count, 'loo', a list of (training rows, validation rows), or a "
                "scikit-learn splitter."
            )
    warn_of_copies(made, copies)
    return made


def _set_size(name: str, size: Any, n: int) -> int:
    if isinstance(size, numbers.Integral):
        return integer(name, size, 0, n)
    share = number(name, size, at_least=0, below=1)
    return max(round(share * n), int(share > 0))


def split(
    samples: int | Collection[object],
    *,
    validation: float = 0.1,
    test: float = 0.1,
    pin: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    seed: Seed = 0,
) -> tuple[Array, Array, Array]:
    """Divide the rows 0…n−1 at random into disjoint training, validation and test sets.

    Parameters
    ----------
    samples : int or array_like
        The number of samples n, or an array with that many rows.
    validation, test : float or int
        A share of the samples, or their number.
    pin : sequence of int, optional
        Rows that must be in the training set.
    groups : array_like, shape (n,), optional
        Samples with the same label stay together, so the sizes are only approximate.
    seed : int
        It fixes the random numbers, so that the result repeats.

    Returns
    -------
    train, validation, test : ndarray of int
        Sorted row numbers.

    See Also
    --------
    validate : Searches with the validation set.
    errors : Judges on the test set.

    Examples
    --------
    >>> train, validation, test = ks.split(100, validation=0.2, test=10, pin=[0])
    >>> len(train), len(validation), len(test), 0 in train
    (70, 20, 10, True)
    """
    n = integer("samples", len(samples) if hasattr(samples, "__len__") else samples, 1)
    labels = _group_labels(groups, n)
    order = random_generator(seed).permutation(labels.max() + 1)
    if pin is not None:
        order = order[~np.isin(order, labels[indices("pin", pin, n)])]
    sets: list[Array] = []
    for name, size in (("test", test), ("validation", validation)):
        totals = np.concatenate([[0], np.cumsum(np.bincount(labels)[order])])
        taken = np.searchsorted(totals, _set_size(name, size, n))
        if taken > len(order) or totals[taken] + sum(map(len, sets)) == n:
            raise ValueError(
                f"{name} is too large: of {n} samples, the pinned ones and at least one other "
                "group or sample must be left for training."
            )
        sets.append(np.flatnonzero(np.isin(labels, order[:taken])))
        order = order[taken:]
    return np.delete(np.arange(n), np.concatenate(sets)), sets[1], sets[0]
