"""A power function from the nearest samples alone, scaled to match that from all of them.

For a rough kernel the two hardly differ. A smooth one also learns from samples far away, so its
true power function is smaller, by a factor that follows mostly from the local one's own size.
"""

import numpy as np
from scipy import linalg

from ..._checks.arrays import Array
from ..._kernels.matrices import diagonal, matrix
from ..._models.error_model import Spread
from ..._solvers.power_function import PowerFunction

# They fill one panel of the compiled kernels.
_NEAREST = 64
# Each piece of the map between two knots then rests on 50 samples.
_PROBES, _KNOTS = 600, 13
# The coverage is kept for the default level of `interval`.
_LEVEL = 0.9


def _leave_one_out(spread: Spread) -> Array:
    """Return the leave-one-out P² at some samples: a row from the nearest, and one from all."""
    k, points, ridge = spread.kernel, spread.points, spread.ridge
    rows = np.random.default_rng(0).permutation(len(points))[:_PROBES]
    is_own = np.arange(len(points)) == rows[:, None]
    distances = np.where(is_own, np.inf, diagonal(k, points) - 2 * matrix(k, points[rows], points))
    local = [
        PowerFunction(k, points[near], ridge[near], None).squared(points[[row]])[0]
        for row, near in zip(rows, np.argsort(distances)[:, :_NEAREST], strict=True)
    ]
    factor = spread.power_function.cholesky_factor()
    inverse = linalg.solve_triangular(factor, is_own.T.astype(float), lower=True)
    return np.array([local, 1 / np.sum(inverse**2, axis=0) - ridge[rows]]).clip(0)


def _widening(ratios: Array) -> float:
    """Return the factor that keeps the coverage, if deviations scatter by these ratios."""
    from scipy import optimize, special

    half_width = special.ndtri(0.5 + _LEVEL / 2)

    def excess(log_factor: float) -> float:
        return float(2 * special.ndtr(half_width * np.exp(log_factor) * ratios).mean() - 1 - _LEVEL)

    return float(np.exp(optimize.brentq(excess, -50, 50)))


def scaling(spread: Spread) -> tuple[float, Array, Array]:
    """Return a floor, and the knots of a map from the local log(P² + floor) to the true one."""
    prior = float(np.median(diagonal(spread.kernel, spread.points)))
    floor = spread.variance_floor + 1e-15 * prior
    local, true = np.log(_leave_one_out(spread) + floor)
    knots, mapped = np.quantile([local, true], np.linspace(0, 1, _KNOTS), axis=1).T
    mapped += 2 * np.log(_widening(np.exp((np.interp(local, knots, mapped) - true) / 2)))
    # Fewer samples can only raise the variance, and far from all of them it is the prior's.
    top = max(np.log(prior + floor), knots[-1])
    return floor, np.r_[knots, top], np.r_[np.minimum(mapped, knots), top]
