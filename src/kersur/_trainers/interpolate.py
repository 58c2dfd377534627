"""Regularised interpolation on all samples."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from .._checks.annotations import Inputs
from .._checks.arrays import Array, row_norms
from .._checks.exceptions import NumericalError
from .._checks.options import flag, number
from .._checks.pickles import Versioned
from .._checks.samples import output_scales, refuse_repeats, ridges, weighted
from .._checks.wrappers import computed_together
from .._kernels.algebra import Kernel, unscaled
from .._kernels.lifting import lifted
from .._kernels.polynomial import Tail, check_degree
from .._kernels.suitability import training_samples
from .._models.base import tail_of, values_at
from .._models.compact_support import sparse_scaling
from .._models.expansion import Expansion, ridge_of
from .._solvers.dense import DenseSystem, noise_limit, square_matrix
from .._solvers.output_cov import directions
from .abilities import Abilities, ClosedForm, declares
from .closed_form import left_out_errors
from .hermite.gradients import read_gradients
from .hermite.solve import interpolant

if TYPE_CHECKING:
    from .._solvers.sparse import SparseSystem


@dataclasses.dataclass(frozen=True)
class InterpolationInfo(Versioned):
    """What `interpolate` did.

    Attributes
    ----------
    solver : str
        "dense", "sparse", or "rbf-qr" for `interpolate_flat`.
    residual : float
        The largest error at a sample, in the user's units. With reg = 0, that is rounding.
    """

    solver: str
    residual: float


def _system(
    k: Kernel, X: Array, reg: float | Array, tail: Tail | None
) -> DenseSystem | SparseSystem:
    P = tail.basis(X) if tail else None
    k, X = lifted(k, X)
    if (gamma := sparse_scaling(k, X)) is None:
        return DenseSystem(square_matrix(k, X), reg, P)
    from .._solvers.sparse import SparseSystem

    return SparseSystem(k, X, gamma, reg, P)


@declares(Abilities(closed_form=ClosedForm(("reg",), left_out_errors)))
def interpolate(
    X: Inputs,
    Y: ArrayLike,
    k: Kernel,
    *,
    reg: float = 0,
    degree: int | None = None,
    output_cov: ArrayLike | None = None,
    scale: bool = False,
    weights: ArrayLike | None = None,
    gradients: ArrayLike | None = None,
    gradient_reg: float | None = None,
) -> tuple[Expansion, InterpolationInfo]:
    """Interpolate with every sample as a centre: solve (A + reg·I) α = Y, where Aᵢⱼ = K(xᵢ, xⱼ).

    With a polynomial, the system is (A + reg·I) α + P b = Y and Pᵀα = 0. A Wendland kernel with a
    small support is solved as a sparse system. Otherwise time grows as n³ and memory as n².

    Parameters
    ----------
    X : array_like, shape (n, d)
        The inputs, with a row for each sample.
    Y : array_like, shape (n, q) or (n,)
        The outputs, with a row for each sample.
    k : Kernel
        The kernel, from `kernel`.
    reg : float
        The regularisation λ ≥ 0.
    degree : int, optional
        The degree of the polynomial, or −1 for none. By default, the least that the kernel needs.
    output_cov : array_like, shape (q, q), optional
        A positive semidefinite B, for the matrix-valued kernel K·B: (A ⊗ B + reg·I) α = Y. The
        model's coefficients are then αB.
    scale : bool
        Divide each output by its largest magnitude while training. Only `output_cov` notices.
    weights : array_like, shape (n,), optional
        A weight w divides that sample's reg. So 2 counts as a repeated row, and 0 as a dropped one.
    gradients : array_like, shape (n, q, d) or (n, d), optional
        ∂Y/∂X, shaped as `jacobian` gives it, with NaN for any that is unknown. The model is then a
        `HermiteExpansion`, and `k` must be one radial kernel that is twice differentiable.
    gradient_reg : float, optional
        The reg of the derivatives, in units in which gamma is 1. By default `reg`.

    Returns
    -------
    model : Expansion
    info : InterpolationInfo

    Raises
    ------
    NumericalError
        For repeated points with reg = 0, or if rounding leaves a residual of the system above
        10⁻⁶ of the outputs (10⁻³ with reg > 0).
    MemoryError
        Before allocating a matrix that would not fit.

    See Also
    --------
    vkoga : The same with few centres.
    interpolate_flat : For Gaussians too flat for this.

    References
    ----------
    H. Wendland, *Scattered Data Approximation*, Cambridge University Press (2005).

    Examples
    --------
    >>> x = np.linspace(0, 1, 12)
    >>> model, info = ks.interpolate(x, np.sin(3 * x), ks.kernel("gauss", gamma=3))
    >>> print(round(ks.evaluate(model, 0.5), 4), round(np.sin(1.5), 4))
    0.9975 0.9975
    """
    X, Y, weights, gradients = computed_together(X, Y, weights, gradients)
    given = training_samples(X, Y, k, "interpolate", takes_tail=True)
    samples, weights, rows = weighted(given, weights, X)
    (X, Y, layout), reg = samples, number("reg", reg, at_least=0)
    if slopes := read_gradients(gradients, gradient_reg, reg, given, rows, output_cov=output_cov):
        hermite = interpolant(k, samples, slopes, reg, weights, degree)
        residual = float(row_norms(Y - values_at(hermite, X)).max())
        return cast(Expansion, hermite), InterpolationInfo("dense", residual)
    degree = check_degree(degree, k, X)
    scales = output_scales(Y, flag("scale", scale) and output_cov is not None)
    if reg == 0:
        refuse_repeats(X, rows)
    tail = Tail.spanning(X, degree) if degree >= 0 else None

    def solved(targets: Array, ridge: float) -> tuple[Expansion, Array, str]:
        try:
            return solved_plainly(targets, ridge)
        except NumericalError as error:
            if unscaled(k)[1].name != "gauss" or "matrix is numerically singular" not in str(error):
                raise
            raise NumericalError(
                f"{error} For exact data in few inputs, interpolate_flat takes any small gamma."
            ) from None

    def solved_plainly(targets: Array, ridge: float) -> tuple[Expansion, Array, str]:
        system = _system(k, X, ridges(ridge, weights), tail)
        coef, tail_coef = system.solve(targets)
        model = Expansion(
            k, X, coef, layout, tail and tail.with_coef(tail_coef), ridge, True, weights
        )
        misfit = targets - values_at(model, X)
        sizes = output_scales(targets, True) if output_cov is None else np.abs(Y / scales).max()
        noise = np.max(
            np.abs(misfit - ridge_of(model)[:, None] * coef) / np.where(sizes > 0, sizes, 1)
        )
        if not noise <= noise_limit(ridge):
            raise system.singular(f" (rounding leaves a relative error of {noise:.1e})")
        return model, misfit, "dense" if isinstance(system, DenseSystem) else "sparse"

    if output_cov is None:
        model, misfit, solver = solved(Y, reg)
        return model, InterpolationInfo(solver, float(row_norms(misfit).max()))

    frame = directions(output_cov, Y / scales, reg, layout.output_names)
    coef = np.zeros(Y.shape)
    # The polynomial is not restricted to the range of B: outside it, it is a least-squares fit.
    outside = Y - (Y / scales) @ frame.vectors @ frame.vectors.T * scales
    roots, tail_coef = 1.0 if weights is None else np.sqrt(weights)[:, None], np.zeros(0)
    if tail:
        tail_coef = np.linalg.lstsq(roots * tail.basis(X), roots * outside, rcond=None)[0]
    for ridge, members in frame.groups(reg):
        vectors = frame.vectors[:, members]
        part, _, solver = solved(Y / scales @ vectors, ridge)
        coef += part.coef @ vectors.T * scales
        if polynomial := tail_of(part):
            tail_coef += polynomial.coef @ vectors.T * scales
    tail = tail and tail.with_coef(tail_coef)
    model = Expansion(k, X, coef, layout, tail, reg / frame.weights[0], reg == 0, weights)
    return model, InterpolationInfo(solver, float(row_norms(Y - values_at(model, X)).max()))
