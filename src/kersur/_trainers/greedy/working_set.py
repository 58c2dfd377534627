"""Greedy training in rounds: an exact run on a few rows, then a pass over all for the next few."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..._checks.arrays import Array
from ..._checks.samples import Samples
from ..._models.expansion import Expansion
from ..._runtime.progress import Progress
from ..._runtime.streams import Block, Stream, joined
from ..warm_start import Start, locate
from .candidates import EstimatedPower, ExactPower, Found, Search
from .problem import greedy_problem
from .report import GreedyInfo
from .selection import Selection, Settings

DEFAULT_SIZE = 4000
_FEWEST_STEPS = 32
_GROWTH = 0.55
# The last round is short, since it decides the largest error. Very many samples get two such.
_LAST_SHARE, _LAST_TWO_SHARES, _MANY_PER_CANDIDATE = (0.04,), (0.06, 0.02), 100
# Between the first rounds and the last, a pass may look at a share of the rows, drawn anew.
_LEAST_SHARE, _ROWS_PER_CANDIDATE, _FEW_CENTERS = 0.2, 10, 64


def _known(first: Array, start: Start | None, block: Block) -> Block:
    """The rows that are to be taken first, or are centres of `start`."""
    marked = block.holds(first)
    if start:
        rows = locate(start.known.X, start.known.Y, Samples(block.X, block.Y, start.known.layout))
        marked[rows[rows >= 0]] = True
    return block.take(marked)


def _merged_known(first: Array, start: Start | None, blocks: list[Block]) -> Block:
    return _known(first, start, joined(blocks))


def _raised(known: Array, more: Array) -> Array:
    shared = min(len(known), len(more))
    return np.r_[np.maximum(known[:shared], more[:shared]), more[shared:]]


class Rounds:
    """`size` is the number of candidates, beside which the working set holds the centres."""

    def __init__(
        self,
        stream: Stream,
        settings: Settings,
        size: int,
        first: Array,
        start: Start | None,
        validation: Samples | None,
    ) -> None:
        self._stream, self._settings, self._size = stream, settings, size
        self._first, self._start, self._validation = first, start, validation
        self._passes, is_many = 0, stream.survey.rows > _MANY_PER_CANDIDATE * size
        self._last_shares = _LAST_TWO_SHARES if is_many else _LAST_SHARE

    def _search(
        self,
        model: Expansion,
        chosen: Array,
        power: Callable[[Array], Array] | None,
        reg: float,
        share: float = 1,
    ) -> Found:
        self._passes += 1
        scales, beta = self._settings.scales, self._settings.beta
        search = Search(model, scales, chosen, power, reg, beta, self._size, self._passes, share)
        return self._stream.fold(search.scan, search.merge)

    def _search_after(
        self, selection: Selection, rows: Array, is_last: bool, share: float = 1
    ) -> Found:
        """`rows` of its problem are the centres."""
        problem, settings = selection.problem, self._settings
        X, coef = problem.samples.X, selection.coefficients(len(rows))
        model = Expansion(settings.k, X[rows], coef, problem.samples.layout, problem.tail)
        power: Callable[[Array], Array] | None = None
        needs_exact = selection.reason == "tol_p"
        if not is_last and (needs_exact or settings.beta != 1 or settings.stabilize):
            power = exact = ExactPower(settings.k, X[rows], selection.run.center_factor())
            if not needs_exact and 0 < len(rows) < problem.selectable:
                power = EstimatedPower(exact, np.delete(X[: problem.selectable], rows, axis=0))
        return self._search(model, problem.given[rows], power, selection.model_reg, share)

    def first_search(self, like: Samples) -> Found:
        """With no centres yet."""
        k, tail = self._settings.k, self._start.tail if self._start else None
        empty = Expansion(k, like.X[:0], like.Y[:0], like.layout, tail)
        power = None if self._settings.beta == 1 else ExactPower(k, like.X[:0], np.eye(0))
        return self._search(empty, self._first[:0], power, self._settings.reg)

    def _steps(self, size: int) -> int:
        """How many centres the next round may add."""
        steps = math.ceil(min(max(_FEWEST_STEPS, _GROWTH * size), self._size / 12))
        if not (limit := self._settings.max_centers):
            return steps
        ends = (limit - math.ceil(share * limit) for share in self._last_shares)
        return min(steps, next((end for end in ends if end > size), limit) - size)

    def _round(self, held: Block, chosen: Array, settings: Settings) -> Selection:
        weights = held.weights if (held.weights != 1).any() else None
        samples = self._stream.samples(held)
        problem = greedy_problem(
            samples, held.rows, weights, self._first, self._start, self._validation
        )
        size = max(len(chosen), problem.forced)
        resumed = np.searchsorted(held.rows, chosen[chosen >= 0])
        return Selection(
            problem, settings._replace(max_centers=size + self._steps(size)), None, resumed
        )

    def _share(self, selection: Selection) -> float:
        """All rows, if the run could end now or is in its last rounds."""
        size, limit, n = selection.run.size, self._settings.max_centers, self._stream.survey.rows
        is_near_end = limit and size >= limit - math.ceil(self._last_shares[0] * limit)
        if is_near_end or selection.reason != "max_centers" or size <= _FEW_CENTERS:
            return 1
        return min(1, max(_LEAST_SHARE, _ROWS_PER_CANDIDATE * self._size / n))

    def select(self, found: Found, tol_f: float, bar: Progress) -> tuple[Selection, GreedyInfo]:
        """From the result of `first_search`."""
        settings, known = self._settings._replace(tol_f=tol_f), found.block.take(self._first[:0])
        if len(self._first) or self._start:
            given = self._first, self._start
            known = self._stream.fold(
                functools.partial(_known, *given), functools.partial(_merged_known, *given)
            )
        chosen, carried, idle = self._first[:0], known, 0
        residuals, powers = np.array([found.residual]), np.zeros(1)
        while True:
            held, before = joined([known, carried, found.block]), len(chosen)
            selection = self._round(held, chosen, settings)
            run, rows = selection.run, selection.run.indices
            chosen = selection.problem.given[rows]
            # Where P is large, a residual that is small now can grow most.
            unsure = selection.problem.given[run.least_known(self._size // 4)]
            carried = held.take(held.holds(np.r_[chosen, unsure]))
            is_last = selection.is_stalled or run.size == settings.max_centers
            found = self._search_after(selection, rows, is_last, share := self._share(selection))
            residuals, powers = map(_raised, (residuals, powers), run.maxima())
            residuals[-1] = found.residual if share == 1 else max(found.residual, residuals[-1])
            bar.update(run.size, f"residual {found.residual:.2e}")
            # After one round without a step, the pass is thorough. Only a second proves the end.
            idle = idle + 1 if run.size <= before else 0
            stops = {
                "validation": selection.is_stalled,
                "samples": np.sum(chosen >= 0) == self._stream.survey.rows,
                "tol_f": residuals[-1] <= tol_f,
                "tol_p": selection.reason == "tol_p"
                and (is_last or found.power**2 <= settings.tol_p or idle > 1),
                "max_centers": is_last,
                "rank": idle > 1,
            }
            if any(stops.values()):
                break
        if len(selection.rows) < run.size:
            residuals[len(selection.rows)] = self._search_after(
                selection, selection.rows, True
            ).residual
        else:
            selection.reason = next(reason for reason, reached in stops.items() if reached)
        return selection, selection.info((residuals, powers))
