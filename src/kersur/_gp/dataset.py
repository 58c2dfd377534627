"""The one container of training data for the automatic trainers.

It removes what should not matter: the order of the rows and of the input columns, the scale of the
weights, and whether a run was repeated or given a larger weight.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._checks.arrays import Array, Names
from .._checks.repeats import copy_labels
from .._models.encoding import Encoding
from .scales import Scales, far_entries

# As shares of the usual distance between points: what is averaged, and what shares a fold.
_SAME_SITE = 1e-3
_SAME_GROUP = 0.1


class Runs(NamedTuple):
    """The user's rows before replicates are merged. Errors are measured against these."""

    rows: Array  # their numbers in the user's arrays
    ids: Array  # of their sites
    Y: Array
    weights: Array
    gradients: Array | None

    def take(self, which: Array) -> Runs:
        return Runs(*(array if array is None else array[which] for array in self))  # type: ignore[arg-type]


def _means(values: Array, labels: Array, weights: Array) -> tuple[Array, Array]:
    """For each label, the weighted mean of the values that are not NaN, and their total weight.

    The mean is exact where all the values are equal.
    """
    known = ~np.isnan(values) * weights.reshape(-1, *[1] * (values.ndim - 1))
    count = labels.max() + 1
    if count == len(labels):
        order = np.argsort(labels)
        return values[order], known[order]
    totals = np.zeros((count, *values.shape[1:]))
    means = np.full((count, *values.shape[1:]), np.nan)
    np.add.at(totals, labels, known)
    np.fmax.at(means, labels, values)
    shares = known / np.where(totals > 0, totals, 1)[labels]
    np.add.at(means, labels, np.nan_to_num(values - means[labels]) * shares)
    return means, totals


@dataclasses.dataclass(frozen=True, eq=False)
class Dataset:
    """Distinct input points, called sites, with the mean outputs of the runs there.

    The sites are in random order, so the first of them are a fair subsample. Y has NaN where a
    value is missing.
    """

    X: Array
    Y: Array
    # The total weight of the runs that gave each value, over the median weight of a site.
    output_weights: Array
    ids: Array  # a site keeps its number in every subset
    groups: Array  # rising from 0; near copies have the same
    far: Array  # marks the sites with an input far from all others, such as 9999
    gradients: Array | None  # shape (n, q, d)
    runs: Runs
    weight_unit: float  # the user's weight that is 1 here
    input_order: Array  # an order of the inputs that follows from the data alone
    encoding: Encoding  # by which X was made of the user's inputs
    cases: Array | None = None  # the sites of one case must share a fold

    def __len__(self) -> int:
        return len(self.X)

    @property
    def weights(self) -> Array:
        """One for each site. All outputs must be known at the same runs."""
        return self.output_weights[:, 0]

    @property
    def bulk(self) -> Dataset:
        return self.take(~self.far) if self.far.any() else self

    def take(self, sites: Array | slice) -> Dataset:
        names = "X", "Y", "output_weights", "ids", "groups", "far", "gradients", "cases"
        arrays = {name: getattr(self, name) for name in names}
        return dataclasses.replace(
            self, **{name: array[sites] for name, array in arrays.items() if array is not None}
        )

    def first(self, count: int) -> Dataset:
        return self if count >= len(self) else self.take(slice(count))

    def with_columns(self, outputs: Sequence[int]) -> Dataset:
        """Return these outputs at all sites."""
        columns = list(outputs)
        gradients = None if self.gradients is None else self.gradients[:, columns]
        return self.with_outputs(self.Y[:, columns], self.output_weights[:, columns], gradients)

    def of_outputs(self, outputs: Sequence[int]) -> Dataset:
        """Return these outputs, which must be missing together, at the sites that have them."""
        data = self.with_columns(outputs)
        return data if data.weights.all() else data.take(data.weights > 0)

    def of_team(self, outputs: Sequence[int]) -> Dataset:
        """Return these outputs at the sites that have any of them, but for far ones."""
        sites = self.with_columns(outputs).bulk
        return sites.take(np.flatnonzero(sites.output_weights.any(axis=1)))

    def with_outputs(
        self, Y: Array, output_weights: Array | None = None, gradients: Array | None = None
    ) -> Dataset:
        """Return the same sites with other outputs, such as the modes of a field."""
        if output_weights is None:
            output_weights = np.broadcast_to(self.output_weights.max(axis=1)[:, None], Y.shape)
        return dataclasses.replace(self, Y=Y, output_weights=output_weights, gradients=gradients)

    def own_runs(self) -> tuple[Runs, Array]:
        """Return the runs at these sites, and the position of each one's site."""
        runs = self.runs
        if not (is_own := np.isin(runs.ids, self.ids)).all():
            runs = runs.take(is_own)
        return runs, np.searchsorted(self.ids, runs.ids)

    def without_rows(self, rows: Array) -> Dataset:
        """Return the data without these rows of the user's. The other sites keep their order."""
        if not len(rows):
            return self
        runs = self.runs.take(~np.isin(self.runs.rows, rows))
        ids, labels = np.unique(runs.ids, return_inverse=True)
        return dataclasses.replace(
            self.take(np.isin(self.ids, ids)), runs=runs, **_merged_outputs(runs, labels)
        )

    def user_reg(self, reg: float) -> float:
        """Convert a nugget for these weights to the `reg` that goes with the user's."""
        return reg * self.weight_unit


def _merged_outputs(runs: Runs, labels: Array) -> dict[str, Any]:
    Y, weights = _means(runs.Y, labels, runs.weights)
    gradients = None if runs.gradients is None else _means(runs.gradients, labels, runs.weights)[0]
    return {"Y": Y, "output_weights": weights, "gradients": gradients}


def _input_order(X: Array, Y: Array, weights: Array, names: Names) -> Array:
    """Sort the inputs by their correlation with the outputs. Ties go by name."""
    shares = (weights / weights.sum())[:, None]

    def normalized(columns: Array) -> Array:
        columns = np.nan_to_num(Scales(columns).standard(columns))
        columns -= np.sum(shares * columns, axis=0)
        return np.asarray(columns / (np.sqrt(np.sum(shares * columns**2, axis=0)) + 1e-300))

    strengths = np.abs((shares * normalized(X)).T @ normalized(Y)).mean(axis=1)
    return np.lexsort([np.array(names or [""] * X.shape[1]), strengths.round(8)])


def make_dataset(
    X: Array,
    Y: Array,
    weights: Array,
    seed: int,
    encoding: Encoding | None = None,
    gradients: Array | None = None,
) -> Dataset:
    """Merge and shuffle checked samples. Rows with the weight 0, or with no output, are dropped."""
    encoding = encoding or Encoding.plain(X.shape[1])
    X, names = encoding.encoded(X), encoding.column_names
    rows = np.flatnonzero((weights > 0) & ~np.isnan(Y).all(axis=1))
    input_order = _input_order(X[rows], Y[rows], weights[rows], names)
    rows = rows[np.lexsort([weights[rows], Y[rows, 0], *X[rows].T[input_order]])]
    labels = copy_labels(X[rows][:, input_order], _SAME_SITE)
    weight_unit = float(np.median(np.bincount(labels, weights[rows])))
    sites = _means(X[rows], labels, weights[rows] / weight_unit)[0]

    groups = copy_labels(sites[:, input_order], _SAME_GROUP)
    groups = np.random.default_rng(seed).permutation(groups.max() + 1)[groups]
    shuffled = np.argsort(groups, kind="stable")
    ids = np.argsort(shuffled)[labels]
    own_gradients = None if gradients is None else gradients[rows]
    runs = Runs(rows, ids, Y[rows], weights[rows] / weight_unit, own_gradients)
    return Dataset(
        X=sites[shuffled],
        ids=np.arange(len(sites)),
        groups=groups[shuffled],
        far=np.asarray(far_entries(sites).any(axis=1))[shuffled],
        runs=runs,
        weight_unit=weight_unit,
        input_order=input_order,
        encoding=encoding,
        **_merged_outputs(runs, ids),
    )


def exact_dataset(X: Array, Y: Array) -> Dataset:
    """Return these rows as they are, with equal weights. None is merged, moved or set apart."""
    rows, (n, d) = np.arange(len(X)), X.shape
    runs, weights, far = Runs(rows, rows, Y, np.ones(n), None), np.ones(Y.shape), np.full(n, False)
    return Dataset(X, Y, weights, rows, rows, far, None, runs, 1.0, np.arange(d), Encoding.plain(d))
