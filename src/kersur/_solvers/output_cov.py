"""Matrix-valued kernels K·B. Along each eigenvector of B, that is K with reg / eigenvalue."""

from typing import Any, NamedTuple

import numpy as np

from .._checks.arrays import Array, Names, finite_array, magnitude
from .._checks.exceptions import NumericalError
from .._checks.labels import Labels, as_trained, has_columns


class Directions(NamedTuple):
    """Orthonormal `vectors` (q, r) in output space, with positive `weights`, largest first."""

    vectors: Array
    weights: Array

    def groups(self, reg: float) -> list[tuple[float, Array]]:
        """The distinct values of reg / weight, smallest first, each with its directions."""
        regs = reg / self.weights
        return [(float(value), np.flatnonzero(regs == value)) for value in np.unique(regs)]


def directions(output_cov: Any, Y: Array, reg: float, names: Names) -> Directions:
    B, q = finite_array("output_cov", output_cov), Y.shape[1]
    if B.shape != (q, q):
        raise ValueError(f"output_cov must have shape ({q}, {q}) for {q} outputs, not {B.shape}.")
    if names and has_columns(output_cov, names):
        order = as_trained("output_cov", output_cov, np.arange(q)[None], Labels(names))[0]
        B = B[np.ix_(order, order)]
    weights, vectors = np.linalg.eigh(B)
    rounding = 4 * q * np.finfo(float).eps * np.abs(weights).max()
    if np.abs(B - B.T).max() > 100 * rounding or weights[0] < -100 * rounding or weights[-1] <= 0:
        raise ValueError("output_cov must be symmetric, positive semidefinite and not zero.")
    kept = weights > rounding
    if reg == 0 and np.abs(Y @ vectors[:, ~kept]).max(initial=0) > 1e-8 * magnitude(Y):
        raise NumericalError(
            "output_cov is singular, and Y has a part outside its range, which can't be "
            "interpolated. Set reg > 0, or use a positive definite output_cov."
        )
    return Directions(vectors[:, kept][:, ::-1], weights[kept][::-1])
