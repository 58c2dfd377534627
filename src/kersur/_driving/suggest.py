"""`suggest`: the next points to simulate, as a function of the runs so far."""

from __future__ import annotations

from typing import Literal

from numpy.typing import ArrayLike

from .._checks.annotations import Constraints, Inputs, Ranges, Seed
from .._checks.arrays import Array
from .._checks.exceptions import warn
from .._checks.options import choice, fixed_seed, integer
from .accuracy import Accuracy
from .earlier import outputs_of
from .front import Front
from .minimum import Minimum
from .planner import Goal, Planner
from .runs import Evidence
from .space import Space


def suggest(
    X: Inputs | None,
    Y: ArrayLike | None,
    bounds: Ranges,
    count: int = 1,
    *,
    goal: Literal["accuracy", "minimum", "pareto"] = "accuracy",
    pending: Inputs | None = None,
    constraints: Constraints = None,
    objectives: int = 2,
    reference: ArrayLike | None = None,
    seed: Seed = 0,
) -> Array:
    """Choose the next points to simulate, for when you submit the runs yourself.

    The first points fill the space, as a Sobol' sequence; for a minimum, the centre comes before
    them. Later ones come from a Gaussian process. For accuracy, they lower ∫ w(x) σ²(x) dx most,
    where σ² is its variance and w follows the leave-one-out errors nearby. For a minimum, they have
    the largest expected improvement E[max(y_best − y(x), 0)], times the probability of meeting the
    constraints. For a Pareto front, the improvement is that of the hypervolume.

    Parameters
    ----------
    X : array_like of shape (n, d), or None
        The inputs of the runs so far. Any that lie outside the bounds, or at a level that those no
        longer offer, inform the model but never count as the best.
    Y : array_like of shape (n,) or (n, q), or None
        Their outputs. A row with NaN is a run that failed, and its region is avoided.
    bounds : list or dict
        An entry for each input, in a list or by name. It is ``(low, high)``, or
        ``(low, high, scale)`` with the scale "log", "integer" or "periodic". A category is a list
        of texts, or a set of numbers.
    count : int
        How many points to give. They are chosen to be run together.
    goal : {"accuracy", "minimum", "pareto"}
        For a minimum, the first output is the objective, and for a Pareto front the first few are.
        Any others are constraints, which must be at or below 0.
    pending : array_like of shape (m, d), optional
        Points that are still running. The new ones keep away from them.
    constraints : LinearConstraint, NonlinearConstraint or list, optional
        Known constraints on the inputs, as for `learn`.
    objectives, reference
        For a Pareto front, as for `pareto`.
    seed : int
        It fixes the result. Keep it the same from call to call.

    Returns
    -------
    ndarray, shape (count, d)
        It holds objects if a category has text. If integers and categories leave fewer new points,
        it has those, and there is a warning.

    See Also
    --------
    learn, minimize, pareto : The same, with a loop that calls the simulator.
    design : Chooses among given candidates.

    Examples
    --------
    >>> X = ks.suggest(None, None, [(0, 1)], 8)
    >>> ks.suggest(X, (X[:, 0] - 0.3) ** 2, [(0, 1)], goal="minimum").round(2)
    array([[0.3]])
    """
    count, seed = integer("count", count, 1, 10**6), fixed_seed(seed)
    front = Front.of(objectives, reference)
    goals: dict[str, Goal] = {"accuracy": Accuracy(), "minimum": Minimum(), "pareto": front}
    choice("goal", goal, list(goals))
    space = Space.of(bounds).with_levels_of(X).with_levels_of(pending).within(constraints, seed)
    points, queued = space.read("X", X), space.read("pending", pending)
    evidence = Evidence.of(space.fractions(points), outputs_of(points, Y), space.fractions(queued))
    if goal == "pareto":
        front.check(evidence)
    chosen = Planner(space, goals[goal], seed).next_points(evidence, count)
    if len(chosen) < count:
        warn(f"suggest found only {len(chosen)} new points within these bounds, not {count}.")
    return space.user_points(space.points(chosen))
