"""Hermite interpolation on all values and derivatives."""

import numpy as np

from ..._checks.arrays import Array
from ..._checks.samples import Layout, Samples, output_scales, refuse_repeats, ridges
from ..._core.entry import value_and_jacobian
from ..._kernels.algebra import Kernel
from ..._kernels.lifting import full_matrix
from ..._kernels.polynomial import Tail, check_degree
from ..._kernels.radial import twice_differentiable
from ..._models.base import tail_of, values_at
from ..._models.hermite import HermiteExpansion
from ..._solvers.dense import DenseSystem, noise_limit
from .functionals import Functionals
from .gradients import Gradients

_MOST_DENSE = 5000
_BLOCK = 1000
_MOST_ITERATIONS = 300


def _applied(functionals: Functionals, model: HermiteExpansion, X: Array) -> Array:
    return functionals.data(*value_and_jacobian(model, X))


def _dense(
    k: Kernel,
    X: Array,
    Y: Array,
    slopes: Gradients,
    reg: float,
    weights: Array | None,
    tail: Tail | None,
) -> HermiteExpansion:
    functionals = Functionals(k, X, len(X), slopes.known_for_all())
    rows, data = np.arange(len(functionals)), functionals.data(Y, slopes.values)
    ridge = np.zeros(len(rows)) + ridges(*functionals.weighting(reg, slopes.reg, weights))
    system = DenseSystem(
        functionals.matrix(rows), ridge, functionals.polynomials(tail) if tail else None
    )
    coef, tail_coef = system.solve(data)
    model = functionals.model(rows, coef, Layout(), tail and tail.with_coef(tail_coef))
    misfit = data - _applied(functionals, model, X) - ridge[:, None] * coef
    if not (noise := np.abs(misfit / output_scales(data, True)).max()) <= noise_limit(ridge.max()):
        raise system.singular(f" (rounding leaves a relative error of {noise:.1e})")
    return model


def interpolant(
    k: Kernel,
    samples: Samples,
    slopes: Gradients,
    reg: float,
    weights: Array | None,
    degree: int | None,
) -> HermiteExpansion:
    """Outputs that lack the same derivatives share a system."""
    X, Y, layout = samples
    twice_differentiable(k, X.shape[1])
    degree = check_degree(degree, k, X, np.sum(~np.isnan(slopes.values), axis=(0, 2)).min())
    if reg == 0:
        refuse_repeats(X)
    tail = Tail.spanning(X, degree) if degree >= 0 else None
    patterns: dict[bytes, list[int]] = {}
    for c in range(Y.shape[1]):
        patterns.setdefault(np.isnan(slopes.values[:, c]).tobytes(), []).append(c)
    coef, gradient_coef = np.empty(Y.shape), np.empty(slopes.values.shape)
    tail_coef = np.empty((len(tail.powers) if tail else 0, Y.shape[1]))
    for outputs in patterns.values():
        own = slopes._replace(values=slopes.values[:, outputs])
        part = _dense(k, X, Y[:, outputs], own, reg, weights, tail)
        coef[:, outputs], gradient_coef[:, outputs] = part.coef, part.gradient_coef
        if polynomial := tail_of(part):
            tail_coef[:, outputs] = polynomial.coef
    return HermiteExpansion(k, X, coef, gradient_coef, layout, tail and tail.with_coef(tail_coef))


def approximate_interpolant(
    k: Kernel, X: Array, Y: Array, slopes: Gradients, reg: float, weights: Array
) -> HermiteExpansion:
    """With a constant, in bounded memory. A large system is solved by conjugate gradients, which
    may stop short: the caller must judge the result."""
    from scipy.sparse.linalg import LinearOperator, cg
    from scipy.spatial import cKDTree

    functionals = Functionals(k, X, len(X), slopes.known_for_all())
    size, mean = len(functionals), Y.mean(axis=0)
    if size <= _MOST_DENSE:
        return _dense(k, X, Y, slopes, reg, weights, Tail.spanning(X, 0))
    rows, data = np.arange(size), functionals.data(Y - mean, slopes.values)
    ridge = np.zeros(size) + ridges(*functionals.weighting(reg, slopes.reg, weights))
    # Neighbours share a block of the preconditioner.
    places = np.argsort(cKDTree(X @ full_matrix(k, X.shape[1]).T, leafsize=2).indices)
    blocks = np.array_split(np.argsort(places[functionals.points]), -(-size // _BLOCK))
    systems = [DenseSystem(functionals.matrix(block), ridge[block]) for block in blocks]

    def times(coef: Array) -> Array:
        model = functionals.model(rows, coef[:, None], Layout(), None)
        return np.asarray(_applied(functionals, model, X)[:, 0] + ridge * coef)

    def preconditioned(residual: Array) -> Array:
        result = np.empty(size)
        for block, system in zip(blocks, systems, strict=True):
            result[block] = system.solve(residual[block, None])[0][:, 0]
        return result

    A, M = (LinearOperator((size, size), f, dtype=float) for f in (times, preconditioned))
    coef = [cg(A, column, rtol=1e-6, maxiter=_MOST_ITERATIONS, M=M)[0] for column in data.T]
    # With a large reg, the values hardly pull the model's level towards them. The constant must.
    without_constant = functionals.model(rows, np.column_stack(coef), Layout(), None)
    level = np.average(Y - values_at(without_constant, X), axis=0, weights=weights)
    return functionals.model(rows, np.column_stack(coef), Layout(), Tail.constant(level, X))
