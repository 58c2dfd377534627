"""Where to run the simulation next."""

from __future__ import annotations

import numpy as np

from .._checks.annotations import Inputs
from .._checks.arrays import Array, magnitude, row_norms
from .._checks.exceptions import ConvergenceWarning, warn
from .._checks.labels import as_trained, labels_of
from .._checks.options import integer, number
from .._checks.samples import input_rows
from .._kernels.algebra import Kernel, check_kernel, takes_objects
from .._kernels.matrices import finite_mask
from .._kernels.suitability import check_trainable
from .._models.base import Model, has_object_inputs, layout_of
from .._models.domain import is_near_failure
from .._models.metrics import rms
from .._models.posterior import posterior_of
from .._runtime.progress import Progress
from .._solvers.newton_basis import RULES, GreedyRun


def _least_sure(model: Model, X: Array, pending: int, n: int, bar: Progress) -> Array:
    """The last rows of X are `pending`: they count as simulated already."""
    posterior = posterior_of(model, "design")
    spreads, inputs, basis = posterior.errors.spreads, posterior.inputs(X), posterior.maps.basis
    if not (finite := finite_mask(np.hstack(inputs))).all():
        raise ValueError(f"Row {finite.argmin()} of candidates is outside the model's domain.")
    importance = [
        row_norms(spread.signal[None] / spread.size)[0]
        if basis is None
        else rms(spread.signal[:, None] * basis[list(group)] / magnitude(basis)) * len(group) ** 0.5
        for spread, group in zip(spreads, posterior.maps.groups, strict=True)
    ]
    squares = np.maximum(
        [s.power_function.squared(U) for s, U in zip(spreads, inputs, strict=True)], 0
    )
    columns: list[list[Array]] = [[] for _ in spreads]
    chosen, has_failed = list[int](), is_near_failure(model, X)
    for step in range(pending + n):
        doubts = np.square(np.divide(importance, max(importance) or 1)) @ squares
        doubts[has_failed], doubts[chosen] = doubts[has_failed] - doubts.max() - 1, -np.inf
        chosen.append(row := len(X) - pending + step if step < pending else int(doubts.argmax()))
        for spread, U, left, earlier in zip(spreads, inputs, squares, columns, strict=True):
            column = spread.power_function.covariances(U, U[[row]])[:, 0]
            column -= sum(other * other[row] for other in earlier)
            noise = np.median(spread.ridge) if len(spread.ridge) else 0.0
            earlier.append(column / np.sqrt(max(column[row], left[row], 0) + noise + 1e-15))
            left -= np.minimum(earlier[-1] ** 2, left)
        bar.update(step + 1)
    return np.array(chosen[pending:])


def design(
    candidates: Inputs,
    k: Kernel | Model,
    n: int,
    *,
    start: Model | Inputs | None = None,
    reg: float = 0,
    progress: bool | None = None,
) -> Array:
    """Choose n of the candidates, each where the power function of those before it is largest.

    That is P-greedy selection, x_j = argmax P_(j−1)(x), which needs no outputs. With a model in
    place of the kernel, each is where the model would be least sure, had it seen those before it.
    Candidates that lie where its runs have failed come last.

    Parameters
    ----------
    candidates : array_like, shape (m, d)
        The points to choose from.
    k : Kernel or Model
        A model must be able to give `std`. Its outputs count in units of their deviations.
    n : int
        How many to choose.
    start : Model or array_like of shape (N, d), optional
        Points that have been simulated already, or a model with such centres. A model as `k` knows
        its own samples, so then these are only those that it has yet to see.
    reg : float
        The regularisation, or the noise variance. A model has its own.
    progress : bool, optional
        As for `vkoga`.

    Returns
    -------
    ndarray of int, shape (n,)
        Rows of `candidates`, in order of choice. If the kernel's numerical rank is reached first,
        there are fewer, with a warning.

    See Also
    --------
    suggest : Also follows the errors, and needs no candidates.
    std : What it follows for a model.
    power : What it follows for a kernel.

    References
    ----------
    S. De Marchi, R. Schaback and H. Wendland, "Near-optimal data-independent point locations for
    radial basis function interpolation", Advances in Computational Mathematics 23 (2005).

    Examples
    --------
    >>> grid = np.linspace(0, 1, 101)
    >>> grid[ks.design(grid, ks.kernel("gauss"), 3)]
    array([0. , 1. , 0.5])
    """
    objects = has_object_inputs(k) if isinstance(k, Model) else takes_objects(check_kernel(k))
    if isinstance(k, Model):
        candidates = layout_of(k).with_codes("candidates", candidates)
        start = layout_of(k).with_codes("start", start)
    X = input_rows("candidates", candidates, objects)
    if len(X) == 0:
        raise ValueError("candidates is empty. Give at least one point.")
    n, reg = integer("n", n, 1, len(X)), number("reg", reg, at_least=0)
    known, labels = X[:0], labels_of(candidates, X)
    if owner := next((each for each in (k, start) if isinstance(each, Model)), None):
        X = as_trained("candidates", candidates, X, labels := layout_of(owner).inputs)
    if isinstance(start, Model):
        known = start.centers
    elif start is not None:
        known = as_trained("start", start, input_rows("start", start, X.ndim == 1), labels)
    if known.shape[1:] != X.shape[1:]:
        raise ValueError(
            f"start has shape {known.shape} and candidates {X.shape}: they need the same columns."
        )
    m, X = len(X), np.concatenate([X, known])
    if isinstance(k, Model):
        if X.shape[1:] != k.centers.shape[1:]:
            raise ValueError(f"candidates has {X.shape[1]} columns, but the model {k.d} inputs.")
        with Progress(progress, "design", len(known) + n, " points") as bar:
            return _least_sure(k, X, len(known), n, bar)
    check_trainable(k, X, "design")
    run = GreedyRun(k, X, np.zeros((len(X), 1)), limit=len(known) + n, reg=reg, beta=RULES["P"])
    with Progress(progress, "design", run.limit, " points") as bar:
        run.limit -= len(run.force(np.arange(m, len(X))))
        run.run(None, None, progress=bar)
    chosen = run.indices[run.indices < m]
    if len(chosen) < n:
        warn(
            f"design chose only {len(chosen)} of {n} points: the kernel's numerical rank was "
            "reached. Raise gamma or reg, or choose a less smooth kernel.",
            ConvergenceWarning,
        )
    return chosen
