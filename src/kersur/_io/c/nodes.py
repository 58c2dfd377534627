"""The back end for C: the tables and the function of each kind of node."""

import sys
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..._checks.arrays import Array
from ..._core.kernels import shared_gamma2
from ..._core.patches import packed_patches
from ..._core.plans import fits_across, goes_across, is_fused, pack_outputs
from ..._core.runtime import pack
from ..._kernels.algebra import Kernel, has_gamma_matrix
from ..._kernels.families import Instruction
from ..._kernels.lifting import Lifting, input_gammas
from ..._kernels.matrices import program
from ..._models import leaves, tree
from ..._models.compact_support import LocalTerms, local_terms, support_scaling
from ..._models.plans import layered_plan
from ..._models.warps import warp_table
from . import templates as c

_PER_LINE = 4
_WIDEST_VECTOR = 8
# The stack that the outputs of one function may take, and the nodes whose stack grows with them.
_BLOCK_BYTES = 48_000
_KEEP_SUMS = (
    leaves.HermiteSum
    | leaves.PartitionOfUnity
    | leaves.Layers
    | tree.InputEncoding
    | tree.WeightedSum
)


def _filled(template: str, node: tree.Node | None = None, **fields: Any) -> str:
    return template.format(
        signature=c.SIGNATURE, **({"d": node.d, "q": node.q} if node else {}), **fields
    )


def number_list(values: Iterable[float]) -> str:
    """C has no empty arrays, and MSVC takes INFINITY for no constant."""
    return ", ".join(map(repr, values)).replace("inf", repr(sys.float_info.max)) or "0"


def tables(**arrays: Array) -> str:
    text = ""
    for name, array in arrays.items():
        flat, kind = array.ravel().tolist(), "ptrdiff_t" if array.dtype.kind == "i" else "double"
        lines = (number_list(flat[i : i + _PER_LINE]) for i in range(0, len(flat) or 1, _PER_LINE))
        body = ",\n    ".join(lines)
        text += f"\nALIGNED static const {kind} $_{name}[] = {{\n    {body}\n}};\n"
    return text


def _leaf(index: int, leaf: Instruction) -> str:
    arrays = {f"columns{index}": np.array(leaf.columns), f"gamma{index}": np.array(leaf.gamma)}
    return tables(**arrays) + c.KERNEL.format(
        index=index,
        profile=f"KS_{leaf.name.upper()}" if leaf.gamma else 0,
        exponent=float(leaf.exponent),
        terms=len(leaf.value),
        value=number_list(leaf.value),
        slope=number_list(leaf.slope),
        dims=len(leaf.columns),
        shared_gamma2=shared_gamma2(leaf.gamma),
    )


def panel_function(k: Kernel, d: int) -> tuple[str, int]:
    """The function for one panel of centres, and how many results it holds at once."""
    text, steps, height, depth = "", [], 0, 0
    for index, step in enumerate(program(k, d)):
        if template := c.COMBINATIONS.get(step.name, ""):
            height -= step.name != "scale"
        else:
            template, height = c.CLEAR + c.LEAVES.get(step.name, c.RADIAL_LEAF), height + 1
            text, depth = text + _leaf(index, step), max(depth, height)
        numbers = {"weight": float(step.weight), "shift": float(step.shift), "d": d, "index": index}
        top = f"k + {height - 1} * size"
        steps.append(template.format(top=top, is_sigmoid=step.name == "sigmoid", **numbers))
    return text + c.PANEL.format(steps="\n    ".join(steps)), depth


def _is_radial(k: Kernel, d: int) -> bool:
    first, *others = program(k, d)
    return bool(first.gamma and not others)


def _summation(k: Kernel, d: int, q: int) -> str:
    if _is_radial(k, d):
        return _leaf(0, next(program(k, d))) + c.RADIAL_TERMS.format(d=d, q=q)
    text, depth = panel_function(k, d)
    return text + c.COMBINED_TERMS.format(d=d, q=q, depth=depth)


def _patches(k: Kernel, terms: LocalTerms, blending: str) -> str:
    d, q = terms.centers.shape[1], terms.coef.shape[1]
    nodes, first_panels, centers, coef = packed_patches(*terms)
    return (
        tables(nodes=nodes, starts=terms.starts, first_panels=first_panels)
        + tables(centers=centers, coef=coef)
        + _summation(k, d, q)
        + _filled(c.PATCHES, d=d, q=q, leaves=len(nodes) // 2, blending=blending)
    )


def _tail(powers: Array, shift: Array, scale: Array, coef: Array) -> tuple[str, str]:
    sizes = {"terms": len(powers), "d": powers.shape[1], "q": coef.shape[-1]}
    return tables(powers=powers, shift=shift, scale=scale, tail_coef=coef), c.TAIL.format(**sizes)


class Source:
    """The C text so far. Each method for a node returns the text that defines its function."""

    def __init__(self, lanes: int = _WIDEST_VECTOR) -> None:
        self.text, self._count, self._lanes = "", 0, lanes

    def _padded(self, array: Array, *axes: int) -> Array:
        """Return it with zeros that fill whole vectors along these axes."""
        ends = [-size % self._lanes * (axis in axes) for axis, size in enumerate(array.shape)]
        return np.pad(array, [(0, end) for end in ends])

    def combination(self, rows: Array, d: int) -> str:
        sizes = {"N": len(rows), "d": d, "q": rows.shape[1]}
        return tables(outputs=pack_outputs(self._padded(rows, 1))) + c.MATRIX.format(**sizes)

    def add(self, text: str) -> str:
        """Append the text with a prefix of its own in place of `$`, and return that prefix."""
        self._count += 1
        self.text += text.replace("$", prefix := f"@n{self._count}")
        return prefix

    def function(self, node: tree.Node) -> str:
        """Append the code of a node, and return the name of its function."""
        if node.q <= (size := _block_size(node)):
            return self.add(_WRITERS[type(node)](self, node)) + "_node"
        blocks = np.split(np.arange(node.q), range(size, node.q, size))
        functions = ",\n        ".join(self.function(node.select(own)) for own in blocks)
        return self.add(_filled(c.BLOCKS, node, functions=functions, size=size)) + "_node"

    def _mapped(self, lift: Lifting, q: int, text: str) -> str:
        (rank, d), child = lift.matrix.shape, self.add(text) + "_node"
        code = _filled(c.MAPPED, d=d, q=q, rank=rank, kept=d * lift.keeps_inputs, child=child)
        return tables(transposed=lift.matrix.T, origin=lift.origin) + code

    def kernel_sum(self, node: leaves.KernelSum) -> str:
        (plain, lift), k, N, d, q = node.lifted(), node.kernel, len(node.coef), node.d, node.q
        if lift:
            return self._mapped(lift, q, self.kernel_sum(plain))
        if terms := local_terms(k, node.centers, node.coef):
            return _patches(k, terms, "NULL, {0, 0, 0, NULL, NULL, NULL, NULL}")
        text = tables(centers=pack(node.centers))
        if is_fused(q) or N == 0:
            template = c.SUM_ACROSS if _is_radial(k, d) and goes_across(N, d, q) else c.SUM
            text += tables(coef=pack(node.coef, 0)) + _summation(k, d, q)
            return text + _filled(template, node, N=N)
        panel, depth = panel_function(k, d)
        return (
            text + panel + self.combination(node.coef, d) + _filled(c.TILES, node, N=N, depth=depth)
        )

    def hermite_sum(self, node: leaves.HermiteSum) -> str:
        radial, lift, centers, coef = node.lifted()
        (N, rank), q = centers.shape, node.q
        text = tables(centers=pack(centers), coef=pack(coef.reshape(N, q * (rank + 2)), 0))
        for index, k in enumerate((radial.phi, radial.psi)):
            text += _leaf(index, next(program(k, rank)))
        across = fits_across(rank, q)
        text += _filled(c.HERMITE, N=N, d=rank, q=q, factor=float(radial.factor), across=across)
        return self._mapped(lift, q, text)

    def polynomial(self, node: leaves.Polynomial, base: tree.Node | None = None) -> str:
        text, fields = _tail(node.powers, node.shift, node.scale, node.coef)
        start = f"{self.function(base)}(m, x, y, jacobian);" if base else _filled(c.ZEROS, node)
        return text + _filled(c.POLYNOMIAL, fields=fields, start=start)

    def flat_series(self, node: leaves.FlatSeries) -> str:
        text, fields = _tail(node.powers, node.shift, node.scale, node.coef)
        text += tables(gamma=input_gammas(node.kernel, node.d))
        return text + _filled(c.SERIES, node, length=node.powers.max() + 2, fields=fields)

    def partition(self, node: leaves.PartitionOfUnity) -> str:
        p, lift = node.lifted()
        text, fields = _tail(p.powers, p.shifts, p.scales, p.tail_coef)
        terms = LocalTerms(p.centers, p.coef, p.starts, p.boxes)
        text += tables(ramps=p.ramps) + _patches(p.kernel, terms, f"$_ramps,\n        {fields}")
        return self._mapped(lift, node.q, text) if lift else text

    def layers(self, node: leaves.Layers) -> str:
        padded = tuple(self._padded(each, 0, 2) for each in node.matrices)
        plan = layered_plan(node.profile, padded, node.shift, node.gamma)
        places = zip(node.matrices, plan.starts, strict=True)
        layers = ",\n        ".join(c.LAYER.format(*each.shape, *starts) for each, starts in places)
        text = tables(matrices=plan.numbers, input_shift=node.shift, input_gamma=node.gamma)
        text += _leaf(0, next(program(node.profile, node.d)))
        sizes = {"depth": len(node.layers), "scratch": max(plan.scratch_sizes()) + 4 * self._lanes}
        return text + _filled(c.LAYERS, node, layers=layers, **sizes)

    def around_child(self, template: str, node: tree.Map, **arrays: Array) -> str:
        sizes = {"width": node.child.d, "modes": node.child.q}
        return tables(**arrays) + _filled(template, node, child=self.function(node.child), **sizes)

    def input_encoding(self, node: tree.InputEncoding) -> str:
        levels, periods, codes = node.encoding.tables()
        return self.around_child(
            c.INPUT_ENCODING, node, levels=levels, periods=periods, codes=codes
        )

    def weighted_sum(self, node: tree.WeightedSum) -> str:
        leaf, tail = leaves.split_polynomial(node)
        if tail:
            return self.polynomial(tail, leaf)
        firsts = np.cumsum([0, *(term.q for term in node.terms)])
        calls = "".join(
            _filled(c.TERM, node, child=self.function(term), first=first, count=term.q)
            for term, first in zip(node.terms, firsts, strict=False)
        )
        sizes = {"start": _filled(c.ZEROS, node), "widest": max(term.q for term in node.terms)}
        text = tables(targets=node.targets, weights=node.weights)
        return text + _filled(c.WEIGHTED_SUM, node, calls=calls, **sizes)


_WRITERS: dict[type, Callable[[Source, Any], str]] = {
    leaves.KernelSum: Source.kernel_sum,
    leaves.HermiteSum: Source.hermite_sum,
    leaves.Polynomial: Source.polynomial,
    leaves.FlatSeries: Source.flat_series,
    leaves.PartitionOfUnity: Source.partition,
    leaves.Layers: Source.layers,
    tree.InputWarp: lambda s, n: s.around_child(c.INPUT_WARP, n, warps=warp_table(n.warps)),
    tree.InputEncoding: Source.input_encoding,
    tree.OutputWarp: lambda s, n: s.around_child(c.OUTPUT_WARP, n, warps=warp_table(n.warps)),
    tree.OutputBounds: lambda s, n: s.around_child(c.OUTPUT_BOUNDS, n, bounds=n.bounds),
    tree.Basis: lambda s, n: s.combination(n.matrix, n.d) + s.around_child(c.BASIS, n),
    tree.WeightedSum: Source.weighted_sum,
}


def _block_size(node: tree.Node) -> int:
    """Return how many outputs one function may compute, within its share of the stack."""
    if isinstance(node, leaves.KernelSum):  # tiles of a plain kernel write straight to the results
        is_local = support_scaling(node.kernel, node.centers) is not None
        keeps_sums = is_local or has_gamma_matrix(node.kernel)
    else:
        keeps_sums = isinstance(node, _KEEP_SUMS) and not leaves.split_polynomial(node)[1]
    width = max(each.d for each in (node, *node.children))
    bytes_per_output = 8 * (_WIDEST_VECTOR * (width + 1) + 2 * c.ROWS_OF_MANY_OUTPUTS)
    return max(_BLOCK_BYTES // bytes_per_output, _WIDEST_VECTOR) if keeps_sums else node.q


def prelude(q: int) -> str:
    """What comes before the headers."""
    return c.PRELUDE.format(rows=c.ROWS if is_fused(q) else c.ROWS_OF_MANY_OUTPUTS)


def finished(source: Source, root: str, extras: str) -> str:
    """Everything after the headers. `root` is the function of the whole tree."""
    return (source.text + extras + c.ENTRIES.format(root=root)).replace("@", "$_")
