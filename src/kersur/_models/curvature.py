"""The back end for Hessians: a tree as a program for `hessian_at` in curvature.h.

The program is a list of whole numbers. Some are places in a second list, which has all the real
numbers, or in the work space. A jet is a value with its first and second derivatives.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._checks.arrays import Array
from .._core.runtime import empty, pack
from .._kernels import algebra
from .._kernels.algebra import Kernel, is_builtin, unscaled
from .._kernels.families import FAMILIES, instruction
from .._kernels.lifting import full_matrix, middle
from .._kernels.radial import twice_differentiable
from . import leaves, tree
from .warps import warp_table

# The enums and sizes of terms.h.
_PROFILES = "gauss matern wendland imq thin_plate cubic linear_spline quintic multiquadric".split()  # noqa: SIM905
_STEPS = ["radial", "polynomial", "sigmoid", "sum", "product", "scaled"]
_KINDS = "clear kernel_sum polynomial layers warp encode chain add expand unwarp clip store".split()  # noqa: SIM905
_PANEL, _LANES, _PROFILE_TERMS = 64, 8, 8


class Program(NamedTuple):
    steps: Array
    numbers: Array
    scratch: int  # how many numbers it needs to work in


def _jet_size(variables: int) -> int:
    return (variables + 1) * (variables + 2) // 2


def _padded(count: int) -> int:
    return -(-count // _LANES) * _LANES


def _stride(variables: int) -> int:
    return _padded(_jet_size(variables))


def _is_smooth(leaf: Kernel) -> bool:
    if leaf.name in ("polynomial", "linear", "sigmoid"):
        return True
    return is_builtin(leaf) and bool(FAMILIES[leaf.name].slope) and leaf.parameters.get("k") != 0


def _profiles(leaf: Kernel, d: int) -> list[float]:
    radial, numbers = twice_differentiable(leaf, d), []
    for k in radial.phi, radial.psi:
        own = instruction(k.name, k.parameters, (0,))
        numbers += [_PROFILES.index(k.name), own.exponent, len(own.value)]
        for terms in own.value, own.slope:
            numbers += [*terms, *[0.0] * (_PROFILE_TERMS - len(terms))]
    return [*numbers, radial.factor]


def _summands(k: Kernel, weight: float = 1.0) -> Iterator[tuple[float, Kernel]]:
    factor, k = unscaled(k)
    if k.name != "sum":
        yield weight * factor, k
    for part in k.parts if k.name == "sum" else ():
        yield from _summands(part, weight * factor)


class _Writer:
    """Each method for a node takes the place of its point, and returns that of its jets."""

    def __init__(self, d: int, q: int) -> None:
        self._steps, self._pieces, self._length = [np.array([d, q])], list[Array](), 0
        # The work space is a stack, and `_kept` is the part of it that all passes share.
        self._top = self._kept = self._most = _padded(d)
        self._modes: dict[tree.Node, int] = {}

    def _place(self, *arrays: Any) -> int:
        """Store these numbers one after the other, aligned for vectors, and return where."""
        flat, start = np.concatenate([np.ravel(array) for array in arrays]), self._length
        self._pieces.append(np.pad(flat, (0, _padded(len(flat)) - len(flat))))
        self._length += len(self._pieces[-1])
        return start

    def _room(self, size: int, is_temporary: bool = False) -> int:
        start = self._top
        self._most = max(self._most, start + size)
        self._top += 0 if is_temporary else _padded(size)
        return start

    def _free_from(self, place: int) -> None:
        self._top = max(place, self._kept)

    def _step(self, kind: str, n: int, count: int, source: int, target: int, *rest: Any) -> None:
        self._steps.append(
            np.hstack([_KINDS.index(kind), n, count, source, target, *(rest or [0])])
        )

    def _zeros(self, node: tree.Node) -> int:
        self._step("clear", node.d, node.q, 0, jets := self._room(node.q * _stride(node.d)))
        return jets

    def jets(self, node: tree.Node, x: int) -> int:
        if type(node) not in _WRITERS:
            raise TypeError(f"There are no second derivatives of a {type(node).__name__}.")
        return _WRITERS[type(node)](self, node, x)

    def store(self, node: tree.Node) -> None:
        self._step("store", node.d, node.q, self.jets(node, 0), 0)
        self._free_from(0)

    def program(self) -> Program:
        numbers = np.concatenate(self._pieces, out=empty(self._length))
        return Program(np.concatenate(self._steps).astype(np.intp), numbers, int(self._most))

    def _kernel_steps(
        self, k: Kernel, n: int, maps: list[Array], shifted: list[bool]
    ) -> Iterator[list[int]]:
        """Each leaf gets variables of its own, whose matrix it adds to the `maps`."""
        for position, part in enumerate(k.parts):
            yield from self._kernel_steps(part, n, maps, shifted)
            if k.name == "scaled" or position:
                yield [_STEPS.index(k.name), 0, 0, self._place(k.parameters.get("factor", 1.0))]
        if not k.parts:
            first, A = sum(map(len, maps)), full_matrix(k, n)
            if "gamma" in k.parameters:
                kind, numbers = "radial", _profiles(k, n)
            else:
                own = instruction(k.name, k.parameters, ())
                kind, numbers = own.name, [own.exponent, own.weight, own.shift]
            maps.append(A)
            shifted += [kind != "radial"] * len(A)
            yield [_STEPS.index(kind), first, len(A), self._place(numbers)]

    def _add_kernel_sum(self, k: Kernel, centers: Array, coef: Array, x: int, jets: int) -> None:
        """`coef` has the shape (N, q, 1), or (N, q, 1 + variables) for factors on (1, u)."""
        maps: list[Array] = []
        shifted: list[bool] = []
        (N, q, each), n, origin = coef.shape, centers.shape[1], middle(centers)
        steps, A = list(self._kernel_steps(k, n, maps, shifted)), np.vstack(maps)
        shift, size = A @ origin * shifted, _jet_size(len(A))
        room = _padded(len(A) + n + (q + 1) * each * size) + len(maps) * size * _PANEL
        term = [self._place(A, origin, shift), self._room(room, True), N, len(A), each]
        term.append(self._place(pack((centers - origin) @ A.T + shift)))
        term.append(self._place(pack(np.ascontiguousarray(coef).reshape(N, q * each), 0)))
        is_diagonal = len(A) == n and not (A - np.diag(A.diagonal())).any()
        self._step("kernel_sum", n, q, x, jets, term, is_diagonal, len(steps), *steps)

    def kernel_sum(self, node: leaves.KernelLeaf, x: int, jets: int | None = None) -> int:
        if rough := [part for part in algebra.leaves(node.kernel) if not _is_smooth(part)]:
            raise ValueError(
                f"A Hessian needs a kernel that is twice differentiable, but {rough[0]!r} is not. "
                "Choose a smoother one, such as matern with k=2."
            )
        jets = jets or self._zeros(node)
        for weight, k in _summands(node.kernel) if len(node.centers) else ():
            self._add_kernel_sum(k, node.centers, weight * node.coef[..., None], x, jets)
        return jets

    def hermite_sum(self, node: leaves.HermiteSum, x: int) -> int:
        jets, (radial, _, _, coef) = self.kernel_sum(node, x), node.lifted()
        if not _is_smooth(k := radial.psi.replace(gamma=radial.A)):
            raise ValueError(
                f"With gradients, {node.kernel!r} gives a model that is not twice differentiable "
                "at its centres. Choose a smoother kernel, such as matern with k=2."
            )
        self._add_kernel_sum(k, node.centers, radial.factor * coef[..., 1:], x, jets)
        return jets

    def polynomial(self, node: leaves.Polynomial, x: int, jets: int | None = None) -> int:
        jets, numbers = jets or self._zeros(node), self._place(node.shift, node.scale, node.coef)
        self._step("polynomial", node.d, node.q, x, jets, numbers, len(node.powers), *node.powers)
        return jets

    def layers(self, node: leaves.Layers, x: int) -> int:
        width, n, jets = len(node.coef), node.d, self._zeros(node)
        term = [len(node.layers), width, self._place(_profiles(node.profile, n))]
        room = (n + 2) * (_padded(width) + _LANES)
        for layer in node.layers:
            padded = _padded(len(layer))
            columns = np.pad(layer, [(0, padded - len(layer)), (0, 0), (0, 0)]).T
            term += [*layer.shape, self._place(columns)]
            room += 4 * padded + (n + 2) * padded * (layer.shape[1] + 1)
        numbers = self._place(node.shift, node.gamma, node.coef.T)
        self._step("layers", n, node.q, x, jets, numbers, self._room(room, True), term)
        return jets

    def input_map(self, node: tree.InputWarp | tree.InputEncoding, x: int) -> int:
        n, jets, inputs = node.child.d, self._room(node.q * _stride(node.d)), np.arange(node.d)
        u = self._room(3 * n)
        if isinstance(node, tree.InputWarp):
            self._step("warp", n, n, x, u, self._place(warp_table(node.warps)))
        else:
            levels, periods, codes = node.encoding.tables()
            self._step("encode", node.d, n, x, u, self._place(periods, codes), levels)
            inputs = np.repeat(inputs, list(map(len, node.encoding.blocks)))
        self._step("chain", node.d, node.q, self.jets(node.child, u), jets, 0, u, n, inputs)
        self._free_from(u)
        return jets

    def output_warp(self, node: tree.OutputWarp, x: int) -> int:
        jets = self.jets(node.child, x)
        if any(node.warps):
            self._step("unwarp", node.d, node.q, 0, jets, self._place(warp_table(node.warps)))
        return jets

    def output_bounds(self, node: tree.OutputBounds, x: int) -> int:
        jets = self.jets(node.child, x)
        self._step("clip", node.d, node.q, 0, jets, self._place(node.bounds.T))
        return jets

    def basis(self, node: tree.Basis, x: int) -> int:
        """At the model's own point, the modes are computed once for all passes."""
        modes = self._modes.get(node.child) if x == 0 else None
        if modes is None:
            modes = self.jets(node.child, x)
            self._free_from(modes + node.child.q * _stride(node.d))
            self._room(_stride(node.d))  # for the constant
            if x == 0:
                self._modes[node.child], self._kept = modes, self._top
        jets, numbers = self._room(node.q * _stride(node.d)), self._place(node.matrix.T)
        self._step("expand", node.d, node.q, modes, jets, numbers, len(node.matrix))
        return jets

    def weighted_sum(self, node: tree.WeightedSum, x: int, jets: int | None = None) -> int:
        jets = jets or self._zeros(node)
        for term, targets, weights in node.entries():
            top, is_plain = self._top, (weights == 1).all() and (np.diff(targets) == 1).all()
            if is_plain and type(term) in _ADD_IN_PLACE:
                _WRITERS[type(term)](self, term, x, jets + int(targets[0]) * _stride(node.d))
            else:
                own, numbers = self.jets(term, x), self._place(weights)
                self._step("add", node.d, term.q, own, jets, numbers, targets)
            self._free_from(top)
        return jets


# Their methods can add to jets that exist, which saves a step.
_ADD_IN_PLACE = leaves.KernelSum, leaves.Polynomial, tree.WeightedSum
_WRITERS: dict[type, Callable[..., int]] = {
    leaves.KernelSum: _Writer.kernel_sum,
    leaves.HermiteSum: _Writer.hermite_sum,
    leaves.Polynomial: _Writer.polynomial,
    leaves.Layers: _Writer.layers,
    tree.InputWarp: _Writer.input_map,
    tree.InputEncoding: _Writer.input_map,
    tree.OutputWarp: _Writer.output_warp,
    tree.OutputBounds: _Writer.output_bounds,
    tree.Basis: _Writer.basis,
    tree.WeightedSum: _Writer.weighted_sum,
}


def write_program(node: tree.Node, outputs_at_once: int = 32) -> Program:
    """So many outputs share a pass through the tree, which bounds the work space."""
    writer = _Writer(node.d, node.q)
    for first in range(0, node.q, outputs_at_once):
        writer.store(node.select(np.arange(node.q)[first : first + outputs_at_once]))
    return writer.program()
