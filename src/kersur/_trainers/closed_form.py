"""Validation errors of interpolation without refitting.

If W takes the outputs y to the coefficients α, then leaving out the rows I gives the errors
y_I − s(x_I) = (W_II)⁻¹ α_I. With A = U Λ Uᵀ, W = U (Λ + reg)⁻¹ Uᵀ for every reg at once.
"""

from collections.abc import Callable, Iterator

import numpy as np

from .._checks.arrays import Array
from .._checks.exceptions import NumericalError
from .._checks.options import flag, number
from .._checks.samples import Samples, output_scales, refuse_repeats, ridges
from .._kernels.algebra import Kernel
from .._kernels.lifting import lifted
from .._kernels.polynomial import Tail, check_degree
from .._kernels.suitability import check_trainable
from .._models.compact_support import sparse_scaling
from .._solvers.dense import DenseSystem, noise_limit, square_matrix
from .abilities import Options

# An eigenvalue is good to about 1e-16 of the largest, so this keeps seven digits.
_LEAST_EIGENVALUE = 1e-9
# With few folds, refitting costs little more, and is what decides doubtful cases.
_FEW_FOLDS = 20
_DOUBTFUL_NOISE = 1e-10


def _left_out(
    coef: Array, diagonal: Array, block: Callable[[Array], Array], folds: list[Array]
) -> list[Array] | None:
    errors = []
    for rows in folds:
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
    A: Array,
    P: Array | None,
    samples: Samples,
    reg: float,
    weights: Array | None,
    folds: list[Array],
) -> list[Array] | None:
    try:
        if reg == 0:
            refuse_repeats(samples.X)
        system = DenseSystem(A.copy(order="F"), ridge := ridges(reg, weights), P)
    except NumericalError:
        return None
    coef, tail_coef = system.solve(samples.Y)
    misfit = A @ coef + (ridge * coef.T).T - samples.Y + (0 if P is None else P @ tail_coef)
    noise = np.abs(misfit / output_scales(samples.Y, True)).max()
    if not noise <= (_DOUBTFUL_NOISE if len(folds) <= _FEW_FOLDS else noise_limit(reg)):
        return None
    W = system.inverse()
    return _left_out(coef, W.diagonal(), lambda rows: W[np.ix_(rows, rows)], folds)


def _by_eigenvectors(U: Array, spectrum: Array, Y: Array, folds: list[Array]) -> list[Array] | None:
    root = U / np.sqrt(spectrum)
    diagonal = np.einsum("ij,ij->i", root, root)
    return _left_out(root @ (root.T @ Y), diagonal, lambda rows: (B := root[rows]) @ B.T, folds)


def _for_each_reg(
    k: Kernel,
    samples: Samples,
    degree: int,
    regs: list[float],
    weights: Array | None,
    folds: list[Array],
) -> Iterator[list[Array] | None]:
    try:
        A = square_matrix(k, samples.X, copies=5)
    except NumericalError:
        yield from [None] * len(regs)
        return
    P = Tail.spanning(samples.X, degree).basis(samples.X) if degree >= 0 else None
    floor = _LEAST_EIGENVALUE * np.abs(A).sum(axis=0).max()
    eigenvalues = None
    if (
        P is None
        and weights is None
        and sum(reg >= floor for reg in regs) >= (6 if len(folds) > _FEW_FOLDS else 10)
    ):
        eigenvalues, U = np.linalg.eigh(A)
    for reg in regs:
        if eigenvalues is not None and eigenvalues[0] + reg > floor:
            yield _by_eigenvectors(U, eigenvalues + reg, samples.Y, folds)
        else:
            yield _by_cholesky(A, P, samples, reg, weights, folds)


def left_out_errors(
    k: Kernel, samples: Samples, settings: list[Options], folds: list[Array]
) -> Iterator[list[Array] | None]:
    """The `errors` of interpolation's `ClosedForm`."""
    X, options = samples.X, settings[0]
    check_trainable(k, X, "interpolate", takes_tail=True)
    flag("scale", options.get("scale", False))
    degree = check_degree(options.get("degree"), k, X)
    regs = [number("reg", setting.get("reg", 0), at_least=0) for setting in settings]
    is_sparse = sparse_scaling(*lifted(k, X)) is not None and len(X) > 100 * len(folds)
    weights = options.get("weights")
    has_extras = any(options.get(name) is not None for name in ("output_cov", "gradients"))
    if is_sparse or has_extras or (weights is not None and not np.all(weights)):
        return iter([None] * len(regs))
    return _for_each_reg(k, samples, degree, regs, weights, folds)
