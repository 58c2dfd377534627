"""Shifted logarithms, as one family that runs smoothly through no warp at all.

With s in [0, 1] across the samples, it is log(1 + (eᵗ − 1)s) / t, whose slope falls by eᵗ from one
end to the other. For t < 0 it is mirrored. t is called the warp's strength.
"""

import dataclasses
import math

import numpy as np

from .._checks.arrays import Array
from .._models.warps import Warp, Warps, warp_slopes, warped

_MILD, _STRONGEST = 2.5, 30.0
# eᵗ must not overflow.
_STRONGEST_PLAIN = 700.0
# Below this strength, the formula loses its digits and its series takes over.
_TINY = 1e-4
_DECADES = 100
_STEEPEST = 30.0
_CLEARLY_MORE_EVEN = 0.12
# An input's logarithm gives way to its tangent at this share of the way from its pole to the
# samples.
_KNEE = 0.3


def curve(s: Array, t: float) -> tuple[Array, Array]:
    """Return the warped values, and their derivative in t."""
    if abs(t) < _TINY:
        return s + t * s * (1 - s) / 2, s * (1 - s) / 2
    inner = (1 - s) + math.exp(t) * s
    w = np.log(inner) / t
    return w, (math.exp(t) * s / inner - w) / t


def mean_log_slope(s: Array, t: float) -> tuple[float, float]:
    """Return the mean logarithm of the curve's slope in s, and its derivative in t."""
    w, change = curve(s, t)
    if abs(t) < _TINY:
        return t * (0.5 - w.mean()), 0.5 - w.mean()
    derivative = -1 / math.expm1(-t) - 1 / t - np.mean(w + t * change)
    return math.log(math.expm1(t) / t) - t * w.mean(), derivative


class Span:
    """The range of one input or output, and the strengths that suit its values."""

    def __init__(self, values: Array) -> None:
        self.low, self.high = float(values.min()), float(values.max())
        self._sorted = np.sort(self.fractions(values))[:: 1 + len(values) // 1000]
        self._evenly_spaced = np.linspace(0, 1, len(self._sorted))
        distinct = np.unique(self.fractions(values))
        # The strength of the plain logarithm, or 0 if there is none.
        self.plain = 0.0
        if self.low > 0 or self.high < 0:
            plain = math.log(abs(self.high)) - math.log(abs(self.low))
            self.plain = min(max(plain, -_STRONGEST_PLAIN), _STRONGEST_PLAIN)
        self.limits, self.even = (0.0, 0.0), 0.0
        if len(distinct) > 3:
            # A pole close to the samples lets the next one fall beyond it. So a strong warp must
            # be the plain logarithm, or spread the samples evenly.
            gaps = 1 - distinct[-3], distinct[2]
            below, above = (min(math.log1p(1 / gap), _STRONGEST) for gap in gaps)
            self.even = self._most_even(np.linspace(-below, above, 41))
            others = self.plain, self.even
            self.limits = min(-min(below, _MILD), *others), max(min(above, _MILD), *others)

    @property
    def can_bend(self) -> bool:
        return self.limits[0] < self.limits[1]

    def fractions(self, values: Array) -> Array:
        return np.asarray((values - self.low) / (self.high - self.low or 1))

    def unevenness(self, t: float) -> float:
        """Return the mean distance of the warped values from evenly spaced ones."""
        return float(np.abs(curve(self._sorted, t)[0] - self._evenly_spaced).mean())

    def _most_even(self, others: Array) -> float:
        """The simpler warps get a head start."""
        return float(
            min(
                [0, self.plain, *others],
                key=lambda t: self.unevenness(t) + 0.02 * (t != 0) + 0.01 * (t != self.plain),
            )
        )

    def warp(self, t: float, is_input: bool) -> Warp | None:
        if t == 0:
            return None
        sign, edge = (1, self.low) if t > 0 else (-1, self.high)
        shift = (
            0.0 if t == self.plain else edge - sign * (self.high - self.low) / math.expm1(abs(t))
        )
        distance = sign * (edge - shift)
        return Warp("log", shift, sign, _KNEE * distance * is_input) if distance > 0 else None

    def strength(self, warp: Warp | None) -> float:
        if warp is None or warp.kind != "log":
            return 0.0
        if warp.shift == 0:
            return self.plain
        return math.log((self.high - warp.shift) / (self.low - warp.shift))


def spans_decades(values: Array) -> Array:
    """Mark the columns that are positive, over so wide a range that a model must not cross zero."""
    low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    return np.asarray((low > 0) & (high / _DECADES > low))


def is_even_in_logarithm(values: Array) -> Array:
    """Mark the columns over decades whose median is nearer the middle on a logarithmic scale."""
    marks = spans_decades(values)
    low, middle, high = np.nanquantile(values[:, marks], [0, 0.5, 1], axis=0).reshape(3, -1)
    marks[marks] = np.log(middle / low) / np.log(high / low) + (middle - low) / (high - low) < 1
    return marks


def plain_logarithm(name: str, values: Array, is_input: bool) -> Warp:
    low, high = np.nanmin(values), np.nanmax(values)
    if low <= 0 <= high:
        raise ValueError(
            f"{name} can't be 'log' for values from {low:g} to {high:g}. Give a Warp with a shift."
        )
    return Warp("log", 0.0, int(np.sign(low)), float(_KNEE * min(abs(low), abs(high)) * is_input))


def holding(warp: Warp | None, values: Array) -> Warp | None:
    """An output's warp that came from other values, changed if these lie outside its range."""
    values = values[np.isfinite(values)]
    if warp is None or not len(values):
        return warp
    if warp.kind == "positive":
        low = float(values.min())
        return Warp("positive", knee=min(low, warp.knee)) if low > 0 else None
    z = warp.sign * (values - warp.shift)
    if z.min() > 0 or z.max() <= 0:
        return warp
    # The further the values went past the pole, the less it should bend them.
    distance = max(z[z > 0].min(), -z.min())
    return dataclasses.replace(warp, shift=warp.shift + warp.sign * float(z.min() - distance))


def relative_slopes(warps: Warps, values: Array, Y: Array, steepest: float = _STEEPEST) -> Array:
    """Return the factors that take errors at these values to the warped scale of the outputs Y.

    An error that is even on that scale keeps its RMS. The factors are limited, so that values
    which are all but zero can't rule.
    """
    if not any(warps):
        return np.ones(values.shape)
    stretch = 1 / np.abs(warp_slopes(warps, Y))
    largest = np.fmax.reduce(stretch, axis=0)
    typical = largest * np.sqrt(np.nanmean((stretch / largest) ** 2, axis=0))
    within = values.clip(np.fmin.reduce(Y, axis=0), np.fmax.reduce(Y, axis=0))
    return np.asarray(np.minimum(np.abs(warp_slopes(warps, within)) * typical, steepest))


def with_knees(warps: Warps, Y: Array) -> Warps:
    """Return the outputs' logarithms with a knee a little below their smallest values."""
    if not any(warps):
        return warps
    ends = zip(warps, np.fmin.reduce(Y, axis=0), np.fmax.reduce(Y, axis=0), strict=True)
    return tuple(
        dataclasses.replace(w, knee=_KNEE * float(min(abs(low - w.shift), abs(high - w.shift))))
        if w and w.kind == "log"
        else w
        for w, low, high in ends
    )


def warped_within(warps: Warps, values: Array, Y: Array) -> Array:
    """Warp values that may lie beyond a pole. Those count as a little beyond the outputs Y."""
    result = warped(warps, values)
    if any(warps) and (is_beyond := ~np.isfinite(result) & ~np.isnan(values)).any():
        result = np.where(is_beyond, np.fmin.reduce(warped(warps, Y), axis=0) - 1, result)
    return result


def sampled_logarithms(X: Array) -> Warps | None:
    """Return plain logarithms for the inputs sampled on that scale, if any clearly was."""
    spans = [Span(column) for column in X.T]
    gains = [s.unevenness(0) - s.unevenness(s.plain) if s.can_bend else 0 for s in spans]
    if max(gains) < _CLEARLY_MORE_EVEN:
        return None
    return tuple(s.warp(s.plain * (gain > 0), True) for s, gain in zip(spans, gains, strict=True))
