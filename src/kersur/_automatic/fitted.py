"""What a candidate is, what it returns, and the weighted average of several."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .._checks.arrays import Array
from .._gp.dataset import Dataset
from .._gp.scales import Scales
from .._gp.warp_family import warped_within
from .._models.base import Model, tree_of, values_at
from .._models.expansion import Expansion, first_outputs
from .._models.leaves import Layers
from .._models.metrics import column_rms
from .._models.surrogate import as_part
from .._models.warps import Warps, unwarped, warped
from .validation.covariance import ErrorCovariance
from .validation.folds import Folds


@dataclasses.dataclass(frozen=True)
class Known:
    """A function that returns a model which exists already. Unlike a lambda, it can be pickled."""

    model: Model

    def __call__(self) -> Model:
        return self.model


def _first_outputs(make: Callable[[], Model], count: int) -> Model:
    if isinstance(model := make(), Expansion):
        return first_outputs(model, count)
    return as_part(tree_of(model).select(np.arange(count)))


class Fitted(NamedTuple):
    """A model of some outputs, from the warped inputs to the warped outputs."""

    outputs: tuple[int, ...]
    input_warps: Warps
    model: Model
    output_warps: Warps
    # For each site, the unwarped prediction of a like model that was trained without its fold.
    out_of_fold: Array
    # It makes the model of the first fold, by which smaller models are judged.
    unseen: Callable[[], Model]
    covariance: ErrorCovariance | None = None  # only a Gaussian process has one of its own
    # A known factor on each output's out-of-fold errors. It is below 1 for a mean of networks.
    gain: Array | float = 1.0
    # A further factor that is less sure. It counts in the final estimate, but not in the weights,
    # nor for a small model that learns from this one.
    likely_gain: Array | float = 1.0
    # If it stands in for the model that was validated: its warped values less those of that
    # model, at a point near each site.
    changes: Array | None = None
    # Its weight among the processes by leave-one-out errors, which no choice of folds affects.
    prior: float = 1.0
    has_free_centers: bool = False
    gradient_error: float = math.nan

    @property
    def size(self) -> int:
        return len(self.model.centers)

    @property
    def is_layered(self) -> bool:
        return any(isinstance(node, Layers) for node in tree_of(self.model).walk())

    def values(self, X: Array) -> Array:
        return unwarped(self.output_warps, values_at(self.model, warped(self.input_warps, X)))

    def relative_error(self, data: Dataset) -> float:
        """Return the largest held-out RMSE of any of its outputs, over that one's deviation."""
        Y = data.Y[:, list(self.outputs)]
        return float(np.nan_to_num(column_rms(self.expected(data) - Y) / Scales(Y).deviation).max())

    def first_outputs(self, count: int) -> Fitted:
        """Return it without its other outputs."""
        if count >= len(self.outputs):
            return self
        used = slice(count)
        return self._replace(
            outputs=self.outputs[used],
            model=_first_outputs(Known(self.model), count),
            output_warps=self.output_warps[used],
            out_of_fold=self.out_of_fold[:, used],
            unseen=functools.partial(_first_outputs, self.unseen, count),
            covariance=self.covariance and self.covariance.first_outputs(count),
            gain=np.broadcast_to(self.gain, len(self.outputs))[used],
            likely_gain=np.broadcast_to(self.likely_gain, len(self.outputs))[used],
        )

    def expected(self, data: Dataset) -> Array:
        """Return the out-of-fold predictions at these sites, with its `gain` and its `changes`."""
        predicted, Y = self.out_of_fold[data.ids], data.Y[:, list(self.outputs)]
        if self.changes is None and np.all(self.gain == 1):
            return np.asarray(predicted)
        true = warped(self.output_warps, Y)
        errors = self.gain * (warped_within(self.output_warps, predicted, Y) - true)
        changes = 0 if self.changes is None else self.changes[data.ids]
        return unwarped(self.output_warps, true + errors + changes)


class Candidate(Protocol):
    """One way to model some outputs. It knows nothing of the others, and keeps to the budget."""

    def fit(self, data: Dataset, folds: Folds) -> Fitted | None:
        """`data` has all outputs. The result is None if this way has nothing to offer."""


class Average(NamedTuple):
    """`weights` has a row for each member and a column for each output, whose sum is 1.

    `processes` has the heaviest Gaussian process of each group of outputs, even if it is no member.
    """

    members: tuple[Fitted, ...]
    weights: Array
    processes: tuple[Fitted, ...]

    @classmethod
    def side_by_side(cls, members: Sequence[Fitted], processes: Sequence[Fitted]) -> Average:
        """Return the one in which each output has just one member."""
        columns = np.arange(1 + max(max(member.outputs) for member in members))
        weights = np.array([np.isin(columns, member.outputs) for member in members], float)
        return cls(tuple(members), weights, tuple(processes))

    @property
    def size(self) -> int:
        return sum(member.size for member in self.members)

    @property
    def covariances(self) -> list[ErrorCovariance]:
        return [process.covariance for process in self.processes if process.covariance]

    @property
    def has_modes(self) -> bool:
        return any(each.spec.pool_outputs for each in self.covariances)

    def heaviest(self) -> Average:
        """Return the one in which each output keeps just its heaviest member."""
        return self.with_weights(np.eye(len(self.members))[:, self.weights.argmax(axis=0)])

    @property
    def output_warps(self) -> Warps:
        """For each output, that of its heaviest member."""
        warps = [dict(zip(m.outputs, m.output_warps, strict=True)) for m in self.members]
        return tuple(warps[k].get(c) for c, k in enumerate(self.weights.argmax(axis=0)))

    @property
    def shared_warps(self) -> Warps:
        """For each output: the warp that all its members have, on whose scale they are averaged."""
        warps = list(self.output_warps)
        for member, weights in zip(self.members, self.weights, strict=True):
            for c, warp in zip(member.outputs, member.output_warps, strict=True):
                warps[c] = None if weights[c] and warp != warps[c] else warps[c]
        return tuple(warps)

    def combined(self, each: Sequence[Array]) -> Array:
        """Return the average of an array of values from each member."""
        total, shared = np.zeros((len(each[0]), self.weights.shape[1])), self.shared_warps
        for member, weights, values in zip(self.members, self.weights, each, strict=True):
            own = weights[outputs := list(member.outputs)]
            total[:, outputs] += (
                np.where(own > 0, warped(tuple(shared[c] for c in outputs), values), 0) * own
            )
        return unwarped(shared, total)

    def expected(self, data: Dataset) -> Array:
        return self.combined([member.expected(data) for member in self.members])

    def likely(self, data: Dataset) -> Array:
        """Return what is `expected`, with each member's `likely_gain` too."""
        members = (each._replace(gain=each.gain * each.likely_gain) for each in self.members)
        return self.combined([member.expected(data) for member in members])

    def values(self, X: Array) -> Array:
        return self.combined([member.values(X) for member in self.members])

    def with_weights(self, weights: Array) -> Average:
        """Return it without the members that then have none."""
        kept = np.flatnonzero(weights.any(axis=1))
        return self._replace(members=tuple(self.members[k] for k in kept), weights=weights[kept])

    def first_outputs(self, count: int) -> Average:
        """Return it without its other outputs, which must be the last ones of each member."""

        def cut(members: Sequence[Fitted]) -> tuple[Fitted, ...]:
            kept = (sum(c < count for c in member.outputs) for member in members)
            return tuple(m.first_outputs(own) for m, own in zip(members, kept, strict=True) if own)

        used = self.with_weights(self.weights[:, :count])
        return Average(cut(used.members), used.weights, cut(self.processes))

    def beside(self, other: Average) -> Average:
        """Return it with the further outputs of another."""
        weights = np.pad(
            self.weights, [(0, 0), (0, other.weights.shape[1] - self.weights.shape[1])]
        )
        members, processes = self.members + other.members, self.processes + other.processes
        return Average(members, np.vstack([weights, other.weights]), processes)
