"""A model as tables and C functions, stage by stage as the core's plans have it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..._checks.arrays import Array
from ..._core.kernels import shared_gamma2
from ..._core.patches import packed_patches
from ..._core.plans import fits_across, goes_across, is_fused, pack_outputs
from ..._core.runtime import pack
from ..._kernels.algebra import Kernel
from ..._kernels.families import Instruction
from ..._kernels.lifting import Lifting, input_gammas, lifting
from ..._kernels.matrices import program
from ..._models.base import Model, coef_of, tail_of
from ..._models.compact_support import LocalTerms, local_terms
from ..._models.flat import FlatInterpolant
from ..._models.hermite import HermiteExpansion, lifted_terms
from ..._models.layered import LayeredExpansion, layered_plan
from ..._models.partition import Partition, lifted_patches
from ..._models.surrogate import Surrogate, encoding_of
from ..._models.warps import warp_table
from . import templates as c

_PER_LINE = 4
_WIDEST_VECTOR = 8
# The stack that the outputs of one function may take.
_BLOCK_BYTES = 48_000


class Code(NamedTuple):
    """C text that ends with a stage of this name."""

    text: str
    function: str = "$_sum"

    def renamed(self, prefix: str) -> "Code":
        """Return it with other names, so that it can stand beside more of its kind."""
        return Code(*(piece.replace("$", f"$_{prefix}") for piece in self))


def _filled(template: str, **fields: Any) -> str:
    return template.format(stage=c.STAGE, **fields)


def _numbers(values: Iterable[float]) -> str:
    return ", ".join(map(repr, values)).replace("inf", "INFINITY") or "0"  # C has no empty arrays


def tables(**arrays: Array) -> str:
    text = ""
    for name, array in arrays.items():
        flat, kind = array.ravel().tolist(), "ptrdiff_t" if array.dtype.kind == "i" else "double"
        lines = (_numbers(flat[i : i + _PER_LINE]) for i in range(0, len(flat) or 1, _PER_LINE))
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
        value=_numbers(leaf.value),
        slope=_numbers(leaf.slope),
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


def _combination(rows: Array, d: int) -> str:
    (N, q), panels = rows.shape, pack_outputs(rows)
    return tables(outputs=panels) + c.COMBINE.format(N=N, d=d, q=q, width=panels.shape[2])


def _patches(k: Kernel, terms: LocalTerms, blending: str) -> str:
    d, q = terms.centers.shape[1], terms.coef.shape[1]
    nodes, first_panels, centers, coef = packed_patches(*terms)
    return (
        tables(nodes=nodes, starts=terms.starts, first_panels=first_panels)
        + tables(centers=centers, coef=coef)
        + _summation(k, d, q)
        + _filled(c.PATCHES, d=d, q=q, leaves=len(nodes) // 2, blending=blending)
    )


def _sum(k: Kernel, centers: Array, coef: Array) -> str:
    (N, d), q = centers.shape, coef.shape[1]
    if terms := local_terms(k, centers, coef):
        return _patches(k, terms, "NULL, {0, 0, 0, NULL, NULL, NULL, NULL}")
    text = tables(centers=pack(centers))
    if is_fused(q) or N == 0:
        text += tables(coef=pack(coef, 0)) + _summation(k, d, q)
        template = c.SUM_ACROSS if _is_radial(k, d) and goes_across(N, d, q) else c.SUM
        return text + _filled(template, N=N, d=d, q=q)
    panel, depth = panel_function(k, d)
    return text + panel + _combination(coef, d) + _filled(c.TILES, N=N, d=d, q=q, depth=depth)


def _mapped(text: str, lift: Lifting | None, q: int) -> Code:
    if lift is None:
        return Code(text)
    rank, d = lift.matrix.shape
    text += tables(transposed=lift.matrix.T, origin=lift.origin)
    mapped = _filled(c.MAPPED, d=d, q=q, rank=rank, kept=d * lift.keeps_inputs)
    return Code(text + mapped, "$_mapped")


def _hermite(model: HermiteExpansion, outputs: Array) -> Code:
    radial, lift, centers, coef = lifted_terms(model)
    (N, rank), q = centers.shape, len(outputs)
    own = coef.reshape(N, model.q, rank + 2)[:, outputs].reshape(N, q * (rank + 2))
    text = tables(centers=pack(centers), coef=pack(np.ascontiguousarray(own), 0))
    for index, k in enumerate((radial.phi, radial.psi)):
        text += _leaf(index, next(program(k, rank)))
    across = fits_across(rank, q)
    text += _filled(c.HERMITE, N=N, d=rank, q=q, factor=float(radial.factor), across=across)
    return _mapped(text, lift, q)


def _layered(model: LayeredExpansion, outputs: Array) -> Code:
    matrices = [*model.layers, model.coef.T[outputs, None]]
    plan = layered_plan(model.kernel, matrices, model.shift, model.gamma)
    layers = ",\n        ".join(
        c.LAYER.format(*each.shape, *starts)
        for each, starts in zip(matrices, plan.starts, strict=True)
    )
    text = tables(matrices=plan.numbers, input_shift=model.shift, input_gamma=model.gamma)
    sizes = {"d": model.d, "depth": len(model.layers), "scratch": max(plan.scratch_sizes())}
    text += _leaf(0, next(program(model.kernel, model.d)))
    return Code(text + _filled(c.LAYERS, layers=layers, **sizes))


def _partition(model: Partition, outputs: Array) -> Code:
    (k, centers, patches, lift), q = lifted_patches(model), len(outputs)
    text = tables(ramps=patches.ramps, powers=patches.powers, shift=patches.shifts)
    text += tables(scale=patches.scales, tail_coef=patches.tail_coef[..., outputs])
    tails = c.TAIL_FIELDS.format(terms=len(patches.powers), d=centers.shape[1], q=q)
    terms = LocalTerms(centers, coef_of(model).take(outputs, axis=1), patches.starts, patches.boxes)
    return _mapped(text + _patches(k, terms, f"$_ramps,\n        {tails}"), lift, q)


def _expansion(model: Model, outputs: Array) -> Code:
    d, q = model.d, len(outputs)
    if isinstance(model, LayeredExpansion):
        return _layered(model, outputs)
    if isinstance(model, FlatInterpolant):
        code = Code(tables(gamma=input_gammas(model.kernel, d)))
    elif isinstance(model, HermiteExpansion):
        code = _hermite(model, outputs)
    else:
        lift, coef = lifting(model.kernel, model.centers), coef_of(model).take(outputs, axis=1)
        k, centers = (lift.kernel, lift(model.centers)) if lift else (model.kernel, model.centers)
        code = _mapped(_sum(k, centers, coef), lift, q)
    if not (tail := tail_of(model)):
        return code
    text = code.text + tables(powers=tail.powers, shift=tail.shift, scale=tail.scale)
    text += tables(tail_coef=tail.coef[:, outputs])
    sizes = {"d": d, "q": q, "fields": c.TAIL_FIELDS.format(terms=len(tail.powers), d=d, q=q)}
    if isinstance(model, FlatInterpolant):
        return Code(text + _filled(c.SERIES, length=tail.powers.max() + 2, **sizes), "$_series")
    return Code(text + _filled(c.TAIL, inner=code.function, **sizes), "$_with_tail")


def _encoded(code: Code, model: Surrogate, outputs: Array) -> Code:
    sizes = {"d": model.d, "q": len(outputs), "width": len(model.input_warps)}
    if not (encoding := encoding_of(model)).is_plain:
        levels, periods, codes = encoding.tables()
        text = tables(levels=levels, periods=periods, codes=codes)
        code = Code(code.text + text + _filled(c.ENCODED, **sizes), "$_encoded")
    if model.output_bounds is not None:
        text = tables(bounds=model.output_bounds[:, outputs])
        code = Code(
            code.text + text + _filled(c.CLIPPED, inner=code.function, **sizes), "$_clipped"
        )
    return code


def _surrogate(model: Surrogate, outputs: Array) -> Code:
    """With a basis, the outputs must be all of them."""
    d = len(model.input_warps)
    modes = outputs if model.basis is None else np.arange(len(model.basis) - 1)
    sizes = {"d": d, "q": len(outputs), "modes": len(modes)}
    text, calls, targets = tables(input_warps=warp_table(model.input_warps)), "", modes[:0]
    for index, (part, group) in enumerate(zip(model.expansions, model.groups, strict=True)):
        if len(own := np.flatnonzero(np.isin(group, modes))):
            code = _in_blocks(part, own).renamed(f"part{index}")
            calls += c.PART.format(function=code.function, first=len(targets), count=len(own), d=d)
            text, targets = text + code.text, np.r_[targets, np.take(group, own) - modes[0]]
    text, last_step, unwarp = text + tables(targets=targets), c.MODES_AS_OUTPUTS, ""
    if model.basis is not None:
        text, last_step = text + _combination(model.basis, d), c.BASIS
    if any(warps := tuple(model.output_warps[output] for output in outputs)):
        text, unwarp = text + tables(output_warps=warp_table(warps)), c.UNWARP
    steps = {"outputs": last_step.format(**sizes), "unwarp": unwarp.format(**sizes)}
    text += _filled(c.STAGES, parts=calls, **sizes, **steps)
    return _encoded(Code(text, "$_stages"), model, outputs)


def _block_size(model: Model) -> int:
    """Return how many outputs one function may compute, within its share of the stack."""
    if isinstance(model, Surrogate):
        is_unbounded = model.basis is None
    elif isinstance(model, FlatInterpolant):
        is_unbounded = False
    else:
        # Tiles of a plain kernel write straight to the results. All others keep sums of their own.
        is_unbounded = (
            isinstance(model, HermiteExpansion | Partition | LayeredExpansion)
            or lifting(model.kernel, model.centers) is not None
            or local_terms(model.kernel, model.centers, coef_of(model)[:, :1]) is not None
        )
    width = encoding_of(model).blocks[-1].stop
    bytes_per_output = 8 * (_WIDEST_VECTOR * (width + 1) + 2 * c.ROWS_OF_MANY_OUTPUTS)
    return max(_BLOCK_BYTES // bytes_per_output, _WIDEST_VECTOR) if is_unbounded else model.q


def _in_blocks(model: Model, outputs: Array) -> Code:
    def whole(own: Array) -> Code:
        if isinstance(model, Surrogate):
            return _surrogate(model, own)
        return _partition(model, own) if isinstance(model, Partition) else _expansion(model, own)

    if len(outputs) <= (size := _block_size(model)):
        return whole(outputs)
    blocks = [
        whole(outputs[first : first + size]).renamed(f"block{first}")
        for first in range(0, len(outputs), size)
    ]
    functions = ",\n        ".join(block.function for block in blocks)
    loop = _filled(c.BLOCKS, functions=functions, size=size, d=model.d, q=len(outputs))
    return Code("".join(block.text for block in blocks) + loop, "$_blocks")


def prelude(model: Model) -> str:
    """What comes before the headers."""
    return c.PRELUDE.format(rows=c.ROWS if is_fused(model.q) else c.ROWS_OF_MANY_OUTPUTS)


def model_function(model: Model) -> Code:
    return _in_blocks(model, np.arange(model.q))


def model_code(model: Model, extras: str) -> str:
    """Everything after the headers."""
    code = model_function(model)
    return code.text + extras + _filled(c.ENTRIES, inner=code.function)
