"""Values and derivatives as the samples of one larger kernel.

With u = A(x − z), slope ψ = φ'(r)/r and χ = ψ'(r)/r, the derivatives along unit vectors v at x and
w at z have the covariances ψ v·u with a value, and −ψ v·w − χ (v·u)(w·u) with each other. Here v is
a column of A over its length, so that all have the same size whatever the inputs' units.
"""

import numpy as np

from ..._checks.arrays import Array, row_norms
from ..._checks.samples import Layout
from ..._core.entry import value_and_jacobian
from ..._core.memory import require_memory
from ..._core.runtime import poll
from ..._kernels.algebra import Kernel, kernel
from ..._kernels.lifting import middle
from ..._kernels.matrices import finite_values, row_blocks
from ..._kernels.polynomial import Tail
from ..._kernels.radial import twice_differentiable
from ..._models.expansion import Expansion
from ..._models.hermite import HermiteExpansion


class Functionals:
    """The values at the first n points, the `known` derivatives there, then the other values."""

    def __init__(self, k: Kernel, X: Array, n: int, known: Array) -> None:
        self._k, self._X, self._radial = k, X, twice_differentiable(k, X.shape[1])
        A, d = self._radial.A, X.shape[1]
        self._lengths = np.r_[row_norms(A.T), 1.0]
        rows, inputs = np.nonzero(known & (self._lengths[:d] > 0))
        self.points = np.r_[np.arange(n), rows, np.arange(n, len(X))]
        self.inputs = np.r_[np.full(n, d), inputs, np.full(len(X) - n, d)]  # d marks a value
        self.is_value = self.inputs == d
        directions = np.c_[A, np.zeros(len(A))] / np.where(self._lengths > 0, self._lengths, 1)
        self._U = (X - middle(X)) @ A.T
        self._along, self._cosines = self._U @ directions, directions.T @ directions

    def __len__(self) -> int:
        return len(self.points)

    def data(self, Y: Array, slopes: Array) -> Array:
        """What each gives for these values (n, q) and derivatives (n, q, d)."""
        derivatives, result = ~self.is_value, Y[self.points]
        rows, inputs = self.points[derivatives], self.inputs[derivatives]
        result[derivatives] = slopes[rows, :, inputs] / self._lengths[inputs, None]
        return result

    def weighting(
        self, reg: float, gradient_reg: float, weights: Array | None
    ) -> tuple[float, Array]:
        """One reg, and for each a weight that divides it."""
        regs, largest = np.where(self.is_value, reg, gradient_reg), max(reg, gradient_reg)
        own = 1.0 if weights is None else weights[self.points]
        return largest, own / (np.maximum(regs / largest, 1e-30) if largest else np.ones(len(regs)))

    def block(self, rows: Array, columns: Array, in_log_gamma: bool = False) -> Array:
        """The covariances, or their derivative in the logarithm of a factor on gamma."""
        from scipy.spatial import distance

        a, b = self.points[rows], self.points[columns]
        i, j = self.inputs[rows], self.inputs[columns]
        (left, a_at), (right, b_at) = (np.unique(p, return_inverse=True) for p in (a, b))
        r = distance.cdist(self._U[left], self._U[right])
        value, slope, curve = self._radial.profiles(r)
        mixed = slope
        if in_log_gamma:  # r and u grow with gamma
            value, mixed, slope = slope * r**2, curve * r**2 + slope, curve * r**2
            curve = self._radial.third_slope(r) * r**2 + 2 * curve
        value, mixed, slope, curve = (each[a_at][:, b_at] for each in (value, mixed, slope, curve))
        first = self._along[a, i][:, None] - self._along[b].T[i]
        second = self._along[a][:, j] - self._along[b, j]
        row_is_value, column_is_value = self.is_value[rows, None], self.is_value[columns]
        mixed *= first * column_is_value - second * row_is_value
        mixed -= slope * self._cosines[i][:, j] + curve * first * second
        return np.asarray(mixed + value * (row_is_value & column_is_value))

    def matrix(self, rows: Array, in_log_gamma: bool = False) -> Array:
        """In Fortran order."""
        require_memory(
            8.0 * len(rows) ** 2,
            f"The matrix of {len(rows)} values and derivatives",
            "Use vkoga, which never forms it.",
        )
        A = np.empty((len(rows), len(rows)))
        for block in row_blocks(len(rows), len(rows), 2**17):
            poll()
            A[block] = self.block(rows[block], rows, in_log_gamma)
        return finite_values(A).T

    def polynomials(self, tail: Tail) -> Array:
        terms = Expansion(
            self._k,
            self._X[:0],
            np.zeros((0, len(tail.powers))),
            Layout(),
            tail.with_coef(np.eye(len(tail.powers))),
        )
        return self.data(*value_and_jacobian(terms, self._X))

    def as_kernel(self) -> Kernel:
        """Return the larger kernel, whose inputs are the numbers of the functionals."""
        return kernel(
            lambda rows, columns: self.block(rows[:, 0].astype(int), columns[:, 0].astype(int))
        )

    def model(
        self, rows: Array, coef: Array, layout: Layout, tail: Tail | None
    ) -> HermiteExpansion:
        """From the coefficients of these."""
        centers, at = np.unique(self.points[rows], return_inverse=True)
        terms = np.zeros((len(centers), coef.shape[1], len(self._lengths)))
        terms[at, :, self.inputs[rows]] = coef / self._lengths[self.inputs[rows], None]
        return HermiteExpansion(
            self._k, self._X[centers], terms[..., -1], terms[..., :-1], layout, tail
        )
