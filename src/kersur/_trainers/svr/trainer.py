"""`svr`: checks, units, and one expansion from the solutions for all outputs."""

from __future__ import annotations

import dataclasses
import math
import threading
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ..._checks.annotations import Floats, Inputs, Integers
from ..._checks.arrays import Array, frozen, magnitude
from ..._checks.exceptions import ConvergenceWarning, warn
from ..._checks.labels import described
from ..._checks.options import choice, flag, integer, number
from ..._checks.pickles import Versioned
from ..._checks.samples import Samples, output_scales, weighted
from ..._checks.wrappers import computed_together
from ..._core.runtime import threads
from ..._kernels.algebra import Kernel
from ..._kernels.polynomial import Tail
from ..._kernels.suitability import training_samples
from ..._models.base import layout_of
from ..._models.expansion import Expansion
from ..._runtime.progress import Progress
from ..._runtime.threads import in_threads
from ..abilities import Abilities, Options, WarmStart, declares
from ..warm_start import start_coefficients
from .gram import Gram, is_indefinite
from .nu import solve_nu
from .problem import Problem
from .solver import Settings, solve

CACHE_MB = 1000
_EPSILON = 0.01

SVRReason = Literal["tol", "max_iter", "stalled", "indefinite"]


@dataclasses.dataclass(frozen=True, eq=False)
class SVRInfo(Versioned):
    """What `svr` did. Arrays have one entry per output; with a 1-D `Y` they are numbers.

    Attributes
    ----------
    gap : ndarray
        The duality gap, relative to the objective.
    iterations : ndarray
        SMO steps plus Newton steps.
    stop : str
        Why it stopped, as a sentence that starts with `reason`.
    reason : {"tol", "max_iter", "stalled", "indefinite"}
    converged : bool
    objective : ndarray
        The primal objective, in the training units.
    epsilon : ndarray
        The tube's half-width in those units, which ν-SVR finds itself.
    indices : ndarray
        The rows that are support vectors of any output: the model's centres.
    """

    gap: Floats
    iterations: Integers
    stop: str
    converged: bool
    objective: Floats
    epsilon: Floats
    indices: Array = dataclasses.field(repr=False)

    @property
    def reason(self) -> SVRReason:
        return cast(SVRReason, self.stop.partition(":")[0])


class Output(NamedTuple):
    """The solution for one output, in its units."""

    coef: Array
    offset: float
    epsilon: float
    objective: float
    gap: float
    iterations: int
    stop: str


def solve_output(
    gram: Gram,
    y: Array,
    start: Array,
    settings: Settings,
    *,
    bound: float | Array,
    epsilon: float,
    nu: float | None = None,
    offset: bool = False,
    report: Callable[[float], None] = lambda gap: None,
) -> Output:
    """Solve in units where y is about 1, and answer in those of y."""
    middle = y.min() / 2 + y.max() / 2 if offset else 0.0
    unit = magnitude(y - middle)
    # Beyond 1e100 a bound can't be reached, and its products could overflow.
    problem = Problem(
        gram, (y - middle) / unit, np.minimum(bound / unit, 1e100), min(epsilon / unit, 4.0), offset
    )
    if settings.absolute_tol is not None:
        settings = settings._replace(absolute_tol=settings.absolute_tol / unit / unit)
    if nu is None:
        point, _, iterations, stop = solve(problem, start / unit, settings, report)
    else:
        point, width, iterations, stop = solve_nu(problem, nu, start / unit, settings, report)
        epsilon = width * unit
    coef, constant = point.beta * unit, point.offset * unit + middle
    objective = float(point.objective) * unit * unit
    return Output(coef, constant, epsilon, objective, point.relative_gap, iterations, stop)


def _stop_sentence(solutions: list[Output], tol: float) -> str:
    gap = max(solution.gap for solution in solutions)
    stops = {solution.stop for solution in solutions}
    if "indefinite" in stops:
        return (
            "indefinite: the kernel is not symmetric and positive semidefinite on these samples, "
            "so the duality gap proves nothing. Choose another kernel."
        )
    if "max_iter" in stops:
        return (
            f"max_iter: the iteration limit was reached with a relative duality gap of {gap:.2e} "
            f"(tol is {tol:g}). Raise max_iter or reg, or use solver='auto'."
        )
    if "stalled" in stops:
        return (
            f"stalled: rounding keeps the relative duality gap at {gap:.2e} (tol is {tol:g}). "
            "Raise tol or reg."
        )
    return f"tol: the relative duality gap is {gap:.2e}"


def _warn_of_empty_outputs(samples: Samples, coef: Array, epsilon: float) -> None:
    if len(empty := np.flatnonzero(~coef.any(axis=0) & (np.ptp(samples.Y, axis=0) > 0))):
        warn(
            f"The model is constant for {described(empty, samples.layout.output_names, 'output')}: "
            f"all samples lie within epsilon={epsilon:g} of one value. Lower epsilon, or subtract "
            "the outputs' mean and pass scale=True."
        )


def _difficulty(options: Options) -> tuple[float, float]:
    reg = number("reg", options.get("reg", 1), above=0)
    return -reg, -number("epsilon", options.get("epsilon", 0), at_least=0)


@declares(Abilities(warm_start=WarmStart(("reg", "epsilon"), _difficulty), takes_progress=True))
def svr(
    X: Inputs,
    Y: ArrayLike,
    k: Kernel,
    *,
    reg: float = 0.01,
    epsilon: float = _EPSILON,
    tol: float = 1e-4,
    offset: bool = False,
    nu: float | None = None,
    solver: Literal["auto", "smo"] = "auto",
    scale: bool = False,
    step_indices: int = 2,
    max_iter: int | None = None,
    cache_mb: float = CACHE_MB,
    start: Expansion | None = None,
    weights: ArrayLike | None = None,
    progress: bool | None = None,
) -> tuple[Expansion, SVRInfo]:
    """Train a support vector regression, which resists outliers and ignores small errors.

    It minimises ½‖s‖² + C Σᵢ max(0, |s(xᵢ) − yᵢ| − ε), with C = 1/(2·reg). Each output is its own
    problem. They share kernel rows, run in parallel, and merge into one expansion. Samples strictly
    inside the tube have coefficients of exactly zero. LIBSVM's C is 1/(2·reg), and its gamma is the
    square of the Gaussian's gamma here.

    Parameters
    ----------
    X : array_like, shape (n, d)
        The inputs, with a row for each sample.
    Y : array_like, shape (n, q) or (n,)
        The outputs, with a row for each sample.
    k : Kernel
        A positive definite or semidefinite one.
    reg : float
        The regularisation λ > 0.
    epsilon : float
        The tube's half-width ε ≥ 0.
    tol : float
        Stop once the duality gap is at most this share of the objective.
    offset : bool
        Add a free constant to the model, as LIBSVM does.
    nu : float, optional
        ν in (0, 1], for ν-SVR: ε is found so that Σ|coef| = C·ν·n, and `epsilon` is ignored.
    solver : {"auto", "smo"}
        "auto" adds Newton steps on the free samples, which smooth kernels need. Where those are
        cheap, it goes on past `tol` to the exact solution.
    scale : bool
        Divide each output by its largest magnitude while training. `epsilon` and C are then in
        those units; the model is not.
    step_indices : {2, 1}
        Coefficients changed by one SMO step. An offset needs 2.
    max_iter : int, optional
        The most steps per output; by default 2·10⁷ + 1000n. Reaching it warns.
    cache_mb : float
        The most memory for kernel rows. Newton steps may add up to 360 MB per thread.
    start : Expansion, optional
        Begin from this model's coefficients, at those of its centres that are in `X`.
    weights : array_like, shape (n,), optional
        A weight w multiplies that sample's C. So 2 counts as a repeated row, and 0 as a dropped
        one.
    progress : bool, optional
        Show a bar. By default only long runs in a terminal or notebook do.

    Returns
    -------
    model : Expansion
    info : SVRInfo

    See Also
    --------
    lasso : Another way to a sparse model.
    crossval : Chooses its parameters.

    References
    ----------
    G. Santin and B. Haasdonk, "Kernel methods for surrogate modeling", arXiv:1907.10556.

    R.-E. Fan, P.-H. Chen and C.-J. Lin, "Working set selection using second order information for
    training support vector machines", JMLR 6 (2005).

    B. Schölkopf et al., "New support vector algorithms", Neural Computation 12 (2000), for `nu`.

    Examples
    --------
    >>> x = np.linspace(0, 1, 200)
    >>> model, info = ks.svr(x, np.sin(6 * x), ks.kernel("gauss", gamma=3), epsilon=0.05)
    >>> len(model.centers) < 20, round(ks.errors(model, x, np.sin(6 * x)).max, 3)
    (True, 0.05)
    """
    X, Y, weights = computed_together(X, Y, weights)
    samples, weights, given_rows = weighted(training_samples(X, Y, k, "svr"), weights, X)
    n, q = samples.Y.shape
    options: dict[str, Any] = {
        "bound": 0.5 / number("reg", reg, above=0) * (1 if weights is None else weights),
        "epsilon": number("epsilon", epsilon, at_least=0),
        "nu": None if nu is None else number("nu", nu, above=0, at_most=1),
        "offset": flag("offset", offset),
    }
    settings = Settings(
        number("tol", tol, above=0),
        20_000_000 + 1000 * n if max_iter is None else integer("max_iter", max_iter, 1),
        second_order=choice("solver", solver, ["auto", "smo"]) == "auto",
        pairs=integer("step_indices", step_indices, 1, 2) == 2,
    )
    if offset and not settings.pairs:
        raise ValueError("step_indices must be 2 with an offset, which ties the coefficients.")
    scales = output_scales(samples.Y, flag("scale", scale))
    beta = start_coefficients(start, samples, "svr") / scales
    gram = Gram(k, samples.X, 1e6 * number("cache_mb", cache_mb, above=0), min(q, threads()))

    done, lock = np.zeros(q), threading.Lock()
    with Progress(progress, "svr", 100, "%") as bar:

        def output(c: int) -> Output:
            def report(gap: float) -> None:
                with lock:
                    share = math.log(max(gap, 1e-300)) / math.log(min(settings.tol, 0.5))
                    done[c] = max(done[c], min(share, 1))
                    bar.update(int(100 * done.mean()), f"gap {gap:.1e}")

            y = samples.Y[:, c] / scales[c]
            return solve_output(gram, y, beta[:, c], settings, report=report, **options)

        solutions = in_threads(output, range(q))

    coef = np.column_stack([solution.coef for solution in solutions]) * scales
    if is_indefinite(k, samples.X, coef):
        solutions = [solution._replace(stop="indefinite") for solution in solutions]
    if nu is None and (epsilon == _EPSILON or (scale and epsilon < 0.5)):
        _warn_of_empty_outputs(samples, coef, epsilon)
    rows = np.flatnonzero(coef.any(axis=1))
    offsets = np.array([solution.offset for solution in solutions]) * scales
    tail = Tail.constant(offsets, samples.X) if offset else None
    layout = samples.layout if start is None else samples.layout.completed_by(layout_of(start))
    model = Expansion(k, samples.X[rows], coef[rows], layout, tail, 0.0, False)

    def per_output(values: list[Any]) -> Any:
        return np.array(values)[0] if samples.layout.scalar else frozen(np.array(values))

    info = SVRInfo(
        gap=per_output([solution.gap for solution in solutions]),
        iterations=per_output([solution.iterations for solution in solutions]),
        stop=_stop_sentence(solutions, settings.tol),
        converged=all(solution.stop == "tol" for solution in solutions),
        objective=per_output([solution.objective for solution in solutions]),
        epsilon=per_output([solution.epsilon for solution in solutions]),
        indices=frozen(given_rows[rows]),
    )
    if not info.converged:
        warn(f"svr did not converge. {info.stop}", ConvergenceWarning)
    return model, info
