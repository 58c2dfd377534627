"""More samples than a search can use: it runs on a draw, and all of them correct the result."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._checks.arrays import Array, magnitude
from .._core.gram import add_gram
from .._kernels.matrices import matrix, row_blocks
from .._models.base import Model, tail_of, values_at
from .._models.expansion import Expansion, with_added
from .._models.surrogate import Stages, stages_of
from .._models.warps import unwarped, warped
from .._runtime.blas import serial_blas
from .._runtime.streams import Block, Stream
from .fit.scales import Scales
from .probes import near_samples

MOST_ROWS = 60_000
_FEWEST_ROWS = 2000
_MOST_NUMBERS = 2**26
_JUDGES = 5000
_PROBES_PER_CENTER = 4
_RIDGES = 10.0 ** np.arange(-15, -4, 2)
# Unless the search has met outliers, a sample is one only if it is this many ranges off.
_GROSS = 3


def _draw_size(width: float) -> float:
    return min(max(_MOST_NUMBERS / max(width, 1), _FEWEST_ROWS), MOST_ROWS)


def has_surplus(X: Any, Y: Any) -> bool:
    """For arrays. A Dask array of unknown length is taken to be long."""
    width = math.prod(X.shape[1:]) + math.prod(Y.shape[1:])
    return bool(X.ndim and not X.shape[0] <= 1.25 * _draw_size(width))


def _chances(by_output: Array, block: Block) -> Array:
    """A row with an output that few rows have is likelier to be drawn."""
    return np.asarray(np.where(np.isnan(block.Y), 0, by_output).max(axis=1))


def _is_drawn(by_output: Array, judging: float, seed: int, block: Block) -> Array:
    return np.asarray(block.uniforms(seed) <= _chances(by_output, block) + judging)


def _features(part: Model, U: Array) -> Array:
    """A row for each coefficient."""
    K, tail = matrix(part.kernel, part.centers, U), tail_of(part)
    return np.concatenate([K, tail.basis(U).T]) if tail else K


class _Sums(NamedTuple):
    grams: list[Array]  # for each part, of its features and its residuals; the lower triangle
    outliers: Array


class _Residuals:
    """Of the modes of a model. `limits` bound the misses of the outputs, plain and warped."""

    def __init__(self, stages: Stages, unit: Array, limits: Array | None, skipped: Array) -> None:
        self.stages, self._unit, self._limits, self._skipped = stages, unit, limits, skipped
        self._projection = None if stages.basis is None else linalg.pinv(stages.basis[:-1])

    def misses(self, block: Block) -> Array:
        stages = self.stages
        predicted = stages.warped_values(stages.inputs(block.X))
        plain = block.Y - unwarped(stages.output_warps, predicted)
        return np.array([plain, warped(stages.output_warps, block.Y) - predicted])

    def of_modes(self, block: Block) -> tuple[Array, Array]:
        """In the `unit` of each, with NaN for those not to use; and the rows that are outliers."""
        plain, errors = self.misses(block)
        is_gross = np.full(len(errors), False)
        if self._limits is not None:
            beyond = (np.abs(plain) > self._limits[0]) & ~(np.abs(errors) <= self._limits[1])
            is_gross = np.asarray(beyond.any(axis=1))
        errors[is_gross] = errors[np.isinf(errors)] = np.nan
        modes = errors if self._projection is None else errors @ self._projection
        return modes / self._unit, block.rows[is_gross]

    def scan(self, block: Block) -> _Sums:
        grams, outliers = [], []
        for part in self.stages.parts:
            width = len(_features(part, block.X[:0])) + part.q
            grams.append(np.zeros((width, width), order="F"))
        for rows in row_blocks(len(block.X), max(block.Y.shape[1], *map(len, grams))):
            some = block.take(np.arange(rows.start, rows.stop))
            (modes, found), U = self.of_modes(some), self.stages.inputs(some.X)
            modes[some.holds(self._skipped)] = np.nan
            outliers.append(found)
            for part, group, gram in zip(self.stages.parts, self.stages.groups, grams, strict=True):
                known = ~np.isnan(modes[:, group]).any(axis=1)
                columns = np.concatenate([_features(part, U[known]), modes[known][:, group].T])
                if known.any():
                    columns *= np.sqrt(some.weights[known])
                    add_gram(np.ascontiguousarray(columns), gram)
        return _Sums(grams, np.concatenate(outliers))

    @staticmethod
    def merge(parts: list[_Sums]) -> _Sums:
        grams, outliers = zip(*parts, strict=True)
        return _Sums(list(map(sum, zip(*grams, strict=True))), np.concatenate(outliers))


def _steps(gram: Array, probed: Array) -> list[Array]:
    """Changes of the coefficients, ever more damped. At the probes, they should change nothing."""
    N = len(probed)
    normal = gram[:N, :N] + probed @ probed.T
    sizes, axes = linalg.eigh(normal, lower=True, driver="evd")
    along = axes.T @ gram[N:, :N].T
    return [axes @ (along / (np.abs(sizes) + ridge * sizes[-1])[:, None]) for ridge in _RIDGES]


def _best_step(steps: list[Array], features: Array, errors: Array, weights: Array) -> Array:
    """No change, unless one is better. Capping the losses keeps a few bad judges from deciding."""
    known = ~np.isnan(errors).any(axis=1)
    errors, features, options = errors[known], features[:, known].T, [0 * steps[0], *steps]
    if not known.any():
        return options[0]
    cap = 9 * np.quantile(np.sum(errors**2, axis=1), 0.99)
    squares = (np.sum((errors - features @ step) ** 2, axis=1) for step in options)
    return options[int(np.argmin([weights[known] @ np.minimum(each, cap) for each in squares]))]


class Surplus:
    """`drawn` is for the search. A few other rows judge the correction."""

    def __init__(self, stream: Stream, seed: int) -> None:
        self.stream, self._seed, survey = stream, seed, stream.survey
        by_output = _draw_size(stream.width) / np.maximum(survey.rows - survey.missing, 1)
        judging = min(min(_JUDGES, _MOST_NUMBERS / 8 / stream.width) / survey.rows, 0.1)
        both = stream.rows_where(functools.partial(_is_drawn, by_output, judging, seed))
        if not len(both.rows):
            raise ValueError("Y has no usable value.")
        is_judge = both.uniforms(seed) > _chances(by_output, both)
        self.drawn, self._judges = both.take(~is_judge), both.take(is_judge)

    def _limits(self, stages: Stages, inliers: Block) -> Array:
        misses = _Residuals(stages, np.ones(1), None, inliers.rows).misses(inliers)
        limits = 2 * np.nanmax(np.abs(misses), axis=1)
        Y = np.array([inliers.Y, warped(stages.output_warps, inliers.Y)])
        ranges = np.nanmax(Y, axis=1) - np.nanmin(Y, axis=1)
        if stages.basis is not None:  # a field may be still at one node for most samples
            limits, ranges = (each.max(axis=1, keepdims=True) for each in (limits, ranges))
        has_outliers = len(inliers.rows) < len(self.drawn.rows)
        return np.asarray(np.maximum(limits, (0.1 if has_outliers else _GROSS) * ranges))

    def corrected(self, model: Model, inliers: Array | None) -> tuple[list[Expansion], Array]:
        """Its expansions with coefficients for all samples, and the rows left out as outliers.

        `inliers` are those of the drawn rows that the search kept; None if none may be left out.
        """
        stages, rng = stages_of(model), np.random.default_rng(self._seed)
        kept = self.drawn if inliers is None else self.drawn.take(inliers)
        U, judged = stages.inputs(kept.X), stages.inputs(self._judges.X)
        unit = np.array(
            [*map(magnitude, stages.modes([values_at(p, U[:999]) for p in stages.parts]).T)]
        )
        skipped = np.r_[self._judges.rows, np.setdiff1d(self.drawn.rows, kept.rows)]
        limits = None if inliers is None else self._limits(stages, kept)
        residuals, parts = _Residuals(stages, unit, limits, skipped), []
        with serial_blas:
            sums = self.stream.fold(residuals.scan, residuals.merge)
            errors = residuals.of_modes(self._judges)[0]
            for part, group, gram in zip(stages.parts, stages.groups, sums.grams, strict=True):
                assert isinstance(part, Expansion)
                if not len(part.centers):
                    parts.append(part)
                    continue
                count = _PROBES_PER_CENTER * len(part.centers)
                probes = near_samples(U, 1 / Scales(U).deviation, count, rng)
                steps = _steps(gram, _features(part, probes) * np.sqrt(kept.weights.mean()))
                step = _best_step(
                    steps, _features(part, judged), errors[:, group], self._judges.weights
                )
                parts.append(with_added(part, step * unit[list(group)]))
        return parts, sums.outliers
