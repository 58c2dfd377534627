"""Sequential Monte Carlo and Markov chains, for a standard normal prior times a factor.

A population of points moves from the prior to the target in stages. For a likelihood, its power
rises to 1 (Del Moral, Doucet and Jasra, 2006). For a rare event, a threshold rises to the limit,
which is subset simulation (Au and Beck, 2001). Every step evaluates all points as one batch.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array
from .._core import runtime
from .mixture import Mixture, log_normal_density

# From points to a log likelihood, or to a margin that is positive in the event.
Score = Callable[[Array], Array]
# A stage moves its points until their mean square distance from their starts is this many times
# their variance, which is 2 for independent ones. But it takes no more than so many sweeps.
_MOVED, _MOST_SWEEPS = 1.3, 12
# The share of the population that passes each threshold.
_SURVIVORS = 0.15
# The scores reach no further than this probability.
LEAST_PROBABILITY = 1e-15


class Population(NamedTuple):
    U: Array
    scores: Array

    def take(self, rows: Array) -> "Population":
        return Population(self.U[rows], self.scores[rows])


def resampled(weights: Array, count: int, rng: "np.random.Generator") -> Array:
    """Return rows in random order, each about as often as its weight says."""
    ends = np.cumsum(weights)
    return rng.permutation(
        np.searchsorted(ends, (rng.random() + np.arange(count)) / count * ends[-1])
    )


class Metropolis:
    """Its proposals follow the `examples`. The target's factor is exp(log_factor(score))."""

    def __init__(
        self, score: Score, log_factor: Score, examples: Array, rng: "np.random.Generator"
    ) -> None:
        self._score, self._log_factor, self._rng = score, log_factor, rng
        fitted = Mixture.fitted(examples, rng)
        self._mixture = fitted.mixed(Mixture.around_origin(examples.shape[1], [1.0]), 0.02)
        # The share of the directions in which the target is about as wide as the prior.
        self._prior_share = (
            np.mean(
                np.linalg.svd(examples - examples.mean(axis=0), compute_uv=False) ** 2
                > len(examples) / 4
            )
            ** 2
        )
        self._examples = examples[np.argsort(fitted.labels(examples), kind="stable")]

    def _decided(self, now: Population, trial: Array, log_ratio: Array | float) -> Population:
        scores = self._score(trial)
        gains = log_normal_density(trial) - log_normal_density(now.U) + log_ratio
        gains += self._log_factor(scores) - self._log_factor(now.scores)
        moves = gains > -self._rng.standard_exponential(len(trial))
        return Population(
            np.where(moves[:, None], trial, now.U), np.where(moves, scores, now.scores)
        )

    def sweep(self, now: Population) -> Population:
        """Propose a point of the mixture, which may lie in another mode, and then a small step.

        The step is along the difference of two examples, most often of the same component. Or it
        is a Crank-Nicolson step, which keeps the prior, and so suits many variables.
        """
        runtime.poll()
        (count, d), rng, density = now.U.shape, self._rng, self._mixture.log_density
        trial = self._mixture.draw(count, rng)
        now = self._decided(now, trial, density(now.U) - density(trial))
        first, total = rng.integers(len(self._examples), size=count), len(self._examples)
        second = (first + (total ** rng.random(count)).astype(int)) % total
        sizes = rng.choice([-2.4, 2.4], count) / np.sqrt(d) * 10 ** rng.uniform(-1, 0, count)
        steps = sizes[:, None] * (self._examples[first] - self._examples[second])
        angles = 10 ** rng.uniform(-1, 0, (count, 1))
        turned = np.cos(angles) * now.U + np.sin(angles) * rng.standard_normal((count, d))
        turns, ratios = (
            rng.random(count) < self._prior_share,
            log_normal_density(now.U) - log_normal_density(turned),
        )
        return self._decided(now, np.where(turns[:, None], turned, now.U + steps), turns * ratios)


def _renewed(
    population: Population, score: Score, log_factor: Score, rng: "np.random.Generator"
) -> Population:
    """Return it after enough steps that its copies have parted."""
    chain, start = Metropolis(score, log_factor, population.U, rng), population.U
    for _ in range(_MOST_SWEEPS):
        population = chain.sweep(population)
        if np.mean((population.U - start) ** 2 / (start.var(axis=0) + 1e-300)) > _MOVED:
            break
    return population


def _from_prior(score: Score, d: int, count: int, rng: "np.random.Generator") -> Population:
    """The first stage has more points, since it alone must see every mode."""
    return Population(U := rng.standard_normal((4 * count, d)), score(U))


def tempered(
    log_likelihood: Score,
    d: int,
    count: int,
    rng: "np.random.Generator",
    final_power: float = 1.0,
) -> Population:
    """Return so many points of the prior times a power of the likelihood."""
    population, power = _from_prior(log_likelihood, d, count, rng), 0.0
    while power < final_power:
        drops = population.scores - population.scores.max()
        # The largest step after which the weights are still worth half of the points.
        for step in (final_power - power) * 0.8 ** np.arange(600):
            weights = np.exp(step * drops)
            if weights.sum() ** 2 > np.isfinite(drops).mean() * count / 2 * (weights @ weights):
                break
        power = final_power if step == final_power - power else power + step
        population = population.take(resampled(weights, count, rng))
        population = _renewed(
            population, log_likelihood, functools.partial(np.multiply, power), rng
        )
    return population


def _beyond(threshold: float, scores: Array) -> Array:
    return np.where(scores > threshold, 0, -np.inf)


def in_event(margin: Score, d: int, count: int, rng: "np.random.Generator") -> tuple[Array, float]:
    """Return points with a positive margin, or none. Also return a bound on its probability."""
    count = max(count, 60 * d)
    population, share, threshold = _from_prior(margin, d, count, rng), 1.0, -np.inf
    while threshold < 0:
        threshold = min(np.sort(population.scores)[-int(_SURVIVORS * count)], 0)
        passes = population.scores > threshold
        share *= passes.mean() or 3 / len(passes)  # if none does, by the rule of three
        if not passes.any() or share < LEAST_PROBABILITY:
            return population.U[:0], share
        population = population.take(resampled(passes, count, rng))
        population = _renewed(population, margin, functools.partial(_beyond, threshold), rng)
    return population.U, share
