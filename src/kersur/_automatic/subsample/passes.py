"""The passes of a correction, with early stopping on a validation set."""

import functools
import time

import numpy as np

from ..._checks.arrays import Array
from ..._models.base import values_at
from ..._runtime.budget import current_budget
from ..._runtime.streams import Block, Stream
from .correction import Descent, Refittable, Residuals, Sums, changed

# Passes that take few kernel values may as well be many.
_FEWEST_PASSES, _MOST_PASSES, _CHEAP_VALUES = 3, 20, 2e9
_LEAST_GAIN = 0.01


class _EarlyStopping:
    """It keeps the best version of one part on the validation set. `errors` are those before."""

    def __init__(
        self, part: Refittable, U: Array, errors: Array, weights: Array, unit: Array
    ) -> None:
        known = ~np.isnan(errors).any(axis=1)
        self._U = U[known]
        self._errors = errors[known]
        self._weights = weights[known]
        self._unit = unit
        # It keeps a few bad rows from deciding.
        self._cap = 9 * np.quantile(np.sum(self._errors**2, axis=1), 0.99) if known.any() else 0
        self.best, self._losses = part, [self._loss(self._errors)]

    def _loss(self, errors: Array) -> float:
        return float(self._weights @ np.minimum(np.sum(errors**2, axis=1), self._cap))

    def enter(self, descent: Descent) -> None:
        loss = self._loss(self._errors - values_at(descent.as_model(descent.change), self._U))
        if loss < min(self._losses):
            self.best = changed(descent.part, descent.change * self._unit)
        self._losses.append(loss)

    def has_stalled(self, patience: int) -> bool:
        losses = self._losses
        return len(losses) > patience and losses[-1] >= (1 - _LEAST_GAIN) * losses[-1 - patience]


def run_passes(
    stream: Stream,
    residuals: Residuals,
    descents: list[Descent],
    validation: Block,
) -> tuple[list[Refittable], Array]:
    """The best version of each part, and the rows that are outliers."""
    stages, (errors, bad_rows) = residuals.stages, residuals.of(validation)
    stoppers = []
    for part, U, group in zip(
        stages.parts, stages.inputs(validation.X), stages.groups, strict=True
    ):
        assert isinstance(part, Refittable)
        stoppers.append(
            _EarlyStopping(
                part, U, errors[:, group], validation.weights, residuals.unit[list(group)]
            )
        )
    residuals = residuals._replace(stages=stages._replace(parts=tuple(d.part for d in descents)))
    started = time.perf_counter()
    gradients, outliers = stream.fold(functools.partial(residuals.scan, None), Sums.merged)
    seconds_per_pass = time.perf_counter() - started
    stream.leave_out(outliers)
    for descent, gradient in zip(descents, gradients, strict=True):
        descent.start(gradient)
    cost = stream.survey.rows * sum(len(descent.change) for descent in descents)
    passes = int(np.clip(_CHEAP_VALUES / max(cost, 1), _FEWEST_PASSES, _MOST_PASSES))
    for _ in range(passes):
        if current_budget().seconds_left < seconds_per_pass:
            break
        scan = functools.partial(residuals.scan, [descent.direction() for descent in descents])
        sums = stream.fold(scan, Sums.merged).parts
        for descent, own, stopper in zip(descents, sums, stoppers, strict=True):
            descent.step(own)
            stopper.enter(descent)
        if all(stopper.has_stalled(1 + passes // 8) for stopper in stoppers):
            break
    return [stopper.best for stopper in stoppers], np.union1d(outliers, bad_rows)
