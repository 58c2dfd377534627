"""`lasso`."""

from __future__ import annotations

import dataclasses
import math
from typing import Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from ..._checks.annotations import Inputs
from ..._checks.arrays import Array, frozen, magnitude
from ..._checks.exceptions import ConvergenceWarning, warn
from ..._checks.options import flag, integer, number
from ..._checks.pickles import Versioned
from ..._checks.samples import check_samples, output_scales, weighted
from ..._checks.wrappers import computed_together
from ..._kernels.algebra import Kernel, check_kernel, takes_objects
from ..._models.expansion import Expansion
from ..._runtime.progress import Progress
from ..abilities import Abilities, Options, WarmStart, declares
from ..warm_start import start_coefficients
from .rounds import LassoProblem, Sparse

_PATH_STEP = 0.5
_SHORTEST_PATH = 1e-12
_BISECTIONS = 8

LassoReason = Literal["tol", "max_centers", "stalled"]


@dataclasses.dataclass(frozen=True, eq=False)
class LassoInfo(Versioned):
    """What `lasso` did.

    Attributes
    ----------
    reg : float
        The one that was used.
    objective : float
    gap : float
        The duality gap, relative to the objective.
    indices : ndarray
        The rows that are centres.
    stop : str
        Why it stopped, as a sentence that starts with `reason`.
    reason : {"tol", "max_centers", "stalled"}
    converged : bool
    """

    reg: float
    objective: float
    gap: float
    indices: Array = dataclasses.field(repr=False)
    stop: str
    converged: bool

    @property
    def reason(self) -> LassoReason:
        return cast(LassoReason, self.stop.partition(":")[0])


def _along_path(
    problem: LassoProblem, least_reg: float, most: int, tol: float, bar: Progress
) -> Sparse:
    """The last solution before there are more than `most` centres."""
    point, too_small = problem.empty(), 0.0
    floor, bisections = least_reg or _SHORTEST_PATH * point.reg, 0
    while (
        point.reg > floor
        and bisections < _BISECTIONS
        and not (too_small and len(point.rows) == most)
    ):
        reg = math.sqrt(too_small * point.reg) if too_small else max(_PATH_STEP * point.reg, floor)
        trial, bisections = problem.solved(reg, point, tol), bisections + bool(too_small)
        if len(trial.rows) > most:
            too_small = reg
        elif trial.gap > tol and not least_reg:
            break
        else:
            point = trial
        bar.update(len(point.rows))
    return point


def _difficulty(options: Options) -> tuple[float]:
    return (-number("reg", options.get("reg") or 1, above=0),)


@declares(Abilities(warm_start=WarmStart(("reg",), _difficulty), takes_progress=True))
def lasso(
    X: Inputs,
    Y: ArrayLike,
    k: Kernel,
    *,
    reg: float | None = None,
    max_centers: int | None = None,
    tol: float = 1e-6,
    scale: bool = False,
    weights: ArrayLike | None = None,
    start: Expansion | None = None,
    progress: bool | None = None,
) -> tuple[Expansion, LassoInfo]:
    """Choose few centres by an ℓ1 penalty: minimise ½‖Aα − Y‖² + reg·Σⱼ‖αⱼ‖₂, with Aᵢⱼ = K(xᵢ, xⱼ).

    αⱼ has an entry per output, so all outputs share their centres. The other rows of α are exactly
    zero. A is never stored, but each round of the active-set method evaluates it once.

    Parameters
    ----------
    X : array_like, shape (n, d)
        The inputs, with a row for each sample.
    Y : array_like, shape (n, q) or (n,)
        The outputs, with a row for each sample.
    k : Kernel
        Any symmetric one.
    reg : float, optional
        The penalty, above 0.
    max_centers : int, optional
        Lower the penalty, down to any `reg`, only for as long as there are no more centres than
        this.
    tol : float
        Stop once the duality gap is at most this share of the objective.
    scale : bool
        Divide each output by its largest magnitude while training. `reg` and `info` are then in
        those units; the model is not.
    weights : array_like, shape (n,), optional
        Each multiplies that sample's squared error. A sample with 0 is dropped.
    start : Expansion, optional
        Begin from this model's coefficients, at those of its centres that are in `X`.
    progress : bool, optional
        As for `vkoga`.

    Returns
    -------
    model : Expansion
    info : LassoInfo

    See Also
    --------
    compress : Fewer centres for the same error, by moving them.

    References
    ----------
    M. Yuan and Y. Lin, "Model selection and estimation in regression with grouped variables",
    JRSS B 68 (2006).

    Examples
    --------
    >>> x = np.linspace(0, 1, 200)
    >>> model, info = ks.lasso(x, np.sin(6 * x), ks.kernel("gauss", gamma=5), reg=1e-3)
    >>> len(model.centers) < 20, ks.errors(model, x, np.sin(6 * x)).rmse < 0.01
    (True, True)
    """
    X, Y, weights = computed_together(X, Y, weights)
    samples, weights, given_rows = weighted(
        check_samples(X, Y, takes_objects(check_kernel(k))), weights, X
    )
    if reg is None and max_centers is None:
        raise TypeError("lasso needs reg or max_centers, to know how sparse the model is to be.")
    tol, scales = number("tol", tol, above=0), output_scales(samples.Y, flag("scale", scale))
    unit = magnitude(samples.Y / scales)
    problem = LassoProblem(k, samples.X, samples.Y / scales / unit, weights)
    penalty = 0.0 if reg is None else number("reg", reg, above=0) / unit
    if max_centers is not None:
        most = integer("max_centers", max_centers, 1)
        with Progress(progress, "lasso", most, " centres") as bar:
            point = _along_path(problem, penalty, most, tol, bar)
    elif start is not None:
        coef = start_coefficients(start, samples, "lasso") / scales / unit
        point = problem.judged(penalty, rows := np.flatnonzero(coef.any(axis=1)), coef[rows])
        point = problem.solved(penalty, point._replace(reg=point.pulls.max()), tol)
    else:
        point = problem.solved(penalty, problem.empty(), tol)

    stop = f"tol: the relative duality gap is {point.gap:.2e}"
    if point.gap > tol:
        stop = f"stalled: rounding keeps the duality gap at {point.gap:.2e}. Raise tol or reg."
        warn(f"lasso did not converge. {stop}", ConvergenceWarning)
    elif reg is None or point.reg > penalty:
        stop = f"max_centers: the path ends at reg={point.reg * unit:.3g}"
    order = np.argsort(point.rows)
    rows, coef = point.rows[order], point.coef[order] * unit * scales
    used_reg = max(point.reg, penalty) * unit
    info = LassoInfo(
        used_reg,
        point.objective * unit * unit,
        point.gap,
        frozen(given_rows[rows]),
        stop,
        bool(point.gap <= tol),
    )
    return Expansion(k, samples.X[rows], coef, samples.layout, None, 0.0, False), info
