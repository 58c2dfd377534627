"""The vectorial kernel orthogonal greedy algorithm."""

from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from .._checks.annotations import Inputs, Rule
from .._checks.arrays import Array, frozen, indices, row_norms
from .._checks.exceptions import warn
from .._checks.options import flag, integer, number
from .._checks.samples import Samples, check_more_samples, output_scales, weighted
from .._kernels.algebra import Kernel
from .._kernels.polynomial import Tail
from .._kernels.suitability import training_samples
from .._models.expansion import Expansion
from .._models.metrics import rms
from .._runtime.progress import Progress
from .._solvers.least_squares import least_squares
from .._solvers.newton_basis import GreedyRun, SeparableRun, rule_exponent
from .._solvers.output_cov import directions
from .abilities import Abilities, Options, declares
from .greedy_report import GreedyInfo, greedy_info
from .hermite.functionals import Functionals
from .hermite.gradients import Gradients, read_gradients
from .warm_start import read_start, with_centers

_TOL_F = 1e-6


class _Validation:
    """Records the validation error after each step, and ends the run when it stalls."""

    def __init__(self, run: GreedyRun, patience: int | None) -> None:
        self._run, self._patience = run, patience
        self.errors: list[float] = []
        self.best_size = 0

    def __call__(self) -> str | None:
        self.errors.append(rms(self._run.follower_residuals()))
        if self.best_size == 0 or self.errors[-1] < self.errors[self.best_size - 1]:
            self.best_size = len(self.errors)
        stalled = self._patience and len(self.errors) - self.best_size >= self._patience
        return "validation" if stalled else None


def _validation_samples(validation: Any, samples: Samples) -> Samples:
    if not isinstance(validation, tuple | list) or len(validation) != 2:
        raise TypeError("validation must be a pair (Xval, Yval).")
    return check_more_samples(validation[0], validation[1], samples, ("Xval", "Yval"))


class _Problem(NamedTuple):
    """The user's samples, then the centres of `start` that they lack, then the validation set."""

    samples: Samples  # less the polynomial of `start`
    given: Array  # for each that is selectable, the user's row, or −1
    selectable: int
    inherited: Array  # the rows of the centres of `start`
    first: Array  # the rows to take after those
    tail: Tail | None
    weights: Array | None = None

    @property
    def forced(self) -> int:
        return len(self.inherited) + len(self.first)


def _problem(
    samples: Samples, rows: Array, weights: Array | None, first: Array, start: Any, validation: Any
) -> _Problem:
    """The samples are the user's `rows`."""
    if not np.isin(first, rows).all():
        raise ValueError("first holds a row whose weight is 0. Leave it out.")
    n, first = len(rows), np.searchsorted(rows, first)
    inherited, tail = first[:0], None
    if start is not None:
        start = read_start(start, samples)
        samples, inherited = with_centers(samples, start)
        first, tail = first[~np.isin(first, inherited)], start.tail
        rows = np.r_[rows, np.full(len(samples.X) - n, -1)]
        if weights is not None or (start.weights[inherited >= n] != 1).any():
            weights = np.r_[
                np.ones(n) if weights is None else weights, start.weights[inherited >= n]
            ]
    if validation is not None:
        samples = samples.joined(_validation_samples(validation, samples))
    if tail:
        samples = samples._replace(Y=samples.Y - tail.values(samples.X))
    if weights is not None:
        weights = np.r_[weights, np.ones(len(samples.X) - len(weights))]
    return _Problem(samples, rows, len(rows), inherited, first, tail, weights)


def _of_functionals(
    problem: _Problem, k: Kernel, slopes: Gradients, reg: float
) -> tuple[_Problem, Functionals, float]:
    """Each value and derivative as a sample, whose input is its number. Also the reg for that."""
    (X, Y, layout), n = problem.samples, problem.selectable
    functionals = Functionals(k, X, n, slopes.known_for_all())
    reg, weights = functionals.weighting(reg, slopes.reg, problem.weights)
    numbers = np.arange(len(weights), dtype=float)[:, None]
    samples = Samples(numbers, functionals.data(Y, slopes.values), layout)
    given = problem.given[functionals.points[: len(weights) - (len(X) - n)]]
    changed = problem._replace(samples=samples, given=given, selectable=len(given), weights=weights)
    return changed, functionals, reg


def _limit(max_centers: int | None, problem: _Problem) -> int:
    limit = problem.selectable if max_centers is None else integer("max_centers", max_centers, 1)
    if problem.forced > limit:
        raise ValueError(
            f"first and start hold {problem.forced} centres, but max_centers is {limit}. Raise it: "
            "it counts them too."
        )
    return limit


def _new_run(
    k: Kernel, samples: Samples, output_cov: Any, reg: float, **options: Any
) -> tuple[GreedyRun, float]:
    """Also the reg of the model that it leads to."""
    X, targets = samples.X, samples.Y
    if output_cov is None:
        return GreedyRun(k, X, targets, reg=reg, **options), reg
    frame = directions(
        output_cov, targets[: options["selectable"]], reg, samples.layout.output_names
    )
    return SeparableRun(k, X, targets, frame, reg=reg, **options), reg / frame.weights[0]


def _select(
    run: GreedyRun,
    problem: _Problem,
    tolerances: tuple[float, float],
    patience: int | None,
    progress: bool | None,
) -> tuple[Array, GreedyInfo]:
    """The rows that become centres, and the report."""
    is_validated = len(problem.samples.X) > problem.selectable
    monitor = _Validation(run, patience) if is_validated else None
    with Progress(progress, "vkoga", run.limit, " centres") as bar:
        run.force(problem.inherited, monitor)
        if skipped := run.force(problem.first, monitor):
            raise ValueError(
                f"first holds row {skipped[0]}, which repeats or depends on the centres before "
                "it. Leave it out, or raise reg."
            )
        reason = run.run(*tolerances, monitor, bar)
    size = run.size
    if monitor and patience:
        size = min(size, max(monitor.best_size, problem.forced))
        reason = "validation" if size < run.size else reason
    rows, residual = run.indices[:size], run.maxima()[0][size]
    unmet = f"the largest residual is {residual:.3g}" if residual > tolerances[0] else ""
    if run.irreducible > tolerances[0]:
        unmet = f"the outputs lie up to {run.irreducible:.3g} outside the range of output_cov"
    errors = frozen(np.array(monitor.errors)) if monitor else None
    return rows, greedy_info(run, reason, problem.given[rows], unmet, errors)


def _warn_if_outputs_are_tiny(targets: Array, size: int) -> None:
    variation = np.ptp(targets, axis=0).max() or (0 if size else np.abs(targets).max())
    if 1e-12 * np.abs(targets).max() < variation < 100 * _TOL_F:
        warn(
            f"The outputs vary by only {variation:.2g}, so the default tol_f={_TOL_F:g} ended the "
            f"run at {size} centres. Lower tol_f, or subtract the outputs' mean and pass "
            "scale=True."
        )


def _for_fold(options: Options, samples: Samples, rows: Array) -> Options:
    """Neither `start` nor `first` may bring back a sample that the fold leaves out."""
    changes: Options = {}
    if options.get("start") is not None:
        left_out = np.delete(samples.X, rows, axis=0)
        changes["start"] = read_start(options["start"], samples).without(left_out)
    if options.get("first") is not None:
        first = indices("first", options["first"], len(samples.X))
        changes["first"] = [np.flatnonzero(rows == row)[0] for row in first if row in rows]
    return options | changes


@declares(Abilities(for_fold=_for_fold, takes_progress=True))
def vkoga(
    X: Inputs,
    Y: ArrayLike,
    k: Kernel,
    *,
    rule: Rule = "f",
    reg: float = 0,
    tol_f: float = _TOL_F,
    tol_p: float = 1e-12,
    max_centers: int | None = 1000,
    scale: bool = False,
    tol_rel: float = 0,
    stabilize: float = 0,
    first: ArrayLike | None = None,
    start: Expansion | None = None,
    validation: tuple[Inputs, ArrayLike] | None = None,
    patience: int | None = None,
    refit: bool = False,
    output_cov: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    gradients: ArrayLike | None = None,
    gradient_reg: float | None = None,
    progress: bool | None = None,
) -> tuple[Expansion, GreedyInfo]:
    """Interpolate on few centres, each chosen as the sample with the largest |r|^β · P^(1−β).

    Here r is the residual and P the power function of the centres so far. The model solves
    (A + reg·I) α = Y on its centres. N centres take O(nN²) time and about 8nN bytes.

    Parameters
    ----------
    X : array_like, shape (n, d)
    Y : array_like, shape (n, q) or (n,)
    k : Kernel
        A positive definite or semidefinite one.
    rule : {"f", "P", "f/P", "f*P"} or float
        The names stand for β = 1, 0, ∞ and ½. Ties go to the lowest row.
    reg : float
        The regularisation λ ≥ 0.
    tol_f : float
        Stop once no sample off the centres has a residual of larger 2-norm. At the centres, the
        residual is reg·α.
    tol_p : float
        Stop once P² is no larger at any sample. While training, P² includes reg.
    max_centers : int or None
        The most centres, those of `start` included.
    scale : bool
        Divide each output by its largest magnitude while training. Tolerances, `output_cov` and
        the history are then in those units; the model is not.
    tol_rel : float
        As `tol_f`, relative to the largest ‖yᵢ‖. The first of the two to be met stops the run.
    stabilize : float
        s in [0, 1]: consider only samples with P ≥ s · max P.
    first : int or sequence of int, optional
        Rows to take first, whatever the rule and the tolerances say.
    start : Expansion, optional
        Go on from this model's centres. On the same data, that equals one longer run. Centres that
        are not in `X` keep their values, and the model's polynomial is kept as it is.
    validation : (Xval, Yval), optional
        Samples whose RMSE is recorded after each step.
    patience : int, optional
        Stop after this many steps without a new least validation error, and return the model of
        the step that had the least.
    refit : bool
        Keep the centres, but minimise Σᵢ ‖s(xᵢ) − yᵢ‖² over all samples, as noisy data needs.
        `info` still describes the selection.
    output_cov : array_like, shape (q, q), optional
        B for the matrix-valued kernel K·B, as in `interpolate`. With reg > 0, time and memory are
        multiplied by the number of its distinct eigenvalues.
    weights : array_like, shape (n,), optional
        A weight w divides that sample's reg. So 2 counts as a repeated row, and 0 as a dropped one.
    gradients : array_like, shape (n, q, d) or (n, d), optional
        ∂Y/∂X, shaped as `jacobian` gives it, with NaN for any that is unknown. The model is then a
        `HermiteExpansion`, and `k` must be one radial kernel that is twice differentiable. Each
        value and each derivative, divided by its input's gamma, is a candidate. `max_centers` and
        `info` count those, so `info.indices` can repeat a row.
    gradient_reg : float, optional
        The reg of the derivatives, in units in which gamma is 1. By default `reg`.
    progress : bool, optional
        Show a bar. By default only long runs in a terminal or notebook do.

    Returns
    -------
    model : Expansion
    info : GreedyInfo

    Examples
    --------
    >>> X = np.random.default_rng(0).random((500, 2))
    >>> model, info = ks.vkoga(X, np.sin(X @ [3, 2]), ks.kernel("gauss"), tol_f=1e-3)
    >>> info.converged, len(model.centers) < 50
    (True, True)
    """
    given = training_samples(X, Y, k, "vkoga")
    samples, weights, rows = weighted(given, weights, X)
    reg, tol_p = number("reg", reg, at_least=0), number("tol_p", tol_p, at_least=0)
    tol_f, tol_rel = number("tol_f", tol_f, at_least=0), number("tol_rel", tol_rel, at_least=0)
    scale, refit = flag("scale", scale), flag("refit", refit)
    if patience is not None:
        patience = integer("patience", patience, 1)
        if validation is None:
            raise ValueError("patience needs a validation set: pass validation=(Xval, Yval).")

    first = rows[:0] if first is None else indices("first", first, len(given.X))
    problem, functionals = _problem(samples, rows, weights, first, start, validation), None
    if slopes := read_gradients(gradients, gradient_reg, reg, given, rows, start=start):
        problem, functionals, reg = _of_functionals(problem, k, slopes, reg)
        k = functionals.as_kernel()
    X, Y, training = problem.samples.X, problem.samples.Y, slice(problem.selectable)
    scales = output_scales(Y[training], scale)
    targets = Y / scales if scale else Y
    if tol_rel:
        tol_f = max(tol_f, tol_rel * row_norms(targets[training]).max())
    run, model_reg = _new_run(
        k,
        problem.samples._replace(Y=targets),
        output_cov,
        reg,
        limit=_limit(max_centers, problem),
        beta=rule_exponent(rule),
        stabilize=number("stabilize", stabilize, at_least=0, at_most=1),
        selectable=problem.selectable,
        weights=problem.weights,
    )
    rows, info = _select(run, problem, (tol_f, tol_p), patience, progress)
    if tol_f == _TOL_F and info.reason == "tol_f":
        _warn_if_outputs_are_tiny(targets[training], len(rows))
    weights, layout = problem.weights, problem.samples.layout
    if refit and len(rows):
        coef = least_squares(
            k, X[rows], X[training], Y[training], weights if weights is None else weights[training]
        )
    else:
        coef = run.coefficients(len(rows)) * scales
    if functionals:
        return cast(Expansion, functionals.model(rows, coef, layout, None)), info
    collocated = not refit and (output_cov is None or reg == 0)
    own = None if weights is None else weights[rows]
    return Expansion(k, X[rows], coef, layout, problem.tail, model_reg, collocated, own), info
