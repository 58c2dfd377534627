"""A model together with its errors."""

import copy
import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array
from .._core.powers import PowersAtPoint
from .._kernels.matrices import finite_mask
from .._solvers.power_function import PowerFunction
from .base import Model, error_model_of, required_error_model, values_at
from .error_model import ErrorMaps, ErrorModel, Spread
from .surrogate import encoding_of, stages_of, unclipped
from .warps import exactly_warped, unwarped, warp_table, warped


def error_maps_of(model: Model) -> ErrorMaps:
    errors = error_model_of(model)
    return errors.maps if errors and errors.maps else stages_of(model).error_maps()


class Contributions(NamedTuple):
    """What each spread, in a row, adds to the deviation of each warped output, in its `units`."""

    units: Array
    signals: Array  # for a power function of 1
    noises: Array
    floors: Array  # what all add everywhere

    @classmethod
    def of(cls, errors: ErrorModel, maps: ErrorMaps) -> "Contributions":
        marks = np.eye(len(errors.spreads))[..., None]
        signals, noises = (
            maps.of_outputs(
                [mark * getattr(s, name) for mark, s in zip(marks, errors.spreads, strict=True)]
            )
            for name in ("signal", "noise")
        )
        floors = maps.of_outputs([spread.loss for spread in errors.spreads], errors.remainder)
        units = np.maximum(np.vstack([signals, noises, floors]).max(axis=0), 1e-300)
        return cls(units, signals / units, noises / units, floors / units)


class Posterior:
    """Its mean and its deviations are those of the warped outputs. Points are checked rows."""

    def __init__(self, model: Model, errors: ErrorModel) -> None:
        self.model, self.errors, self.maps = model, errors, errors.maps or error_maps_of(model)
        self._encoding, self._unclipped = encoding_of(model), unclipped(model)
        self._bounds = stages_of(model).bounds
        self._has_varying_noise = any(spread.log_noise for spread in errors.spreads)
        self._units, *parts = Contributions.of(errors, self.maps)
        self._signals, self._noises, self._floors = (part**2 for part in parts)
        table = warp_table(self.maps.output_warps).reshape(-1, 4)
        self._is_log, (self._shift, self._sign, self._knee) = table[:, 0] == 1, table[:, 1:].T
        self._has_log = bool(self._is_log.any())

    def inputs(self, X: Array, positions: Array | None = None) -> list[Array]:
        """Return the points on the scales of each spread, or of those at these positions."""
        encoded, all_warps = self._encoding.encoded(X), self.maps.input_warps
        wanted = all_warps if positions is None else [all_warps[k] for k in positions]
        by_warps = {warps: np.ascontiguousarray(warped(warps, encoded)) for warps in set(wanted)}
        return [by_warps[warps] for warps in wanted]

    def given(self, X: Array) -> "Posterior":
        """Return the posterior after runs at these points, if they give just what it expects."""
        if not len(X):
            return self
        other, spreads = copy.copy(self), map(Spread.given, self.errors.spreads, self.inputs(X))
        other.errors = dataclasses.replace(self.errors, spreads=tuple(spreads))
        vars(other).pop("_at_point", None)
        return other

    def squared_powers(self, X: Array, positions: Array) -> Array:
        """Return a column for each of these spreads."""
        pairs = zip(positions, self.inputs(X, positions), strict=True)
        columns = [self.errors.spreads[k].power_function.squared(U) for k, U in pairs]
        return np.maximum(np.transpose(columns), 0)

    def mean(self, X: Array) -> Array:
        return exactly_warped(self.maps.output_warps, values_at(self._unclipped, X))

    @functools.cached_property
    def _at_point(self) -> PowersAtPoint | None:
        warps = np.array([warp_table(each) for each in self.maps.input_warps])
        return PowerFunction.together([s.power_function for s in self.errors.spreads], warps)

    def _by_spread(self, X: Array) -> tuple[Array, Array | None]:
        """Return each squared power function, and any factors on each noise's variance."""
        if len(X) == 1 and not self._has_varying_noise and X.dtype != object and self._at_point:
            return self._at_point.squared(np.ascontiguousarray(self._encoding.encoded(X)[0])), None
        inputs = self.inputs(X)
        finite = slice(None) if X.dtype == object else finite_mask(np.hstack(inputs))
        squares, factors = np.full((len(X), len(inputs)), np.nan), np.ones((len(X), len(inputs)))
        for k, (spread, U) in enumerate(zip(self.errors.spreads, inputs, strict=True)):
            if len(U := U[finite]):
                squares[finite, k] = spread.power_function.squared(U)
                if spread.log_noise:
                    factors[finite, k] = np.exp(2 * spread.log_noise(U)).ravel()
        return squares, factors if self._has_varying_noise else None

    def deviations(self, X: Array, noise: Array | None = None) -> Array:
        """`noise` is a column of factors on that of an observation. Bad points give NaN."""
        squares, factors = self._by_spread(X)
        variances = np.maximum(squares, 0.0) @ self._signals + self._floors
        if noise is not None:
            variances += noise**2 * (
                self._noises.sum(0) if factors is None else factors @ self._noises
            )
        return np.asarray(self._units * np.sqrt(variances))

    def slopes(self, values: Array) -> Array:
        """Return the derivative of each output in its warped value, where it has these values."""
        if not self._has_log:
            return np.ones(values.shape)
        sizes = np.maximum(self._sign * (values - self._shift), self._knee)
        return np.where(self._is_log, self._sign * sizes, 1)

    def own_deviations(self, X: Array, noise: Array | None = None) -> Array:
        """Return them in the outputs' own units, as far as they are small."""
        deviations = self.deviations(X, noise)
        if not self._has_log:
            return deviations
        return np.asarray(deviations * np.abs(self.slopes(values_at(self._unclipped, X))))

    def outputs(self, values: Array) -> Array:
        """Return the outputs for these warped ones."""
        values = unwarped(self.maps.output_warps, values)
        return values if self._bounds is None else np.clip(values, *self._bounds)


def any_posterior(model: Model) -> Posterior | None:
    return posterior_of(model, "std") if error_model_of(model) else None


def posterior_of(model: Model, function: str) -> Posterior:
    """`function` is the caller's name, for the error if the model doesn't know its errors."""
    if "_posterior" not in vars(model):
        vars(model)["_posterior"] = Posterior(model, required_error_model(model, function))
    posterior: Posterior = vars(model)["_posterior"]
    return posterior
