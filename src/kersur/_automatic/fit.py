"""`fit`: one Gaussian process for all outputs, with no search for structure."""

from __future__ import annotations

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from .._checks.annotations import Seed
from .._checks.arrays import Array, Names
from .._checks.exceptions import warn
from .._checks.labels import described
from .._checks.options import fixed_seed
from .._checks.pickles import Versioned
from .._checks.samples import check_samples, check_weights
from .._checks.wrappers import computed_together
from .._gp.choice import choose_kernel, on_representatives, quick_kernel
from .._gp.dataset import Dataset, make_dataset
from .._gp.spec import Spec
from .._gp.tuning import FEWEST_SITES, scored, screening_sites
from .._kernels.algebra import Kernel
from .._models.base import with_error_model, with_layout
from .._models.encoding import Encoding
from .._models.expansion import Expansion, is_collocated, reg_of, with_box
from .._runtime.progress import Progress
from .assembly import assembled
from .candidates.process import GaussianProcess
from .config import Config, checked_goal
from .fitted import Average
from .inputs.far_inputs import warn_of_far_inputs
from .outputs.latent import OutputMap
from .shrink.thinning import thinned
from .shrink.tolerance import Tolerance
from .validation.estimate import Assessment, confirms
from .validation.folds import Folds

# An output gets a warning if a kernel of its own divides its error by so much; or by the root of
# that, if the shared one leaves more than a third of its deviation.
_FAR_BETTER = 10
# Errors below this share of an output's deviation are not worth one.
_WORTH_A_WARNING = 1e-3


@dataclasses.dataclass(frozen=True)
class FitInfo(Versioned):
    """What `fit` chose, and how good the model is likely to be.

    Attributes
    ----------
    kernel : Kernel
        With one gamma per input, in the user's units. A tiny gamma marks an input without effect.
    reg : float
        The nugget: the variance of the noise, for the weight 1, over that of the signal.
    size : int
        The number of centres.
    rmse, max : float
        Errors on samples that played no part in training the model that predicted
        them. They include the data's noise, and are NaN if there is only one distinct sample.
        Where an input has few levels, `rmse` adds the error that the kernel expects between them.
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


def _better_alone(spec: Spec, data: Dataset) -> Array:
    """Return the outputs that would be far more accurate with a kernel of their own."""
    if not spec.terms or len(spec.outputs) == 1 or len(data) < FEWEST_SITES:
        return np.zeros(0, dtype=np.intp)
    spec, data = on_representatives(spec, data.first(screening_sites(data.X.shape[1])))
    shared, found = np.sqrt(np.mean(scored(spec, data).loo_errors ** 2, axis=0)), []
    for c in np.flatnonzero(shared > _WORTH_A_WARNING).tolist():
        own = quick_kernel(spec.of_outputs([c]), data.of_outputs([c])).loo_rmse
        if shared[c] > own * _FAR_BETTER ** (0.5 if shared[c] > 1 / 3 else 1):
            found.append(spec.outputs[c])
    return np.array(found, dtype=np.intp)


def _warn_of_unserved_outputs(spec: Spec, data: Dataset, names: Names) -> None:
    if spec.unexplained:
        warn(
            f"The model gives just the mean of {described(spec.unexplained, names, 'output')}, "
            "since the shared kernel did no better. Unless that is all noise, fit it alone."
        )
    if len(outputs := _better_alone(spec, data.bulk)):
        warn(
            f"All outputs share one kernel, but {described(outputs, names, 'output')} would be far "
            "more accurate with a kernel of its own. Fit it alone."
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
    """Fit a Gaussian process (Kriging) to simulation runs, choosing its hyperparameters.

    The result is its mean, s(x) = b + Σⱼ αⱼ K(x, xⱼ). Gaussian, inverse multiquadric and Matérn
    kernels compete. Each gets a length scale per input and a nugget by maximum likelihood, on at
    most 2000 samples. Greedy selection and least squares then drop the centres that add nothing.
    Units don't matter, noise is found, and repeated points count as their weighted mean. It warns
    of a few inputs far from all others, and of outputs that the shared kernel serves badly.

    Parameters
    ----------
    X : array_like, shape (n, d)
        The inputs, with a row for each run.
    Y : array_like, shape (n, q) or (n,)
        The outputs of those runs.
    max_centers : int, optional
        The most centres. With more than 4800 samples the default is 2000, unless more are clearly
        better.
    tol : float, optional
        A target RMSE, in the outputs' units. The model is made only as large as that needs. If the
        estimate exceeds it or is in doubt, there is a warning.
    weights : array_like, shape (n,), optional
        A sample with the weight 2 counts as two, and one with 0 is dropped. Only their ratios
        matter.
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
    X, Y, weights = computed_together(X, Y, weights)
    samples = check_samples(X, Y, objects=False)
    given, layout = check_weights(weights, X, len(samples.X)), samples.layout
    goal, seed = checked_goal(max_centers, tol), fixed_seed(seed)
    data = make_dataset(
        samples.X, samples.Y, given, seed, Encoding.plain(samples.X.shape[1], layout.input_names)
    )
    warn_of_far_inputs(data)
    with Progress(progress, "fit", 3, " steps") as bar:
        spec = choose_kernel(Spec.unwarped(data), data.bulk)
        bar.advance()
        process = GaussianProcess(spec, Config(seed=seed), goal=goal).fit(data, Folds(data))
        bar.advance()
        average = Average.side_by_side([process], [process])
        (covariance,) = average.covariances
        if (
            len(data.bulk) > 1
            and isinstance(process.model, Expansion)
            and is_collocated(process.model)
        ):
            process = thinned(process, Tolerance(average, covariance, data, goal.tol), goal)
        bar.advance()
    _warn_of_unserved_outputs(covariance.spec, data, layout.output_names)

    model = process.model
    whole = assembled(average._replace(members=(process,)), data, OutputMap.plain(data))
    assert isinstance(model, Expansion)
    assessment = Assessment(whole.held_out, data)
    estimate = assessment.estimate()
    info = FitInfo(
        kernel=model.kernel,
        reg=reg_of(model),
        size=process.size,
        converged=confirms(estimate, goal.tol, "fit"),
        **estimate.plain_fields(),
    )
    model = with_box(model, samples.X[data.runs.rows[~data.far[data.runs.ids]]])
    errors = assessment.error_model()
    return with_layout(
        with_error_model(model, errors and dataclasses.replace(errors, maps=None)), layout
    ), info
