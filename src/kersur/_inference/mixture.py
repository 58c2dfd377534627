"""A mixture of Student's t distributions that resembles a set of points."""

import math
from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array

_MOST_COMPONENTS, _POINTS_PER_VARIABLE, _ROUNDS = 12, 20, 8


def log_normal_density(U: Array) -> Array:
    return np.asarray(-(np.einsum("ij,ij->i", U, U) + U.shape[1] * math.log(2 * math.pi)) / 2)


def _first_labels(U: Array, count: int, rng: "np.random.Generator") -> Array:
    """Return the nearest of a few points that lie far apart, as k-means++ does."""
    Z, squares = U / (U.std(axis=0) + 1e-300), [np.ones(len(U))]
    for _ in range(count):
        chances = np.min(squares[1:] or squares, axis=0) + 1e-300
        squares.append(np.sum((Z - Z[rng.choice(len(Z), p=chances / chances.sum())]) ** 2, axis=1))
    return np.asarray(np.argmin(squares[1:], axis=0))


class Mixture(NamedTuple):
    """A component is its mean plus its `axes` times its `sizes` times a standard variable."""

    shares: Array
    means: Array
    axes: Array
    sizes: Array

    @classmethod
    def around_origin(cls, d: int, sizes: list[float]) -> "Mixture":
        count = len(sizes)
        axes = np.tile(np.eye(d), (count, 1, 1))
        return cls(
            np.full(count, 1 / count), np.zeros((count, d)), axes, np.outer(sizes, np.ones(d))
        )

    @classmethod
    def fitted(cls, U: Array, rng: "np.random.Generator") -> "Mixture":
        """Fit it by expectation maximisation, to points whose prior is standard normal."""
        n, d = (U := np.unique(U, axis=0)).shape
        if n <= d + 1:
            return cls.around_origin(d, [1.0])._replace(means=U.mean(axis=0, keepdims=True))
        count = int(np.clip(n // (_POINTS_PER_VARIABLE * (d + 1)), 1, _MOST_COMPONENTS))
        memberships = np.eye(count)[:, _first_labels(U, count, rng)]
        for _ in range(_ROUNDS):
            totals = memberships.sum(axis=1)
            memberships = memberships[totals >= min(2 * d + 2, totals.max())]
            totals = memberships.sum(axis=1, keepdims=True)
            offsets = U - (means := memberships @ U / totals)[:, None]
            scatter = (offsets * (memberships / totals)[..., None]).swapaxes(1, 2) @ offsets
            variances, axes = np.linalg.eigh(scatter)
            sizes = np.sqrt(np.maximum(variances, 1e-14 * variances[:, -1:] + 1e-30))
            # Chance gives half this scatter even in independent points, so the prior's size stays.
            sizes[np.abs(sizes - 1) < np.minimum(2 * np.sqrt(d / totals), 0.5)] = 1
            mixture = cls(totals[:, 0] / totals.sum(), means, axes, sizes)
            densities = mixture._log_densities(U)
            memberships = np.exp(densities - densities.max(axis=0))
            memberships /= memberships.sum(axis=0)
        return mixture

    def mixed(self, other: "Mixture", share: float) -> "Mixture":
        """Return it with this share of another."""
        arrays = (np.concatenate(pair) for pair in zip(self[1:], other[1:], strict=True))
        return Mixture(np.r_[(1 - share) * self.shares, share * other.shares], *arrays)

    @property
    def _degrees(self) -> float:
        """Heavy tails keep the weights bounded, but waste ever more draws as the variables grow."""
        return 6 + self.means.shape[1] / 2

    def _log_densities(self, U: Array) -> Array:
        d, degrees = U.shape[1], self._degrees
        Z = (U - self.means[:, None]) @ (self.axes / self.sizes[:, None])
        constant = math.lgamma((degrees + d) / 2) - math.lgamma(degrees / 2)
        factors = np.log(self.shares) - np.log(self.sizes).sum(axis=1) + constant
        tails = (degrees + d) / 2 * np.log1p(np.einsum("kij,kij->ki", Z, Z) / degrees)
        return np.asarray(factors[:, None] - d / 2 * math.log(degrees * math.pi) - tails)

    def log_density(self, U: Array) -> Array:
        top = (each := self._log_densities(U)).max(axis=0)
        return np.asarray(top + np.log(np.exp(each - top).sum(axis=0)))

    def labels(self, U: Array) -> Array:
        return np.asarray(self._log_densities(U).argmax(axis=0))

    def draw(self, count: int, rng: "np.random.Generator") -> Array:
        labels = np.searchsorted(np.cumsum(self.shares)[:-1], rng.random(count))
        Z = rng.standard_normal((count, self.means.shape[1])) * self.sizes[labels]
        Z *= np.sqrt(self._degrees / rng.chisquare(self._degrees, (count, 1)))
        for label in np.unique(labels):
            Z[labels == label] = Z[labels == label] @ self.axes[label].T
        return np.asarray(self.means[labels] + Z)
