"""The least-squares problem in which centres move. Inputs and outputs are standardised."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from ...._checks.arrays import Array
from ...._checks.exceptions import NumericalError
from ...._core.gram import add_gram, fill_columns
from ...._core.lapack import cholesky
from ...._core.linear_maps import LinearMap
from ...._core.plans import ExpansionPlan
from ...._core.runtime import empty, poll
from ...._kernels.algebra import Kernel
from ...._kernels.matrices import compiled
from ...._kernels.polynomial import Tail

_BLOCK_ENTRIES = 2**19
_STRETCH_COLUMNS = 120
# Below this relative error, normal equations have too few digits and QR takes over.
_PRECISE = 2e-3
_GRAM_RIDGE = 2e-14
# With QR, coefficients are kept below about this, relative to the outputs.
_LARGEST_COEF = 1e6
_LARGEST_COEF_IF_LARGE = 300
# Beyond this, many cheap steps beat few good ones.
_COSTLIEST_NEWTON = 8e9


class Targets(NamedTuple):
    """What a model is fitted to: sites, and distillation points."""

    X: Array
    Y: Array
    weights: Array


class Shape(NamedTuple):
    """The basis functions φ(‖Ax − wⱼ‖)."""

    family: Kernel  # with gamma 1
    A: Array  # (r, d)
    W: Array  # (N, r)
    oblique: bool  # whether A may be any matrix, or is diagonal

    def lift(self, X: Array) -> Array:
        return LinearMap(np.zeros(X.shape[1]), self.A, False).apply(X)

    @property
    def stretches(self) -> tuple[Array, Array]:
        """The entries (a, b) of the symmetric E in a step A → exp(E) A."""
        r = len(self.A)
        return np.triu_indices(r) if self.oblique else (np.arange(r), np.arange(r))

    @property
    def unknowns(self) -> int:
        return self.W.size + len(self.stretches[0])

    def stretch(self, step: Array) -> Array:
        E = np.zeros((len(self.A),) * 2)
        E[self.stretches] = E[self.stretches[::-1]] = step[self.W.size :]
        if not self.oblique:
            return np.diag(np.exp(E.diagonal()))
        values, vectors = np.linalg.eigh(E)
        return np.asarray(vectors * np.exp(values) @ vectors.T)

    def moved(self, step: Array) -> "Shape":
        """The step lists each coordinate of all centres in turn, and then the stretches."""
        W, stretch = self.W + step[: self.W.size].reshape(self.W.T.shape).T, self.stretch(step)
        return self._replace(A=stretch @ self.A, W=W @ stretch)


class Solved(NamedTuple):
    shape: Shape
    coef: Array  # of the centres
    tail: Tail
    cost: float  # the weighted mean square of the residuals, with the ridge

    def kernel_part(self, U: Array, jacobian: Array | None = None) -> Array:
        return _sums(self.shape.family, self.shape.W, self.coef, U, jacobian)

    def values(self, X: Array) -> Array:
        return self.kernel_part(self.shape.lift(X)) + self.tail.values(X)


def _sums(
    family: Kernel, centers: Array, coef: Array, points: Array, jacobian: Array | None
) -> Array:
    out = np.empty((len(points), coef.shape[1]))
    plan = ExpansionPlan(compiled(family, centers.shape[1]), centers, coef, None)
    plan.fill(np.ascontiguousarray(points), out, jacobian)
    return out


class Projection:
    """Weighted samples, taken in blocks so that memory doesn't grow with their number times N."""

    def __init__(self, targets: Targets, tail: Tail, error: float, width: int = 0) -> None:
        """The method depends on the RMSE to expect, and on `width`, an output's unknowns."""
        self.targets, self._tail, self._terms = targets, tail, len(tail.powers)
        self.is_precise = error < _PRECISE
        self._ridge = max(error / _LARGEST_COEF, 1e-14) ** 2 if self.is_precise else _GRAM_RIDGE
        # The multiply-adds of a Gauss-Newton step.
        self.newton_cost = len(targets.X) * width**2 / (1 if self.is_precise else 2) + 1
        self.is_large = self.newton_cost > _COSTLIEST_NEWTON
        if self.is_large:  # first-order steps crawl among large coefficients that cancel
            self._ridge = max(self._ridge, (error / _LARGEST_COEF_IF_LARGE) ** 2)
        # Whole panels, filled up with rows of no weight.
        rows = np.arange(-(-len(targets.X) // 64) * 64) % len(targets.X)
        self._X, self._Y = targets.X[rows], targets.Y[rows]
        self._roots = np.sqrt(targets.weights / targets.weights.sum())[rows]
        self._roots[len(targets.X) :] = 0
        self._polynomials = tail.basis(self._X).T * self._roots

    def _blocks(self, shape: Shape, solved: Solved | None) -> Iterator[Array]:
        """Transposed: polynomials, kernel, and outputs; or with `solved`, slopes and residuals."""
        (N, r), q, terms = shape.W.shape, self._Y.shape[1], self._terms
        kernel_rows = N * (r + 1) if solved else N
        width = (
            terms
            + kernel_rows
            + q
            + (_stretched_outputs(shape, q) * len(shape.stretches[0]) if solved else 0)
        )
        U, step = shape.lift(self._X), max(512, _BLOCK_ENTRIES // width // 64 * 64)
        memory = empty(width * min(step, len(U)))
        for first in range(0, len(U), step):
            poll()
            rows = slice(first, first + step)
            points, roots = U[rows], self._roots[rows]
            block = memory[: width * len(points)].reshape(width, -1)
            block[:terms], block[-q:] = self._polynomials[:, rows], self._Y[rows].T * roots
            kernel = block[terms : terms + kernel_rows]
            fill_columns(
                compiled(shape.family, r), points, roots, np.ascontiguousarray(shape.W), kernel
            )
            if solved:
                block[-q:] -= solved.coef.T @ kernel[:N] + solved.tail.coef.T @ block[:terms]
                block[terms + kernel_rows : -q] = _stretch_slopes(solved, points, kernel[N:])
            yield block

    def _ridge_alone(self, width: int, count: int, solved: Solved | None) -> Array:
        """Return R, or the Gram matrix, of the rows that pull `count` coefficients towards 0."""
        total = np.zeros((width, width), order="F")
        scale = np.sqrt(self._ridge) if self.is_precise else self._ridge
        total[np.diag_indices(count)] = scale
        if solved:  # these rows have residuals too, and the gradient is wrong without them
            coef = np.concatenate([solved.tail.coef, solved.coef])
            q = coef.shape[1]
            if self.is_precise:
                total[:count, -q:] = -scale * coef
            else:
                total[-q:, :count], total[-q:, -q:] = -scale * coef.T, scale * coef.T @ coef
        return total

    def factor(
        self, shape: Shape, solved: Solved | None = None, leading: int | None = None
    ) -> tuple[Array, Array]:
        """R's rows for the polynomials and the `leading` centres, and the Gram matrix of the rest.

        That is of the other columns after those have been projected out.
        """
        N, terms = len(shape.W), self._terms
        count, total = terms + (N if leading is None else leading), None
        for block in self._blocks(shape, solved):
            if total is None:
                total = self._ridge_alone(len(block), terms + N, solved)
            if self.is_precise:
                lapack.dtpqrt(
                    0, min(32, len(block)), total, block.T, overwrite_a=True, overwrite_b=True
                )
            else:
                add_gram(block, total)
        assert total is not None
        if self.is_precise:
            return total[:count], total[count:, count:].T @ total[count:, count:]
        L = np.asfortranarray(total[:count, :count])
        if not cholesky(L):
            raise NumericalError("The centres depend on each other.")
        right = linalg.solve_triangular(L, total[count:, :count].T, lower=True, check_finite=False)
        rest = total[count:, count:]
        rest = blas.dsyrk(-1.0, right, 1.0, rest, trans=True, lower=True)
        rest = np.tril(rest)
        return np.hstack([np.tril(L).T, right]), rest + np.tril(rest, -1).T

    def solve(self, shape: Shape) -> Solved:
        R, rest = self.factor(shape)
        coef = linalg.solve_triangular(R[:, : len(R)], R[:, len(R) :], check_finite=False)
        solved = Solved(
            shape, coef[self._terms :], self._tail.with_coef(coef[: self._terms]), rest.trace()
        )
        if not np.isfinite(coef).all():
            raise NumericalError("The coefficients overflow.")
        if self.is_precise or solved.cost > 1e-4:
            return solved
        # That difference has lost its digits.
        squares = np.sum(self.residuals(solved) ** 2) + self._ridge * np.sum(coef**2)
        return solved._replace(cost=squares)

    def residuals(self, solved: Solved) -> Array:
        """Times the roots of the weights."""
        return ((self._Y - solved.values(self._X)) * self._roots[:, None])[: len(self.targets.X)]

    def gauss_newton(self, solved: Solved) -> tuple[Array, Array]:
        """H and g, such that a step s lowers the cost by about 2gᵀs − sᵀHs (Kaufman's form)."""
        shape, coef, q = solved.shape, solved.coef, solved.coef.shape[1]
        gram, size = self.factor(shape, solved)[1], shape.W.size
        tiled, count = np.tile(coef, (len(shape.A), 1)), len(shape.stretches[0])
        H, g = np.zeros((size + count,) * 2), np.zeros(size + count)
        H[:size, :size] = gram[:size, :size] * (tiled @ tiled.T)
        g[:size] = np.sum(gram[:size, -q:] * tiled, axis=1)
        for c in range(outputs := _stretched_outputs(shape, q)):
            own = slice(size + c * count, size + (c + 1) * count)
            H[size:, :size] += gram[own, :size] * tiled[:, c]
            H[size:, size:] += gram[own, own]
            g[size:] += gram[own, c - q]
        H[:size, size:] = H[size:, :size].T
        if outputs < q:
            (a, b), G = shape.stretches, self.gradients(solved)[0]
            g[size:] = -(G + G.T)[a, b] / np.where(a == b, 4, 2)
        return H, g

    def gradients(self, solved: Solved) -> tuple[Array, Array]:
        """Of the cost in a stretch of all lifted points, and in the centres, by two fused sums."""
        shape, q = solved.shape, solved.coef.shape[1]
        U = shape.lift(self._X)
        at_samples, at_centers = (np.empty((len(P), q, len(shape.A))) for P in (U, shape.W))
        misfit = solved.kernel_part(U, at_samples) + solved.tail.values(self._X) - self._Y
        misfit *= 2 * self._roots[:, None] ** 2
        _sums(shape.family, U, misfit, shape.W, at_centers)
        in_centers = np.einsum("jc,jca->ja", solved.coef, at_centers)
        return np.einsum(
            "ic,ica->ia", misfit, at_samples
        ).T @ U + in_centers.T @ shape.W, in_centers


def _stretched_outputs(shape: Shape, q: int) -> int:
    """Each costs a column per stretch, so of many outputs only the leading ones shape the step."""
    return min(q, max(3, _STRETCH_COLUMNS // len(shape.stretches[0])))


def _stretch_slopes(solved: Solved, points: Array, slopes: Array) -> Array:
    """Of each output in each entry of E, as Σⱼ coefⱼ slopeⱼ (w_a − u_a)(w_b − u_b)."""
    (N, r), (a, b) = solved.shape.W.shape, solved.shape.stretches
    coef = solved.coef[:, : _stretched_outputs(solved.shape, solved.coef.shape[1])]
    slopes = slopes.reshape(r, N, -1)
    plain = coef.T @ slopes  # (a, q, rows)
    if solved.shape.oblique:
        moments = (solved.shape.W.T[:, None] * coef.T).reshape(-1, N) @ slopes
        moments = moments.reshape(r, r, -1, len(points))[a, b]
    else:
        moments = (solved.shape.W.T[:, None] * coef.T) @ slopes
    entries = (moments - plain[a] * points.T[b, None]) * np.where(a == b, 1, 2)[:, None, None]
    return entries.transpose(1, 0, 2).reshape(-1, len(points))
