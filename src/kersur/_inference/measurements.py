"""The arguments `measured` and `noise` of `infer`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._checks.arrays import Array, finite_array, float_array
from .._checks.labels import as_trained, column_position
from .._checks.samples import Layout


def _by_output(name: str, given: Any, layout: Layout, q: int) -> Array:
    """Return it in the order and the units of the outputs. A dict may leave some out."""
    if not isinstance(given, Mapping):
        return as_trained(name, given, float_array(name, given), layout.outputs)
    columns = np.broadcast_arrays(*(float_array(name, own) for own in given.values()), 0.0)
    table = np.full((*columns[0].shape, q), np.nan)
    for key, column in zip(given, columns, strict=False):
        table[..., column_position(name, key, layout.output_names, q)] = column
    return np.asarray(layout.shaped(table))


def _whitening(covariance: Array) -> Array:
    is_symmetric = np.allclose(covariance, covariance.T, rtol=1e-8, atol=0)
    factor, failed = linalg.lapack.dpotrf(covariance, lower=True)
    if failed or not is_symmetric:
        raise ValueError(
            "noise is a matrix, so it must be a symmetric, positive definite covariance."
        )
    return np.asarray(linalg.solve_triangular(factor, np.eye(len(factor)), lower=True))


class Measurements(NamedTuple):
    """`table` has a row for each experiment, and NaN for what is missing."""

    table: Array
    is_single: bool  # whether the user gave it without that axis
    # Either the deviation of each entry, or a sparse matrix that whitens those that are not NaN.
    # If the noise is unknown, there is neither.
    deviations: Array | None = None
    whitening: Any = None

    @classmethod
    def of(cls, measured: Any, noise: Any, layout: Layout, q: int) -> "Measurements":
        values, axes = _by_output("measured", measured, layout, q), layout.output_axes(q)
        is_single = values.shape == axes or (values.ndim == 0 and q == 1)
        if not (
            is_single or values.shape[1:] == axes or (q == 1 and values.shape[1:] in [(), (1,)])
        ):
            raise ValueError(
                f"measured has the shape {values.shape}, but must have that of the outputs, "
                f"{axes}, or a row of that shape for each experiment."
            )
        if np.isinf(values).any() or np.isnan(values).all():
            raise ValueError("measured needs at least one value, and no infinity. NaN marks a gap.")
        own = cls(values.reshape(-1, q), is_single)
        return (
            own if noise is None else own._with_noise(_by_output("noise", noise, layout, q), axes)
        )

    @property
    def is_known(self) -> Array:
        return np.asarray(~np.isnan(self.table))

    def _with_noise(self, noise: Array, axes: tuple[int, ...]) -> "Measurements":
        from scipy import sparse

        (count, q), known = self.table.shape, self.is_known
        if noise.size > q and noise.shape in ((q, q), (count * q, count * q)):
            noise, masks = finite_array("noise", noise), known.reshape(-1, len(noise))
            blocks = [_whitening(noise[np.ix_(own, own)]) for own in masks if own.any()]
            whitening = sparse.block_diag([sparse.coo_array(block) for block in blocks], "csr")
            return self._replace(whitening=whitening)
        if noise.shape not in [(), (1,), (q,), axes, (count, *axes), (count, q)]:
            raise ValueError(
                f"noise has the shape {noise.shape}. It must be one deviation, one for each of the "
                f"{q} outputs or for each measurement, or a covariance of the shape ({q}, {q})."
            )
        deviations = np.broadcast_to(noise.reshape(-1, min(noise.size, q)), (count, q))
        if not np.all((deviations[known] >= 0) & np.isfinite(deviations[known])):
            raise ValueError("noise must be finite and >= 0 for every output that was measured.")
        return self._replace(deviations=deviations)
