"""Seeing any tree in the terms of the public classes."""

from collections.abc import Iterator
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


def members(node: tree.Node, outputs: Array) -> Iterator[tuple[Model, tuple[int, ...]]]:
    """Yield each leaf as a model, with those of the node's `outputs` that it adds to."""
    if model := leaf_model(node):
        yield model, tuple(outputs.tolist())
    elif isinstance(node, tree.WeightedSum):
        for term, targets, _ in node.entries():
            yield from members(term, outputs[targets])
    elif isinstance(node, tree.Basis):
        modes = members(node.child, np.arange(node.child.q))
        yield from ((model, tuple(outputs.tolist())) for model, _ in modes)
    elif isinstance(node, tree.Map):
        yield from members(node.child, outputs)
