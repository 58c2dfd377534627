"""The vectorial kernel orthogonal greedy algorithm."""

import dataclasses
from typing import Any

import numpy as np

from ._arrays import Array, frozen, indices, magnitude, row_norms
from ._errors import rms
from ._expansion import Expansion
from ._greedy import GreedyRun, SeparableRun, rule_exponent
from ._kernels import Kernel
from ._least_squares import least_squares
from ._options import flag, integer, number
from ._progress import Progress
from ._samples import Samples, output_scales, paired_like, training_samples
from ._separable import directions
from ._warm_start import check_start, with_centers


@dataclasses.dataclass(frozen=True, eq=False)
class History:
    """One entry per step of a greedy run, as it stood after that step, in the training units.

    Attributes
    ----------
    residual : ndarray
        The largest 2-norm of a residual, over the samples not yet chosen.
    power : ndarray
        The largest power function over those samples, for the kernel K + reg·δ; not squared.
    native_norm : ndarray
        The model's norm for that kernel.
    validation : ndarray or None
        The RMSE on the validation set, if there is one.
    """

    residual: Array
    power: Array
    native_norm: Array
    validation: Array | None = None

    def __len__(self) -> int:
        return len(self.residual)

    def __repr__(self) -> str:
        return f"History({len(self)} steps)"


@dataclasses.dataclass(frozen=True, eq=False)
class GreedyInfo:
    """What `vkoga` did.

    Attributes
    ----------
    indices : ndarray
        The rows that became centres, in order. A centre of `start` that is no row has −1.
    stop : str
        Why it stopped, as a sentence that starts with "tol_f", "tol_p", "max_centers", "rank",
        "samples" or "validation".
    converged : bool
        Whether the tolerance on the residual was met.
    history : History
    """

    indices: Array = dataclasses.field(repr=False)
    stop: str
    converged: bool
    history: History


_REASONS = {
    "tol_f": "the residual met the tolerance",
    "samples": "every sample is a centre",
    "tol_p": "the power function fell below tol_p, which caps the kernel's numerical rank",
    "max_centers": "the limit on centres was reached",
    "rank": "the kernel's numerical rank was reached",
    "validation": "the validation error stopped improving",
}


def _report(
    run: GreedyRun, reason: str, rows: Array, unmet: str, validation: Array | None = None
) -> GreedyInfo:
    """`unmet` describes the tolerance that was missed, if one was."""
    residual, power = run.maxima()
    steps = row_norms(run.newton_coefficients())
    unit = magnitude(steps)
    norms = unit * np.sqrt(np.cumsum((steps / unit) ** 2))
    history = History(frozen(residual[1:]), frozen(power[1:]), frozen(norms), validation)
    stop = f"{reason}: {_REASONS[reason]} (N = {len(rows)})"
    if unmet:
        stop += f", with the tolerance unmet: {unmet}"
    return GreedyInfo(frozen(rows), stop, not unmet, history)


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
    return paired_like(validation[0], validation[1], samples, ("Xval", "Yval"))


def vkoga(
    X: Any,
    Y: Any,
    k: Kernel,
    *,
    rule: str | float = "f",
    reg: float = 0,
    tol_f: float = 1e-6,
    tol_p: float = 1e-12,
    max_centers: int | None = 1000,
    scale: bool = False,
    tol_rel: float = 0,
    stabilize: float = 0,
    first: Any = None,
    start: Expansion | None = None,
    validation: tuple[Any, Any] | None = None,
    patience: int | None = None,
    refit: bool = False,
    output_cov: Any = None,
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
    samples = training_samples(X, Y, k, "vkoga")
    n = len(samples.X)
    reg, tol_p = number("reg", reg, at_least=0), number("tol_p", tol_p, at_least=0)
    tol_f, tol_rel = number("tol_f", tol_f, at_least=0), number("tol_rel", tol_rel, at_least=0)
    scale, refit = flag("scale", scale), flag("refit", refit)
    if patience is not None:
        patience = integer("patience", patience, 1)
        if validation is None:
            raise ValueError("patience needs a validation set: pass validation=(Xval, Yval).")

    given = np.zeros(0, dtype=np.intp) if first is None else indices("first", first, n)
    inherited, tail = given[:0], None
    if start is not None:
        samples, inherited = with_centers(samples, check_start(start, samples, "vkoga"))
        given, tail = given[~np.isin(given, inherited)], start._tail
    selectable = len(samples.X)
    limit = selectable if max_centers is None else integer("max_centers", max_centers, 1)
    if len(given) + len(inherited) > limit:
        raise ValueError(
            f"first and start hold {len(given) + len(inherited)} centres, but max_centers is "
            f"{limit}. Raise it: it counts them too."
        )
    if validation is not None:
        samples = samples.joined(_validation_samples(validation, samples))

    X, Y = samples.X, samples.Y - tail.values(samples.X) if tail else samples.Y
    scales = output_scales(Y[:selectable], scale)
    targets = Y / scales if scale else Y
    if tol_rel:
        tol_f = max(tol_f, tol_rel * row_norms(targets[:selectable]).max())
    options: dict[str, Any] = {
        "reg": reg,
        "limit": limit,
        "beta": rule_exponent(rule),
        "stabilize": number("stabilize", stabilize, at_least=0, at_most=1),
        "selectable": selectable,
    }
    collocated = not refit
    if output_cov is None:
        run = GreedyRun(k, X, targets, **options)
    else:
        frame = directions(output_cov, targets[:selectable], reg)
        run = SeparableRun(k, X, targets, frame, **options)
        reg, collocated = reg / frame.weights[0], collocated and reg == 0

    monitor = None if validation is None else _Validation(run, patience)
    with Progress(progress, "vkoga", run.limit, " centres") as bar:
        run.force(inherited, monitor)
        if skipped := run.force(given, monitor):
            raise ValueError(
                f"first holds row {skipped[0]}, which repeats or depends on the centres before "
                "it. Leave it out, or raise reg."
            )
        reason = run.run(tol_f, tol_p, monitor, bar)

    size = run.size
    if monitor and patience:
        size = min(size, max(monitor.best_size, len(given) + len(inherited)))
        reason = "validation" if size < run.size else reason
    rows = run.indices[:size]
    if refit and size:
        coef = least_squares(k, X[rows], X[:selectable], Y[:selectable])
    else:
        coef = run.coefficients(size) * scales
    residual = run.maxima()[0][size]
    unmet = f"the largest residual is {residual:.3g}" if residual > tol_f else ""
    errors = frozen(np.array(monitor.errors)) if monitor else None
    info = _report(run, reason, np.where(rows < n, rows, -1), unmet, errors)
    return Expansion(k, X[rows], coef, samples.layout, tail, reg, collocated), info
