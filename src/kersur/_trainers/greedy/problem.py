"""The samples of a greedy run, in the order in which it needs them."""

from typing import Any, NamedTuple

import numpy as np

from ..._checks.arrays import Array
from ..._checks.samples import Samples, check_more_samples
from ..._kernels.algebra import Kernel
from ..._kernels.polynomial import Tail
from ..hermite.functionals import Functionals
from ..hermite.gradients import Gradients
from ..warm_start import Start, with_centers


def validation_samples(validation: Any, samples: Samples) -> Samples:
    if not isinstance(validation, tuple | list) or len(validation) != 2:
        raise TypeError("validation must be a pair (Xval, Yval).")
    return check_more_samples(validation[0], validation[1], samples, ("Xval", "Yval"))


class Problem(NamedTuple):
    """The user's samples, then the centres of `start` that they lack, then the validation set."""

    samples: Samples  # less the polynomial of `start`
    given: Array  # for each that is selectable, the user's row, or −1
    selectable: int
    inherited: Array  # the rows of the centres of `start`
    first: Array  # the rows to take after those
    tail: Tail | None
    weights: Array | None = None

    @property
    def forced(self) -> int:
        return len(self.inherited) + len(self.first)


def greedy_problem(
    samples: Samples,
    rows: Array,
    weights: Array | None,
    first: Array,
    start: Start | None,
    validation: Samples | None,
) -> Problem:
    """The samples are the user's `rows`."""
    if not np.isin(first, rows).all():
        raise ValueError("first holds a row whose weight is 0. Leave it out.")
    n, first = len(rows), np.searchsorted(rows, first)
    inherited, tail = first[:0], None
    if start is not None:
        samples, inherited = with_centers(samples, start)
        first, tail = first[~np.isin(first, inherited)], start.tail
        rows = np.r_[rows, np.full(len(samples.X) - n, -1)]
        if weights is not None or (start.weights[inherited >= n] != 1).any():
            weights = np.r_[
                np.ones(n) if weights is None else weights, start.weights[inherited >= n]
            ]
    if validation is not None:
        samples = samples.joined(validation)
    if tail:
        samples = samples._replace(Y=samples.Y - tail.values(samples.X))
    if weights is not None:
        weights = np.r_[weights, np.ones(len(samples.X) - len(weights))]
    return Problem(samples, rows, len(rows), inherited, first, tail, weights)


def of_functionals(
    problem: Problem, k: Kernel, slopes: Gradients, reg: float
) -> tuple[Problem, Functionals, float]:
    """Each value and derivative as a sample, whose input is its number. Also the reg for that."""
    (X, Y, layout), n = problem.samples, problem.selectable
    functionals = Functionals(k, X, n, slopes.known_for_all())
    reg, weights = functionals.weighting(reg, slopes.reg, problem.weights)
    numbers = np.arange(len(weights), dtype=float)[:, None]
    samples = Samples(numbers, functionals.data(Y, slopes.values), layout)
    given = problem.given[functionals.points[: len(weights) - (len(X) - n)]]
    changed = problem._replace(samples=samples, given=given, selectable=len(given), weights=weights)
    return changed, functionals, reg
