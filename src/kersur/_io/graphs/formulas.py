"""Each stage of a model, on matrices with a row for each point."""

import functools
import importlib
import math
import operator
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from ..._checks.arrays import Array
from ..._checks.categories import codes_of
from ..._kernels.algebra import Kernel, leaves
from ..._kernels.families import instruction
from ..._kernels.lifting import full_matrix, middle, used_columns
from ..._kernels.polynomial import Tail
from ..._models.base import Model, check_model, tail_of
from ..._models.encoding import Encoding
from ..._models.hermite import HermiteExpansion, lifted_terms
from ..._models.layered import LayeredExpansion
from ..._models.surrogate import PartModel, encoding_of, stages_of
from ..._models.warps import Warp

# A matrix of the graph, with the arithmetic operators. A constant is a number, or a row.
Node = Any

_FAMILIES = "gauss", "imq", "matern", "wendland"
# Below this r², a profile is its series in r², since the derivatives of a root fail at 0.
_TINY = 1e-16


class Operations(Protocol):
    """What a graph needs beyond arithmetic."""

    def constant(self, values: Array) -> Node: ...

    def apply(self, name: str, x: Node) -> Node:
        """`name` is exp, log, sqrt or sin."""

    def remainder(self, x: Node, period: float) -> Node: ...

    def where_less(self, x: Node, limit: Node, below: Node, otherwise: Node) -> Node: ...

    def equal(self, x: Node, values: Node) -> Node:
        """Return 1 or 0."""

    def times(self, x: Node, matrix: Array) -> Node: ...

    def columns(self, x: Node, which: Sequence[int]) -> Node: ...

    def joined(self, pieces: Sequence[Node]) -> Node: ...


def optional_module(name: str, function: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f"{function} needs {name}. Run: pip install 'kersur[{name}]'") from error


def checked_model(model: object, function: str) -> Model:
    for part in stages_of(checked := check_model(model)).parts:
        if not isinstance(part, PartModel):
            raise TypeError(
                f"{function} takes expansions and surrogates, not a {type(part).__name__}."
            )
        if others := [leaf.name for leaf in leaves(part.kernel) if leaf.name not in _FAMILIES]:
            raise TypeError(
                f"{function} takes the kernels {', '.join(_FAMILIES)}, not {others[0]}."
            )
    return checked


def _total(terms: Any) -> Node:
    return functools.reduce(operator.add, terms)


class Formulas:
    def __init__(self, operations: Operations) -> None:
        self._op = operations

    def _profile(self, k: Kernel, inputs: int, r2: Node) -> Node:
        op, own = self._op, instruction(k.name, {**k.parameters, "gamma": 1.0}, (0,) * inputs)
        if k.name == "gauss":
            return op.apply("exp", 0.0 - r2)
        if k.name == "imq":
            return (r2 + 1.0) ** float(own.exponent)
        r = op.apply("sqrt", op.where_less(r2, _TINY, _TINY, r2))
        value = functools.reduce(lambda total, term: total * r + term, own.value[::-1])
        if k.name == "matern":
            value = op.apply("exp", 0.0 - r) * value
        else:
            value = op.where_less(r, 1.0, (1.0 - r) ** float(own.exponent) * value, 0.0)
        return op.where_less(r2, _TINY, r2 * (own.slope[0] / 2) + 1.0, value)

    def _squared_distances(self, u: Node, centers: Array) -> Node:
        """Coordinate by coordinate, since inner products would lose the digits of near points."""
        op = self._op
        offsets = (op.columns(u, [a]) - op.constant(z) for a, z in enumerate(centers.T))
        return _total(offset * offset for offset in offsets)

    def _kernel(self, k: Kernel, x: Node, centers: Array) -> Node:
        if k.parts:
            parts = [self._kernel(part, x, centers) for part in k.parts]
            if k.name == "scaled":
                return parts[0] * k.factor
            return functools.reduce(operator.add if k.name == "sum" else operator.mul, parts)
        op, d, origin = self._op, centers.shape[1], middle(centers)
        A = full_matrix(k, d).T
        r2 = self._squared_distances(op.times(x - op.constant(origin), A), (centers - origin) @ A)
        return self._profile(k, len(used_columns(k, d)), r2)

    def _hermite(self, model: HermiteExpansion, x: Node) -> Node:
        op, (radial, lift, centers, coef) = self._op, lifted_terms(model)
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

    def _layers(self, model: LayeredExpansion, x: Node) -> Node:
        op = self._op
        features = (x - op.constant(model.shift)) * op.constant(model.gamma)
        for layer in model.layers:
            rows = (op.times(features, L[1:]) + op.constant(L[0]) for L in layer.transpose(1, 2, 0))
            r2 = _total(row * row for row in rows)
            features = op.joined([features, self._profile(model.kernel, 1, r2)])
        return op.times(features, model.coef[1:]) + op.constant(model.coef[0])

    def _polynomial(self, tail: Tail, x: Node) -> Node:
        op, terms = self._op, []
        z = (x - op.constant(tail.shift)) / op.constant(tail.scale)
        for powers, coef in zip(tail.powers, tail.coef, strict=True):
            factors = (op.columns(z, [int(j)]) for j in np.repeat(np.arange(len(powers)), powers))
            terms.append(functools.reduce(operator.mul, factors, op.constant(coef)))
        return _total(terms)

    def _part(self, part: Model, x: Node) -> Node:
        assert isinstance(part, PartModel)
        if isinstance(part, LayeredExpansion):
            return self._layers(part, x)
        if isinstance(part, HermiteExpansion):
            values = self._hermite(part, x)
        elif len(part.centers):
            values = self._op.times(self._kernel(part.kernel, x, part.centers), part.coef)
        else:
            values = self._op.times(x, np.zeros((part.d, part.q)))
        return values + self._polynomial(tail, x) if (tail := tail_of(part)) else values

    def _encoded(self, encoding: Encoding, x: Node) -> Node:
        op, pieces = self._op, []
        for j, (levels, period) in enumerate(zip(encoding.levels, encoding.periods, strict=True)):
            column = op.columns(x, [j])
            if levels:
                marks = op.equal(column, op.constant(codes_of(levels)))
                column = marks / op.times(marks, np.ones((len(levels), 1)))  # NaN if it is unknown
            elif period:
                angle = op.remainder(column, period) * (2 * math.pi / period)
                column = op.apply("sin", angle + op.constant(np.array([math.pi / 2, 0])))
            pieces.append(column)
        return op.joined(pieces)

    def _warped(self, warp: Warp, x: Node) -> Node:
        z = (x - warp.shift) * float(warp.sign)
        if not warp.knee:
            return self._op.apply("log", z)
        bent = self._op.where_less(z, warp.knee, warp.knee, z)
        return self._op.apply("log", bent) + (z - bent) / warp.knee

    def _unwarped(self, warps: Sequence[Warp], v: Node) -> Node:
        """The warps are of one kind."""
        op = self._op
        shift, sign, knee = map(op.constant, np.array([[w.shift, w.sign, w.knee] for w in warps]).T)
        if warps[0].kind == "log":
            return op.apply("exp", op.where_less(700.0, v, 700.0, v)) * sign + shift
        below = op.where_less(v, knee, v, knee)
        return op.where_less(v, knee, knee * (knee / (knee * 2.0 - below)), v)

    def _placed(self, pieces: Sequence[Node], groups: Sequence[Sequence[int]]) -> Node:
        order = np.argsort(np.concatenate([np.array(group, dtype=int) for group in groups]))
        return self._op.columns(self._op.joined(pieces), order.tolist())

    def values(self, model: Model, x: Node) -> Node:
        op, stages, encoding = self._op, stages_of(model), encoding_of(model)
        u = x if encoding.is_plain else self._encoded(encoding, x)
        if any(stages.input_warps):
            columns = [(warp, op.columns(u, [k])) for k, warp in enumerate(stages.input_warps)]
            u = op.joined([self._warped(warp, own) if warp else own for warp, own in columns])
        y = self._placed([self._part(part, u) for part in stages.parts], stages.groups)
        if stages.basis is not None:
            y = op.times(y, stages.basis[:-1]) + op.constant(stages.basis[-1])
        if any(warps := stages.output_warps):
            kinds: dict[str | None, list[int]] = {}
            for c, warp in enumerate(warps):
                kinds.setdefault(warp.kind if warp else None, []).append(c)
            pieces = [
                self._unwarped([w for c in own if (w := warps[c])], op.columns(y, own))
                if kind
                else op.columns(y, own)
                for kind, own in kinds.items()
            ]
            y = self._placed(pieces, list(kinds.values()))
        if stages.bounds is not None:
            low, high = map(op.constant, stages.bounds)
            y = op.where_less(y, low, low, op.where_less(high, y, high, y))
        # A point that is not finite gives NaN.
        return y + op.times(u * 0.0, np.ones((stages.parts[0].d, 1)))
