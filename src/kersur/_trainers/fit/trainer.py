"""`fit`: units, the error estimate, and the report."""

import dataclasses
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._checks.annotations import Seed
from ..._checks.arrays import Array, Names, row_norms
from ..._checks.exceptions import ConvergenceWarning, warn
from ..._checks.labels import described
from ..._checks.options import integer, number, random_generator
from ..._checks.pickles import Versioned
from ..._checks.samples import check_samples, weighted
from ..._kernels.algebra import Kernel
from ..._models.base import values_at, with_layout
from ..._models.expansion import Expansion, reg_of
from ..._models.metrics import rms
from ..._runtime.progress import Progress
from .calibration import HeldOut, calibrated, with_added_errors
from .choice import Hint, KernelChoice
from .estimate import OVERLOOKED, Blindness, blindness, overlooked_errors
from .folds import held_out_folds
from .scales import far_entries
from .sites import Merged, Sites, merged
from .sizing import DENSE_SAMPLES, SizeGoal
from .tuning import MOST_SAMPLES

# Up to here, the samples that were held out matter enough to tune again with them.
RETUNED_SAMPLES = 800
# Up to here, they matter enough to train again with them.
RETRAINED_SAMPLES = 7000


@dataclasses.dataclass(frozen=True)
class FitInfo(Versioned):
    """What `fit` chose, and how good the model is likely to be.

    Attributes
    ----------
    kernel : Kernel
        With one gamma per input, in the user's units. A tiny gamma marks an input without effect.
    reg : float
        The regularisation: the variance of the noise over that of the signal.
    size : int
        The number of centres.
    rmse, max : float
        Errors on samples that played no part in choosing or training the model that predicted
        them. They include the data's noise, and are NaN if there is only one distinct sample.
        Where an input has few levels, `rmse` adds the error that the kernel expects between them.
        It also adds that of leaving out each sample in turn, if that is over twice as large.
    output_rmse : tuple of float
        The same for each output.
    estimate : str
        How those were measured, and any reason to doubt them.
    representative : bool
        False if held-out samples can't speak for the space between the samples.
    converged : bool
        False if `tol` was given, and `rmse` exceeds it or is not representative.
    """

    kernel: Kernel
    reg: float
    size: int
    rmse: float
    max: float
    estimate: str
    converged: bool
    output_rmse: tuple[float, ...] = ()
    representative: bool = True


class Fitted(NamedTuple):
    model: Expansion
    choice: KernelChoice
    predicted: Array  # at each site, by a model that didn't know it; NaN for the others
    method: str
    losses: Array  # the RMSE of each output's thinning, where those predictions lack it


def fit_sites(
    data: Merged,
    far: Array,
    goal: SizeGoal,
    rng: "np.random.Generator",
    progress: bool | None,
    hint: Hint | None = None,
) -> Fitted:
    sites, n = data.sites, len(far)
    folds, method = held_out_folds(data.groups)
    predicted, bulk = np.full(sites.Y.shape, np.nan), sites.take(~far)
    # Unless asked for, thinning changes the error too little to be worth repeating.
    trial_goal = goal._replace(thin=goal.max_centers is not None or goal.tol is not None)
    with Progress(progress, "fit", 2 * len(folds) + 1, " stages") as bar:
        for rows in folds:
            kept = np.delete(np.arange(n), rows)
            choice = KernelChoice(sites.take(kept), far[kept], hint)
            bar.advance()
            model, losses = choice.model(sites.take(kept), far[kept], trial_goal, rng)
            predicted[rows] = values_at(model, sites.X[rows])
            bar.advance()
        starts_anew = n <= RETUNED_SAMPLES or len(folds) != 1 or not choice.suits(bulk)
        if starts_anew:
            choice = KernelChoice(sites, far, hint)
        elif n - len(folds[0]) < MOST_SAMPLES:
            choice.refine(bulk)
        if starts_anew or n <= RETRAINED_SAMPLES:
            model, losses = choice.model(sites, far, goal, rng)
        bar.advance()
    return Fitted(model, choice, predicted, method, losses * (not trial_goal.thin))


def warn_of_far_inputs(far: Array, X: Array, names: Names, rows: Array | None = None) -> None:
    """`rows` are the user's numbers of the samples."""
    if far.any():
        row, column = np.argwhere(far)[0]
        warn(
            "X has values far from all others in "
            f"{described(np.flatnonzero(far.any(axis=0)), names, 'input')}, such as "
            f"{X[row, column]:g} in row {row if rows is None else rows[row]}. The kernel and the "
            "error estimate are for the other rows. If such a value marks a missing one, drop its "
            "row."
        )


def _warn_of_unserved_outputs(choice: KernelChoice, bulk: Sites, names: Names) -> None:
    if len(outputs := choice.abandoned_outputs()):
        warn(
            f"The model gives just the mean of {described(outputs, names, 'output')}, since the "
            "shared kernel did no better. Unless that is all noise, fit it alone."
        )
    if len(outputs := choice.outputs_better_alone(bulk)):
        warn(
            f"All outputs share one kernel, but {described(outputs, names, 'output')} would be far "
            "more accurate with a kernel of its own. Fit it alone."
        )


def doubt(blind: Blindness, names: Names, held_out: float) -> str:
    if len(blind.inputs):
        return (
            f". They can't speak for the space between the few levels of "
            f"{described(blind.inputs, names, 'input')}: at the levels the RMSE is {held_out:.3g}, "
            "and the rest is the kernel's guess"
        )
    return (
        ". They can't speak for the gaps between the samples, which lie in clusters or along "
        "tracks: there the kernel expects an RMSE of at least "
        f"{np.hypot(held_out, rms(blind.hidden[None])):.3g}"
    )


def _report(
    fitted: Fitted,
    bulk: Sites,
    errors: Array,
    blind: Blindness | None,
    names: Names,
    tol: float | None,
) -> FitInfo:
    """`errors` has a row for each sample that was held out."""
    if len(errors) == 0:
        errors = np.full((1, fitted.model.q), np.nan)
    by_output = np.array([rms(column[:, None]) for column in errors.T])
    overlooked = overlooked_errors(fitted.choice, bulk, by_output)
    by_output = np.hypot(by_output, overlooked)
    estimate = fitted.method + OVERLOOKED * bool(overlooked.any())
    estimate += doubt(blind, names, rms(errors)) if blind else ""
    if blind and len(blind.inputs):
        by_output = np.hypot(by_output, blind.hidden)
    rmse, model = rms(by_output[None]), fitted.model
    largest = max(float(row_norms(errors).max()), rmse)
    converged = tol is None or (rmse <= tol and not blind)
    if not converged:
        warn(
            f"fit can't tell whether it reached tol={tol:g}. Its estimate comes from {estimate}."
            if blind
            else f"fit did not reach tol={tol:g}: the estimated RMSE is {rmse:.3g}. That takes "
            "more samples, more centres, or less noise.",
            ConvergenceWarning,
        )
    size, each = len(model.centers), tuple(by_output.tolist())
    return FitInfo(
        model.kernel, reg_of(model), size, rmse, largest, estimate, converged, each, not blind
    )


def fit(
    X: ArrayLike,
    Y: ArrayLike,
    *,
    max_centers: int | None = None,
    tol: float | None = None,
    weights: ArrayLike | None = None,
    seed: Seed = 0,
    progress: bool | None = None,
) -> tuple[Expansion, FitInfo]:
    """Train s(x) = b + Σⱼ αⱼ K(x, xⱼ), choosing the kernel, its gammas, reg and the size itself.

    Gaussian, inverse multiquadric and Matérn kernels compete. Each gets a gamma per input and a reg
    by maximum likelihood, on at most 2000 samples. Greedy selection and least squares then drop the
    centres that add nothing. Units don't matter, noise is found, and repeated points count as
    their weighted mean. It warns of a few inputs far from all others, and of outputs that the
    shared kernel serves badly.

    Parameters
    ----------
    X : array_like, shape (n, d)
    Y : array_like, shape (n, q) or (n,)
    max_centers : int, optional
        The most centres. With more than 4800 samples the default is 2000, unless more are clearly
        better.
    tol : float, optional
        A target RMSE, in the outputs' units. The model is made only as large as that needs. If the
        estimate exceeds it or is in doubt, there is a warning.
    weights : array_like, shape (n,), optional
        A sample with the weight 2 counts as two, and one with 0 is dropped.
    seed : int
        For the subsamples.
    progress : bool, optional
        Show a bar. By default only long runs in a terminal or notebook do.

    Returns
    -------
    model : Expansion
    info : FitInfo

    See Also
    --------
    surrogate : Also finds warps, a kernel per output, a basis and outliers.
    compress : Makes its model smaller.

    References
    ----------
    C. E. Rasmussen and C. K. I. Williams, *Gaussian Processes for Machine Learning*, MIT Press
    (2006).

    Examples
    --------
    >>> X = np.random.default_rng(0).random((80, 2)) * [1e-3, 500]
    >>> model, info = ks.fit(X, np.sin(3000 * X[:, 0]) + X[:, 1] / 500)
    >>> info.rmse < 1e-3
    True
    """
    given = check_samples(X, Y, objects=False)
    (X, Y, layout), weights, rows = weighted(given, weights, X)
    weights = np.ones(len(X)) if weights is None else weights
    if max_centers is not None:
        max_centers = integer("max_centers", max_centers, 1)
    if tol is not None:
        tol = number("tol", tol, at_least=0)
    rng = random_generator(seed)
    data = merged(X, Y, weights, rng)
    entries = far_entries(data.sites.X)
    far = np.asarray(entries.any(axis=1))
    bulk = data.sites.take(~far)
    marked = np.full(given.X.shape, False)
    marked[rows] = entries[data.site_of]
    warn_of_far_inputs(marked, given.X, layout.input_names)
    fitted = fit_sites(
        data, far, SizeGoal(max_centers, tol, len(far) > DENSE_SAMPLES), rng, progress
    )
    _warn_of_unserved_outputs(fitted.choice, bulk, layout.output_names)

    # Against the samples themselves, since their means hide some of the noise.
    tested = (~np.isnan(fitted.predicted[:, 0]) & ~far)[data.site_of]
    errors = fitted.predicted[data.site_of[tested]] - Y[tested]
    distinct = np.r_[True, np.diff(data.groups) > 0] & ~far
    blind = blindness(fitted.choice, data.sites.take(distinct), rng)
    held_out = HeldOut(
        data.site_of[tested], with_added_errors(errors, fitted.losses), weights[tested]
    )
    model = calibrated(fitted.model, fitted.model, data, ~far, held_out)
    if tested.any():
        errors = errors * np.sqrt(weights[tested] / weights[tested].mean())[:, None]
    return with_layout(model, layout), _report(fitted, bulk, errors, blind, layout.input_names, tol)
