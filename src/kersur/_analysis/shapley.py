"""Sensitivity to the inputs of a multivariate normal distribution, which may correlate."""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from .._checks.arrays import Array
from .._checks.samples import output_scales
from .model_error import Function

# Up to so many sets of inputs are evaluated. With more, the orders of the inputs are random.
_MOST_SETS = 64


def _gains(d: int, rng: "np.random.Generator") -> Iterator[tuple[int, frozenset[int], float]]:
    """Yield an input, a set that it joins, and the weight of that in its effect."""
    if 2**d <= _MOST_SETS:
        for j, size in itertools.product(range(d), repeat=2):
            for before in itertools.combinations(set(range(d)) - {j}, size):
                yield j, frozenset(before), 1 / (d * math.comb(d - 1, size))
        return
    orders = [rng.permutation(d).tolist() for _ in range(max(_MOST_SETS // (2 * d), 1))]
    for order in orders + [order[::-1] for order in orders]:
        for place, j in enumerate(order):
            yield j, frozenset(order[:place]), 1 / (2 * len(orders))


def normal_indices(
    function: Function, A: Array, B: Array, covariance: Array, rng: "np.random.Generator"
) -> Array:
    """Return the first-order and total indices and the Shapley effects, of shape (3, d, outputs).

    A and B are independent sets of inputs.
    """
    d, at_a, sizes = A.shape[1], function(A), np.sqrt(covariance.diagonal())
    sizes, unit = np.where(sizes > 0, sizes, 1), output_scales(at_a - at_a[0], True)
    correlation, everything = covariance / sizes / sizes[:, None], frozenset(range(d))

    @functools.cache
    def variance_left(known: frozenset[int]) -> Array:
        """Return 2 E Var[s | known], from points that share those inputs with A."""
        used = sorted(known)
        gains = np.linalg.pinv(correlation[np.ix_(used, used)], 1e-12) @ correlation[used]
        X = B + ((A - B) / sizes)[:, used] @ gains * sizes
        X[:, used] = A[:, used]
        return np.asarray(np.mean(((function(X) - at_a) / unit) ** 2, axis=0))

    whole, effects = variance_left(frozenset()), np.zeros((d, at_a.shape[1]))
    for j, before, weight in _gains(d, rng):
        effects[j] += weight * (variance_left(before) - variance_left(before | {j}))
    first = [whole - variance_left(frozenset([j])) for j in range(d)]
    total = [variance_left(everything - {j}) for j in range(d)]
    return np.array([first, total, effects]) / np.where(whole > 0, whole, 1)
