"""The covariance of a spec at some sites, and its derivatives in whatever a spec can change."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from scipy.linalg import blas

from .._checks.arrays import Array
from .._core import tiles
from .._kernels.algebra import Kernel, slope_kernel
from .._kernels.lifting import lifted, middle
from .._kernels.matrices import compiled
from .._models.warps import warp_slopes, warped
from .._solvers.dense import Workspace
from .dataset import Dataset
from .likelihood import Adjoint, least_reg
from .scales import Scales
from .spec import Spec, Term

# An axis that is this much weaker than the strongest counts as absent when directions turn.
_WEAK_AXIS = 0.1


def _matrix(k: Kernel, points: Array, space: Workspace) -> Array:
    k, points = lifted(k, points)
    return tiles.matrix(compiled(k, points.shape[1]), points, points, space.square(len(points)))


def standard_outputs(spec: Spec, Y: Array) -> tuple[Array, Scales]:
    """Return the outputs that the process sees, and the scales of the warped ones."""
    values = warped(spec.output_warps, Y)
    scales = Scales(values)
    if spec.pool_outputs and scales.varies.any():
        scales.deviation[:] = scales.deviation[scales.varies].max()
    standard = scales.standard(values)
    standard[:, list(spec.unexplained)] = 0
    return standard, scales


@dataclasses.dataclass(frozen=True, eq=False)
class Process:
    """A sum of radial kernels. It is a `Covariance` but for `derivatives`."""

    X: Array
    U: Array  # the warped inputs, centred unless a term is a finished kernel
    terms: tuple[Term, ...]
    reg: float
    weights: Array
    Y: Array
    log_jacobian: float

    @classmethod
    def of(cls, spec: Spec, data: Dataset) -> Process:
        """`data` must have just the spec's outputs."""
        U, (Y, scales) = spec.inputs(data.X), standard_outputs(spec, data.Y)
        if all(term.gamma is not None for term in spec.terms):
            U = U - middle(U)
        log_jacobian = 0.0
        if any(spec.output_warps):
            # It is for outputs over their own deviations, so that their units play no part.
            stretches = Scales(data.Y).deviation / scales.deviation
            slopes = np.abs(warp_slopes(spec.output_warps, data.Y)) * stretches
            log_jacobian = (len(Y) - 1) * float(np.log(slopes).mean(axis=0) @ scales.varies)
        return cls(data.X, U, spec.terms, spec.reg, data.weights, Y, log_jacobian)

    def with_term(self, position: int, term: Term) -> Process:
        terms = (*self.terms[:position], term, *self.terms[position + 1 :])
        return dataclasses.replace(self, terms=terms)

    def with_gamma(self, position: int, gamma: Array) -> Process:
        return self.with_term(position, self.terms[position]._replace(gamma=gamma))

    @property
    def trend(self) -> Array:
        return np.ones((len(self.U), 1))

    @property
    def ridge(self) -> Array:
        return np.maximum(self.reg / self.weights, least_reg(len(self.U)))

    def matrix(self, space: Workspace) -> Array:
        first, *others = self.terms
        A = _matrix(first.family, first.points(self.U), space)
        if first.weight != 1:
            A *= first.weight
        spare = Workspace()
        for term in others:
            part = _matrix(term.family, term.points(self.U), spare)
            blas.daxpy(part.ravel(), A.ravel(), a=term.weight)
        return A.T


class ChainRule:
    """Turns elementary changes of a process into the columns of `Covariance.derivatives`."""

    def __init__(self, process: Process, adjoint: Adjoint, space: Workspace) -> None:
        self.process, self._space = process, space
        self._coef, self._M, self._in_outputs = adjoint

    def for_points(
        self, term: Term, coordinates: Array, shifts: Array, which: Array, turns: bool = False
    ) -> Array:
        """Column k is for adding column `which[k]` of `shifts` to coordinate `coordinates[k]`.

        With the slopes S = φ'(r)/r, entry (i, j) of the matrix then changes by
        S·(uᵢ − uⱼ)·(vᵢ − vⱼ). So its product with a vector needs only products with S.

        If the shifts may be along inputs that the points don't depend on, the change `turns` the
        kernel's directions. The average information overstates that part's curvature many times,
        so it gets the curvature of Gauss-Newton: only the points of evaluation move.
        """
        points, (n, q) = term.points(self.process.U), self._coef.shape
        factor, slopes = slope_kernel(term.family)
        S, factor = _matrix(slopes, points, self._space), factor * term.weight
        S.flat[:: n + 1] = 0  # it meets zero distances, and would only add rounding
        within = points @ np.linalg.lstsq(points, shifts, rcond=_WEAK_AXIS)[0] if turns else shifts
        u, v = points[:, coordinates], within[:, which]
        basis = np.hstack([np.ones((n, 1)), points, within, u * v])
        if turns:
            v += math.sqrt(2) * (shifts - within)[:, which]
        r, count = points.shape[1], len(which)
        columns = np.empty((q * n + 1, count))
        for c, alpha in enumerate(self._coef.T):
            sums = S @ (factor * alpha[:, None] * basis)
            gradients = points * sums[:, :1] - sums[:, 1 : r + 1]
            moved = v * gradients[:, coordinates] - u * sums[:, r + 1 + which] + sums[:, -count:]
            columns[c * n : (c + 1) * n] = moved
        S *= self._M
        sums = S @ basis[:, : r + 1]
        in_points = 2 * factor * (points * sums[:, :1] - sums[:, 1:])
        columns[-1] = (in_points.T @ shifts)[coordinates, which]
        return columns

    def unchanged(self, count: int) -> Array:
        return np.zeros((self._coef.size + 1, count))

    def for_stretches(self, term: Term) -> Array:
        """Column k is for the logarithm of a factor on coordinate k of the term's points."""
        points = term.points(self.process.U)
        each = np.arange(points.shape[1])
        return self.for_points(term, each, points, each)

    def for_inputs(self, inputs: Array, shifts: Array) -> Array:
        """Column k is for adding column k of `shifts` to the warped input `inputs[k]`."""
        total = self.unchanged(len(inputs))
        for term in self.process.terms:
            assert term.gamma is not None
            A = (term.gamma if term.is_oblique else np.diag(term.gamma)[term.gamma > 0])[:, inputs]
            coordinates, which = np.nonzero(A)
            if len(which):
                columns = self.for_points(term, coordinates, shifts, which)
                total += columns * A[coordinates, which] @ np.eye(len(inputs))[which]
        return total

    def for_log_weight(self, term: Term) -> Array:
        K = _matrix(term.family, term.points(self.process.U), self._space)
        return term.weight * np.r_[(K @ self._coef).T.ravel(), np.vdot(K, self._M)][:, None]

    def for_ridge(self, changes: Array) -> Array:
        """Column k is for adding column k of `changes` to the ridge."""
        moved = (self._coef.T[:, :, None] * changes).reshape(-1, changes.shape[1])
        return np.vstack([moved, self._M.diagonal() @ changes])

    def for_outputs(self, change: Array, of_log_jacobian: float) -> Array:
        """The one column is for adding `change` to Y."""
        derivative = np.vdot(self._in_outputs, change) - of_log_jacobian
        return np.r_[-2 * change.T.ravel(), derivative][:, None]
