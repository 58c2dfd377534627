"""Seeing any tree in the terms of the public classes."""

from typing import Any, NamedTuple

import numpy as np

from .._checks.arrays import Array
from .._checks.samples import Layout
from .._kernels.algebra import kernel
from . import leaves, tree
from .base import Model
from .encoding import Encoding
from .expansion import Expansion
from .hermite import HermiteExpansion
from .layered import LayeredExpansion
from .warps import Warps

_USUAL_ORDER = tree.OutputBounds, tree.OutputWarp, tree.Basis, tree.InputEncoding, tree.InputWarp


def leaf_model(node: tree.Node) -> Model | None:
    """Return a leaf, with any polynomial that is added to it, as a model that may be a part."""
    leaf, polynomial = leaves.split_polynomial(node)
    tail, layout = polynomial.tail if polynomial else None, Layout()
    match leaf:
        case leaves.KernelSum():
            return Expansion(leaf.kernel, leaf.centers, leaf.coef, layout, tail, _collocated=False)
        case leaves.HermiteSum():
            terms = leaf.kernel, leaf.centers, leaf.coef, leaf.gradient_coef
            return HermiteExpansion(*terms, layout, tail)
        case leaves.Layers():
            matrices = leaf.layers, leaf.coef, leaf.shift, leaf.gamma
            return LayeredExpansion(leaf.profile, leaf.anchors, *matrices, layout)
        case leaves.Polynomial():
            none = np.zeros((0, leaf.d)), leaf.coef[:0]
            return Expansion(kernel("gauss"), *none, layout, leaf.tail)
    return None


class OuterMaps(NamedTuple):
    """The maps at the top of a tree, as far as they have the usual order, and what is left."""

    bounds: Array | None
    output_warps: Warps
    basis: Array | None
    encoding: Encoding
    input_warps: Warps
    inner: tree.Node


def outer_maps(root: tree.Node) -> OuterMaps:
    found: list[Any] = []
    node = root
    for kind in _USUAL_ORDER:
        found.append(node if isinstance(node, kind) else None)
        node = node.child if isinstance(node, kind) else node
    bounds, outputs, basis, encoding, inputs = found
    return OuterMaps(
        bounds and bounds.bounds,
        outputs.warps if outputs else (None,) * root.q,
        basis and basis.matrix,
        encoding.encoding if encoding else Encoding.plain(root.d),
        inputs.warps if inputs else (None,) * node.d,
        node,
    )


class Member(NamedTuple):
    model: Model
    outputs: tuple[int, ...]  # with a basis, modes
    input_warps: Warps


class View(NamedTuple):
    """A tree as one chain. Of the terms that add to an output, it has only the heaviest."""

    members: list[Member]
    basis: Array | None
    output_warps: Warps


def _view_of_sum(node: tree.WeightedSum) -> View:
    by_weight = np.argsort(-np.abs(node.weights), kind="stable")
    heaviest = by_weight[np.unique(node.targets[by_weight], return_index=True)[1]]
    members, warps, first = [], dict.fromkeys(range(node.q)), 0
    for term, targets, _ in node.entries():
        own = np.flatnonzero(np.isin(first + np.arange(term.q), heaviest))
        first, outputs = first + term.q, targets[own]
        if not len(own):
            continue
        view = view_of(term if len(own) == term.q else term.select(own))
        if outputs.tolist() == list(range(node.q)):
            return view
        warps |= dict(zip(outputs.tolist(), view.output_warps, strict=True))
        for member in view.members:
            used = outputs[list(member.outputs)] if view.basis is None else outputs
            members.append(member._replace(outputs=tuple(used.tolist())))
    return View(members, None, tuple(warps.values()))


def view_of(root: tree.Node) -> View:
    maps = outer_maps(root)
    node, none = maps.inner, (None,) * maps.inner.q
    if model := leaf_model(node):
        inner = View([Member(model, tuple(range(node.q)), (None,) * node.d)], None, none)
    elif isinstance(node, tree.WeightedSum):
        inner = _view_of_sum(node)
    else:
        inner = view_of(node) if isinstance(node, tree.Map) else View([], None, none)
    if any(maps.input_warps):
        inner = inner._replace(
            members=[m._replace(input_warps=maps.input_warps) for m in inner.members]
        )
    if maps.basis is not None:
        return View(inner.members, maps.basis, maps.output_warps)
    pairs = zip(inner.output_warps, maps.output_warps, strict=True)
    return inner._replace(output_warps=tuple(own or outer for own, outer in pairs))
