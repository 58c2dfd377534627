"""How a model's errors at different points and in different outputs go together.

They are a sum of independent Gaussian processes. Each spread has one for its power function, and a
stationary one for its loss. What a basis misses is one more.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._checks.arrays import Array
from .._solvers.power_function import PowerFunction
from .posterior import Posterior

# What a basis misses varies in so many directions among the outputs.
_REMAINDER_MODES = 8
# Of the outputs' correlation, so many eigenvectors are kept. They come from at most so many rows.
_MOST_LOADINGS, _MOST_ROWS = 32, 256


def output_loadings(scores: Array) -> Array | None:
    """Return L, such that LᵀL is the correlation of these columns, but for the diagonal.

    It is shrunk by as much as lets one half of the rows predict the other half best.
    """
    Z = np.nan_to_num(scores[~np.isnan(scores).all(axis=1)][:_MOST_ROWS])
    if min(Z.shape[1], len(Z) // 4) < 2 or not Z.any():
        return None
    Z = Z / np.sqrt(1 + np.mean(Z**2, axis=1, keepdims=True))  # or a few rows would decide

    def spectrum(rows: Array) -> tuple[Array, Array]:
        _, sizes, axes = linalg.svd(rows / (np.linalg.norm(rows, axis=0) + 1e-300), False)
        return sizes[:_MOST_LOADINGS] ** 2, axes[:_MOST_LOADINGS]

    (variances, axes), others = spectrum(Z[::2]), Z[1::2] / (np.linalg.norm(Z, axis=0) + 1e-300)
    along, q = (others @ axes.T) ** 2, Z.shape[1]
    across = np.maximum(np.sum(others**2, axis=1) - along.sum(axis=1), 0)

    def cost(share: float) -> float:
        """Return minus the log likelihood, in which each row has a scale of its own."""
        own = (1 - share) * variances + share
        misfits = np.log(along @ (1 / own) + across / share + 1e-300)
        return float(np.log(own).sum() + (q - len(own)) * np.log(share) + q * misfits.mean())

    share, (variances, axes) = min(np.geomspace(1, 1e-6, 25), key=cost), spectrum(Z)
    return np.sqrt((1 - share) * variances)[:, None] * axes if share < 1 else None


class Source(NamedTuple):
    """A process on the inputs of one spread, which adds to some modes with these factors."""

    position: int  # of the spread
    is_loss: bool
    process: PowerFunction
    modes: list[int]
    sizes: Array
    floor: float = 0.0  # what the loss adds to its variance

    def covariances(self, U: Array) -> Array:
        C = self.process.covariances(U, U)
        if self.is_loss:  # it has the variance 1, even with a kernel that has not
            deviations = np.sqrt(np.maximum(C.diagonal(), 1e-300))
            C = C / deviations / deviations[:, None]
        return C


class JointErrors:
    """The errors of the warped outputs are those of the modes, times any `basis`."""

    def __init__(self, posterior: Posterior, rng: "np.random.Generator") -> None:
        errors, self.basis = posterior.errors, posterior.maps.basis
        self.posterior, self.sources = posterior, list(self._sources(posterior))
        if self.basis is not None:
            signs = rng.choice([-1, 1], (_REMAINDER_MODES, len(errors.remainder)))
            modes = list(range(len(self.basis), len(self.basis) + _REMAINDER_MODES))
            sizes = np.full(len(modes), len(modes) ** -0.5)
            self.sources.append(self.sources[1]._replace(modes=modes, sizes=sizes))
            self.basis = np.vstack([self.basis, signs * errors.remainder])
        self.mode_count = posterior.model.q if self.basis is None else len(self.basis)

    @staticmethod
    def _sources(posterior: Posterior) -> Iterator[Source]:
        pairs = zip(posterior.errors.spreads, map(list, posterior.maps.groups), strict=True)
        for position, (spread, modes) in enumerate(pairs):
            floor = spread.variance_floor
            yield Source(position, False, spread.power_function, modes, spread.signal, floor)
            yield Source(position, True, spread.loss_process, modes, spread.loss)

    def correlations(self, X: Array) -> Array:
        """Return a matrix for each output, of shape (q, m, m)."""
        inputs, effects = (
            self.posterior.inputs(X),
            np.zeros((len(self.sources), self.posterior.model.q)),
        )
        for row, source in zip(effects, self.sources, strict=True):
            if self.basis is None:
                row[source.modes] = source.sizes
            else:
                row[:] = np.hypot.reduce(source.sizes[:, None] * self.basis[source.modes], axis=0)
        shares = (effects / np.maximum(effects.max(axis=0), 1e-300)) ** 2
        total = np.zeros((shares.shape[1], len(X), len(X)))
        for own, source in zip(shares, self.sources, strict=True):
            C = _without_rounding(source.covariances(inputs[source.position]))
            for c in np.flatnonzero(own):
                total[c] += own[c] * C
        for C in total:
            deviations = np.sqrt(np.maximum(C.diagonal(), 1e-300))
            C /= np.outer(deviations, deviations)
            np.fill_diagonal(C, 1)
        return total

    def white_noise(self, shape: tuple[int, ...], rng: "np.random.Generator") -> Array:
        """Return standard normal numbers with one more axis, which correlates as the modes do."""
        noise, L = rng.standard_normal((*shape, self.mode_count)), self.posterior.errors.loadings
        if L is None:
            return noise
        own = np.sqrt(np.maximum(1 - np.sum(L**2, axis=0), 0))
        return np.asarray(own * noise + rng.standard_normal((*shape, len(L))) @ L)


def _without_rounding(C: Array) -> Array:
    """A small variance is a difference of large ones, whose rounding can make C indefinite."""
    C = (C + C.T) / 2
    if linalg.lapack.dpotrf(C + 1e-12 * np.diag(C.diagonal()))[1] == 0:
        return C
    values, vectors = linalg.eigh(C)
    root = vectors * np.sqrt(np.maximum(values, 0))
    return np.asarray(root @ root.T)
