"""How much of a result's uncertainty is the model's own.

The result is computed again on fewer points, for the model and for random paths around it. All use
the same points, so the sampling error all but cancels in their differences.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array
from .._checks.options import flag, number
from .._models.base import Model, error_model_of
from .._models.paths import Paths
from .._models.posterior import Posterior, posterior_of
from .monte_carlo import REPLICATES

# They measure a deviation to 6%. A field gets fewer paths and points, within so many values.
_PATHS, _POINTS, _MOST_VALUES = 128, 4096, 2**24
# The size of the errors is itself an estimate. With normal tails, 90% intervals held 85% of the
# time.
_DEGREES = 6
# From points to the outputs of the model, and then those of each path, as one row for each point.
Function = Callable[[Array], Array]


def node_count(posterior: Posterior) -> int:
    """Errors change sign between the samples, so a path needs a few nodes for each of those."""
    samples = max(len(spread.points) for spread in posterior.errors.spreads)
    return int(np.clip(1 << (2 * samples).bit_length(), 256, 1024))


class Uncertainty(NamedTuple):
    model_error: Array  # a deviation
    interval: Array  # its two ends, along the first axis


class ModelError:
    """`draw` gives so many points of the inputs. Without paths, the model's error is NaN."""

    def __init__(
        self,
        model: Model,
        draw: Callable[[int], Array],
        is_wanted: object,
        level: object,
        rng: "np.random.Generator",
    ) -> None:
        self.level, self._q, self._paths = number("level", level, above=0, below=1), model.q, None
        shortage = max(_PATHS * _POINTS * model.q / _MOST_VALUES, 1)
        count = max(int(_PATHS / shortage**0.5), 24)
        self.points = int(
            np.clip(1 << (_MOST_VALUES // (count * model.q)).bit_length() - 1, 256, _POINTS)
        )
        if flag("model_error", is_wanted) and error_model_of(model):
            posterior = posterior_of(model, "model_error")
            self._paths = Paths(
                posterior, draw(min(node_count(posterior), self.points)), count, rng
            )

    def changes(self, statistic: Callable[[Function], Array]) -> Array | None:
        """Return by how much each path changes a statistic, whose last axis is for the outputs."""
        if not (paths := self._paths):
            return None
        with np.errstate(over="ignore", invalid="ignore"):
            found = statistic(lambda X: paths.values(X).reshape(len(X), -1))
            found = np.moveaxis(found.reshape(*found.shape[:-1], -1, self._q), -2, 0)
            return np.asarray(found[1:] - found[0])

    def uncertainty(
        self, value: Array, standard_error: Array, changes: Array | None
    ) -> Uncertainty:
        """Add the model's error to that of the sampling, which is from the replicates."""
        from scipy.special import stdtrit

        tail = (1 - self.level) / 2
        half = stdtrit(REPLICATES - 1, 1 - tail) * standard_error
        if changes is None:
            return Uncertainty(
                np.full(np.shape(value), np.nan), np.array([value - half, value + half])
            )
        # Paths are rougher than the model. That shifts a variance or a quantile, if they are right.
        deviation = np.hypot.reduce(changes - (shift := changes.mean(axis=0)), axis=0) / np.sqrt(
            len(changes) - 1
        )
        half = np.hypot(half, stdtrit(_DEGREES, 1 - tail) * deviation)
        ends = [value - half + np.minimum(shift, 0), value + half + np.maximum(shift, 0)]
        return Uncertainty(deviation, np.array(ends))
