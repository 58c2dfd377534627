"""Monotone maps of one input or output."""

import dataclasses
from typing import Literal

import numpy as np

from .._checks.arrays import Array
from .._checks.options import choice, number
from .._checks.pickles import Versioned

WARP_KINDS = (None, "log", "positive")


@dataclasses.dataclass(frozen=True)
class Warp(Versioned):
    """The scale on which a `Surrogate` sees an input or an output.

    Attributes
    ----------
    kind : {"log", "positive"}
        "log" is log z, with z = sign · (x − shift). "positive" is for outputs: it changes nothing
        above `knee`, and below it a value v becomes knee² / (2·knee − v), which stays above 0.
    shift : float
    sign : {1, −1}
    knee : float
        For the logarithm of an input: where z falls below it, the warp goes on along its tangent.
        If it is 0, a point with z ≤ 0 gives NaN.

    Examples
    --------
    >>> ks.Warp("log", shift=-1.0)
    Warp(kind='log', shift=-1.0, sign=1, knee=0.0)
    """

    kind: Literal["log", "positive"] = "log"
    shift: float = 0.0
    sign: int = 1
    knee: float = 0.0

    def __post_init__(self) -> None:
        choice("A warp's kind", self.kind, ["log", "positive"])
        number("A warp's shift", self.shift)
        number("A warp's knee", self.knee, at_least=0, above=0 if self.kind == "positive" else -1)
        if self.sign not in (1, -1):
            raise ValueError(f"A warp's sign must be 1 or -1, not {self.sign!r}.")


Warps = tuple[Warp | None, ...]


def warp_table(warps: Warps) -> Array:
    """A row for each: the position of its kind in `WARP_KINDS`, then shift, sign and knee."""
    rows = [
        (WARP_KINDS.index(w.kind), w.shift, w.sign, w.knee) if w else (0, 0, 1, 0) for w in warps
    ]
    return np.array(rows, dtype=float)


def _logarithms(warps: Warps) -> tuple[Array, Array]:
    table = warp_table(warps)
    return table[:, 0] == 1, table[table[:, 0] == 1, 1:].T


def warped(warps: Warps, rows: Array) -> Array:
    """For a column per warp. Outputs must be within the range of theirs."""
    if not any(warps):
        return rows
    (used, (shift, sign, knee)), result = _logarithms(warps), rows.copy()
    z = sign * (rows[:, used] - shift)
    with np.errstate(divide="ignore", invalid="ignore"):
        result[:, used] = np.log(np.maximum(z, knee)) + np.where(z < knee, (z - knee) / knee, 0)
    return result


def exactly_warped(warps: Warps, rows: Array) -> Array:
    """The inverse of `unwarped`. Training doesn't need it, as its outputs are above the knees."""
    result = warped(warps, rows).copy()
    for c, warp in enumerate(warps):
        if warp and warp.kind == "positive":
            below = rows[:, c] < warp.knee
            shares = np.where(rows[below, c] > 0, rows[below, c], np.nan) / warp.knee
            result[below, c] = warp.knee * (2 - 1 / shares)
    return result


def unwarped(warps: Warps, rows: Array) -> Array:
    if not any(warps):
        return rows
    (used, (shift, sign, knee)), result = _logarithms(warps), rows.copy()
    with np.errstate(divide="ignore", invalid="ignore"):
        bend, u = np.log(knee), rows[:, used]
        z = np.where(u < bend, knee * (1 + u - bend), np.exp(np.clip(u, -700, 700)))
    result[:, used] = shift + sign * z
    table = warp_table(warps)
    v, knee = rows[:, table[:, 0] == 2], table[table[:, 0] == 2, 3]
    result[:, table[:, 0] == 2] = np.where(v < knee, knee * (knee / (knee + np.abs(knee - v))), v)
    return result


def warp_slopes(warps: Warps, rows: Array) -> Array:
    """The derivative of `warped`."""
    (used, (shift, sign, knee)), result = _logarithms(warps), np.ones(rows.shape)
    result[:, used] = sign / np.maximum(sign * (rows[:, used] - shift), knee)
    return result
