"""What the given model teaches the small one, and how the small one is judged.

Free centres would bend the model wherever samples are few. So the given model's values at probes
count as samples too, each with less weight the less sure that model is there.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..._checks.arrays import Array
from ..._checks.exceptions import NumericalError
from ..._checks.samples import Layout
from ..._kernels.algebra import least_degree
from ..._kernels.lifting import full_matrix
from ..._models.base import tail_of, values_at
from ..._models.expansion import Expansion, is_collocated, reg_of
from ..._models.metrics import rms
from ..._solvers.power_function import PowerFunction
from ..fit.sites import Sites
from ..fit.sizing import NestedFits
from ..interpolate import interpolate
from ..probes import between_levels, near_samples, on_chords, on_short_chords

_MOST_PROBES = 8000
_JUDGING_PROBES = 1500
_MOST_POWER_CENTERS = 1000
# In the estimate of an error, the distance from the teacher counts a quarter with so many held out.
_TEACHERS_SAY = 150


def _retrained(model: Expansion, training: Sites) -> Expansion:
    """A model of the same kernel and size, from these samples alone."""
    k, N, reg = model.kernel, len(model.centers), reg_of(model)
    if reg == 0 and not is_collocated(model):  # such as from svr: it smooths all the same
        reg = rms(values_at(model, training.X) - training.Y) ** 2 / max(
            rms(training.Y) ** 2, 1e-300
        )
    if 0.75 * len(training.X) > N and model.degree == 0 and least_degree(k) < 0:
        base = Expansion(k, model.centers[:0], model.coef[:0], Layout(), tail_of(model), reg)
        guide = values_at(model, training.X) - model.offset
        nested = NestedFits(base, training, guide, N, "f*P", 0.0)
        return nested.leading(len(nested.rows)).model
    while True:
        try:
            return interpolate(
                training.X, training.Y, k, reg=reg, degree=max(model.degree, least_degree(k))
            )[0]
        except NumericalError:
            if (reg := max(100 * reg, 1e-13)) > 1e3:
                raise


def unseen_version(model: Expansion, training: Sites, held_out: Sites) -> Expansion:
    """The model, or one like it, whose errors on the held-out samples are honest."""
    N, everything = len(model.centers), np.concatenate([training.X, held_out.X])
    # With few centres for many samples, having seen one hardly helps to predict it.
    if len(everything) / 12 > N or not np.isin(model.centers[:, 0], everything[:, 0]).any():
        return model
    return _retrained(model, training)


def _probes(X: Array, gamma: Array, count: int, rng: "np.random.Generator") -> Array:
    """Near the samples, in the gaps between them, and on the faces of their box."""
    low, high = X.min(axis=0), X.max(axis=0)
    outer = rng.uniform(low, high, (count // 5, len(low)))
    sides = rng.random(outer.shape) * rng.uniform(1, 4, (len(outer), 1))
    outer = np.where(sides < 0.5, low, np.where(sides < 1, high, outer))
    near = between_levels(near_samples(X, gamma, 3 * count // 10, rng), X, rng)
    parts = (
        near,
        outer,
        on_short_chords(X, gamma, 3 * count // 10, rng),
        on_chords(X, count // 5, rng),
    )
    return rng.permutation(np.concatenate(parts))


class Guidance:
    """`teacher` must not have seen the held-out samples."""

    def __init__(
        self, teacher: Expansion, training: Sites, held_out: Sites, rng: "np.random.Generator"
    ) -> None:
        self.teacher, self.training, self.held_out = teacher, training, held_out
        X, gamma = training.X, np.hypot.reduce(np.abs(full_matrix(teacher.kernel, teacher.d)))
        self._probes = _probes(X, gamma, _MOST_PROBES, rng)
        self._values = values_at(teacher, self._probes)
        self.before = self._held_out_error(functools.partial(values_at, teacher))

        # The power function tells how the teacher's own error is spread, and how much is noise.
        some = X[:_MOST_POWER_CENTERS]
        squares = PowerFunction(teacher.kernel, some, reg_of(teacher), tail_of(teacher)).squared
        at_held_out = np.maximum(squares(held_out.X[:500]), 1e-15).mean()
        variance = self.before**2 / (at_held_out + reg_of(teacher))
        self.own_error = float(np.sqrt(variance * at_held_out))
        self._doubts = variance * np.maximum(squares(self._probes), 0)
        # The distance from the teacher counts only where that is about as sure as at new samples.
        judging = near_samples(X, gamma, _JUDGING_PROBES, rng)
        doubts = squares(judging)
        self.judging = judging[doubts <= max(5 * at_held_out, np.quantile(doubts, 0.2))]
        self.reference = values_at(teacher, self.judging)

    def _held_out_error(self, predict: Callable[[Array], Array]) -> float:
        X, Y, weights = self.held_out
        return rms((predict(X) - Y) * np.sqrt(weights / weights.mean())[:, None])

    def combined(self, held_out: float, deviation: float) -> float:
        """Few held-out samples say little, so the distance from the teacher weighs in."""
        share = (_TEACHERS_SAY / (_TEACHERS_SAY + len(self.held_out.X))) ** 2
        return math.sqrt((1 - share) * held_out**2 + share * (self.before**2 + deviation**2))

    def error(self, predict: Callable[[Array], Array]) -> float:
        """An estimate of the RMSE on new samples."""
        return self.combined(
            self._held_out_error(predict), rms(predict(self.judging) - self.reference)
        )

    def lessons(
        self, samples: Sites, unknowns: int, error: float, teacher: Expansion | None = None
    ) -> Sites:
        """Samples and probes for a model with so many unknowns per output, and about this error."""
        count = int(
            np.clip(3 * unknowns - len(samples.X), max(1000, len(samples.X) // 16), _MOST_PROBES)
        )
        probes, variance = self._probes[:count], max(error, 1e-100) ** 2
        values = self._values[:count] if teacher is None else values_at(teacher, probes)
        weights = variance / (variance + self._doubts[:count])
        return Sites(*map(np.concatenate, zip(samples, (probes, values, weights), strict=True)))
