"""Validation errors of interpolation without refitting.

If W takes the outputs y to the coefficients α, then leaving out the rows I gives the errors
y_I − s(x_I) = (W_II)⁻¹ α_I. With A = U Λ Uᵀ, W = U (Λ + reg)⁻¹ Uᵀ for every reg at once.
"""

from collections.abc import Callable, Iterator

import numpy as np

from .._arrays import Array
from .._dense import DenseSystem, square_matrix
from .._exceptions import NumericalError
from .._interpolate import noise_limit
from .._kernels import Kernel
from .._samples import Samples, output_scales, refuse_repeats
from .._tail import Tail
from .folds import Fold

# An eigenvalue is good to about 1e-16 of the largest, so this keeps seven digits.
_LEAST_EIGENVALUE = 1e-9
# With few folds, refitting costs little more, and is what decides doubtful cases.
_FEW_FOLDS = 20
_DOUBTFUL_NOISE = 1e-10


def _left_out(
    coef: Array, diagonal: Array, block: Callable[[Array], Array], folds: list[Fold]
) -> list[Array] | None:
    errors = []
    for fold in folds:
        rows = fold.test
        # A vanishing block means that the other rows don't determine the polynomial.
        if diagonal[rows].min() <= 1e-15 * diagonal.max():
            return None
        if len(rows) == 1:
            errors.append(coef[rows] / diagonal[rows])
            continue
        try:
            factor = DenseSystem(np.asfortranarray(block(rows).T), 0)
        except NumericalError:
            return None
        if (factor.L.diagonal() ** 2 < 1e-12 * diagonal[rows]).any():
            return None
        errors.append(factor.solve(coef[rows])[0])
    return errors


def _by_cholesky(
    A: Array, P: Array | None, samples: Samples, reg: float, folds: list[Fold]
) -> list[Array] | None:
    try:
        if reg == 0:
            refuse_repeats(samples.X)
        system = DenseSystem(A.copy(order="F"), reg, P)
    except NumericalError:
        return None
    coef, tail_coef = system.solve(samples.Y)
    misfit = A @ coef + reg * coef - samples.Y + (0 if P is None else P @ tail_coef)
    noise = np.abs(misfit / output_scales(samples.Y, True)).max()
    if not noise <= (_DOUBTFUL_NOISE if len(folds) <= _FEW_FOLDS else noise_limit(reg)):
        return None
    W = system.inverse()
    return _left_out(coef, W.diagonal(), lambda rows: W[np.ix_(rows, rows)], folds)


def _by_eigenvectors(U: Array, spectrum: Array, Y: Array, folds: list[Fold]) -> list[Array] | None:
    root = U / np.sqrt(spectrum)
    diagonal = np.einsum("ij,ij->i", root, root)
    return _left_out(root @ (root.T @ Y), diagonal, lambda rows: (B := root[rows]) @ B.T, folds)


def left_out_errors(
    k: Kernel, samples: Samples, degree: int, regs: list[float], folds: list[Fold]
) -> Iterator[list[Array] | None]:
    """For each reg, y − s(x) on each fold; or None where the folds must be fitted one by one."""
    try:
        A = square_matrix(k, samples.X, copies=5)
    except NumericalError:
        yield from [None] * len(regs)
        return
    P = Tail.spanning(samples.X, degree).basis(samples.X) if degree >= 0 else None
    floor = _LEAST_EIGENVALUE * np.abs(A).sum(axis=0).max()
    eigenvalues = None
    if P is None and sum(reg >= floor for reg in regs) >= (6 if len(folds) > _FEW_FOLDS else 10):
        eigenvalues, U = np.linalg.eigh(A)
    for reg in regs:
        if eigenvalues is not None and eigenvalues[0] + reg > floor:
            yield _by_eigenvectors(U, eigenvalues + reg, samples.Y, folds)
        else:
            yield _by_cholesky(A, P, samples, reg, folds)
