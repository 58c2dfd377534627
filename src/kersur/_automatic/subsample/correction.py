"""Least squares on all samples for a change of coefficients, in a few passes that each cost n·N.

It is the method of conjugate gradients, preconditioned by a QR factorisation on some of the samples
as in Blendenpik (Avron, Maymounkov and Toledo, 2010). A pass sends and returns N·q numbers.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ..._checks.arrays import Array
from ..._checks.samples import Layout
from ..._core.runtime import poll
from ..._kernels.matrices import matrix, row_blocks
from ..._models.base import Model, tail_of, values_at
from ..._models.expansion import Expansion, with_added
from ..._models.layered import LayeredExpansion, features, with_coef
from ..._models.surrogate import Stages
from ..._models.warps import warped
from ..._runtime.streams import Block
from ..._runtime.threads import serial_loops

_ROWS_AT_ONCE = 4096
# Smaller singular values than this share of the largest possible one are left to rounding.
_RIDGE = 3e-12

Refittable = Expansion | LayeredExpansion


def changed(part: Refittable, changes: Array) -> Refittable:
    """Return it with these added to its coefficients."""
    if isinstance(part, LayeredExpansion):
        return with_coef(part, part.coef + changes)
    return with_added(part, changes)


def _features(part: Model, U: Array) -> Array:
    """A column for each coefficient."""
    if isinstance(part, LayeredExpansion):
        return features(part, U)
    K, tail = matrix(part.kernel, part.centers, U).T, tail_of(part)
    return np.hstack([K, tail.basis(U)]) if tail else K


def _times_features(part: Model, U: Array, values: Array) -> Array:
    """The transposed features times the values, as a fused sum with the samples as centres."""
    if isinstance(part, LayeredExpansion):
        return np.asarray(features(part, U).T @ values)
    sums, tail = values_at(Expansion(part.kernel, U, values, Layout()), part.centers), tail_of(part)
    return np.r_[sums, tail.basis(U).T @ values] if tail else sums


def misses(stages: Stages, block: Block) -> Array:
    """Of the outputs, plain and warped."""
    predicted = stages.warped_values(block.X)
    plain = block.Y - stages.outputs(predicted)
    return np.array([plain, warped(stages.output_warps, block.Y) - predicted])


class Sums(NamedTuple):
    parts: list[Array]
    outliers: Array

    @classmethod
    def merged(cls, found: list["Sums"]) -> "Sums":
        parts, outliers = zip(*found, strict=True)
        return cls(
            [np.sum(sums, axis=0) for sums in zip(*parts, strict=True)], np.concatenate(outliers)
        )


class Residuals(NamedTuple):
    """Of a model's modes. An output is an outlier if it misses by both `limits`."""

    stages: Stages
    projection: Array | None
    unit: Array
    limits: Array | None

    def of(self, block: Block) -> tuple[Array, Array]:
        """In the `unit` of each, with NaN for those not to use; and the rows that are outliers."""
        plain, errors = misses(self.stages, block)
        is_gross = np.full(len(errors), False)
        if self.limits is not None:
            beyond = (np.abs(plain) > self.limits[0]) & ~(np.abs(errors) <= self.limits[1])
            is_gross = np.asarray(beyond.any(axis=1))
        errors[is_gross] = errors[np.isinf(errors)] = np.nan
        modes = errors if self.projection is None else errors @ self.projection
        return modes / self.unit, block.rows[is_gross]

    def known(self, block: Block, group: tuple[int, ...]) -> Array:
        known = np.isfinite(warped(self.stages.output_warps, block.Y))
        return np.asarray((known if self.projection is not None else known[:, group]).all(axis=1))

    def scan(self, directions: list[Model] | None, block: Block) -> Sums:
        """The weighted features times the residuals, or else times the values of `directions`."""
        stages, found = self.stages, []
        for rows in row_blocks(len(block.X), 1, _ROWS_AT_ONCE):
            some, parts = block.take(np.arange(rows.start, rows.stop)), []
            inputs = stages.inputs(some.X)
            modes, outliers = (some.X, block.rows[:0]) if directions else self.of(some)
            for position, (part, U) in enumerate(zip(stages.parts, inputs, strict=True)):
                group = stages.groups[position]
                values = (
                    values_at(directions[position], U)
                    if directions
                    else np.nan_to_num(modes[:, group])
                )
                weights = some.weights * self.known(some, group)
                parts.append(_times_features(part, U, values * weights[:, None]))
            found.append(Sums(parts, outliers))
        return Sums.merged(found)


class Descent:
    """For one expansion. At the `probes`, which stand for where samples are few, it resists change.

    `sketch` are some samples, with `weights` that let them stand for all.
    """

    def __init__(
        self, part: Refittable, sketch: Array, weights: Array, probes: Array, probe_weight: float
    ) -> None:
        self.part, self._probes, self._probe_weight = part, probes, probe_weight
        U, weights = np.r_[sketch, probes], np.r_[weights, np.full(len(probes), probe_weight)]
        size = _features(part, U[:1]).shape[1]
        self._ridge = (
            _RIDGE * np.sqrt(weights.sum() * size) * np.abs(_features(part, U[:100])).max()
        )
        self._R = np.asfortranarray(self._ridge * np.eye(size))
        with serial_loops():
            for rows in row_blocks(len(U), size, 1024 * size):
                block = np.asfortranarray(_features(part, U[rows]) * np.sqrt(weights[rows, None]))
                lapack.dtpqrt(0, min(64, size), self._R, block, overwrite_a=True, overwrite_b=True)
                poll()
        self.change = np.zeros((size, part.q))

    def _solved(self, right: Array, transposed: bool) -> Array:
        return linalg.solve_triangular(
            self._R, right, "T" if transposed else "N", check_finite=False
        )

    def as_model(self, coefficients: Array) -> Refittable:
        tail = tail_of(self.part)
        own = np.r_[self.part.coef, tail.coef] if tail else self.part.coef
        return changed(changed(self.part, -own), coefficients)

    def start(self, gradient: Array) -> None:
        self._residual = self._search = self._solved(gradient, True)

    def direction(self) -> Refittable:
        return self.as_model(self._solved(self._search, False))

    def step(self, sums: Array) -> None:
        """With the result of a pass for its `direction`."""
        along = self._solved(self._search, False)
        at_probes = values_at(self.direction(), self._probes)
        sums = sums + _times_features(self.part, self._probes, self._probe_weight * at_probes)
        image = self._solved(sums + self._ridge**2 * along, True)
        before = np.sum(self._residual**2, axis=0)
        curvature = np.sum(self._search * image, axis=0)
        length = before / np.where(curvature > 0, curvature, np.inf)
        self.change, self._residual = self.change + length * along, self._residual - length * image
        share = np.sum(self._residual**2, axis=0) / np.where(before > 0, before, 1)
        self._search = self._residual + share * self._search
