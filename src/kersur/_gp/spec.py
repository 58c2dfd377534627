"""The form and the hyperparameters of the Gaussian process for one group of outputs."""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array
from .._kernels.algebra import Kernel, kernel, on_columns
from .._models.warps import Warps, warp_slopes, warped
from .dataset import Dataset
from .scales import Scales

# The gamma, times the size of its values, of an input that has no effect.
_NO_EFFECT = 1e-12


class Term(NamedTuple):
    """One term of a kernel: weight · family(‖gamma · (u − v)‖), for warped inputs u and v."""

    family: Kernel  # with gamma 1
    # The inverse length scales, with 0 for an input that is not used; or a matrix. If it is None,
    # `family` is a finished kernel that the user gave, and can't be tuned.
    gamma: Array | None
    weight: float = 1.0
    keeps_zeros: bool = False  # whether the zeros of its matrix are a pattern that tuning keeps

    @property
    def is_oblique(self) -> bool:
        return self.gamma is not None and self.gamma.ndim == 2

    def points(self, U: Array) -> Array:
        """Map warped inputs to the points on which the family has gamma 1."""
        if self.gamma is None:
            return np.ascontiguousarray(U)
        if self.is_oblique:
            return np.asarray(U @ self.gamma.T)
        used = np.flatnonzero(self.gamma)
        return np.ascontiguousarray(U[:, used] * self.gamma[used])

    def rescaled(self, factors: Array) -> Term:
        """Return the same term for inputs that are divided by the factors."""
        return self if self.gamma is None else self._replace(gamma=self.gamma * factors)


class Spec(NamedTuple):
    """With no terms, the model is a constant."""

    outputs: tuple[int, ...]
    input_warps: Warps
    output_warps: Warps
    terms: tuple[Term, ...] = ()
    reg: float = 1e-4  # the nugget: the variance of the noise over that of the signal
    # Positions among `outputs` that get their mean, since the shared kernel does no better.
    unexplained: tuple[int, ...] = ()
    # Whether its outputs are in one unit, as modes are. The larger ones then have more say.
    pool_outputs: bool = False

    @classmethod
    def unwarped(cls, data: Dataset, outputs: Sequence[int] | None = None) -> Spec:
        """Return one with no warps and no kernel yet, by default for all outputs."""
        outputs = range(data.Y.shape[1]) if outputs is None else outputs
        return cls(tuple(outputs), (None,) * data.X.shape[1], (None,) * len(outputs))

    @property
    def is_plain(self) -> bool:
        """Whether it is one kernel with a length scale for each input."""
        return len(self.terms) == 1 and self.family is not None and not self.terms[0].is_oblique

    @property
    def family(self) -> Kernel | None:
        return self.terms[0].family if self.terms and self.terms[0].gamma is not None else None

    @property
    def hyperparameters(self) -> float:
        """A plain logarithm is chosen and not tuned, so it counts a half."""
        gammas = (np.count_nonzero(term.gamma) for term in self.terms if term.gamma is not None)
        warps = (1 if w.shift else 0.5 for w in self.input_warps + self.output_warps if w)
        return float(len(self.terms) + sum(gammas) + sum(warps))

    def unwarped_copy(self) -> Spec:
        """Return the same process, for data to which it has been `applied`."""
        d, q = len(self.input_warps), len(self.outputs)
        return self._replace(
            outputs=tuple(range(q)), input_warps=(None,) * d, output_warps=(None,) * q
        )

    def inputs(self, X: Array) -> Array:
        """Return the warped inputs, on which its kernel acts."""
        return warped(self.input_warps, X)

    def outputs_warped(self, Y: Array) -> Array:
        return warped(self.output_warps, Y)

    def applied(self, data: Dataset) -> Dataset:
        """Return the sites that have its outputs, with warped inputs and outputs."""
        own = data.of_outputs(self.outputs)
        gradients = own.gradients
        if gradients is not None:
            gradients = gradients * warp_slopes(self.output_warps, own.Y)[:, :, None]
            gradients /= warp_slopes(self.input_warps, own.X)[:, None]
        X, Y = self.inputs(own.X), self.outputs_warped(own.Y)
        return dataclasses.replace(own, X=X, Y=Y, gradients=gradients)

    def of_outputs(self, positions: Sequence[int]) -> Spec:
        """Return the same kernel for some of its outputs."""
        return self._replace(
            outputs=tuple(self.outputs[c] for c in positions),
            output_warps=tuple(self.output_warps[c] for c in positions),
            unexplained=tuple(new for new, c in enumerate(positions) if c in self.unexplained),
        )

    def with_kernel_of(self, other: Spec) -> Spec:
        """Return it for its own outputs, with the other's kernel, nugget and input warps."""
        return self._replace(input_warps=other.input_warps, terms=other.terms, reg=other.reg)

    def with_input_warps(self, warps: Warps, X: Array) -> Spec:
        """Return it with other warps, and as many length scales across the range of X as before."""
        ends = np.array([X.min(axis=0), X.max(axis=0)])
        old, new = (np.diff(warped(each, ends), axis=0)[0] for each in (self.input_warps, warps))
        # A mirrored logarithm falls, and the entries of a matrix follow its sign.
        factors = np.divide(old, new, out=np.ones(len(old)), where=new != 0)
        terms = (
            term.rescaled(factors if term.is_oblique else np.abs(factors)) for term in self.terms
        )
        return self._replace(input_warps=warps, terms=tuple(terms))

    def kernel(self, U: Array) -> Kernel:
        """Return its kernel, for warped inputs of the size of U."""
        no_effect = _NO_EFFECT / np.maximum(np.abs(U).max(axis=0), 1)
        if not self.terms:
            return kernel("gauss", gamma=no_effect)
        parts = []
        for family, gamma, weight, _ in self.terms:
            if gamma is None:
                part = family
            elif gamma.ndim == 2:
                part = family.replace(gamma=gamma)
            elif len(self.terms) == 1:
                part = family.replace(gamma=np.where(gamma > 0, gamma, no_effect))
            else:
                used = np.flatnonzero(gamma)
                part = on_columns(family.replace(gamma=gamma[used]), used.tolist())
            parts.append(part if weight == 1 else weight * part)
        return functools.reduce(operator.add, parts)

    def metric(self, U: Array) -> Array:
        """Return an inverse length scale for each warped input, for finding neighbours."""
        gammas = [term.gamma for term in self.terms if term.gamma is not None]
        if not gammas:
            return np.asarray(1 / Scales(U).deviation)
        return np.asarray(np.hypot.reduce(np.abs(np.vstack(gammas)), axis=0))


def joined(specs: Sequence[Spec]) -> Spec:
    """Return one spec for the outputs of all, with the kernel of the first."""
    return specs[0]._replace(
        outputs=tuple(c for spec in specs for c in spec.outputs),
        output_warps=tuple(warp for spec in specs for warp in spec.output_warps),
    )
