"""`covariance` and `sample_paths`: a model's errors at many points together."""

from __future__ import annotations

import numpy as np

from .._checks.annotations import Floats, Inputs, Seed
from .._checks.arrays import Array
from .._checks.categories import codes_of
from .._checks.options import integer, random_generator, sobol
from .._core.memory import require_memory
from .._kernels.matrices import finite_mask
from .._models.base import Model, check_model, is_compiled, layout_of, query_points
from .._models.domain import known_points, sampled_range
from .._models.joint import JointErrors
from .._models.paths import Paths
from .._models.posterior import Posterior, error_maps_of, posterior_of
from .._models.surrogate import Surrogate, encoding_of
from .._models.warps import unwarped, warped
from .model_error import node_count

# Paths are drawn over the samples' box, and this share of it further on each side.
_MARGIN = 0.1


def covariance(model: Model, X: Inputs) -> Floats:
    """Give the covariance of the model's errors at several points, for each output.

    It is C(x, z) = σ² (K(x, z) − K(x, S) K(S, S)⁻¹ K(S, z)) + loss² ρ(x, z), for the samples S. The
    first term is that of a Gaussian process. The loss is the error that the power function doesn't
    explain, and its correlation ρ falls off within about the distance between the samples.

    Parameters
    ----------
    model : Model
        One that can give `std`.
    X : array_like, shape (m, d)
        As for `evaluate`.

    Returns
    -------
    ndarray, shape (m, m) or (q, m, m)
        The first is for a model with no q axis. Each diagonal is the square of `std`. A point with
        NaN gives NaN in its row and column.

    See Also
    --------
    sample_paths : Random functions with this covariance, whose outputs correlate too.

    Examples
    --------
    >>> x = np.linspace(0, 1, 8)
    >>> model, info = ks.fit(x, np.sin(6 * x))
    >>> C = ks.covariance(model, [0.2, 0.21, 0.8])
    >>> C.shape, bool(np.allclose(np.sqrt(C.diagonal()), ks.std(model, [0.2, 0.21, 0.8])))
    ((3, 3), True)
    """
    posterior = posterior_of(check_model(model), "covariance")
    points = np.asarray(query_points(model, X)[0], model.centers.dtype)
    what, m = f"The covariances of {len(points)} points", len(points)
    require_memory(8.0 * m**2 * (2 * model.q + 6), what, "Ask for fewer, or use sample_paths.")
    result = np.full((model.q, m, m), np.nan)
    if len(rows := np.flatnonzero(finite_mask(np.hstack(posterior.inputs(points))))):
        correlations = JointErrors(posterior, np.random.default_rng(0)).correlations(points[rows])
        for whole, own, sizes in zip(
            result, correlations, posterior.own_deviations(points[rows]).T, strict=True
        ):
            whole[np.ix_(rows, rows)] = own * np.outer(sizes, sizes)
    return result[0] if layout_of(model).scalar else result


def _nodes(posterior: Posterior, rng: np.random.Generator) -> Array:
    """Return points that fill the box on the warped scales, and some between the samples."""
    model, count = posterior.model, 2 * node_count(posterior)
    (low, high, encoding), known = sampled_range(model), known_points(model)
    by_column = error_maps_of(model).input_warps[0]
    warps = tuple(by_column[block.start] for block in encoding.blocks)
    low, high = warped(warps, np.array([low, high]))
    U = sobol(model.d, rng).random(count)
    X = unwarped(warps, low + (high - low) * ((1 + 2 * _MARGIN) * U - _MARGIN))
    # With many inputs, most of a wider box lies outside the samples' own.
    X[count // 2 :] = unwarped(warps, low + (high - low) * U[count // 2 :])
    if len(known):
        one, other = known[rng.integers(len(known), size=(2, count // 4))]
        X[-len(one) :] = one + rng.random((len(one), 1)) / 2 * (other - one)
    for j, levels in enumerate(encoding_of(model).levels):
        if levels:
            X[:, j] = codes_of(levels)[(U[:, j] * len(levels)).astype(int)]
    return np.asarray(X[finite_mask(np.hstack(posterior.inputs(X)))])


def sample_paths(model: Model, count: int, *, seed: Seed = 0) -> list[Surrogate]:
    """Draw plausible functions: the model plus a random error with its `covariance`.

    Each is g⁻¹(g(s(x)) + e(x)), where g is the output's warp, if any, and e is a kernel sum. The
    errors of different outputs correlate as they did on held-out samples. A result that you compute
    from each path thus scatters by as much as the model leaves it in doubt.

    Parameters
    ----------
    model : Model
        One that can give `std`, with built-in kernels.
    count : int
        How many to draw.
    seed : int
        It fixes the random numbers, so that the result repeats.

    Returns
    -------
    list of Surrogate
        Each has values, derivatives and exports, but no `std`. They are meant for the box of the
        samples: more than a tenth of its width beyond it, they scatter too little.

    See Also
    --------
    covariance : The same as a matrix.
    integrate, propagate, sensitivity, probability : They report this doubt themselves.

    Examples
    --------
    >>> x = np.linspace(0, 1, 8)
    >>> model, info = ks.fit(x, np.sin(6 * x))
    >>> slopes = [ks.jacobian(path, 0.5)[0] for path in ks.sample_paths(model, 20)]
    >>> round(float(np.mean(slopes))), bool(0 < np.std(slopes) < 0.5)
    (-6, True)
    """
    posterior, count = posterior_of(check_model(model), "sample_paths"), integer("count", count)
    if not is_compiled(model):
        raise TypeError(
            "sample_paths needs built-in kernels, not one that wraps a Python function."
        )
    nodes = _nodes(posterior, rng := random_generator(seed))
    size = sum(
        len(spread.signal) * (len(spread.points) + 3 * len(nodes))
        for spread in posterior.errors.spreads
    )
    require_memory(
        24.0 * count * size, f"Each of {count} paths has its coefficients, which", "Draw fewer."
    )
    return Paths(posterior, nodes, count, rng).models() if count else []
