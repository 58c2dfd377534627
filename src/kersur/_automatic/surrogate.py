"""`surrogate`: reading the call, and reporting the result."""

import dataclasses
import time

import numpy as np
from numpy.typing import ArrayLike

from .._checks.annotations import Executor, Seed
from .._checks.arrays import Array, frozen
from .._checks.exceptions import warn
from .._checks.labels import described
from .._checks.options import fixed_seed, number
from .._checks.samples import Layout
from .._checks.wrappers import computed_together
from .._models.base import with_error_model
from .._models.layered import LayeredExpansion
from .._models.surrogate import Surrogate
from .._runtime.progress import Progress
from .._trainers.hermite.gradients import gradient_array, warn_of_contradictions
from .building import STEPS, Built, build
from .dataset import make_dataset
from .deadline import Deadline
from .estimate import Assessment
from .far_inputs import warn_of_far_inputs
from .job import Job
from .options import GroupChoice, WarpChoice, from_keywords, from_structure
from .reading import Reading, read, usable_weights
from .report import SurrogateInfo, report_text
from .scales import Scales
from .structure import Structure
from .thinning import checked_goal

# By this factor a run may exceed `max_time` without a warning.
_OVERRUN = 1.2


def _structure(built: Built, model: Surrogate, layout: Layout) -> Structure:
    return Structure(
        model.input_warps,
        model.output_warps,
        None if model.basis is None else len(model.basis) - 1,
        model.groups,
        tuple(part.reference.kernel for part in built.parts),
        tuple(built.data.user_reg(part.reference.reg) for part in built.parts),
        any(part.has_free_centers for part in built.parts),
        () if model.basis is None else built.separate_outputs,
        layout.input_names,
        layout.output_names,
        tuple(g for g, part in enumerate(model.expansions) if isinstance(part, LayeredExpansion)),
    )


def _info(
    built: Built,
    model: Surrogate,
    assessment: Assessment,
    reading: Reading,
    outliers: Array,
    tol: float | None,
) -> SurrogateInfo:
    layout = reading.samples.layout
    estimate = assessment.estimate(layout.input_names)
    if len(outliers):
        caveat = ". The estimate assumes that the rows which were left out are wrong"
        estimate = estimate._replace(estimate=estimate.estimate + caveat)
    info = SurrogateInfo(
        structure=_structure(built, model, layout),
        size=len(model.centers),
        outliers=frozen(outliers),
        missing=layout.shaped(frozen(reading.missing)),
        converged=estimate.confirms(tol, "surrogate"),
        _text="",
        gradient_errors=tuple(part.gradient_error for part in built.parts),
        skipped=built.skipped,
        **estimate._asdict() | {"output_rmse": layout.shaped(frozen(estimate.output_rmse))},
    )
    count, scales = len(built.data.runs.rows), Scales(built.data.runs.Y)
    if reading.subsample:
        count = reading.subsample.stream.survey.rows + len(reading.refused) - len(outliers)
    text = report_text(model, info, scales.deviation * scales.varies, count)
    return dataclasses.replace(info, _text=text)


def surrogate(
    X: ArrayLike,
    Y: ArrayLike,
    *,
    max_centers: int | None = None,
    tol: float | None = None,
    max_time: float | None = None,
    weights: ArrayLike | None = None,
    gradients: ArrayLike | None = None,
    input_warps: WarpChoice = None,
    output_warps: WarpChoice = None,
    basis: bool | int | None = None,
    groups: GroupChoice = None,
    oblique: bool | None = None,
    additive: bool | None = None,
    outliers: bool | ArrayLike | None = None,
    free_centers: bool | None = None,
    layers: bool | None = None,
    structure: Structure | None = None,
    seed: Seed = 0,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> tuple[Surrogate, SurrogateInfo]:
    """Build a surrogate model from simulation runs, choosing its form and hyperparameters.

    It starts from a Gaussian process for each output, as `fit` gives it. It then tries warps, sums
    and oblique directions, and keeps a change only if that predicts held-out samples better. Last,
    a small layered model challenges the result. The model is s(x) = g⁻¹(B · e(h(x))), with the
    warps h and g, the kernel expansions e, and for a field the basis B. The options from
    `input_warps` to `layers` each decide one thing; None leaves it to the search, and False turns
    it off.

    Parameters
    ----------
    X : array_like, shape (n, d)
        The inputs, with a row for each run. The names of a frame's columns are kept.
    Y : array_like, shape (n,), (n, q) or (n, ...)
        The outputs. Results have the shape of one of its rows. NaN marks a missing value. Of very
        many samples, 60,000 choose the model and all fit its coefficients. Then X, Y and `weights`
        may be memory-mapped or Dask arrays, which are never held whole unless there are
        `gradients`.
    max_centers : int, optional
        The most centres, in all expansions and layers together.
    tol : float, optional
        A target RMSE, in the outputs' units. The model is made only as large as that needs. If the
        estimate exceeds it or is in doubt, there is a warning.
    max_time : float, optional
        The seconds that training may take. The search then uses fewer samples and stops early, and
        the report says what it skipped. So the result depends on the machine's speed. There is a
        warning if even the smallest useful run takes longer.
    weights : array_like, shape (n,), optional
        A sample with the weight 2 counts as two, and one with 0 is dropped. Only their ratios
        matter.
    gradients : array_like, optional
        ∂Y/∂X, shaped as `jacobian` gives it, with NaN for any that is unknown. They are used for
        each output that they help, and `info` tells how inexact they are.
    input_warps, output_warps : "log", list or dict, optional
        For each column, by position or by name: None, "log" or a `Warp`. Beyond the samples, the
        logarithm of an input goes on along its tangent, so every finite point has a finite value.
        An output that is positive over two decades or more stays positive.
    basis : bool or int, optional
        Whether to use a reduced basis (POD), or its rank. By default over 24 outputs get one, but
        for those that a kernel of their own predicts better.
    groups : bool, "shared", "separate" or list of lists, optional
        The outputs that share a kernel and its centres, by position or by name. True means all of
        them, and False none.
    oblique, additive : bool, optional
        Whether to use a matrix gamma, and whether a sum of one-input kernels.
    outliers : bool or sequence of int, optional
        The rows to leave out. By default, gross outliers are looked for, and get a warning.
    free_centers : bool, optional
        Whether to move the centres as `compress` does. By default, if `max_centers` or `tol` asks
        for a small model. Also if that is as accurate, for over 40,000 samples.
    layers : bool, optional
        Whether to use a `LayeredExpansion`, a small kernel network that can follow fronts and
        peaks. By default one is used where it is more accurate, or as accurate and much smaller.
        That takes about 150 samples to show, and is not tried if `oblique`, `free_centers` or
        `additive=True` is given. A layered model learns nothing from `gradients`.
    structure : Structure, optional
        The `info.structure` of an earlier call, which takes the place of the search. The length
        scales and the noise are tuned again, and named columns may be in any order. The shift or
        knee of an output's warp moves if the new values need that; a plain logarithm stays.
    seed : int
        For the folds and the subsamples.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where outputs and candidates are tried. By default, on this process's threads.
    progress : bool, optional
        Show a bar. By default only long runs in a terminal or notebook do.

    Returns
    -------
    model : Surrogate
    info : SurrogateInfo
        Print it for a report.

    See Also
    --------
    fit : One plain expansion.
    interval : How far to trust its predictions.

    References
    ----------
    C. E. Rasmussen and C. K. I. Williams, *Gaussian Processes for Machine Learning*, MIT Press
    (2006).

    J. S. Hesthaven, G. Rozza and B. Stamm, *Certified Reduced Basis Methods for Parametrized
    Partial Differential Equations*, Springer (2016), for the basis.

    Examples
    --------
    >>> x = np.geomspace(1e-3, 1e3, 25)
    >>> model, info = ks.surrogate(x, np.sin(np.log(x) / 2))
    >>> model.input_warps[0].kind, info.rmse < 1e-3
    ('log', True)
    """
    started = time.perf_counter()
    max_time = None if max_time is None else number("max_time", max_time, above=0)
    deadline, goal, seed = (
        Deadline.after(max_time),
        checked_goal(max_centers, tol),
        fixed_seed(seed),
    )
    if gradients is not None:
        X, Y, weights, gradients = computed_together(X, Y, weights, gradients)
    reading = read(X, Y, weights, outliers, gradients is None, seed, executor)
    samples, layout = reading.samples, reading.samples.layout
    finds_outliers = outliers is None or outliers is True or outliers is np.True_
    usable = usable_weights(reading, finds_outliers)
    slopes = None if gradients is None else gradient_array(gradients, samples)
    data = make_dataset(samples.X, samples.Y, usable, seed, layout.input_names, slopes)
    if slopes is not None:
        warn_of_contradictions(samples.take(rows := np.sort(data.runs.rows)), slopes[rows])
    keywords = {
        "input_warps": input_warps,
        "output_warps": output_warps,
        "basis": basis,
        "groups": groups,
        "oblique": oblique,
        "additive": additive,
        "free_centers": free_centers,
        "layers": layers,
    }
    if structure is None:
        options = from_keywords(data.X, data.runs.Y, layout, **keywords)
    else:
        options = from_structure(structure, data.X, data.runs.Y, layout, **keywords)

    with Progress(progress, "surrogate", STEPS, " steps") as bar:
        own_time = deadline.share(0.6) if reading.subsample else deadline
        built = build(Job(data, options, goal, seed, own_time, executor, bar), finds_outliers)
    stages, bulk = built.stages, built.data
    box = np.array([bulk.X.min(axis=0), bulk.X.max(axis=0)])
    model = Surrogate(*stages, layout, box)  # type: ignore[arg-type]
    assessment = Assessment(stages, built.parts, built.data, built.holdout, built.basis_optimism)
    model, left_out = (
        with_error_model(model, assessment.error_model()),
        reading.left_out(built.data),
    )
    if reading.subsample:
        inliers = np.sort(built.data.runs.rows) if finds_outliers else None
        may_grow = goal.max_centers is None and goal.tol is None and max_time is None
        parts, more = reading.subsample.refitted(model, inliers, may_grow, deadline)
        model, left_out = (
            dataclasses.replace(model, expansions=tuple(parts)),
            np.union1d(left_out, more),
        )
    info = _info(built, model, assessment, reading, left_out, goal.tol)

    warn_of_far_inputs(built.data, layout.input_names, reading.rows)
    if finds_outliers and len(info.outliers):
        warn(
            f"surrogate left out {described(info.outliers.tolist(), None, 'row')} as gross "
            "outliers. If they are right, pass outliers=False."
        )
    if max_time is not None and (seconds := time.perf_counter() - started) > _OVERRUN * max_time:
        warn(
            f"surrogate exceeded max_time={max_time:g}: the smallest useful run on these data took "
            f"{seconds:.2g} s."
        )
    return model, info
