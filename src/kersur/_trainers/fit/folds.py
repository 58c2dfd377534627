"""Which sites are held out."""

import numpy as np

from ..._checks.arrays import Array

# Up to here, the error estimate repeats the whole search in each of several folds.
NESTED_SAMPLES = 300
_FOLDS = 5
_MOST_HELD_OUT = 2000


def held_out_folds(groups: Array) -> tuple[list[Array], str]:
    """The sites of each fold, and a description. `groups` rises from 0."""
    n, count = len(groups), int(groups[-1]) + 1
    if n <= NESTED_SAMPLES or count < 60:
        parts = np.array_split(np.arange(count), min(count, _FOLDS)) if count > 1 else []
        folds = [np.flatnonzero(np.isin(groups, part)) for part in parts]
        return folds, f"{len(folds)}-fold cross validation of the whole search"
    rows = np.flatnonzero(groups >= max(1, groups[n - min(n // 6, _MOST_HELD_OUT)]))
    return [rows], f"{len(rows)} samples that were held out"
