"""The point of the largest expected improvement, by a local model or by a global one.

As in TREGO (Diouane, Picheny, Le Riche and Di Perrotolo, 2023), most steps use only the runs near
the best. There a model can be far more accurate than one for the whole box. The less that local
steps gain, the more the global ones explore.
"""

import math
from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array
from .._checks.options import sobol
from .acquisition import Acquisition, Feasibility, log_improvement, maximized, one_by_one
from .forecasts import Forecast, constraint_forecast, objective_forecast
from .guides import Guides
from .runs import Evidence, distances_between
from .space import Space

# One step in so many is global, and once the local search has settled, one in so many is local.
# Both 3 and 6 did worse on BBOB.
_CYCLE = 4
# It has settled if d + 1 runs are within this share of the box from the best. With 0.005, searches
# along narrow valleys were given up too early.
_SETTLED = 0.002
# A global step that explores keeps this share of an even design's spacing from all runs. Its model
# sees no closer runs either, as a cluster in one ripple would give it that ripple's length scale.
_SEPARATION = 0.2
# With few runs it pays to trust the mean, as if its deviation were this share. On BBOB, the first
# more than halved the regret, and the second took off a further tenth.
_LOCAL_DOUBT, _GLOBAL_DOUBT = 0.3, 0.5
_CANDIDATES = 512
_MOST_RUNS = 400
# Noise is suspected if it is this share of the deviation of the runs near the best.
_NOISY = 0.02


def _ranking(Y: Array, is_inside: Array) -> Array:
    violations = np.sum(np.maximum(Y[:, 1:], 0) / (Y[:, 1:].std(axis=0) + 1e-300), axis=1)
    return np.lexsort([Y[:, 0], violations, ~is_inside])


def best_row(Y: Array, is_inside: Array) -> int:
    """Return the feasible row with the least value, or else the one that is nearest to feasible."""
    return int(_ranking(Y, is_inside)[0])


def _by_distance(F: Array, best: int) -> Array:
    return np.argsort(distances_between(F[[best]], F)[0], kind="stable")


def _separated(F: Array, ranking: Array, separation: float) -> Array:
    """Return rows, of which each stands for the worse ones within this distance."""
    kept, is_left = [], np.full(len(F), True)
    for row in ranking:
        if is_left[row]:
            kept.append(row)
            is_left &= distances_between(F[[row]], F)[0] > separation
    return np.array(kept)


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


def _log_gain(
    forecast: Forecast, feasibility: Feasibility, rivals: Array, doubt: float
) -> Acquisition | None:
    """Return the logarithm of the expected improvement on these features, if there are any."""
    objective = forecast(feasibility.avoided)
    # The model's own values keep noise from setting the mark, and pending points count as run.
    mark = objective(np.r_[rivals, feasibility.feasible_pending])[0].min(initial=np.inf)

    def gain(F: Array) -> Array:
        mean, deviation = objective(F)
        deviation = deviation * doubt
        return np.asarray(np.log(deviation) + log_improvement((mark - mean) / deviation))

    return gain if mark < np.inf else None


class _Step(NamedTuple):
    is_global: bool
    rows: Array  # the runs that its models learn from
    separation: float  # its least distance from any run


def _next_step(F: Array, ranking: Array, matter: Array, d: int, number: int) -> _Step:
    """`matter` are the outputs that tell better runs from worse. Later rows are later runs."""
    order = _by_distance(F, best := ranking[0])
    near = order[: _local_count(d)]
    has_settled = math.dist(F[best], F[order[d + 1]]) < _SETTLED * math.sqrt(d)
    is_global = (number % _CYCLE == 0) != has_settled
    if not is_global and np.ptp(matter[near], axis=0).any():
        return _Step(False, np.sort(near), 0.0)
    still_gains = len(F) - best <= d + 1 and not has_settled
    separation = 0.0 if still_gains else _SEPARATION * len(F) ** (-1 / d)
    rows = _separated(F, ranking, separation)
    return _Step(True, np.sort(rows[:: 1 + len(rows) // _MOST_RUNS]), separation)


def _trust_region(space: Space, nearest: Array, is_global: bool) -> Array:
    """Return its half-widths. It holds these runs round the first, so it shrinks as they gather."""
    reach = np.abs(nearest - nearest[0]).max(axis=0)
    is_limited = space.is_continuous & (not is_global)
    return np.where(is_limited, np.maximum(reach, reach.max() / 10 + 1e-12), 1)


def most_promising(
    space: Space, evidence: Evidence, guides: Guides, rng: "np.random.Generator"
) -> Array:
    """Return no point or one, as rows of the unit cube."""
    (U, Y), d, is_inside = evidence[:2], space.d, space.contains(evidence.U)
    if len(U) <= d + 1 or not is_inside.any():
        return U[:0]
    F, ranking = space.features(U), _ranking(Y, is_inside)
    is_feasible = is_inside & (Y[:, 1:] <= 0).all(axis=1)
    matter = Y[:, :1] if is_feasible.any() else Y[:, 1:]
    is_global, rows, separation = _next_step(F, ranking, matter, d, len(evidence.taken))
    # On a plateau or in one cluster a model has nothing to go by, so the space is filled further.
    if len(rows) <= d + 1 or not np.ptp(matter[rows], axis=0).any():
        return U[:0]
    objective = objective_forecast(guides, is_global, F[rows], Y[rows, 0], len(U))
    constraints = [
        constraint_forecast(guides, (is_global, c), F[rows], Y[rows, c], len(U))
        for c in range(1, Y.shape[1])
    ]
    feasibility = Feasibility(space, evidence, constraints)
    doubt = _GLOBAL_DOUBT if is_global else _LOCAL_DOUBT
    gain = _log_gain(objective, feasibility, F[rows][is_feasible[rows]], doubt)

    nearest = U[_by_distance(F, ranking[0])[: 2 * d + 2]]
    best, reach = nearest[0], _trust_region(space, nearest, is_global)
    box = np.array([best - reach, best + reach])
    box = np.where(space.is_periodic, box, np.clip(box, 0, 1))
    scales = reach * 10 ** rng.uniform(-3, -0.3, (_CANDIDATES, 1))
    around = np.clip(best + scales * rng.standard_normal((_CANDIDATES, d)), *box)
    spread = box[0] + np.ptp(box, axis=0) * sobol(d, rng).random(_CANDIDATES)
    return maximized(gain, feasibility, space, [around, spread], box, evidence.taken, separation)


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
