"""`compress`: free centres for a model that the user has already."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._checks.annotations import Executor, Floats, Integers, Seed
from .._checks.arrays import Array, frozen, row_norms
from .._checks.options import fixed_seed
from .._checks.pickles import Versioned
from .._gp.dataset import Dataset, make_dataset
from .._gp.spec import Spec
from .._kernels.algebra import Kernel, unscaled
from .._models.base import Model, layout_of, recorded_box, tree_of, with_error_model, with_layout
from .._models.expansion import check_expansion
from .._models.layered import LayeredExpansion
from .._models.surrogate import (
    Surrogate,
    encoding_of,
    failures_of,
    is_nested,
    stages_of,
    with_failures,
)
from .._models.tree import WeightedSum
from .._models.views import leaf_model
from .._runtime.progress import Progress
from .._runtime.tasks import working_on
from .assembly import assembled
from .config import MARGIN, Config, SizeGoal, checked_goal
from .fitted import Average
from .inputs.reading import read_for_model
from .outputs.latent import OutputMap
from .shrink.free_centers.compression import FEWEST_SITES, Compressed, can_move
from .shrink.given_model import as_average
from .shrink.network import network_student
from .shrink.students import error_factors, error_of, kernel_student, shared_goals
from .shrink.teacher import Teacher
from .validation.estimate import Assessment, confirms
from .validation.folds import Folds

Compressible = TypeVar("Compressible", bound=Model)


@dataclasses.dataclass(frozen=True, eq=False)
class CompressionInfo(Versioned):
    """What `compress` did. Errors are in the outputs' units, and include the data's noise.

    Attributes
    ----------
    kernel : Kernel
        That of the small model; for a surrogate, that of its first expansion.
    size : int
        The number of centres.
    rmse_before, rmse : float
        On held-out samples, of the given model and of the small one, as in `FitInfo`. If the given
        model has seen them, it is that of a like model which has not. The final model learns from
        them too.
    sizes, errors : ndarray
        The curve: each number of centres that was tried, and the RMSE with it on one fold. For
        several expansions, it has just the result.
    method : {"moved", "thinned", "unchanged"}
        Whether the centres are free, or samples, or those of the given model since nothing smaller
        was good enough.
    max, output_rmse, estimate, representative, converged
        As in `FitInfo`.
    """

    kernel: Kernel
    size: int
    rmse_before: float
    rmse: float
    sizes: Integers = dataclasses.field(repr=False)
    errors: Floats = dataclasses.field(repr=False)
    method: Literal["moved", "thinned", "unchanged"]
    estimate: str
    converged: bool
    max: float = math.nan
    output_rmse: tuple[float, ...] = ()
    representative: bool = True


def _has_coarse_part(model: Surrogate) -> bool:
    """Such a model adds functions, where any other only averages them or puts them side by side."""
    if is_nested(model):
        sums = (
            n for n in tree_of(model).walk() if isinstance(n, WeightedSum) and not leaf_model(n)
        )
        return any(not np.allclose(np.bincount(node.targets, node.weights), 1) for node in sums)
    modes = None if model.basis is None else model.basis[:-1]
    return modes is not None and len(modes) > np.linalg.matrix_rank(
        modes / (row_norms(modes)[:, None] + 1e-300)
    )


def _check_compressible(model: object) -> None:
    if isinstance(model, Surrogate):
        if _has_coarse_part(model):
            raise ValueError(
                "compress can't take a model that has learned from coarse runs, since it has only "
                "the fine ones. Give max_centers or tol to surrogate instead."
            )
        return
    k = (expansion := check_expansion(model, "compress")).kernel
    if "gamma" not in unscaled(k)[1].parameters or unscaled(k)[1].parameters.get("k") == 0:
        raise TypeError(
            "compress needs one differentiable radial kernel, but the model has "
            f"{expansion.kernel!r}. Train with fit, or with a kernel such as gauss or matern."
        )


def _smaller(teacher: Teacher, goal: SizeGoal, units: Array, config: Config) -> Compressed:
    """A layered model gets a layered student. An average gets that or an expansion."""
    (given,), data = teacher.members, teacher.data
    options = [Compressed(given, "unchanged", {})]
    is_network = isinstance(given.model, LayeredExpansion)
    if not can_move(teacher):
        return options[0]
    if not is_network:
        options.append(kernel_student(teacher, given, goal, units, config))
    if not given.is_layered:
        return options[-1]

    def error(option: Compressed) -> float:
        own = Average.side_by_side([option.student], ())
        factors = error_factors(teacher.average, data, units, goal)[: own.weights.shape[1]]
        return error_of(own, data, factors * own.weights[0])

    most = goal.max_centers or given.size
    if not is_network or given.size > most or error(options[0]) < MARGIN * (goal.tol or 0):
        starts = [Spec(given.outputs, given.input_warps, given.output_warps)] * is_network
        own, factors = goal._replace(max_centers=min(most, given.size)), units[teacher.outputs]
        if student := network_student(teacher, [teacher.covariance], own, factors, config, starts):
            options.append(Compressed(student, "moved", {}))
    enough = goal.tol or (0 if goal.max_centers else 1.2 * error(options[0]))
    allowed = [option for option in options if option.student.size <= most] or options
    return min(allowed, key=lambda option: (max(error(option), enough), option.student.size))


def _curve(
    results: list[Compressed], given: Average, data: Dataset, latent: Dataset, output_map: OutputMap
) -> dict[int, float]:
    if len(results) > 1:
        return {}
    ((student, _, trials),), (covariance,), curve = results, given.covariances, {}
    for size, values in trials.items():
        predicted = covariance.folds.no_predictions(values.shape[1])
        predicted[covariance.folds.split(covariance.data)[1].ids] = values
        trial = given._replace(members=(student._replace(out_of_fold=predicted, changes=None),))
        curve[size] = Assessment(assembled(trial, latent, output_map).held_out, data).rmse()
    return curve


def compress(
    model: Compressible,
    X: ArrayLike,
    Y: ArrayLike,
    *,
    max_centers: int | None = None,
    tol: float | None = None,
    weights: ArrayLike | None = None,
    seed: Seed = 0,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> tuple[Compressible, CompressionInfo]:
    """Make a model smaller and quicker, by moving its centres to where they do most good.

    It minimises Σᵢ ‖b + Σⱼ αⱼ φ(‖A(xᵢ − zⱼ)‖) − yᵢ‖² over α, b, z and A. Without a `tol`, the
    outputs' units play no part in that sum. The centres z need not be samples. The family φ
    may change, and A becomes a full matrix where that wins. The given model's values between the
    samples keep the small one from bending there. Held-out samples decide when to stop. With
    neither `max_centers` nor `tol`, the result is the smallest model that is about as accurate as
    the given one.

    Parameters
    ----------
    model : Expansion or Surrogate
        An expansion must have one differentiable radial kernel. A surrogate keeps its warps, groups
        and basis, and each of its expansions is compressed. A layered one is trained anew, if the
        limits call for a smaller one. An average gives one expansion or layered model for each
        group.
    X : array_like, shape (n, d)
        The inputs that it was trained on, or others like them.
    Y : array_like, shape (n, q) or (n,)
        The outputs of those runs. Of very many, 60,000 move the centres and all fit the
        coefficients. They may be memory-mapped or Dask arrays.
    max_centers : int, optional
        The most centres. The result is the most accurate model that was found within it.
    tol : float, optional
        A target RMSE, in the outputs' units. The result is the smallest model that was found to
        reach it. If none does, there is a warning.
    weights : array_like, shape (n,), optional
        A sample with the weight 2 counts as two, and one with 0 is dropped. Only their ratios
        matter.
    seed : int
        It fixes the result.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where rival kernels are tried. By default, on this process's threads.
    progress : bool, optional
        Show a bar. By default only long runs in a terminal or notebook do.

    Returns
    -------
    model : Expansion or Surrogate
        Of the same kind as the given one.
    info : CompressionInfo

    See Also
    --------
    fit : Gives a model to start from.
    kersur.plot.compression : Draws the error against the size.

    References
    ----------
    G. Golub and V. Pereyra, "Separable nonlinear least squares: the variable projection method and
    its applications", Inverse Problems 19 (2003).

    T. Wenzel, F. Marchetti and E. Perracchione, "Data-driven kernel designs for optimized greedy
    schemes: a machine learning perspective", SIAM Journal on Scientific Computing 46 (2024), for
    the matrix gamma.

    Examples
    --------
    >>> X = np.random.default_rng(0).random((200, 2))
    >>> y = np.sin(4 * X[:, 0]) * X[:, 1]
    >>> large, _ = ks.interpolate(X, y, ks.kernel("matern"))
    >>> small, info = ks.compress(large, X, y, max_centers=8)
    >>> len(small.centers), info.rmse < 1e-3
    (8, True)
    """
    _check_compressible(model)
    goal, seed = checked_goal(max_centers, tol), fixed_seed(seed)
    reading = read_for_model(model, X, Y, weights, seed, executor)
    samples, layout = reading.samples, reading.samples.layout
    data = make_dataset(
        samples.X,
        samples.Y,
        reading.weights,
        seed,
        encoding_of(model)._replace(names=layout.input_names),
    )
    if data.groups[-1] + 1 < FEWEST_SITES:
        raise ValueError(f"compress needs at least {FEWEST_SITES} distinct samples.")
    given, latent, output_map = as_average(model, data, Folds(data), seed)
    teachers = [Teacher(given, covariance, latent) for covariance in given.covariances]
    if not goal.allows(sum(teacher.size > 0 for teacher in teachers)):
        raise ValueError(
            f"max_centers must be at least {len(teachers)}, one for each group of outputs."
        )
    config = Config(goal, seed, input_warps=(), output_warps=(), is_compression=True)
    if is_nested(model):
        config = dataclasses.replace(config, input_warps=None, output_warps=None)
    results = []
    units = output_map.units(data.Y)
    bar = Progress(progress, "compress", len(teachers), " groups")
    with bar, working_on(executor, bar.redraw):
        for teacher, own in zip(teachers, shared_goals(goal, teachers), strict=True):
            results.append(_smaller(teacher, own, units, config))
            bar.advance()

    methods = {result.method for result in results}
    method = next(name for name in ("moved", "thinned", "unchanged") if name in methods)
    average = Average.side_by_side([result.student for result in results], given.processes)
    whole, bounds = assembled(average, latent, output_map), stages_of(model).bounds
    stages = whole.stages._replace(encoding=data.encoding, bounds=bounds)
    if (
        reading.subsample
        and method != "unchanged"
        and not any(isinstance(p, Surrogate) for p in stages.parts)
    ):
        stages = reading.subsample.refitted(stages, None)[0]
    assessment = Assessment(whole.held_out, data, bounds)
    estimate, error_model = assessment.estimate(), assessment.error_model()
    if isinstance(model, Surrogate):
        small: Any = stages.model(layout_of(model), np.array(recorded_box(model)), error_model)
        small = with_failures(small, failures_of(model))
    else:
        small = with_error_model(
            stages.parts[0], error_model and dataclasses.replace(error_model, maps=None)
        )
    curve = _curve(results, given, data, latent, output_map) | {len(small.centers): estimate.rmse}
    sizes, errors = (frozen(np.array(each)) for each in zip(*sorted(curve.items()), strict=True))
    before = Assessment(assembled(given, latent, output_map).held_out, data, bounds)
    info = CompressionInfo(
        kernel=stages_of(small).parts[0].kernel,
        size=len(small.centers),
        rmse_before=before.estimate().rmse,
        sizes=sizes,
        errors=errors,
        method=method,
        converged=confirms(estimate, goal.tol, "compress"),
        **estimate.plain_fields(),
    )
    return with_layout(small, layout._replace(input_levels=layout_of(model).input_levels)), info
