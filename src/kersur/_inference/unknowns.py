"""The random inputs as functions of standard normal scores, beside those that are known."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._analysis.distributions import entries_of, input_transform, is_multivariate
from .._checks.arrays import Array, finite_array
from .._checks.categories import coded
from .._checks.exceptions import warn
from .._checks.labels import described
from .._models.base import Model
from .._models.domain import is_near_failure, sampled_range
from .._models.encoding import Encoding

# The probability beyond this score is the least that a quantile function can tell from 1.
LARGEST_SCORE = 8.0


def is_list(entry: Any) -> bool:
    return not isinstance(entry, str | Mapping | set) and np.iterable(entry)


class Unknowns:
    """With several `experiments`, a list has the known value of its input in each of them."""

    def __init__(self, inputs: Encoding, given: Any, name: str, experiments: int = 1) -> None:
        self.inputs, d = inputs, len(inputs.levels)
        known: dict[int, Array] = {}
        if not is_multivariate(given):
            given = entries_of(name, given, inputs)
            for j, entry in enumerate(given):
                is_choice = inputs.levels[j] and experiments == 1 and np.size(entry) > 1
                if isinstance(entry, str | numbers.Real) or (is_list(entry) and not is_choice):
                    known[j] = self._known_values(j, entry, experiments)
                    given[j] = (inputs.levels[j] or [0.0])[0]
        self._transform = input_transform(inputs, given, name)
        self._known, self.free = list(known), [j for j in range(d) if j not in known]
        if not self.free:
            raise ValueError(f"{name} fixes every input. Give a distribution for at least one.")
        table = np.array([np.zeros(experiments), *known.values()]).T
        # Experiments that repeat their conditions share one evaluation.
        conditions, which = np.unique(table, axis=0, return_inverse=True)
        self._conditions, self.condition_of = conditions[:, 1:], which.ravel()
        self.count = len(self.free)

    def _known_values(self, j: int, entry: Any, experiments: int) -> Array:
        column = "The " + described([j], self.inputs.names, "input")
        entries, levels = list(entry) if is_list(entry) else [entry], self.inputs.levels[j]
        values = coded(column[4:], entries, levels) if levels else finite_array(column, entries)
        if values.shape != ((experiments,) if is_list(entry) else (1,)):
            raise ValueError(
                f"{column} has {len(entries)} values, but needs a scipy.stats distribution or one "
                "number"
                + f", or a value for each of the {experiments} experiments" * (experiments > 1)
                + "."
            )
        return np.broadcast_to(values, experiments)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.inputs.names[j] if self.inputs.names else f"x{j}" for j in self.free)

    def values(self, U: Array) -> Array:
        """Return those of the unknown inputs. Further columns of U are ignored."""
        from scipy.special import ndtr

        cube = np.full((len(U), len(self.inputs.levels)), 0.5)
        cube[:, self.free] = ndtr(U[:, : self.count].clip(-LARGEST_SCORE, LARGEST_SCORE))
        return self._transform(cube)[:, self.free]

    def points(self, U: Array) -> Array:
        """Return all inputs, with the shape (rows, conditions, inputs)."""
        X = np.empty((len(U), len(self._conditions), len(self.inputs.levels)))
        X[..., self.free], X[..., self._known] = self.values(U)[:, None], self._conditions
        return X

    def warn_if_outside(self, model: Model, U: Array, subject: str) -> None:
        """Samples stop a little short of the ends of their range, so that much is allowed."""
        X, own = self.points(U).reshape(-1, model.d), sampled_range(model)
        margin = np.maximum(own.high - own.low, 0) * 0.05
        wider = own._replace(low=own.low - margin, high=own.high + margin)
        if len(model.centers) > model.d and (share := 1 - wider.holds(X).mean()) > 0.05:
            beyond = ((wider.low > X) | (wider.high < X)).mean(axis=0)
            inputs = described(
                np.flatnonzero(beyond >= beyond.max() / 2), self.inputs.names, "input"
            )
            warn(
                f"{share:.0%} of {subject} lies outside the range that the model was trained on, "
                f"in the {inputs}. The model extrapolates there, so add runs."
            )
        if (share := is_near_failure(model, X).mean()) > 0.25:
            warn(
                f"{share:.0%} of {subject} lies where runs have failed, so the model guesses there."
            )
