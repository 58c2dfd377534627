"""The folds of cross validation."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._checks.arrays import Array
from ..._gp.dataset import Dataset
from ..._gp.tuning import FEWEST_SITES
from ..._runtime.budget import affordable_rows

_FOLDS = 5
# Up to here, a process has every site as a centre. Its matrix has 184 MB.
DENSE_SITES = 4800
# With more sites, only one fold validates. So many measure an RMSE to a few percent.
_LARGEST_FOLD = 2000
# What all candidates of one output cost, in inversions of the matrix of its sites.
_TRAINING_COST = 20
# Errors below this share of an output's deviation all count as none.
EXACT = 1e-7


def excess(rmse: Array, part: Array) -> Array:
    """Return what is left of an RMSE without an independent part of it, or 0 if that is unknown."""
    part = np.fmin(part, rmse)
    return np.asarray(np.nan_to_num(np.sqrt(rmse - part) * np.sqrt(rmse + part)))


def _folds_of_cases(cases: Array) -> Array:
    """Each case in turn, from the largest on, goes to the fold with the fewest sites."""
    sizes, totals = np.bincount(cases), np.zeros(_FOLDS)
    folds, order = np.zeros(len(sizes), int), cases[np.sort(np.unique(cases, return_index=True)[1])]
    for case in order[np.argsort(-sizes[order], kind="stable")]:
        folds[case] = totals.argmin()
        totals[folds[case]] += sizes[case]
    return np.asarray(folds[cases])


class Folds:
    """They are made once for a dataset, and serve all its subsets. A group of sites shares a fold.

    Every site is in a fold, unless there are too many for dense matrices or for the time.
    Out-of-fold predictions have a row for each site of that dataset, and NaN where there is none.
    """

    def __init__(self, data: Dataset) -> None:
        groups = np.unique(data.groups, return_inverse=True)[1]
        count, outputs = int(groups[-1]) + 1, min(data.Y.shape[1], _FOLDS)
        self.dense_sites = max(
            affordable_rows(DENSE_SITES, _TRAINING_COST * outputs), 10 * FEWEST_SITES
        )
        self.count = min(_FOLDS if len(data) <= self.dense_sites else 1, count) * (count > 1)
        # From the end, since the first sites are the ones that kernels are tuned on.
        size = max(min(count / _FOLDS, _LARGEST_FOLD), 1)
        self._fold_of = np.full(data.runs.ids.max() + 1, _FOLDS)
        self._fold_of[data.ids] = ((count - 0.5 - groups) / size).astype(int)
        if data.cases is not None:
            self._fold_of[data.ids] = _folds_of_cases(data.cases)
            self.count = min(self.count, len(np.unique(data.cases)))

    def split(self, data: Dataset, fold: int = 0) -> tuple[Dataset, Dataset]:
        """Return the sites to train on, and those to validate on. Far sites never validate."""
        is_held_out = self._fold_of[data.ids] == fold
        return data.take(~is_held_out), data.take(is_held_out & ~data.far)

    def splits(self, data: Dataset) -> Iterator[tuple[Dataset, Dataset]]:
        """Yield those of each fold that has sites on both sides."""
        for fold in range(self.count):
            training, validation = self.split(data, fold)
            if len(training.bulk) and len(validation):
                yield training, validation

    def no_predictions(self, q: int) -> Array:
        return np.full((len(self._fold_of), q), np.nan)

    def description(self, tested: int) -> str:
        if self.count > 1 and tested > len(self._fold_of) / 2:
            return f"{self.count}-fold cross validation"
        return f"{tested} samples that were held out"
