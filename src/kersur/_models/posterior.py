"""A model together with its errors."""

import numpy as np

from .._checks.arrays import Array
from .base import Model, error_model_of, required_error_model, values_at
from .error_model import ErrorMaps, ErrorModel
from .surrogate import encoding_of, stages_of, unclipped
from .warps import exactly_warped, unwarped, warped


def error_maps_of(model: Model) -> ErrorMaps:
    errors = error_model_of(model)
    return errors.maps if errors and errors.maps else stages_of(model).error_maps()


class Posterior:
    """Its mean and its deviations are those of the warped outputs. Points are checked rows."""

    def __init__(self, model: Model, errors: ErrorModel) -> None:
        self.errors, self.maps = errors, error_maps_of(model)
        self._encoding, self._unclipped = encoding_of(model), unclipped(model)
        self._bounds = stages_of(model).bounds

    def inputs(self, X: Array) -> list[Array]:
        """Return the points on the scales of each spread."""
        encoded = self._encoding.encoded(X)
        by_warps = {warps: warped(warps, encoded) for warps in set(self.maps.input_warps)}
        return [np.ascontiguousarray(by_warps[warps]) for warps in self.maps.input_warps]

    def mean(self, X: Array) -> Array:
        return exactly_warped(self.maps.output_warps, values_at(self._unclipped, X))

    def deviations(self, inputs: list[Array], noise: Array | float) -> Array:
        """`noise` is a factor on that of an observation."""
        pairs = zip(self.errors.spreads, inputs, strict=True)
        return self.maps.of_outputs(
            [s.deviations(U, noise) for s, U in pairs], self.errors.remainder
        )

    def stretch(self, X: Array) -> Array | float:
        """Return the factors that take small deviations to the outputs' own units."""
        logs = [(c, w) for c, w in enumerate(self.maps.output_warps) if w and w.kind == "log"]
        if not logs:
            return 1.0
        columns, values = [c for c, _ in logs], values_at(self._unclipped, X)
        shift, sign, knee = np.array([(w.shift, w.sign, w.knee) for _, w in logs]).T
        factors = np.ones(values.shape)
        factors[:, columns] = np.maximum(sign * (values[:, columns] - shift), knee)
        return factors

    def outputs(self, values: Array) -> Array:
        """Return the outputs for these warped ones."""
        values = unwarped(self.maps.output_warps, values)
        return values if self._bounds is None else np.clip(values, *self._bounds)


def posterior_of(model: Model, function: str) -> Posterior:
    """`function` is the caller's name, for the error if the model doesn't know its errors."""
    if "_posterior" not in vars(model):
        vars(model)["_posterior"] = Posterior(model, required_error_model(model, function))
    posterior: Posterior = vars(model)["_posterior"]
    return posterior
