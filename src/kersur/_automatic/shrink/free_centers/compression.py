"""One expansion as a teacher's student, with free centres or as the best of its rivals."""

import contextlib
import math
from collections.abc import Callable
from typing import Literal, NamedTuple, cast

import numpy as np

from ...._checks.annotations import KernelName
from ...._checks.arrays import Array
from ...._checks.exceptions import NumericalError
from ...._checks.samples import Layout
from ...._gp.dataset import Dataset
from ...._kernels.algebra import bare_family, gamma_matrix, kernel, least_degree, unscaled
from ...._kernels.lifting import full_matrix
from ...._kernels.polynomial import Tail
from ...._models.base import Model, tail_of, values_at
from ...._models.expansion import Expansion, with_box
from ...._models.metrics import rms
from ...._models.warps import unwarped
from ...._runtime.blas import serial_blas
from ...._runtime.budget import current_budget, is_out_of_time
from ...candidates.nested_fits import NestedFits, smallest_within
from ...config import MARGIN, SizeGoal
from ...fitted import Fitted
from ..teacher import Teacher
from .descent import descend
from .projection import Projection, Shape, Solved
from .resizing import grown
from .size_search import FINAL_STEPS, PATIENCE, Mover, Point, SizeSearch, affordable_steps
from .standard import Standard
from .training_set import TrainingSet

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
    student: Fitted
    method: Method
    # For each size that was tried, the unwarped predictions at the first fold's validation sites.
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


def _typical_errors(teacher: Teacher) -> Array:
    """Return its held-out RMSE of each warped output, as if its errors were normal.

    A few edge sites can triple the RMSE itself, but hardly change the mean absolute error.
    """
    sites = teacher.covariance.data
    errors = np.abs(teacher.warped(teacher.expected(sites)) - sites.Y)
    return np.asarray(math.sqrt(math.pi / 2) * errors[~np.isnan(errors[:, 0])].mean(axis=0))


def _emphasis(errors: Array) -> Array:
    """Outputs that the given model predicts better count more, so that all lose alike."""
    if not (largest := np.nan_to_num(errors).max()) > 0:
        return np.ones(len(errors))
    weights = largest / np.fmax(errors, largest / _MOST_EMPHASIS)
    return np.asarray(weights / weights.max())


class _Compression:
    def __init__(self, teacher: Teacher, goal: SizeGoal) -> None:
        self._teacher = teacher
        self._unseen = teacher.unseen()
        self._covariance = teacher.covariance
        data, pool_outputs = self._covariance.data, self._covariance.spec.pool_outputs
        self._training, self.validation = self._covariance.folds.split(data)
        factors, self._tol = goal.error_weights(data, pool_outputs)
        if self._tol is None and not pool_outputs:
            factors = factors * _emphasis(_typical_errors(teacher) * factors)
        self._goal, self._factors, self.standard = goal, factors, Standard(data, factors)
        self.training_set = TrainingSet(teacher, self._unseen, self.standard)
        self._sites = self.standard.data(data)
        self._degree = tail.degree if (tail := tail_of(self._unseen.members[0].model)) else 0
        self._tail = Tail.spanning(self._sites.X, self._degree)
        self.mover = Mover(self.training_set, self._tail)

    def target(self) -> float:
        """Return the estimated error at which to stop."""
        teacher = self.training_set
        as_accurate = math.hypot(teacher.teacher_rmse, _ADDED_ERROR * teacher.own_rmse)
        if self._tol is None:
            return max(as_accurate, 1e-13) if self._goal.max_centers is None else 0.0
        return max(MARGIN * self._tol, min(self._tol, as_accurate))

    def first_shapes(self) -> list[Shape]:
        """They have the proportions of the teacher's gamma, on the inputs that matter to it."""
        k = unscaled(self._covariance.kernel)[1]
        X = self._training.bulk.X
        order = self.standard.order
        deviation, varies = self.standard.deviation, np.ptp(X, axis=0)[order] > 0
        if is_oblique := gamma_matrix(k) is not None:
            A = full_matrix(k, X.shape[1])[:, order] * deviation * varies
            _, sizes, axes = np.linalg.svd(A, full_matrices=False)
            A = (sizes[:, None] * axes)[sizes >= 1e-4 * sizes[0]]
        else:
            some, steps = X[:300], 1e-3 * deviation[:, None] * np.eye(len(order))[order]
            changes = (
                self._unseen.values(some + step) - self._unseen.values(some) for step in steps
            )
            effects = np.array([1e3 * rms(change * self._factors) for change in changes]) * varies
            gamma = self._covariance.metric[order] * deviation
            used = (gamma > 0) & (effects >= min(0.05 * self.training_set.own_rmse, effects.max()))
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
        return self.training_set.rmse(
            lambda Z: standard.outputs(values_at(model, standard.user_inputs(Z)))
        )

    def _nested(self, teacher: Teacher, data: Dataset, limit: int) -> NestedFits:
        # More sites to choose among would cost memory, and hardly change the choice.
        values, (first, *others) = teacher.values(data.X[:30_000]), teacher.members
        tail, spec = tail_of(first.model), self._covariance.spec
        is_own = (
            tail
            and not others
            and (first.outputs, first.output_warps) == (spec.outputs, spec.output_warps)
        )
        offset = tail.coef[0] if tail and is_own else values.mean(axis=0)
        return NestedFits(
            self._covariance.kernel,
            spec.reg,
            offset,
            data,
            (values - offset) * self._factors,
            limit,
        )

    def thinned(self, limit: int, target: float) -> Expansion | None:
        """Return the rival whose centres are sites, in its smallest or its best size."""
        if self._degree > 0 or least_degree(self._covariance.kernel) >= 0:
            return None
        nested = self._nested(self._unseen, self._training, limit)
        errors = {size: self.rmse(nested.model(size)) for size in nested.sizes}
        return nested.model(smallest_within(errors, target))

    def final_thinned(self, size: int) -> Expansion:
        return self._nested(self._teacher, self._covariance.data, size).model()

    def _polished(self, shape: Shape, rmse: float, residual: float = math.inf) -> Solved:
        """Descend once more, with all sites and with the given model as the teacher.

        One outlier can dominate the held-out `rmse`, so the regularisation is scaled by the
        training RMSE, `residual`, if that is smaller.
        """
        problem = self.mover.problem(shape, len(shape.W), rmse, self._sites, True, residual)
        inputs, wanted = self.training_set.checks, self.training_set.final_at_checks
        best, least, idle = problem.solve(shape), math.inf, 0

        def watch(latest: Solved, worth: float) -> bool:
            nonlocal best, least, idle
            # No site is left to validate, but steps away from the given model would fit the noise.
            idle += 1
            if (distance := rms(latest.values(inputs) - wanted)) < least:
                best, least, idle = latest, distance, 0
            return idle < PATIENCE and not is_out_of_time()

        if not is_out_of_time():
            steps = 2 if problem.is_large else affordable_steps(problem, FINAL_STEPS)
            descend(problem, best, steps, watch)
        return best

    def _kept_close(self, best: Solved, limit: int) -> tuple[Solved, float]:
        """Add centres until it is about as accurate as the given model, not only as the teacher.

        The teacher lacks a fifth of the sites, which on exact data can triple its error. The
        second result is the error that the given model has of its own.
        """
        known, rng = self.training_set, np.random.default_rng(self._covariance.seed)
        typical = rms(_typical_errors(self._teacher)[None] * self._factors)
        own_rmse = min(typical * known.own_rmse / (known.teacher_rmse or 1), known.own_rmse)
        known.own_rmse = own_rmse = own_rmse * known.distillation.gain_from_all_sites()
        points, wanted, allowed = known.checks, known.final_at_checks, _FINAL_ADDED_ERROR * own_rmse
        while len(best.coef) < limit and rms(best.values(points) - wanted) > allowed:
            size = min(math.ceil(1.25 * len(best.coef)), limit)
            problem = self.mover.problem(best.shape, size, own_rmse, self._sites, True)
            shape = grown(problem, best.shape, problem.residuals(best), size, rng)
            if len(shape.W) == len(best.coef) or is_out_of_time():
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
            targets = self.training_set.targets(self._sites, unknowns, error, True)
            best = Projection(targets, self._tail, min(error, residual) / 4).solve(shape)
        return standard.user_model(_expansion_of(best))

    def moved_predictions(self, point: Point) -> Array:
        return self.standard.user_outputs(point.solved.values(self.training_set.validation.X))

    def unwarped(self, predicted: Array) -> Array:
        return unwarped(self._covariance.spec.output_warps, predicted)

    def student(self, model: Expansion, predicted: Array) -> Fitted:
        """`predicted` is for the first fold. If that is all, or beats the teacher, it is used."""
        covariance, known = self._covariance, self.training_set
        student = self._teacher.student(covariance.spec, with_box(model, covariance.data.X))
        is_better = (
            known.validation_rmse(self.standard.outputs(predicted)) < 0.7 * known.teacher_rmse
        )
        if covariance.folds.count > 1 and not is_better:
            return student
        own = covariance.folds.no_predictions(model.q)
        own[self.validation.ids] = self.unwarped(predicted)
        return student._replace(out_of_fold=own, changes=None)


class _Option(NamedTuple):
    rmse: float
    size: int
    method: Method
    finish: Callable[[], Fitted]


def can_move(teacher: Teacher) -> bool:
    """Return whether there are sites to move centres on, and others to judge them by."""
    training, validation = teacher.covariance.folds.split(teacher.covariance.data)
    return teacher.size > 0 and len(training.bulk) >= FEWEST_SITES - 2 and len(validation) > 0


def compressed(teacher: Teacher, goal: SizeGoal, freedom: Freedom) -> Compressed:
    """Return the smallest student that meets the goal, or the best that is allowed."""
    run, N, (first, *others) = _Compression(teacher, goal), teacher.size, teacher.members
    n = len(teacher.covariance.data)
    limit = min(goal.max_centers or _MOST_FREE_CENTERS, N, n)
    target, before = run.target(), run.training_set.teacher_rmse
    ceiling = _LAST_DESCENT_GAIN * before if freedom.is_optional else math.inf
    search = SizeSearch(run.mover, freedom.oblique, np.random.default_rng(teacher.covariance.seed))
    with serial_blas, current_budget().share(MARGIN):
        moved = search.best(run.first_shapes(), limit, target, ceiling)
    trials = {
        size: run.unwarped(run.moved_predictions(point)) for size, point in search.curve.items()
    }

    def finish_moved() -> Fitted:
        assert moved is not None
        with serial_blas:
            model = run.final_moved(moved, limit)
        return run.student(model, run.moved_predictions(moved))._replace(has_free_centers=True)

    options = [_Option(moved.error, moved.size, "moved", finish_moved)] if moved else []
    if not (moved and freedom.must_move):
        is_one = not others and list(first.outputs) == teacher.outputs
        if is_one and ((goal.max_centers or N) >= N or freedom.is_optional):
            options.append(_Option(before, N, "unchanged", lambda: first))
        most = (
            moved.size if moved and moved.error <= target else min(goal.max_centers or N, N - 1, n)
        )
        # It can't beat its teacher by much, and it takes long if that is large.
        may_win = (
            most > 0
            and not (freedom.is_optional and options)
            and not (moved and moved.error < 0.9 * before)
        )
        if may_win and not (moved and is_out_of_time()) and (thinned := run.thinned(most, target)):
            size, predicted = len(thinned.centers), values_at(thinned, run.validation.X)
            finish = lambda: run.student(run.final_thinned(size), predicted)  # noqa: E731
            options.append(_Option(run.rmse(thinned), size, "thinned", finish))
    if not options:
        raise NumericalError("No smaller model could be solved for. Raise max_centers.")
    if freedom.is_optional:
        best = options[0]  # the caller compares it with the part as it is
    else:
        best = min(options, key=lambda option: (max(option.rmse, target), option.size))
    return Compressed(best.finish(), best.method, trials)
