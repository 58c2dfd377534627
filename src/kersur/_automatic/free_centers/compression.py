"""Making one part smaller, with free centres or with the best of its rivals."""

import contextlib
import math
from collections.abc import Callable
from typing import Literal, NamedTuple, cast

import numpy as np

from ..._checks.annotations import Executor, KernelName
from ..._checks.arrays import Array, row_norms
from ..._checks.exceptions import NumericalError
from ..._checks.samples import Layout
from ..._core.entry import jacobian
from ..._kernels.algebra import bare_family, gamma_matrix, kernel, least_degree, unscaled
from ..._kernels.lifting import full_matrix
from ..._kernels.polynomial import Tail
from ..._models.base import Model, tail_of, values_at
from ..._models.expansion import Expansion, with_box
from ..._models.metrics import rms
from ..._runtime.blas import serial_blas
from ..._runtime.progress import Progress
from ..dataset import Dataset
from ..parts import Part, Setting
from ..thinning import MARGIN, SELECTION_SITES, NestedFits, SizeGoal, smallest_within
from .descent import descend
from .distillation import Distillation
from .projection import Projection, Shape, Solved
from .resizing import grown
from .size_search import FINAL_STEPS, PATIENCE, Mover, Point, SizeSearch, affordable_steps
from .standard import Standard

Method = Literal["moved", "thinned", "unchanged"]

# With fewer sites, there is nothing to hold out.
FEWEST_SITES = 6
_FAMILIES = [kernel("gauss"), kernel("imq"), kernel("matern", k=3)]
# "About as accurate": the error that is added may be this share of the model's own.
_ADDED_ERROR = 0.6
# The final model is held to this share, since on exact data both errors often have the same sign.
_FINAL_ADDED_ERROR = 0.4
_MOST_FREE_CENTERS = 1000
# Without a limit, an exact output would take all centres from a noisy one.
_MOST_EMPHASIS = 4
# The last, long descent gains no more than this factor.
_LAST_DESCENT_GAIN = 1.1


class Freedom(NamedTuple):
    """What the result may be."""

    oblique: bool = True  # whether gamma may become a matrix
    # Whether the centres must move, even if the model as it is, or a thinned one, would do.
    must_move: bool = False
    # Whether nobody asked for a smaller model, so that one which can't be as accurate is given up.
    is_optional: bool = False


class Compressed(NamedTuple):
    part: Part
    method: Method
    # For each size that was tried, the warped predictions at the first fold's validation sites.
    trials: dict[int, Array]


def _expansion_of(solved: Solved) -> Expansion:
    (family, A, W, oblique), d = solved.shape, solved.shape.A.shape[1]
    columns = np.flatnonzero(A.any(axis=0))
    gamma = A[:, columns] if oblique else np.abs(A[:, columns].diagonal())
    k = kernel(
        cast(KernelName, family.name),
        columns=columns if len(columns) < d else None,
        **family.parameters | {"gamma": gamma},
    )
    centers = np.linalg.lstsq(A, W.T, rcond=1e-14)[0].T
    return Expansion(k, centers, solved.coef, Layout(), solved.tail, 0.0, False)


def _typical_errors(part: Part) -> Array:
    """Return the reference's held-out RMSE of each output, as if its errors were normal.

    A few edge sites can triple the RMSE itself, but hardly change the mean absolute error.
    """
    errors = np.abs(part.reference.predicted[part.data.ids] - part.data.Y)
    return np.asarray(math.sqrt(math.pi / 2) * errors[~np.isnan(errors[:, 0])].mean(axis=0))


def _emphasis(errors: Array) -> Array:
    """Outputs that the given model predicts better count more, so that all lose alike."""
    if not (largest := np.nan_to_num(errors).max()) > 0:
        return np.ones(len(errors))
    weights = largest / np.fmax(errors, largest / _MOST_EMPHASIS)
    return np.asarray(weights / weights.max())


class _Compression:
    def __init__(self, part: Part, goal: SizeGoal, setting: Setting) -> None:
        self._part, self._setting, self._reference = part, setting, part.reference
        self._training, self.validation = setting.holdout.split(part.data, 0)
        self.teacher = part.unseen_reference(self._training)
        factors, self._tol = goal.error_weights(part.data)
        if self._tol is None and not goal.has_one_unit:
            factors = factors * _emphasis(_typical_errors(part) * factors)
        self._goal, self._factors, self.standard = goal, factors, Standard(part.data, factors)
        self.distillation = Distillation(
            part.reference,
            self.teacher,
            self._training,
            self.validation,
            self.standard,
            setting.seed,
        )
        self._sites = self.standard.data(part.data)
        self._degree = tail.degree if (tail := tail_of(self.teacher)) else 0
        self._tail = Tail.spanning(self._sites.X, self._degree)
        self.mover = Mover(self.distillation, self._tail, setting.deadline.share(MARGIN))

    def target(self) -> float:
        """Return the estimated error at which to stop."""
        teacher = self.distillation
        as_accurate = math.hypot(teacher.teacher_rmse, _ADDED_ERROR * teacher.own_rmse)
        if self._tol is None:
            return max(as_accurate, 1e-13) if self._goal.max_centers is None else 0.0
        return max(MARGIN * self._tol, min(self._tol, as_accurate))

    def first_shapes(self) -> list[Shape]:
        """They have the proportions of the teacher's gamma, on the inputs that matter to it."""
        k, X, order = unscaled(self.teacher.kernel)[1], self._training.bulk.X, self.standard.order
        deviation, varies = self.standard.deviation, np.ptp(X, axis=0)[order] > 0
        if is_oblique := gamma_matrix(k) is not None:
            A = full_matrix(k, X.shape[1])[:, order] * deviation * varies
            _, sizes, axes = np.linalg.svd(A, full_matrices=False)
            A = (sizes[:, None] * axes)[sizes >= 1e-4 * sizes[0]]
        else:
            slopes = np.reshape(jacobian(self.teacher, X[:300]), (-1, self.teacher.q, X.shape[1]))
            slopes = (slopes[..., order] * deviation * self._factors[:, None]).reshape(
                -1, len(order)
            )
            effects = row_norms(slopes.T) / np.sqrt(len(X[:300])) * varies
            gamma = self._reference.metric[order] * deviation
            used = (gamma > 0) & (effects >= min(0.05 * self.distillation.own_rmse, effects.max()))
            A = np.diag(np.maximum(gamma, 0.05 * gamma[used].max()))[used]
        families = list(_FAMILIES)
        if (
            k.name in ("matern", "imq")
            and k.parameters.get("k") != 0
            and bare_family(k) not in families
        ):
            families.append(bare_family(k))
        return [Shape(family, A, np.zeros((0, len(A))), is_oblique) for family in families]

    def rmse(self, model: Model) -> float:
        standard = self.standard
        return self.distillation.rmse(lambda Z: standard.values(model, standard.user_inputs(Z)))

    def _nested(self, teacher: Model, data: Dataset, limit: int) -> NestedFits:
        tail = tail_of(teacher)
        offset = tail.coef[0] if tail else np.zeros(teacher.q)
        guide = (values_at(teacher, data.X[:SELECTION_SITES]) - offset) * self._factors
        return NestedFits(self._reference.kernel, self._reference.reg, offset, data, guide, limit)

    def thinned(self, limit: int, target: float) -> Expansion | None:
        """Return the rival whose centres are sites, in its smallest or its best size."""
        if self._degree > 0 or least_degree(self.teacher.kernel) >= 0:
            return None
        nested = self._nested(self.teacher, self._training, limit)
        errors = {size: self.rmse(nested.model(size)) for size in nested.sizes}
        return nested.model(smallest_within(errors, target))

    def final_thinned(self, size: int) -> Expansion:
        return self._nested(self._reference.model, self._part.data, size).model()

    def _polished(self, shape: Shape, rmse: float, residual: float = math.inf) -> Solved:
        """Descend once more, with all sites and with the given model as the teacher.

        One outlier can dominate the held-out `rmse`, so the regularisation is scaled by the
        training RMSE, `residual`, if that is smaller.
        """
        points, reference = self.distillation.user_checks, self._reference.model
        problem = self.mover.problem(shape, len(shape.W), rmse, self._sites, reference, residual)
        inputs, wanted = self.standard.inputs(points), self.standard.values(reference, points)
        best, least, idle = problem.solve(shape), math.inf, 0

        def watch(latest: Solved, worth: float) -> bool:
            nonlocal best, least, idle
            # No site is left to validate, but steps away from the given model would fit the noise.
            idle += 1
            if (distance := rms(latest.values(inputs) - wanted)) < least:
                best, least, idle = latest, distance, 0
            return idle < PATIENCE and not self.mover.deadline.has_passed

        if not self.mover.deadline.has_passed:
            steps = 2 if problem.is_large else affordable_steps(problem, FINAL_STEPS)
            descend(problem, best, steps, watch)
        return best

    def _kept_close(self, best: Solved, limit: int) -> tuple[Solved, float]:
        """Add centres until it is about as accurate as the given model, not only as the teacher.

        The teacher lacks a fifth of the sites, which on exact data can triple its error. The
        second result is the error that the given model has of its own.
        """
        distillation, rng = self.distillation, np.random.default_rng(self._setting.seed)
        data, typical = self._part.data, rms(_typical_errors(self._part)[None] * self._factors)
        own_share = distillation.own_rmse / (distillation.teacher_rmse or 1)
        own_rmse = min(typical * own_share, distillation.own_rmse) * distillation.gain_from(data)
        distillation.lower_doubts(own_rmse)
        points = self.standard.inputs(distillation.user_checks)
        allowed = _FINAL_ADDED_ERROR * own_rmse
        wanted = self.standard.values(self._reference.model, distillation.user_checks)
        while len(best.coef) < limit and rms(best.values(points) - wanted) > allowed:
            size = min(math.ceil(1.25 * len(best.coef)), limit)
            problem = self.mover.problem(
                best.shape, size, own_rmse, self._sites, self._reference.model
            )
            shape = grown(problem, best.shape, problem.residuals(best), size, rng)
            if len(shape.W) == len(best.coef) or self.mover.deadline.has_passed:
                break
            best = self._polished(shape, own_rmse)
        return best, own_rmse

    def final_moved(self, point: Point, limit: int) -> Expansion:
        best, error, standard = point.solved, point.error, self.standard
        residual = math.sqrt(max(best.cost, 0))
        with contextlib.suppress(NumericalError):
            best = self._polished(best.shape, error, residual)
            if self._goal.max_centers is None and self._tol is None:
                best, error = self._kept_close(best, limit)
            # The coefficients must suit the centres as the user's units round them.
            centers = standard.inputs(standard.user_inputs(_expansion_of(best).centers))
            shape = best.shape._replace(W=best.shape.lift(centers))
            unknowns = shape.unknowns // min(best.coef.shape[1], 3) + len(centers)
            targets = self.distillation.targets(self._sites, unknowns, error, self._reference.model)
            best = Projection(targets, self._tail, min(error, residual) / 4).solve(shape)
        return standard.user_model(_expansion_of(best))

    def moved_predictions(self, point: Point) -> Array:
        return self.standard.user_outputs(point.solved.values(self.distillation.validation.X))

    def with_model(self, model: Expansion, predicted: Array) -> Part:
        """`predicted` is for the first fold. Where there are others, they add what they can."""
        part, holdout = self._part, self._setting.holdout
        own = holdout.no_predictions(model.q)
        own[self.validation.ids] = predicted
        model = with_box(model, part.data.X)
        if (
            holdout.folds == 1
            or holdout.compare(part.data, own, self._reference.predicted).is_better()
        ):
            return part._replace(model=model, predicted=own)
        return part.with_approximation(model, self._setting.seed)


class _Option(NamedTuple):
    rmse: float
    size: int
    method: Method
    finish: Callable[[], Part]


def can_move(part: Part, setting: Setting) -> bool:
    """Return whether there are sites to move centres on, and others to judge them by."""
    training, validation = setting.holdout.split(part.data, 0)
    return part.size > 0 and len(training.bulk) >= FEWEST_SITES - 2 and len(validation) > 0


def compressed(
    part: Part,
    goal: SizeGoal,
    freedom: Freedom,
    setting: Setting,
    executor: Executor | None,
    bar: Progress,
) -> Compressed:
    """Return the smallest version of the part that meets the goal, or the best that is allowed."""
    run, N = _Compression(part, goal, setting), part.size
    limit = min(goal.max_centers or _MOST_FREE_CENTERS, N, len(part.data))
    target, before = run.target(), run.distillation.teacher_rmse
    ceiling = _LAST_DESCENT_GAIN * before if freedom.is_optional else math.inf
    rng = np.random.default_rng(setting.seed)
    search = SizeSearch(run.mover, run.distillation, freedom.oblique, rng, executor, bar)
    with serial_blas:
        moved = search.best(run.first_shapes(), limit, target, ceiling)
    trials = {size: run.moved_predictions(point) for size, point in search.curve.items()}

    def finish_moved() -> Part:
        assert moved is not None
        with serial_blas:
            model = run.final_moved(moved, limit)
        return run.with_model(model, run.moved_predictions(moved))._replace(has_free_centers=True)

    options = [_Option(moved.error, moved.size, "moved", finish_moved)] if moved else []
    if not (moved and freedom.must_move):
        if (goal.max_centers or N) >= N or freedom.is_optional:
            options.append(_Option(before, N, "unchanged", lambda: part))
        most = moved.size if moved and moved.error <= target else min(goal.max_centers or N, N - 1)
        # It can't beat its teacher by much, and it takes long if that is large.
        may_win = (
            most > 0 and not freedom.is_optional and not (moved and moved.error < 0.9 * before)
        )
        if (
            may_win
            and not (moved and setting.deadline.has_passed)
            and (thinned := run.thinned(most, target))
        ):
            size, predicted = len(thinned.centers), values_at(thinned, run.validation.X)
            finish = lambda: run.with_model(run.final_thinned(size), predicted)  # noqa: E731
            options.append(_Option(run.rmse(thinned), size, "thinned", finish))
    if not options:
        raise NumericalError("No smaller model could be solved for. Raise max_centers.")
    if freedom.is_optional:
        best = options[0]  # the caller compares it with the part as it is
    else:
        best = min(options, key=lambda option: (max(option.rmse, target), option.size))
    return Compressed(best.finish(), best.method, trials)
