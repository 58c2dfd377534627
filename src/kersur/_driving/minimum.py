"""The point of the largest expected improvement, by a local model or now and then a global one.

As in TREGO (Diouane, Picheny, Le Riche and Di Perrotolo, 2023), most steps use only the runs near
the best. There a model can be far more accurate than one for the whole box.
"""

import numpy as np

from .._checks.arrays import Array
from .._checks.options import sobol
from .acquisition import Acquisition, Feasibility, log_improvement, maximized, one_by_one
from .forecasts import Forecast, constraint_forecast, objective_forecast
from .guides import Guides
from .runs import Evidence, distances_between
from .space import Space

# Every so many steps, the model is global. Both 3 and 6 did worse on BBOB.
_GLOBAL_EVERY = 4
# With few runs it pays to trust the mean, as if its deviation were this share. On BBOB, the first
# more than halved the regret, and the second took off a further tenth.
_LOCAL_DOUBT, _GLOBAL_DOUBT = 0.3, 0.5
_CANDIDATES = 512
_MOST_RUNS = 400
# Noise is suspected if it is this share of the deviation of the runs near the best.
_NOISY = 0.02


def best_row(Y: Array, is_inside: Array) -> int:
    """Return the feasible row with the least value, or else the one that is nearest to feasible."""
    violations = np.sum(np.maximum(Y[:, 1:], 0) / (Y[:, 1:].std(axis=0) + 1e-300), axis=1)
    return int(np.lexsort([Y[:, 0], violations, ~is_inside])[0])


def _by_distance(F: Array, best: int) -> Array:
    return np.argsort(distances_between(F[[best]], F)[0], kind="stable")


def _local_count(d: int) -> int:
    """Return enough runs for a quadratic, and half as many more."""
    return min(3 * (d + 1) * (d + 2) // 4 + d + 4, _MOST_RUNS)


def may_be_noisy(space: Space, evidence: Evidence, best: int) -> bool:
    """Return whether a process takes a part of the objective near the best run for noise."""
    F, count = space.features(evidence.U), _local_count(space.d)
    if len(F) < count + space.d:
        return False
    near = _by_distance(F, best)[: 2 * count]
    guide = Guides().trained(None, F[near], evidence.Y[near, :1], len(F))
    return guide.noise_share > _NOISY


def _acquisition(
    space: Space, evidence: Evidence, forecasts: list[Forecast], feasible: Array, doubt: float
) -> Acquisition:
    """Return the logarithm of the expected improvement times the chance of a feasible run."""
    feasibility = Feasibility(space, evidence, forecasts[1:])
    objective = forecasts[0](feasibility.avoided)
    # The model's own values keep noise from setting the mark, and pending points count as run.
    mark = objective(np.r_[feasible, feasibility.feasible_pending])[0].min(initial=np.inf)

    def acquisition(U: Array) -> Array:
        score = feasibility.log_chances(F := space.features(U))
        if mark < np.inf:
            mean, deviation = objective(F)
            deviation = deviation * doubt
            score += np.log(deviation) + log_improvement((mark - mean) / deviation)
        return score

    return acquisition


def most_promising(
    space: Space, evidence: Evidence, guides: Guides, rng: "np.random.Generator"
) -> Array:
    """Return no point or one, as rows of the unit cube."""
    (U, Y), d, is_inside = evidence[:2], space.d, space.contains(evidence.U)
    if len(U) <= d + 1 or not is_inside.any():
        return U[:0]
    F, best = space.features(U), best_row(Y, is_inside)
    is_feasible = is_inside & (Y[:, 1:] <= 0).all(axis=1)
    order, matter = _by_distance(F, best), Y[:, :1] if is_feasible.any() else Y[:, 1:]
    # On a plateau a model has nothing to go by, so the space is filled further.
    if not np.ptp(matter, axis=0).any():
        return U[:0]
    near = order[: _local_count(d)]
    is_global = len(evidence.taken) % _GLOBAL_EVERY == 0 or not np.ptp(matter[near], axis=0).any()
    used = np.sort(order[:: 1 + len(order) // _MOST_RUNS] if is_global else near)
    forecasts = [objective_forecast(guides, is_global, F[used], Y[used, 0], len(U))]
    forecasts += [
        constraint_forecast(guides, (is_global, c), F[used], Y[used, c], len(U))
        for c in range(1, Y.shape[1])
    ]
    doubt = _GLOBAL_DOUBT if is_global else _LOCAL_DOUBT
    acquisition = _acquisition(space, evidence, forecasts, F[used][is_feasible[used]], doubt)

    # The trust region holds the nearest runs, so it shrinks as they gather.
    reach = np.abs(U[order[: 2 * d + 2]] - U[best]).max(axis=0)
    reach = np.where(
        space.is_continuous & (not is_global), np.maximum(reach, reach.max() / 10 + 1e-12), 1
    )
    box = np.array([U[best] - reach, U[best] + reach])
    box = np.where(space.is_periodic, box, np.clip(box, 0, 1))
    scales = reach * 10 ** rng.uniform(-3, -0.3, (_CANDIDATES, 1))
    around = np.clip(U[best] + scales * rng.standard_normal((_CANDIDATES, d)), *box)
    spread = box[0] + np.ptp(box, axis=0) * sobol(d, rng).random(_CANDIDATES)
    return maximized(acquisition, space, [around, spread], box, evidence.taken)


class Minimum:
    """The first output is the objective, and any others are constraints."""

    starts_at_center = True

    def first_runs(self, d: int) -> int:
        return 2 * d + 2

    def next_points(
        self,
        space: Space,
        evidence: Evidence,
        count: int,
        guides: Guides,
        rng: "np.random.Generator",
    ) -> Array:
        evidence = evidence.without_penalties()
        return one_by_one(lambda known: most_promising(space, known, guides, rng), evidence, count)
