"""From errors on held-out samples to an error model, for `std` and `interval`.

The posterior variance says how errors vary from place to place. The held-out errors set their size,
and their own quantiles set the width of intervals, as in split conformal prediction.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._checks.arrays import Array, magnitude, row_norms
from ..._checks.samples import MOST_SEPARATE_OUTPUTS
from ..._gp.scales import Scales
from ..._kernels.algebra import Kernel, is_builtin, kernel, leaves
from ..._kernels.families import FAMILIES
from ..._kernels.matrices import diagonal
from ..._kernels.suitability import is_surely_definite
from ..._models.base import values_at
from ..._models.error_model import LEVELS, ErrorMaps, ErrorModel, Spread
from ..._models.expansion import Expansion
from ..._models.joint import output_loadings
from ..._models.metrics import column_rms

# `std` factorises the matrix of at most so many points.
MOST_POINTS = 2000
_ROUNDING = 1e-15
# Far from all samples, the variance is at least this share of the output's own.
_LEAST_FAR_VARIANCE = 0.25


class Shape(NamedTuple):
    """The Gaussian process whose variance shapes the errors of one group of outputs."""

    kernel: Kernel
    points: Array
    ridge: Array
    reg: float  # for a sample of the typical weight
    size: Array  # the deviation of each output
    # At each held-out sample: the variance that it had without that sample, or NaN.
    variances: Array
    # The largest share of each output's RMSE that is noise. A small model's loss looks like noise.
    noise_share: Array | float = 1.0
    # If the noise varies: its model, and the factor on its variance at each held-out sample.
    log_noise: Expansion | None = None
    noise_ratios: Array | float = 1.0

    def with_noise(
        self, log_noise: Expansion | None, U: Array, changes: Array | float = 0.0
    ) -> "Shape":
        """U are the held-out samples' warped inputs. `changes` are added to its values there."""
        ratios = np.exp(2 * (values_at(log_noise, U)[:, 0] + changes)) if log_noise else 1.0
        return self._replace(log_noise=log_noise, noise_ratios=ratios)


def suitable_kernel(k: Kernel, X: Array) -> Kernel:
    """k, if it is that of a Gaussian process. Else one for which any distance counts."""
    if X.dtype == object or not is_builtin(k):
        return k
    families = [FAMILIES[leaf.name] for leaf in leaves(k)]
    if is_surely_definite(k, X.shape[1]) and all(
        f.positive and f.least_degree < 0 and not f.domain for f in families
    ):
        return k
    return distance_kernel(X)


def distance_kernel(X: Array) -> Kernel:
    return kernel("matern", k=1, gamma=1 / Scales(X).deviation / np.sqrt(X.shape[1]))


def _floor(sizes: Array, variances: Array, least_signal: float) -> float:
    """Return what to add to the variances, since some of the error is the same everywhere.

    It maximises the likelihood of Laplace errors, to which small errors matter as much as large.
    """

    def cost(floor: float) -> float:
        shape = np.sqrt(variances + floor)
        return float(len(sizes) * np.log(np.mean(sizes / shape) + 1e-300) + np.log(shape).sum())

    most = max(np.mean(sizes**2) / least_signal, 2 * _ROUNDING)
    floors = np.geomspace(most, min(variances.min(), most), 30)
    allowed = (f for f in floors if np.mean(sizes**2 / (variances + f)) >= least_signal / 2)
    # A floor is one more unknown, which must gain more than chance would.
    return float(min([0.0, *allowed], key=lambda floor: cost(floor) + (floor > 0)))


def _spread(shape: Shape, errors: Array, weights: Array) -> tuple[Spread, Array]:
    """Also return the deviation that it expects of each error."""
    k, points, q = shape.kernel, shape.points, errors.shape[1]
    weights = weights / shape.noise_ratios
    far = float(np.median(diagonal(k, points[:100]))) or 1.0 if len(points) else 1.0
    variances = np.maximum(shape.variances, 0) + shape.reg / weights + _ROUNDING * far
    tested = ~np.isnan(variances + errors[:, 0])
    size = np.where(shape.size > 0, shape.size, magnitude(errors[tested]))
    sizes = np.minimum(np.abs(errors[tested] / size), 1e100)
    columns = sizes.T if q <= MOST_SEPARATE_OUTPUTS else [np.sqrt(np.mean(sizes**2, axis=1))]
    floors = [_floor(column, variances[tested], _LEAST_FAR_VARIANCE / far) for column in columns]
    deviations = np.sqrt(variances[:, None] + np.broadcast_to(floors, q))
    signal = size * np.sqrt(np.mean((sizes / deviations[tested]) ** 2, axis=0))
    loss = signal * np.sqrt(np.add(floors, _ROUNDING * far))
    apparent_noise = signal * shape.reg**0.5
    total = size * np.sqrt(np.mean(sizes**2 * weights[tested, None], axis=0))
    noise = np.fmin(apparent_noise, total * shape.noise_share)
    loss = np.hypot(loss, np.sqrt(apparent_noise - noise) * np.sqrt(apparent_noise + noise))
    spread = Spread(k, points, shape.ridge, signal, loss, noise, size, shape.log_noise)
    return spread, signal * deviations


def _widths(scores: Array, are_fresh: bool = True) -> Array:
    """A new score is below the r-th of m fresh ones with the probability r / (m + 1).

    In cross validation the hyperparameters have seen the held-out samples, so the probability is
    taken as r / (m + 2). Without that, 90% intervals from 8 to 15 samples cover only 85%.
    """
    from scipy import special

    ranked = np.r_[0, np.sort(scores[~np.isnan(scores)])]
    if len(ranked) == 1:
        return special.ndtri(0.5 + LEVELS / 2)
    known = np.arange(len(ranked)) / (len(ranked) if are_fresh else len(ranked) + 1)
    # Beyond the largest score, they grow as those of Student's t with 4 degrees of freedom.
    growth = special.stdtrit(4, 0.5 + LEVELS / 2) / special.stdtrit(4, 0.5 + known[-1] / 2)
    return np.asarray(np.interp(LEVELS, known, ranked) * np.maximum(growth, 1))


def mode_projection(basis: Array, differences: Array) -> Array:
    """Return the least-squares map from warped outputs to modes, in units of these differences."""
    units = np.nan_to_num(column_rms(differences))
    units = np.where(units > 0, units, np.inf)
    return np.asarray(np.linalg.pinv(basis / units) / units[:, None])


def coverage(scores: Array, levels: Sequence[float]) -> Array:
    """Return the share of the scores within the widths that the other half of the rows gives."""
    columns = scores.T[..., None] if scores.shape[1] <= MOST_SEPARATE_OUTPUTS else [scores]
    halves = [(own[k::2].ravel(), own[1 - k :: 2].ravel()) for own in columns for k in (0, 1)]
    counts = [
        np.sum(one[:, None] <= np.interp(levels, LEVELS, _widths(other)), axis=0)
        for one, other in halves
    ]
    return np.asarray(np.sum(counts, axis=0) / (np.sum(scores >= 0) or np.nan))


def error_model(
    maps: ErrorMaps,
    shapes: Sequence[Shape],
    errors: Array,
    weights: Array,
    typical_weight: float,
    are_fresh: bool = True,
) -> tuple[ErrorModel | None, Array]:
    """`errors` are those of the warped outputs, with NaN for any that is unknown.

    They `are_fresh` if their samples played no part in training. `weights` are over the typical
    one, which is in the user's units. Also return the size of each error over its deviation.
    """
    basis, remainder, found = maps.basis, np.zeros(0), []
    modes = errors if basis is None else np.nan_to_num(errors) @ mode_projection(basis, errors)
    for shape, group in zip(shapes, maps.groups, strict=True):
        if np.isnan(shape.variances + modes[:, group[0]]).all():
            return None, errors[:0]
        found.append(_spread(shape, modes[:, list(group)], weights))
    deviations = [each for _, each in found]
    if basis is not None:
        # It is the same everywhere, so the samples that the modes resolve best must measure it.
        sizes = column_rms(doubts := maps.of_outputs(deviations))
        doubts = row_norms(doubts / np.where(sizes > 0, sizes, 1))
        trust = (doubts.min() / doubts) ** 2 if doubts.min() > 0 else None
        remainder = np.nan_to_num(column_rms(errors - modes @ basis, trust))
    expected = maps.of_outputs(deviations, remainder)
    scores = np.abs(errors) / np.where(expected == 0, np.nan, expected)
    columns = scores.T if scores.shape[1] <= MOST_SEPARATE_OUTPUTS else [scores.ravel()]
    widths = np.column_stack([_widths(column, are_fresh) for column in columns])
    loadings = (
        output_loadings(errors / np.where(expected > 0, expected, np.inf))
        if basis is None
        else None
    )
    spreads = tuple(spread for spread, _ in found)
    return ErrorModel(spreads, remainder, widths, typical_weight, maps, loadings), scores
