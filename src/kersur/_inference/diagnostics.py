"""Whether Markov chains have converged, and which separate modes they have found."""

import itertools

import numpy as np

from .._checks.arrays import Array
from .mixture import Mixture, log_normal_density
from .sampler import Population, Score

# Two groups of points are separate modes if the log density falls by this much between them.
_VALLEY = 3.0


def _normal_scores(chains: Array) -> Array:
    from scipy import special, stats

    ranks = stats.rankdata(chains).reshape(chains.shape)
    return np.asarray(special.ndtri((ranks - 3 / 8) / (chains.size + 1 / 4)))


def _variances(chains: Array) -> tuple[float, float]:
    """Return that within a chain, and that of the target."""
    within = chains.var(axis=1, ddof=1).mean() + 1e-300
    return within, within * (1 - 1 / chains.shape[1]) + chains.mean(axis=1).var(ddof=1)


def convergence(chains: Array) -> tuple[float, float]:
    """Return the split R-hat and the bulk effective sample size of Vehtari and others (2021).

    `chains` has a row for each chain of one variable.
    """
    length = chains.shape[1] // 2
    halves = np.r_[chains[:, :length], chains[:, -length:]]
    if not np.ptp(halves):
        return 1.0, float(halves.size)
    bulk, tails = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
    within, whole = _variances(bulk)
    r_hat = np.sqrt(max(whole / within, np.divide(*_variances(tails)[::-1])))
    spectra = np.abs(np.fft.rfft(bulk - bulk.mean(axis=1, keepdims=True), 2 * length)) ** 2
    correlations = 1 - (within - np.fft.irfft(spectra.mean(axis=0))[:length] / length) / whole
    # Geyer's rule: the sums of neighbours are positive and fall, until noise takes over.
    pairs = np.r_[1, correlations[1 : length // 2 * 2]].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs).clip(0).sum() - 1
    return float(r_hat), float(bulk.size / max(time, 0.5))


def separate_modes(
    points: Population, log_likelihood: Score, rng: "np.random.Generator"
) -> tuple[Array, Array]:
    """Return the row of each mode's likeliest point, and its share, with the largest first."""
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial.distance import cdist

    U, heights = points.U, points.scores + log_normal_density(points.U)
    mixture = Mixture.fitted(U, rng)
    labels = np.unique(mixture.labels(U), return_inverse=True)[1]
    groups = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    groups = [rows[heights[rows] >= np.median(heights[rows])] for rows in groups]
    touch, Z = (
        np.eye(len(groups)),
        U / (mixture.shares @ np.hypot.reduce(mixture.axes * mixture.sizes[:, None], axis=2)),
    )
    for (i, one), (j, other) in itertools.combinations(enumerate(groups), 2):
        distances = cdist(Z[one], Z[other])
        ends = np.array(
            [one[distances.min(axis=1).argmin()], other[distances.min(axis=0).argmin()]]
        )
        line = np.linspace(U[ends[0]], U[ends[1]], 12)
        lowest = np.min(log_likelihood(line) + log_normal_density(line))
        touch[i, j] = lowest > heights[ends].min() - _VALLEY
    modes = connected_components(touch, directed=False)[1][labels]
    shares = np.bincount(modes) / len(modes)
    order = np.argsort(-shares, kind="stable")
    return np.array([np.where(modes == m, heights, -np.inf).argmax() for m in order]), shares[order]
