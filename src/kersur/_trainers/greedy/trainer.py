"""`vkoga`."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ..._checks.annotations import Inputs, Rule
from ..._checks.arrays import Array, indices, row_norms
from ..._checks.exceptions import warn
from ..._checks.labels import warn_if_misaligned
from ..._checks.options import flag, integer, number
from ..._checks.samples import Samples, output_scales, weighted
from ..._checks.wrappers import computed_together
from ..._core.memory import TooLargeError
from ..._kernels.algebra import Kernel, check_kernel
from ..._kernels.suitability import check_trainable, outside_domain, training_samples
from ..._models.expansion import Expansion
from ..._runtime.progress import Progress
from ..._runtime.streams import Block, Stream, is_streamable, joined
from ..._solvers.least_squares import least_squares
from ..._solvers.newton_basis import rule_exponent
from ..abilities import Abilities, Options, declares
from ..hermite.gradients import read_gradients
from ..warm_start import Start, read_start
from .problem import greedy_problem, of_functionals, validation_samples
from .refit import refitted
from .report import GreedyInfo
from .selection import Selection, Settings
from .working_set import DEFAULT_SIZE, Rounds

_TOL_F = 1e-6
_SMALLEST_WORKING_SET = 16


def _warn_if_outputs_are_tiny(targets: Array, settings: Settings, info: GreedyInfo) -> None:
    if settings.tol_f != _TOL_F or info.reason != "tol_f":
        return
    size = len(info.indices)
    variation = np.ptp(targets, axis=0).max() or (0 if size else np.abs(targets).max())
    if 1e-12 * np.abs(targets).max() < variation < 100 * _TOL_F:
        warn(
            f"The outputs vary by only {variation:.2g}, so the default tol_f={_TOL_F:g} ended the "
            f"run at {size} centres. Lower tol_f, or subtract the outputs' mean and pass "
            "scale=True."
        )


class _Call(NamedTuple):
    """The options that can't be settled without the samples."""

    scale: bool
    tol_rel: float
    refit: bool
    first: Any
    start: Any
    validation: Any
    progress: bool | None

    def extras(self, like: Samples, n: int) -> tuple[Array, Start | None, Samples | None]:
        """`first`, `start` and `validation`, for n samples like these."""
        first = indices("first", [] if self.first is None else self.first, n)
        start = None if self.start is None else read_start(self.start, like)
        if start:
            like = like._replace(layout=like.layout.completed_by(start.known.layout))
        validation = None if self.validation is None else validation_samples(self.validation, like)
        return first, start, validation


def _exactly(
    X: Any, Y: Any, weights: Any, settings: Settings, call: _Call, gradients: tuple[Any, Any]
) -> tuple[Expansion, GreedyInfo]:
    given = training_samples(X, Y, settings.k, "vkoga")
    samples, weights, rows = weighted(given, weights, X)
    problem = greedy_problem(samples, rows, weights, *call.extras(samples, len(given.X)))
    functionals = None
    if slopes := read_gradients(*gradients, settings.reg, given, rows, start=call.start):
        problem, functionals, reg = of_functionals(problem, settings.k, slopes, settings.reg)
        settings = settings._replace(k=functionals.as_kernel(), reg=reg)
    X, Y = (array[: problem.selectable] for array in problem.samples[:2])
    scales = output_scales(Y, call.scale)
    tol_f = max(settings.tol_f, call.tol_rel and call.tol_rel * row_norms(Y / scales).max())
    settings = settings._replace(scales=scales, tol_f=tol_f)
    limit = min(settings.max_centers or len(X), len(X))
    with Progress(call.progress, "vkoga", limit, " centres") as bar:
        try:
            selection = Selection(problem, settings, bar)
        except MemoryError as error:
            cure = "" if functionals else " Or pass working_set=True, which needs no n x N array."
            raise TooLargeError(f"{error}{cure}") from None
    rows, info, coef = selection.rows, selection.info(), None
    _warn_if_outputs_are_tiny(Y / scales if call.scale else Y, settings, info)
    if call.refit:
        own = None if problem.weights is None else problem.weights[: len(X)]
        coef = least_squares(settings.k, X[rows], X, Y, own) if len(rows) else Y[:0]
    if functionals:
        coef = selection.coefficients() if coef is None else coef
        return cast(Expansion, functionals.model(rows, coef, problem.samples.layout, None)), info
    return selection.model(coef), info


def _telling_rows(k: Kernel, block: Block) -> Block:
    """Its first row, and the first that the kernel can't take."""
    return block.take(np.unique([0, outside_domain(k, block.X).argmax()]))


def _in_rounds(
    X: Any, Y: Any, weights: Any, settings: Settings, call: _Call, size: int
) -> tuple[Expansion, GreedyInfo]:
    k = settings.k
    if is_streamable(X, Y):
        stream = Stream(X, Y, weights)
    else:
        X, Y, weights = computed_together(X, Y, weights)
        given = training_samples(X, Y, k, "vkoga")
        warn_if_misaligned(X=X, weights=weights)
        stream = Stream(given.X, given.Y, weights, given.layout)
    some = stream.fold(functools.partial(_telling_rows, k), joined)
    check_trainable(k, some.X, "vkoga", quietly=not is_streamable(X, Y), rows=some.rows)
    extremes = np.array([stream.survey.low, stream.survey.high])
    settings = settings._replace(scales=output_scales(extremes, call.scale))
    like = stream.samples(some)
    rounds = Rounds(stream, settings, size, *call.extras(like, stream.length))
    limit = min(settings.max_centers or stream.length, stream.length)
    with Progress(call.progress, "vkoga", limit, " centres") as bar:
        found = rounds.first_search(like)
        tol_f = max(settings.tol_f, call.tol_rel * found.residual)
        selection, info = rounds.select(found, tol_f, bar)
    _warn_if_outputs_are_tiny(extremes / settings.scales, settings._replace(tol_f=tol_f), info)
    model = selection.model()
    if call.refit:
        coef = refitted(model, selection.problem, stream) if len(model.centers) else model.coef
        model = selection.model(coef)
    return model, info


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
    working_set: bool | int = False,
    progress: bool | None = None,
) -> tuple[Expansion, GreedyInfo]:
    """Build a small model with a given kernel, by choosing its centres greedily.

    It interpolates on few centres, each chosen as the sample with the largest |r|^β · P^(1−β). Here
    r is the residual and P the power function of the centres so far. The model solves
    (A + reg·I) α = Y on its centres. N centres take O(nN²) time and about 8nN bytes.

    Parameters
    ----------
    X : array_like, shape (n, d)
        The inputs, with a row for each sample.
    Y : array_like, shape (n, q) or (n,)
        The outputs, with a row for each sample.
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
    working_set : bool or int
        Choose among this many rows at a time (4000 for True), which passes over all samples renew.
        Memory is then O(N²) plus the working set's, and X, Y and `weights` may be memory-mapped or
        Dask arrays. The centres are nearly as good as the exact run's, and `tol_f` is still checked
        on all samples. It can't go with `gradients`.
    progress : bool, optional
        Show a bar. By default only long runs in a terminal or notebook do.

    Returns
    -------
    model : Expansion
    info : GreedyInfo

    See Also
    --------
    crossval : Chooses its parameters.
    design : The P rule, before any outputs are known.

    References
    ----------
    G. Santin and B. Haasdonk, "Kernel methods for surrogate modeling", arXiv:1907.10556.

    D. Wirtz and B. Haasdonk, "A vectorial kernel orthogonal greedy algorithm", Dolomites Research
    Notes on Approximation 6 (2013).

    T. Wenzel, G. Santin and B. Haasdonk, "A novel class of stabilized greedy kernel approximation
    algorithms", arXiv:1911.04352, for `stabilize`.

    T. Wenzel, G. Santin and B. Haasdonk, "Analysis of target data-dependent greedy kernel
    algorithms", Constructive Approximation 57 (2023), for β.

    Examples
    --------
    >>> X = np.random.default_rng(0).random((500, 2))
    >>> model, info = ks.vkoga(X, np.sin(X @ [3, 2]), ks.kernel("gauss"), tol_f=1e-3)
    >>> info.converged, len(model.centers) < 50
    (True, True)
    """
    if patience is not None and validation is None:
        raise ValueError("patience needs a validation set: pass validation=(Xval, Yval).")
    settings = Settings(
        check_kernel(k),
        number("reg", reg, at_least=0),
        rule_exponent(rule),
        number("stabilize", stabilize, at_least=0, at_most=1),
        output_cov,
        number("tol_f", tol_f, at_least=0),
        number("tol_p", tol_p, at_least=0),
        None if max_centers is None else integer("max_centers", max_centers, 1),
        None if patience is None else integer("patience", patience, 1),
        np.ones(1),
    )
    scale, tol_rel = flag("scale", scale), number("tol_rel", tol_rel, at_least=0)
    call = _Call(scale, tol_rel, flag("refit", refit), first, start, validation, progress)
    if isinstance(working_set, bool | np.bool_):
        size = DEFAULT_SIZE * bool(working_set)
    else:
        size = integer("working_set", working_set, _SMALLEST_WORKING_SET)
    if not size:
        X, Y, weights, gradients = computed_together(X, Y, weights, gradients)
        return _exactly(X, Y, weights, settings, call, (gradients, gradient_reg))
    if gradients is not None or gradient_reg is not None:
        raise ValueError("gradients can't go with a working_set. Leave out one of them.")
    return _in_rounds(X, Y, weights, settings, call, size)
