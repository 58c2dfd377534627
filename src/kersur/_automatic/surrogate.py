"""`surrogate`: reading the call, and training on each level of runs in turn."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from .._checks.annotations import Executor, Seed
from .._checks.exceptions import warn
from .._checks.labels import described
from .._checks.options import fixed_seed, number
from .._models.surrogate import Surrogate
from .._runtime.budget import Budget, current_budget
from .._runtime.progress import Progress
from .._runtime.tasks import working_on
from .config import SizeGoal, checked_goal
from .inputs.cases import warn_of_tracks
from .inputs.columns import Categories, OutputBounds, Periods
from .inputs.failed import with_failed_as_nan
from .inputs.levels import Coarse, checked_levels, shared_output_warps
from .inputs.options import GroupChoice, WarpChoice, checked_config
from .inputs.training_data import is_automatic, training_data
from .pipeline import STEPS, trained
from .report import SurrogateInfo
from .structure import Structure
from .validation.estimate import confirms

# By this factor a run may exceed `max_time` without a warning.
_OVERRUN = 1.2
# The coarse runs show the shape, so their model gets this share of the centres and of the time.
_COARSE_SHARE = 0.7


def _warn_of_outliers(info: SurrogateInfo, is_coarse: bool) -> None:
    if len(info.outliers):
        rows = described(info.outliers.tolist(), None, "row") + " of the coarse runs" * is_coarse
        warn(
            f"surrogate left out {rows} as gross outliers. If they are right, its RMSE is "
            f"{info.rmse_with_outliers:.3g} and not {info.rmse:.3g}: then pass "
            f"{'a model of them with ' * is_coarse}outliers=False."
        )


def surrogate(
    X: ArrayLike,
    Y: ArrayLike,
    *,
    max_centers: int | None = None,
    tol: float | None = None,
    max_time: float | None = None,
    weights: ArrayLike | None = None,
    gradients: ArrayLike | None = None,
    failed: Sequence[float | str] | None = None,
    hold_out_by: ArrayLike | None = None,
    categories: Categories = None,
    periods: Periods = None,
    output_bounds: OutputBounds = None,
    coarse: Coarse = None,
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

    Its candidates are Gaussian processes, with and without warps, sums and oblique directions, and
    small layered models. Each is a function s(x) = g⁻¹(B · e(h(x))), with the warps h and g, the
    kernel expansions e, and for a field the basis B. The result is their average, with weights from
    cross validation. It is then made smaller while that costs under 5% of its error. The options
    from `input_warps` to `layers` each decide one thing; None leaves it to the data, and False
    turns it off.

    Parameters
    ----------
    X : array_like, shape (n, d)
        The inputs, with a row for each run. The names of a frame's columns are kept. A column of
        text is a category.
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
    failed : list of float or str, optional
        The numbers or texts that mark a failed run in Y, such as ``[-999, "no convergence"]``.
        Those cells count as NaN. The model remembers the runs that have one, or only NaN: near
        them `in_range` is false, and `design` proposes no more.
    hold_out_by : array_like, shape (n,), optional
        A label for each row, such as its case or trajectory. Rows with one label are held out
        together, so the errors and the intervals are those for a new case. Without it, rows that
        lie on tracks get a warning.
    categories : list of int or str, optional
        Numeric columns of X that are really labels. Text and categorical columns need no entry.
    periods : dict, optional
        The period of each input that has one, by position or by name, such as ``{"angle": 360}``.
        Values and derivatives then repeat exactly.
    output_bounds : (low, high) or dict, optional
        The values and intervals are clipped to these. A dict has a pair for some outputs, by
        position or by name. Either end may be None.
    coarse : (X, Y), Model or list, optional
        Runs of a cheaper simulation with the same inputs and outputs, at any points. The model is
        then a multiple of theirs plus a correction, as far as that predicts the fine runs better.
        It may also be a trained model, or a list of levels from the coarsest to the finest.
        `weights`, `gradients`, `outliers` and `structure` are for the fine runs.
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
        peaks. By default they are candidates from 150 samples on, unless `oblique`, `free_centers`
        or `additive=True` is given. With True, they alone are used.
    structure : Structure, optional
        The `info.structure` of an earlier call, which takes the place of the search. The length
        scales and the noise are tuned again, named columns may be in any order, and categories may
        have other levels. The shift or knee of an output's warp moves if the new values need that.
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
    report : A page on which a colleague can judge the model.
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
    goal, seed = checked_goal(max_centers, tol), fixed_seed(seed)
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
    columns: dict[str, Any] = {"categories": categories, "periods": periods, "executor": executor}
    bar = Progress(progress, "surrogate", STEPS, " steps")
    with bar, Budget.of(max_time), working_on(executor, bar.redraw):
        Y, marked = with_failed_as_nan(Y, failed)
        base, levels = checked_levels(coarse, X, Y, failed)
        if levels and output_warps is None:
            output_warps = shared_output_warps([Y, *(outputs for _, outputs in levels)])
        for position, level in enumerate(levels):
            share = _COARSE_SHARE ** (len(levels) - position)
            finer = [each for each, _ in levels[position + 1 :]]
            own = SizeGoal(
                goal.max_centers and max(int(share * goal.max_centers), 1),
                goal.tol and share * goal.tol,
            )
            reading, data = training_data(
                *level, seed, coarse=base, finer_inputs=[*finer, X], **columns
            )
            form = keywords | {"output_warps": output_warps}
            config = checked_config(data, reading, form, goal=own, seed=seed, finds_outliers=True)
            with current_budget().share(share):
                base, info = trained(reading, data, config, bar, base)
            _warn_of_outliers(info, is_coarse=True)
        runs: dict[str, Any] = {"weights": weights, "gradients": gradients, "outliers": outliers}
        runs |= {"marked": marked, "hold_out_by": hold_out_by}
        reading, data = training_data(X, Y, seed, coarse=base, **runs, **columns)
        config = checked_config(
            data,
            reading,
            keywords,
            structure,
            output_bounds,
            goal=goal,
            seed=seed,
            finds_outliers=is_automatic(outliers),
        )
        model, info = trained(reading, data, config, bar, base)
    info = dataclasses.replace(info, converged=confirms(info, goal.tol, "surrogate"))
    warn_of_tracks(data)
    if config.finds_outliers:
        _warn_of_outliers(info, is_coarse=False)
    if max_time is not None and (seconds := time.perf_counter() - started) > _OVERRUN * max_time:
        warn(
            f"surrogate exceeded max_time={max_time:g}: the smallest useful run on these data took "
            f"{seconds:.2g} s."
        )
    return model, info
