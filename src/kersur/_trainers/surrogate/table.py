"""Samples in which any output may be missing."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._checks.arrays import Array
from ..fit.scales import far_entries
from ..fit.sites import Sites, merged


class Table(NamedTuple):
    """As `Merged`, with a weight for each site and output, which is 0 where that is missing."""

    X: Array
    Y: Array
    weights: Array
    groups: Array
    far: Array  # marks the sites with an input far from all others
    site_of: Array

    def known(self, outputs: Sequence[int], rows: Array | None = None) -> Array:
        """Those of the rows at which these outputs, which must go missing together, are known."""
        rows = np.arange(len(self.X)) if rows is None else rows
        return np.asarray(rows[self.weights[rows, outputs[0]] > 0])

    def sites(self, outputs: Sequence[int], rows: Array) -> Sites:
        return Sites(self.X[rows], self.Y[rows[:, None], outputs], self.weights[rows, outputs[0]])


def make_table(X: Array, Y: Array, weights: Array, seed: int) -> Table:
    known, q = ~np.isnan(Y), Y.shape[1]
    if known.all():
        (X, Y, totals), site_of, groups = merged(X, Y, weights, np.random.default_rng(seed))
        shares = np.broadcast_to(1.0, Y.shape)
    else:
        both = np.hstack([np.where(known, Y, 0), known])
        (X, both, totals), site_of, groups = merged(X, both, weights, np.random.default_rng(seed))
        shares = np.where(both[:, q:] > 1e-12, both[:, q:], 0)
        Y = both[:, :q] / np.where(shares > 0, shares, np.nan)
    return Table(
        X, Y, totals[:, None] * shares, groups, np.asarray(far_entries(X).any(axis=1)), site_of
    )
