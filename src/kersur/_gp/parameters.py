"""The hyperparameters of a spec, in blocks that each own their values, ranges and derivatives."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import linalg

from .._checks.arrays import Array
from .._solvers.dense import Workspace
from .dataset import Dataset
from .likelihood import Adjoint, least_reg
from .newton import Ranges
from .process import ChainRule, Process
from .scales import Scales
from .spec import Spec, Term

# The deviation of a weak prior on log gamma, which matters only when samples are very few.
_PRIOR_WIDTH = 5.0
# Of the prior on each entry of a matrix gamma, for standardised inputs.
_MATRIX_PRECISION = 3.0
_LONGEST_LOG_STEP = 1.5


def wide_gamma(d: int) -> float:
    """Return the gamma at which two typical points of d standardised inputs are well correlated."""
    return 1 / (2 * math.sqrt(d))


class Block(Protocol):
    """Some hyperparameters. Each method gets their values alone."""

    ranges: Ranges

    def applied(self, theta: Array, process: Process) -> Process: ...

    def derivatives(self, theta: Array, chain: ChainRule) -> Array: ...

    def recorded(self, theta: Array, spec: Spec) -> Spec:
        """Change what the spec holds beyond the terms and the nugget of its process."""


class _KernelBlock:
    def recorded(self, theta: Array, spec: Spec) -> Spec:
        return spec


class Nugget(_KernelBlock):
    """The logarithm of reg."""

    def __init__(self, process: Process) -> None:
        low = math.log(least_reg(len(process.U)))
        self.ranges = Ranges.of(math.log(process.reg + 1e-300), low, math.log(1e3), 5.0)

    def applied(self, theta: Array, process: Process) -> Process:
        return dataclasses.replace(process, reg=math.exp(theta[0]))

    def derivatives(self, theta: Array, chain: ChainRule) -> Array:
        return chain.for_ridge(chain.process.ridge[:, None])


class LengthScales(_KernelBlock):
    """The logarithm of a term's gamma for each input that it uses, in standard units."""

    def __init__(self, position: int, term: Term, scales: Scales) -> None:
        assert term.gamma is not None
        self._position, self._used = position, np.flatnonzero(term.gamma)
        self._deviation = scales.deviation[self._used]
        start = np.log(term.gamma[self._used] * self._deviation)
        usual = math.log(wide_gamma(len(start) + 1))
        self.ranges = Ranges.of(
            start, math.log(1e-7), math.log(1e3), _LONGEST_LOG_STEP, usual, _PRIOR_WIDTH**-2
        )

    def applied(self, theta: Array, process: Process) -> Process:
        gamma = np.zeros(process.U.shape[1])
        gamma[self._used] = np.exp(theta) / self._deviation
        return process.with_gamma(self._position, gamma)

    def derivatives(self, theta: Array, chain: ChainRule) -> Array:
        return chain.for_stretches(chain.process.terms[self._position])


class MatrixEntries(_KernelBlock):
    """The entries of a term's matrix gamma, in standard units.

    A rotation of its rows changes nothing, so it is kept triangular, strongest input first.
    """

    def __init__(self, position: int, term: Term, scales: Scales) -> None:
        assert term.gamma is not None
        self._position, self._scales = position, scales
        used = np.flatnonzero(scales.varies)
        A, order = (term.gamma * scales.deviation)[:, used], np.arange(len(used))
        if term.keeps_zeros:
            self._rank, (self._rows, columns) = len(A), np.nonzero(A)
        else:
            A, order = linalg.qr(A, mode="r", pivoting=True)
            self._rank = min(A.shape)
            self._rows, columns = np.triu_indices(self._rank, m=len(used))
        self._inputs = used[order[columns]]
        step = np.linalg.norm(A) / math.sqrt(len(used))
        self.ranges = Ranges.of(A[self._rows, columns], -np.inf, np.inf, step, 0, _MATRIX_PRECISION)

    def applied(self, theta: Array, process: Process) -> Process:
        gamma = np.zeros((self._rank, process.U.shape[1]))
        gamma[self._rows, self._inputs] = theta / self._scales.deviation[self._inputs]
        return process.with_gamma(self._position, gamma)

    def derivatives(self, theta: Array, chain: ChainRule) -> Array:
        term, shifts = chain.process.terms[self._position], self._scales.standard(chain.process.U)
        return chain.for_points(term, self._rows, shifts, self._inputs, not term.keeps_zeros)


class CommonScale(_KernelBlock):
    """The logarithm of one factor on every gamma. It stands in for them in a quick comparison."""

    def __init__(self) -> None:
        self.ranges = Ranges.of(0.0, -6.0, 6.0, _LONGEST_LOG_STEP)

    def applied(self, theta: Array, process: Process) -> Process:
        terms = tuple(term.rescaled(np.exp(theta)) for term in process.terms)
        return dataclasses.replace(process, terms=terms)

    def derivatives(self, theta: Array, chain: ChainRule) -> Array:
        total = chain.unchanged(1)
        for term in chain.process.terms:
            if term.gamma is not None:
                total += chain.for_stretches(term).sum(axis=1, keepdims=True)
        return total


class TermWeight(_KernelBlock):
    """The logarithm of a term's share of the variance."""

    def __init__(self, position: int, term: Term) -> None:
        self._position, self.ranges = position, Ranges.of(math.log(term.weight), -30.0, 1.0, 3.0)

    def applied(self, theta: Array, process: Process) -> Process:
        term = process.terms[self._position]._replace(weight=math.exp(theta[0]))
        return process.with_term(self._position, term)

    def derivatives(self, theta: Array, chain: ChainRule) -> Array:
        return chain.for_log_weight(chain.process.terms[self._position])


def _kernel_blocks(process: Process) -> list[Block]:
    blocks: list[Block] = []
    scales = Scales(process.U)
    for position, term in enumerate(process.terms):
        if term.gamma is not None:
            blocks.append(
                (MatrixEntries if term.is_oblique else LengthScales)(position, term, scales)
            )
        if len(process.terms) > 1:
            blocks.append(TermWeight(position, term))
    return blocks


@dataclasses.dataclass(frozen=True, eq=False)
class _ProcessAt(Process):
    """A process that knows the blocks which made it, and their values."""

    settings: Sequence[tuple[Block, Array]] = ()

    def derivatives(self, adjoint: Adjoint, space: Workspace) -> Array:
        chain = ChainRule(self, adjoint, space)
        return np.hstack([block.derivatives(theta, chain) for block, theta in self.settings])


class Tunable:
    """The `Parametrization` of a spec: the blocks that are tuned, with the nugget first."""

    def __init__(self, spec: Spec, process: Process, blocks: list[Block]) -> None:
        self._spec, self.process, self._blocks = spec, process, blocks
        self.ranges = Ranges.joined([block.ranges for block in blocks])
        self._ends = list(itertools.accumulate(len(block.ranges.start) for block in blocks))

    @classmethod
    def of(
        cls, spec: Spec, data: Dataset, more: Sequence[Block] = (), keeps_shape: bool = False
    ) -> Tunable:
        """If it `keeps_shape`, the kernel can only become wider or narrower as a whole."""
        process = Process.of(spec, data)
        own = [CommonScale()] if keeps_shape else _kernel_blocks(process)
        return cls(spec, process, [Nugget(process), *own, *more])

    def covariance(self, theta: Array) -> _ProcessAt:
        settings = list(zip(self._blocks, np.split(theta, self._ends[:-1]), strict=True))
        process = self.process
        for block, values in settings:
            process = block.applied(values, process)
        return _ProcessAt(**vars(process), settings=settings)

    def with_more_noise(self, theta: Array) -> Array:
        return np.r_[theta[0] + math.log(2), theta[1:]]

    def spec_at(self, theta: Array) -> Spec:
        """Return the spec for these values, with weights that sum to 1."""
        process = self.covariance(theta)
        total = sum(term.weight for term in process.terms)
        terms = tuple(term._replace(weight=term.weight / total) for term in process.terms)
        spec = self._spec._replace(terms=terms, reg=process.reg / total)
        for block, values in process.settings:
            spec = block.recorded(values, spec)
        return spec
