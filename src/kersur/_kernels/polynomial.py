"""The polynomial part of a model."""

from __future__ import annotations

import dataclasses
import itertools
import math

import numpy as np

from .._checks.arrays import Array, frozen
from .._checks.options import integer
from .._core.tails import monomials
from .algebra import Kernel, least_degree


@dataclasses.dataclass(frozen=True, eq=False)
class Tail:
    """Σₜ coef[t] ∏ⱼ ((xⱼ − shift[j]) / scale[j]) ** powers[t, j]; term 0 is the constant."""

    powers: Array
    shift: Array
    scale: Array
    coef: Array

    def __post_init__(self) -> None:
        for name, array in vars(self).copy().items():
            object.__setattr__(self, name, frozen(array, np.intp if name == "powers" else float))

    @classmethod
    def constant(cls, offset: Array, X: Array) -> Tail:
        """A constant, for points such as X."""
        d = 1 if X.dtype == object else X.shape[1]
        return cls(np.zeros((1, d)), np.zeros(d), np.ones(d), offset[None])

    @classmethod
    def spanning(cls, X: Array, degree: int) -> Tail:
        """All monomials up to this degree, scaled to the box of X, with no outputs yet."""
        if X.dtype == object:
            return cls.constant(np.zeros(0), X)
        powers = monomial_powers(X.shape[1], degree)
        shift, scale = box_scaling(X.min(axis=0), X.max(axis=0))
        return cls(powers, shift, scale, np.zeros((len(powers), 0)))

    @property
    def degree(self) -> int:
        return int(self.powers.sum(axis=1).max())

    def with_coef(self, coef: Array) -> Tail:
        return dataclasses.replace(self, coef=coef)

    def basis(self, X: Array) -> Array:
        if X.dtype == object:
            return np.ones((len(X), 1))
        return monomials(X, self.powers, self.shift, self.scale)

    def values(self, X: Array) -> Array:
        return self.basis(X) @ self.coef


def box_scaling(low: Array, high: Array) -> tuple[Array, Array]:
    """The shift and scale that map a box to [−1, 1]."""
    return low / 2 + high / 2, np.where(high > low, high / 2 - low / 2, 1.0)


def monomial_powers(d: int, degree: int) -> Array:
    rows = [
        np.bincount(np.array(inputs, dtype=np.intp), minlength=d)
        for total in range(degree + 1)
        for inputs in itertools.combinations_with_replacement(range(d), total)
    ]
    return np.array(rows, dtype=np.intp).reshape(-1, d)


def check_degree(degree: int | None, k: Kernel, X: Array, derivatives: int = 0) -> int:
    """The degree to use, which is −1 for no polynomial."""
    if degree is None:
        degree = least_degree(k)
    degree = integer("degree", degree, -1, 0 if X.dtype == object else 100)
    if degree < least_degree(k):
        raise ValueError(
            f"degree must be at least {least_degree(k)} for {k!r}, or the system may be singular."
        )
    d = X.shape[-1]
    if degree > 0 and len(X) + derivatives < (terms := math.comb(d + degree, d)):
        raise ValueError(
            f"Too few points: a polynomial of degree {degree} in {d} inputs needs at least "
            f"{terms}, but X has {len(X)}. Add points, or lower the degree."
        )
    return degree
