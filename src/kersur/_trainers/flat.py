"""`interpolate_flat`."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._checks.arrays import row_norms
from .._checks.exceptions import NumericalError
from .._checks.samples import check_samples, output_scales, refuse_repeats, weighted
from .._checks.wrappers import computed_together
from .._kernels.algebra import Kernel, check_kernel, has_gamma_matrix, unscaled
from .._kernels.lifting import input_gammas
from .._kernels.polynomial import Tail, box_scaling
from .._models.base import values_at
from .._models.flat import FlatInterpolant
from .._solvers.dense import noise_limit
from .._solvers.rbf_qr import chebyshev_series
from .interpolate import InterpolationInfo

_MOST_INPUTS, _MOST_POINTS, _MOST_ON_A_LINE = 5, 500, 80
_WIDEST = 5.0


def interpolate_flat(
    X: ArrayLike, Y: ArrayLike, k: Kernel, *, weights: ArrayLike | None = None
) -> tuple[FlatInterpolant, InterpolationInfo]:
    """Interpolate with a Gaussian, s(x) = Σⱼ αⱼ exp(−‖γ ⊙ (x − xⱼ)‖²), however small γ is.

    Flat Gaussians are the most accurate for very smooth functions, but their matrix is singular to
    rounding. This finds the same function in a stable basis, by RBF-QR. As γ → 0 it tends to a
    polynomial, and so it swings between evenly spaced points as polynomials do. It has no reg, so
    the data must be exact. The model is meant for the box of the samples and its neighbourhood.

    Parameters
    ----------
    X : array_like, shape (n, d)
        With d ≤ 5 and n ≤ 500; for d = 1, n ≤ 80.
    Y : array_like, shape (n, q) or (n,)
        The outputs, with a row for each sample.
    k : Kernel
        A Gaussian with one gamma, or one per input. The diagonal of the samples' box, measured with
        it, may be at most 5. With many points in 4 or 5 inputs it must be less, as an error will
        say.
    weights : array_like, shape (n,), optional
        Samples with the weight 0 are dropped. Without a reg, the others have no effect.

    Returns
    -------
    model : FlatInterpolant
    info : InterpolationInfo

    See Also
    --------
    interpolate : For any kernel, a larger gamma, or noisy data.

    References
    ----------
    B. Fornberg, E. Larsson and N. Flyer, "Stable computations with Gaussian radial basis
    functions", SIAM Journal on Scientific Computing 33 (2011).

    Examples
    --------
    >>> model, info = ks.interpolate_flat([0, 1, 2], [0, 1, 4], ks.kernel("gauss", gamma=1e-8))
    >>> print(round(ks.evaluate(model, 1.5), 8))
    2.25
    """
    leaf = unscaled(check_kernel(k))[1]
    if leaf.name != "gauss" or has_gamma_matrix(leaf) or leaf.columns:
        raise ValueError(
            "interpolate_flat needs a Gaussian on all inputs, with a gamma for each or for all, "
            f"not {k!r}."
        )
    X, Y, weights = computed_together(X, Y, weights)
    (X, Y, layout), _, rows = weighted(check_samples(X, Y, objects=False), weights, X)
    (n, d), gamma = X.shape, input_gammas(leaf, X.shape[1])
    if d > _MOST_INPUTS or n > (_MOST_ON_A_LINE if d == 1 else _MOST_POINTS):
        raise ValueError(
            f"interpolate_flat takes up to {_MOST_POINTS} points in {_MOST_INPUTS} inputs, and "
            f"{_MOST_ON_A_LINE} in one, but X has {n} in {d}. Use vkoga or fit."
        )
    epsilon = gamma * np.ptp(X, axis=0) / 2
    if (width := 2 * np.linalg.norm(epsilon)) > _WIDEST:
        raise ValueError(
            f"gamma times the samples' diameter is {width:.3g}, but interpolate_flat takes at most "
            f"{_WIDEST:g}. Use interpolate, or vkoga if that is singular."
        )
    refuse_repeats(X, rows)
    (shift, scale), units = box_scaling(X.min(axis=0), X.max(axis=0)), output_scales(Y, True)
    powers, coef = chebyshev_series((X - shift) / scale, Y / units, epsilon)
    model = FlatInterpolant(leaf, X, Tail(powers, shift, scale, coef * units), layout)
    misfit = Y - values_at(model, X)
    if not (noise := np.abs(misfit / units).max()) <= noise_limit(0):
        raise NumericalError(
            f"Even the stable basis leaves a relative error of {noise:.1e}: the polynomial through "
            "these samples swings too far. Use fewer points, or interpolate with a reg."
        )
    return model, InterpolationInfo("rbf-qr", float(row_norms(misfit).max()))
