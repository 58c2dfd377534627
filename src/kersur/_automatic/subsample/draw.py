"""The samples that a search gets, and the correction of its model by all."""

import functools
import math
from typing import Any

import numpy as np

from ..._checks.arrays import Array, magnitude
from ..._gp.likelihood import least_reg
from ..._gp.scales import Scales
from ..._kernels.matrices import diagonal
from ..._models.expansion import Expansion, with_more_centers
from ..._models.surrogate import Stages
from ..._models.warps import warped
from ..._runtime.streams import Block, Stream, joined
from ..._solvers.newton_basis import RULES, GreedyRun
from ..._trainers.probes import near_samples
from ..candidates.nested_fits import DEFAULT_CENTERS
from ..validation.calibration import mode_projection
from .correction import Descent, Refittable, Residuals, misses
from .passes import run_passes

MOST_ROWS = 60_000
_FEWEST_ROWS = 2000
_MOST_NUMBERS = 2**26
_VALIDATION_ROWS = 5000
_SKETCH_PER_CENTER, _FEWEST_SKETCHED = 5, 5000
_PROBE_WEIGHT = 0.03
# A model that has used all its centres gets more, by this power of the samples over the draw.
_GROWTH, _MOST_GROWTH = 0.16, 2
# Unless the search has met outliers, a sample is one only if it is this many ranges off.
_GROSS = 3


def _draw_size(width: float) -> float:
    return min(max(_MOST_NUMBERS / max(width, 1), _FEWEST_ROWS), MOST_ROWS)


def needs_subsample(X: Any, Y: Any) -> bool:
    """For arrays. A Dask array of unknown length is taken to be long."""
    width = math.prod(X.shape[1:]) + math.prod(Y.shape[1:])
    return bool(X.ndim and not X.shape[0] <= 1.25 * _draw_size(width))


def _chances(by_output: Array, block: Block) -> Array:
    """A row with an output that few rows have is likelier to be drawn."""
    return np.asarray(np.where(np.isnan(block.Y), 0, by_output).max(axis=1))


def _is_drawn(by_output: Array, validating: float, seed: int, block: Block) -> Array:
    return np.asarray(block.uniforms(seed) <= _chances(by_output, block) + validating)


def _grown(part: Expansion, U: Array, size: int) -> Expansion:
    """With more centres from among U, whose coefficients are 0."""
    N, k = len(part.centers), part.kernel
    points = np.r_[part.centers, U]
    reg = least_reg(len(points)) * diagonal(k, U[:1])[0]
    run = GreedyRun(k, points, np.zeros((len(points), 1)), limit=size, reg=reg, beta=RULES["P"])
    run.force(np.arange(N))
    run.run(None, 4 * reg)
    return with_more_centers(part, points[run.indices[run.indices >= N]])


class Subsample:
    """`drawn` is for the search. A few other rows validate the correction."""

    def __init__(self, stream: Stream, seed: int) -> None:
        self.stream, self._seed, survey = stream, seed, stream.survey
        by_output = _draw_size(stream.width) / np.maximum(survey.rows - survey.missing, 1)
        validating = min(min(_VALIDATION_ROWS, _MOST_NUMBERS / 8 / stream.width) / survey.rows, 0.1)
        both = stream.rows_where(functools.partial(_is_drawn, by_output, validating, seed))
        if not len(both.rows):
            raise ValueError("Y has no usable value.")
        validates = both.uniforms(seed) > _chances(by_output, both)
        self.drawn, self._validation = both.take(~validates), both.take(validates)

    def _limits(self, stages: Stages, inliers: Block) -> Array:
        limits = 2 * np.nanmax(np.abs(misses(stages, inliers)), axis=1)
        Y = np.array([inliers.Y, warped(stages.output_warps, inliers.Y)])
        ranges = np.nanmax(Y, axis=1) - np.nanmin(Y, axis=1)
        if stages.basis is not None:  # a field may be still at one node for most samples
            limits, ranges = (each.max(axis=1, keepdims=True) for each in (limits, ranges))
        has_outliers = len(inliers.rows) < len(self.drawn.rows)
        return np.asarray(np.maximum(limits, (0.1 if has_outliers else _GROSS) * ranges))

    def _descent(self, residuals: Residuals, position: int, kept: Block, may_grow: bool) -> Descent:
        part, group = residuals.stages.parts[position], residuals.stages.groups[position]
        assert isinstance(part, Refittable)
        rng, N, survey = np.random.default_rng(self._seed), len(part.centers), self.stream.survey
        growth = min((survey.rows / len(self.drawn.rows)) ** _GROWTH, _MOST_GROWTH)
        size = int(growth * N) if may_grow and N > 0.8 * DEFAULT_CENTERS else N
        kept = joined([kept, self._validation])
        rows = rng.permutation(np.flatnonzero(residuals.known(kept, group)))
        count = max(_SKETCH_PER_CENTER * size, _FEWEST_SKETCHED)
        U = residuals.stages.inputs(kept.X[rows[:count]])[position]
        weights = kept.weights[rows[:count]]
        near = (
            np.repeat(U, count + 2 * size + 1, axis=0)
            if len(U) == 1
            else near_samples(U, 1 / Scales(U).deviation, count + 2 * size + 1, rng)
        )
        # Where the draw is too small for the sketch, points like its own fill that up.
        sketch, weights = np.r_[U, near[len(U) : count]], np.resize(weights, count)
        if size > N and isinstance(part, Expansion):
            part = _grown(part, sketch, size)
        missing = (
            survey.missing.max() if residuals.projection is not None else survey.missing[group[0]]
        )
        return Descent(
            part,
            sketch,
            weights * (survey.rows - missing) / count,
            near[count:],
            _PROBE_WEIGHT * weights.mean(),
        )

    def refitted(
        self,
        stages: Stages,
        inliers: Array | None,
        may_grow: bool = False,
    ) -> tuple[Stages, Array]:
        """Return them with coefficients for all samples, and the rows left out as outliers.

        `inliers` are those of the drawn rows that the search kept; None if none may be left out.
        """
        validation = self._validation
        kept = self.drawn if inliers is None else self.drawn.take(inliers)
        modes = stages.modes(stages.part_values(kept.X[:1000]))
        residuals = Residuals(
            stages,
            None
            if stages.basis is None
            else mode_projection(
                stages.basis[:-1],
                misses(stages, kept.take(np.arange(min(len(kept.rows), 1000))))[1],
            ),
            np.array([magnitude(column) for column in modes.T]),
            None if inliers is None else self._limits(stages, kept),
        )
        descents = [self._descent(residuals, i, kept, may_grow) for i in range(len(stages.parts))]
        self.stream.leave_out(np.r_[validation.rows, np.setdiff1d(self.drawn.rows, kept.rows)])
        parts, outliers = run_passes(self.stream, residuals, descents, validation)
        return stages._replace(parts=tuple(parts)), outliers
