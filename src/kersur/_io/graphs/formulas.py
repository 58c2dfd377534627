"""The back end for graphs: each kind of node, on matrices with a row for each point."""

import functools
import importlib
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from ..._checks.arrays import Array
from ..._checks.categories import codes_of
from ..._kernels import algebra
from ..._kernels.algebra import Kernel, gamma_matrix
from ..._kernels.families import Instruction, instruction
from ..._kernels.lifting import full_matrix, middle, used_columns
from ..._models import leaves, tree
from ..._models.warps import Warp

# A matrix of the graph, with the arithmetic operators. A constant is a number, or a row.
Value = Any

_FAMILIES = "gauss", "imq", "matern", "wendland"
# The derivatives of a root fail at 0, so r² is kept above this.
_TINY = 1e-40
# Near a centre, automatic derivatives of a profile in r cancel, and lose digits as 1 / r. Up to
# this share of its decay length it is therefore a Taylor series, with a remainder below rounding.
_NEAR, _SERIES_TERMS = 0.05, 11


class Operations(Protocol):
    """What a graph needs beyond arithmetic."""

    def constant(self, values: Array) -> Value: ...

    def apply(self, name: str, x: Value) -> Value:
        """`name` is exp, log, sqrt or sin."""

    def remainder(self, x: Value, period: float) -> Value: ...

    def where_less(self, x: Value, limit: Value, below: Value, otherwise: Value) -> Value: ...

    def equal(self, x: Value, values: Value) -> Value:
        """Return 1 or 0."""

    def times(self, x: Value, matrix: Array) -> Value: ...

    def columns(self, x: Value, which: Sequence[int]) -> Value: ...

    def joined(self, pieces: Sequence[Value]) -> Value: ...


def optional_module(name: str, function: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f"{function} needs {name}. Run: pip install 'kersur[{name}]'") from error


def check_tree(root: tree.Node, function: str) -> None:
    for node in root.walk():
        if type(node) not in _FORMULAS:
            raise TypeError(
                f"{function} takes expansions and surrogates, not a {type(node).__name__}."
            )
        parts = algebra.leaves(node.kernel) if isinstance(node, leaves.KernelLeaf) else ()
        if others := [part.name for part in parts if part.name not in _FAMILIES]:
            raise TypeError(
                f"{function} takes the kernels {', '.join(_FAMILIES)}, not {others[0]}."
            )


def _horner(coefficients: Sequence[float] | Array, r: Value) -> Value:
    return functools.reduce(lambda total, term: total * r + term, map(float, coefficients[::-1]))


def _taylor_series(own: Instruction) -> Array:
    """Of a Matérn or Wendland profile in r, from the lowest power."""
    n = np.arange(1, _SERIES_TERMS)
    decay = np.cumprod([1, *(-(own.exponent + 1 - n if own.name == "wendland" else 1) / n)])
    return np.convolve(own.value, decay)[:_SERIES_TERMS]


def _total(terms: Any) -> Value:
    return functools.reduce(operator.add, terms)


class Formulas:
    def __init__(self, operations: Operations) -> None:
        self._op = operations

    def _profile(self, k: Kernel, inputs: int, r2: Value) -> Value:
        op, own = self._op, instruction(k.name, {**k.parameters, "gamma": 1.0}, (0,) * inputs)
        if k.name == "gauss":
            return op.apply("exp", 0.0 - r2)
        if k.name == "multiquadric":  # only as the profile of layers
            return 0.0 - op.apply("sqrt", r2 + 1.0)
        if k.name == "imq":
            return (r2 + 1.0) ** float(own.exponent)
        r = op.apply("sqrt", op.where_less(r2, _TINY, _TINY, r2))
        if k.name == "matern":
            value = op.apply("exp", 0.0 - r) * _horner(own.value, r)
        else:
            value = (1.0 - r) ** float(own.exponent) * _horner(own.value, r)
            value = op.where_less(r, 1.0, value, 0.0)
        if k.k == 0:
            return value
        series = r2 * _horner(_taylor_series(own)[2:], r) + 1.0
        return op.where_less(r, _NEAR / max(own.exponent, 1), series, value)

    def _squared_distances(self, u: Value, centers: Array) -> Value:
        """Coordinate by coordinate, since inner products would lose the digits of near points."""
        op = self._op
        offsets = (op.columns(u, [a]) - op.constant(z) for a, z in enumerate(centers.T))
        return _total(offset * offset for offset in offsets)

    def _kernel(self, k: Kernel, x: Value, centers: Array) -> Value:
        if k.parts:
            parts = [self._kernel(part, x, centers) for part in k.parts]
            if k.name == "scaled":
                return parts[0] * k.factor
            return functools.reduce(operator.add if k.name == "sum" else operator.mul, parts)
        op, d = self._op, centers.shape[1]
        A, used = full_matrix(k, d), used_columns(k, d)
        if gamma_matrix(k) is None:  # differences come first, so that they are 0 on a centre
            offsets = (op.columns(x, [j]) - op.constant(centers[:, j]) for j in used)
            scaled = (
                offset * float(gamma) for offset, gamma in zip(offsets, A.sum(1), strict=True)
            )
            return self._profile(k, len(used), _total(each * each for each in scaled))
        origin = middle(centers)
        u = op.times(x - op.constant(origin), A.T)
        return self._profile(k, len(used), self._squared_distances(u, (centers - origin) @ A.T))

    def kernel_sum(self, node: leaves.KernelSum, x: Value) -> Value:
        if len(node.centers) == 0:
            return self._op.times(x, np.zeros((node.d, node.q)))
        return self._op.times(self._kernel(node.kernel, x, node.centers), node.coef)

    def hermite_sum(self, node: leaves.HermiteSum, x: Value) -> Value:
        op, (radial, lift, centers, coef) = self._op, node.lifted()
        u = op.times(x - op.constant(lift.origin), lift.matrix.T)
        r2 = self._squared_distances(u, centers)
        slopes = self._profile(radial.psi, 1, r2) * radial.factor
        terms = [
            op.times(self._profile(radial.phi, 1, r2), coef[..., 0]),
            op.times(slopes, coef[..., 1]),
        ]
        along = (
            op.columns(u, [a]) * op.times(slopes, coef[..., 2 + a]) for a in range(len(radial.A))
        )
        return _total([*terms, *along])

    def layers(self, node: leaves.Layers, x: Value) -> Value:
        op = self._op
        features = (x - op.constant(node.shift)) * op.constant(node.gamma)
        for layer in node.layers:
            rows = (op.times(features, L[1:]) + op.constant(L[0]) for L in layer.transpose(1, 2, 0))
            r2 = _total(row * row for row in rows)
            features = op.joined([features, self._profile(node.profile, 1, r2)])
        return op.times(features, node.coef[1:]) + op.constant(node.coef[0])

    def polynomial(self, node: leaves.Polynomial, x: Value) -> Value:
        op, terms = self._op, [self._op.times(x, np.zeros((node.d, node.q)))]
        z = (x - op.constant(node.shift)) / op.constant(node.scale)
        for powers, coef in zip(node.powers, node.coef, strict=True):
            factors = (op.columns(z, [int(j)]) for j in np.repeat(np.arange(len(powers)), powers))
            terms.append(functools.reduce(operator.mul, factors, op.constant(coef)))
        return _total(terms)

    def input_encoding(self, node: tree.InputEncoding, x: Value) -> Value:
        op, pieces = self._op, []
        for j, (levels, period) in enumerate(zip(node.levels, node.periods, strict=True)):
            column = op.columns(x, [j])
            if levels:
                marks = op.equal(column, op.constant(codes_of(levels)))
                column = marks / op.times(marks, np.ones((len(levels), 1)))  # NaN if it is unknown
            elif period:
                angle = op.remainder(column, period) * (2 * math.pi / period)
                column = op.apply("sin", angle + op.constant(np.array([math.pi / 2, 0])))
            pieces.append(column)
        return self.at_finite_points(node.child, op.joined(pieces))

    def _warped(self, warp: Warp, x: Value) -> Value:
        z = (x - warp.shift) * float(warp.sign)
        if not warp.knee:
            return self._op.apply("log", z)
        bent = self._op.where_less(z, warp.knee, warp.knee, z)
        return self._op.apply("log", bent) + (z - bent) / warp.knee

    def input_warp(self, node: tree.InputWarp, x: Value) -> Value:
        columns = [(warp, self._op.columns(x, [k])) for k, warp in enumerate(node.warps)]
        u = self._op.joined([self._warped(warp, own) if warp else own for warp, own in columns])
        return self.at_finite_points(node.child, u)

    def _unwarped(self, warps: Sequence[Warp], v: Value) -> Value:
        """The warps are of one kind."""
        op = self._op
        shift, sign, knee = map(op.constant, np.array([[w.shift, w.sign, w.knee] for w in warps]).T)
        if warps[0].kind == "log":
            return op.apply("exp", op.where_less(700.0, v, 700.0, v)) * sign + shift
        below = op.where_less(v, knee, v, knee)
        return op.where_less(v, knee, knee * (knee / (knee * 2.0 - below)), v)

    def output_warp(self, node: tree.OutputWarp, x: Value) -> Value:
        op, v, kinds = self._op, self.values(node.child, x), dict[str | None, list[int]]()
        for c, warp in enumerate(node.warps):
            kinds.setdefault(warp.kind if warp else None, []).append(c)
        pieces = [
            self._unwarped([w for c in own if (w := node.warps[c])], op.columns(v, own))
            if kind
            else op.columns(v, own)
            for kind, own in kinds.items()
        ]
        return op.columns(op.joined(pieces), np.argsort(np.hstack(list(kinds.values()))).tolist())

    def output_bounds(self, node: tree.OutputBounds, x: Value) -> Value:
        op, y = self._op, self.values(node.child, x)
        low, high = map(op.constant, node.bounds)
        return op.where_less(y, low, low, op.where_less(high, y, high, y))

    def basis(self, node: tree.Basis, x: Value) -> Value:
        modes = self.values(node.child, x)
        return self._op.times(modes, node.matrix[:-1]) + self._op.constant(node.matrix[-1])

    def weighted_sum(self, node: tree.WeightedSum, x: Value) -> Value:
        """Each output gathers its first term, then its second, and so on, or else a weight of 0."""
        op, order = self._op, np.argsort(node.targets, kind="stable")
        terms = op.joined([self.values(term, x) for term in node.terms])
        counts = np.bincount(node.targets)
        firsts, summands = np.cumsum(counts) - counts, []
        for rank in range(counts.max()):
            own = order[firsts + np.minimum(rank, counts - 1)]
            weights = op.constant(node.weights[own] * (rank < counts))
            summands.append(op.columns(terms, own.tolist()) * weights)
        return _total(summands)

    def values(self, node: tree.Node, x: Value) -> Value:
        return _FORMULAS[type(node)](self, node, x)

    def at_finite_points(self, node: tree.Node, x: Value) -> Value:
        """Any other gives NaN. A factor does that, since CasADi would simplify 0 · x away."""
        op = self._op
        marks = op.where_less(x, math.inf, op.where_less(-math.inf, x, 0.0, math.nan), math.nan)
        return self.values(node, x) * (op.times(marks, np.ones((node.d, 1))) + 1.0)


_FORMULAS: dict[type, Callable[[Formulas, Any, Value], Value]] = {
    leaves.KernelSum: Formulas.kernel_sum,
    leaves.HermiteSum: Formulas.hermite_sum,
    leaves.Polynomial: Formulas.polynomial,
    leaves.Layers: Formulas.layers,
    tree.InputWarp: Formulas.input_warp,
    tree.InputEncoding: Formulas.input_encoding,
    tree.OutputWarp: Formulas.output_warp,
    tree.OutputBounds: Formulas.output_bounds,
    tree.Basis: Formulas.basis,
    tree.WeightedSum: Formulas.weighted_sum,
}
