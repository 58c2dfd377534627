"""State estimation: the input that gives an output."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._checks.annotations import Bounds, Floats, Seed
from .._checks.arrays import Array, finite_array, frozen, row_norms, transposition_hint
from .._checks.labels import Labels, as_trained
from .._checks.options import integer, number, random_generator
from .._checks.pickles import Versioned
from .._core.entry import value_and_jacobian
from .._models.base import (
    Model,
    check_model,
    layout_of,
    query_points,
    require_derivatives,
    values_at,
)
from .._models.surrogate import encoding_of
from .._runtime.progress import Progress
from .local_search import Descent


@dataclasses.dataclass(frozen=True, eq=False)
class InversionInfo(Versioned):
    """What `invert` found. Each has one entry per target, or is a single value for one target.

    Attributes
    ----------
    cost : ndarray
        `inversion_cost` at the result.
    residual : ndarray
        ‖s(x) − y‖₂, unweighted.
    converged : ndarray of bool
        Whether the target was reached, to `tol`. If not, x is the nearest that was found.
    stop : tuple of str
        A sentence that starts with `reason`.
    reason : tuple of str
        "reached", "unreachable" (the search ended at a minimum above `tol`) or "max_evaluations".
    """

    cost: Floats | float
    residual: Floats | float
    converged: NDArray[np.bool_] | bool
    stop: tuple[str, ...] | str

    @property
    def reason(self) -> tuple[str, ...] | str:
        if isinstance(self.stop, str):
            return self.stop.partition(":")[0]
        return tuple(sentence.partition(":")[0] for sentence in self.stop)


def _targets(model: Model, y: Any) -> tuple[Array, bool]:
    """Rows, and whether there is one target with no batch axis."""
    layout, q = layout_of(model), model.q
    array = as_trained("y", y, layout.flattened(finite_array("y", y)), layout.outputs)
    if array.ndim == 2 and array.shape[1] == q:
        return array, False
    if array.shape == (q,) or (array.ndim <= 1 and q == 1):
        return array.reshape(-1, q), array.ndim == 0 or (array.shape == (q,) and not layout.scalar)
    hint = transposition_hint("y", when=array.ndim == 2 and len(array) == q)
    raise ValueError(f"y has shape {array.shape}, but must be ({q},) or (m, {q}).{hint}")


def _weights(model: Model, weights: Any) -> Array:
    if weights is None:
        return np.ones(model.q)
    array = np.atleast_1d(layout_of(model).flattened(finite_array("weights", weights)))
    array = as_trained("weights", weights, array, Labels(model.output_names))
    if array.shape != (model.q,) or array.min() < 0 or not array.any():
        raise ValueError(f"weights must be {model.q} numbers >= 0, one per output, not all zero.")
    return array


def _norms(targets: Array, weights: Array) -> Array:
    """What the paper's cost divides by, with 1 for a target of zero."""
    norms = row_norms(targets * weights)
    return np.where(norms > 0, norms, 1.0)


def inversion_cost(
    model: Model, x: ArrayLike, y: ArrayLike, *, weights: ArrayLike | None = None
) -> tuple[Floats | float, Floats]:
    """Give the misfit to a target output and its gradient, for your own optimiser.

    The misfit is C(x) = ‖w ⊙ (s(x) − y)‖² / (2‖w ⊙ y‖²). For y = 0, the denominator is 2.

    Parameters
    ----------
    model : Model
        The trained model.
    x : array_like, shape (d,) or (m, d)
        The point at which to take the cost.
    y : array_like, shape (q,), or (m, q) for a target per point
        The outputs to be reached.
    weights : array_like, shape (q,), optional
        w; ones by default.

    Returns
    -------
    cost : float or ndarray of shape (m,)
    gradient : ndarray, shape (d,) or (m, d)

    See Also
    --------
    invert : Solves the problem.

    References
    ----------
    G. Santin and B. Haasdonk, "Kernel methods for surrogate modeling", arXiv:1907.10556.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> model = ks.expansion(ks.kernel("linear"), [1.0], [2.0])
    >>> minimize(lambda x: ks.inversion_cost(model, x, 3.0), [0.0], jac=True).x.round(4)
    array([1.5])
    """
    require_derivatives(check_model(model), "inversion_cost")
    points, single = query_points(model, x, "x")
    targets, w = _targets(model, y)[0], _weights(model, weights)
    if len(targets) not in (1, len(points)):
        raise ValueError(f"y has {len(targets)} targets, but x has {len(points)} points.")
    values, slopes = value_and_jacobian(model, points)
    factors = w / _norms(targets, w)[:, None]
    misfit = (values.reshape(-1, model.q) - targets) * factors
    slopes = slopes.reshape(-1, model.q, model.d)
    cost, gradient = (misfit**2).sum(axis=1) / 2, np.einsum("mq,mqd->md", misfit * factors, slopes)
    # With one input, optimisers pass a point as an array of length 1.
    return (float(cost[0]), gradient[0]) if single or np.shape(x) == (1,) else (cost, gradient)


def _given_starts(model: Model, x0: Any, count: int) -> Array:
    """Shape (targets, starts, d)."""
    if x0 is None:
        return np.zeros((count, 0, model.d))
    points = finite_array("x0", query_points(model, x0, "x0")[0])
    if count > 1 and len(points) == count:
        return points[:, None]
    if count > 1 and len(points) != 1:
        raise ValueError(f"x0 has {len(points)} points for {count} targets. Give one, or one each.")
    return np.broadcast_to(points, (count, *points.shape))


class _Inversion:
    """The search for one target after another, with each output on its own scale."""

    def __init__(self, descent: Descent, model: Model, weights: Array | None, tol: float) -> None:
        self._descent, self._model, self._weights, self._tol = descent, model, weights, tol
        self._used = np.full(model.q, True) if weights is None else weights > 0
        self._noise = 5 * descent.rounding_noise()
        spreads = descent.spreads()
        # An output that is constant but for rounding has nothing to say about x.
        self._steers = self._used & (spreads > 100 * self._noise)
        self._spreads = np.where(self._steers, spreads, np.inf)

    def _judged(self, x: Array, target: Array) -> tuple[bool, float]:
        """Whether x reaches the target, and the largest relative misfit of an output."""
        value, spreads = values_at(self._model, x[None])[0], self._spreads
        sizes = np.maximum(np.abs(target), np.where(self._steers, spreads / 100, np.abs(value)))
        sizes, misfits = np.minimum(sizes, spreads), np.abs(value - target) * self._used
        reached = (misfits <= np.maximum(self._tol * sizes, self._noise)).all()
        return bool(reached), float(np.max(misfits / np.where(sizes > 0, sizes, 1)))

    def solve(self, target: Array, given: Array, starts: int) -> tuple[Array, str]:
        """The x, and the sentence for `stop`."""
        descent, factors, minima = self._descent, 1 / self._spreads, []
        for start in [*given, *descent.starts(target, factors, starts - len(given))]:
            minima.append(descent.run(start, target, factors))
            if self._judged(minima[-1].x, target)[0]:
                minima = minima[-1:]
                break
        else:
            if self._weights is not None:  # they say which compromise the user wants
                size = row_norms((self._weights * np.where(self._steers, self._spreads, 0))[None])
                factors = self._weights / (size[0] or 1)
                minima = [descent.run(minimum.x, target, factors) for minimum in minima]
        _, x, finished = min(minima, key=lambda minimum: minimum.misfit)
        reached, misfit = self._judged(x, target)
        reason = "reached" if reached else "unreachable" if finished else "max_evaluations"
        return x, f"{reason}: the largest relative misfit of an output is {misfit:.2g}"


def invert(
    model: Model,
    y: ArrayLike,
    x0: ArrayLike | None = None,
    bounds: Bounds | None = None,
    *,
    weights: ArrayLike | None = None,
    starts: int | None = None,
    tol: float = 1e-6,
    seed: Seed = 0,
    progress: bool | None = None,
) -> tuple[Array, InversionInfo]:
    """Find the inputs at which a model gives the outputs that you want.

    It looks for an x in a box with s(x) = y, by minimising Σ_c ((s_c(x) − y_c) / σ_c)². σ_c is the
    spread of output c over the model's centres and the box, so units don't matter. SciPy's
    trust-region least-squares solver does the work, with the analytic Jacobian. If several inputs
    reach the target, as they do for q < d, it gives one.

    Parameters
    ----------
    model : Model
        The trained model.
    y : array_like, shape (q,) or (m, q)
        One target or a batch. For a model with no q axis: a number, or shape (m,).
    x0 : array_like, optional
        A first guess for all targets, one for each, or several for a single target.
    bounds : sequence of (low, high), optional
        One pair per input; by default the box of the centres. None or infinity leaves a side open,
        and low = high fixes the input. A category takes None for all its levels, or one level.
        Each start keeps its levels, and x has their codes.
    weights : array_like, shape (q,), optional
        If no x reaches the target, as with noisy measurements, the result then minimises
        ‖w ⊙ (s(x) − y)‖ instead. An output with the weight 0 is ignored.
    starts : int, optional
        The most starts per target: `x0`, then the centres whose outputs are nearest to y, and
        random points. It ends at the first that reaches the target. By default, just `x0`, or
        else 8, and as many more as the categories have levels.
    tol : float
        A target is reached once |s_c(x) − y_c| ≤ tol · |y_c| for every output, with |y_c| kept
        between σ_c / 100 and σ_c. A misfit as small as the rounding errors of the model itself
        always counts as reached.
    seed : int
        It fixes the random numbers, so that the result repeats.
    progress : bool, optional
        Show a bar. By default only long runs in a terminal or notebook do.

    Returns
    -------
    x : ndarray, shape (d,) or (m, d)
    info : InversionInfo

    See Also
    --------
    inversion_cost : For other optimisers.

    References
    ----------
    G. Santin and B. Haasdonk, "Kernel methods for surrogate modeling", arXiv:1907.10556.

    Examples
    --------
    >>> x = np.linspace(0, 2, 15)
    >>> model, _ = ks.interpolate(x, x**2, ks.kernel("gauss"), reg=1e-12)
    >>> found, info = ks.invert(model, [2.0, 9.0])
    >>> found.ravel().round(4), info.converged
    (array([1.4142, 2.    ]), array([ True, False]))
    """
    require_derivatives(check_model(model), "invert")
    (targets, single), w = _targets(model, y), _weights(model, weights)
    guesses, tol = _given_starts(model, x0, len(targets)), number("tol", tol, at_least=0)
    usual = 8 + sum(len(levels or ()) for levels in encoding_of(model).levels)
    starts = guesses.shape[1] or usual if starts is None else integer("starts", starts, 1)
    descent = Descent(model, bounds, random_generator(seed))
    inversion = _Inversion(descent, model, None if weights is None else w, tol)
    found, stops = np.empty((len(targets), model.d)), []
    with Progress(progress, "invert", len(targets), " targets") as bar:
        for x, target, given in zip(found, targets, guesses, strict=True):
            x[:], stop = inversion.solve(target, given, starts)
            stops.append(stop)
            bar.advance()

    difference = values_at(model, found) - targets
    cost = (row_norms(difference * w) / _norms(targets, w)) ** 2 / 2
    residual = row_norms(difference)
    reached = np.array([stop.startswith("reached") for stop in stops], bool)
    if single:
        return found[0], InversionInfo(
            float(cost[0]), float(residual[0]), bool(reached[0]), stops[0]
        )
    return found, InversionInfo(frozen(cost), frozen(residual), frozen(reached), tuple(stops))
