"""A model as one C99 file."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array
from .._kernels.algebra import Kernel, is_builtin
from .._kernels.families import FAMILIES, Instruction
from .._kernels.lifting import Lifting, input_gammas, lifting
from .._kernels.matrices import program
from .._models.base import Model, coef_of, tail_of
from .._models.expansion import check_expansion
from .._models.flat import FlatInterpolant
from .._models.hermite import HermiteExpansion, lifted_terms
from .._models.surrogate import Surrogate
from .._models.warps import warp_table
from .c_templates import (
    BASIS,
    BROWNIAN_BRIDGE,
    COMBINATIONS,
    DOT_PRODUCT,
    EVALUATE,
    HEADER,
    HERMITE,
    LEAF,
    MAPPED,
    RADIAL,
    SCATTER,
    SERIES,
    STAGES,
    SUM,
    TAIL,
    UNWARP,
)
from .paths import PathLike, check_path, replacing

_KEYWORDS = """auto break case char const continue default do double else enum extern float for goto
if inline int long register restrict return short signed sizeof static struct switch typedef union
unsigned void volatile while"""


class Code(NamedTuple):
    """C text that ends with a function of this name."""

    text: str
    function: str


def _numbers(values: Iterable[float]) -> str:
    return ", ".join(repr(float(value)) for value in values)


def _table(name: str, array: Array) -> str:
    flat = array.ravel().tolist() or [0]  # C has no empty arrays
    rows = (_numbers(flat[first : first + 4]) for first in range(0, len(flat), 4))
    return f"\nstatic const double $_{name}[] = {{\n    " + ",\n    ".join(rows) + "\n};\n"


def _horner(coefficients: tuple[float, ...]) -> str:
    first, *rest = coefficients or (0.0,)
    return f"({first!r} + r * {_horner(tuple(rest))})" if rest else f"({first!r})"


def _leaf(index: int, leaf: Instruction) -> str:
    body = BROWNIAN_BRIDGE
    if leaf.name != "brownian_bridge":
        slope = _horner(leaf.slope) + (" / fmax(r, 1e-150)" if len(leaf.value) == 1 else "")
        profile = FAMILIES[leaf.name].c_formula.format(
            exponent=f"({float(leaf.exponent)!r})", value=_horner(leaf.value), slope=slope
        )
        body = (RADIAL if leaf.gamma else DOT_PRODUCT).format(
            gamma=_numbers(leaf.gamma),
            weight=float(leaf.weight),
            shift=float(leaf.shift),
            profile=profile,
        )
    columns = ", ".join(map(str, leaf.columns))
    return LEAF.format(index=index, columns=columns, count=len(leaf.columns), body=body)


def _sum(k: Kernel, centers: Array, coef: Array) -> Code:
    (N, d), text = centers.shape, _table("centers", centers) + _table("coef", coef)
    steps, height, depth = [], 0, 0
    for index, step in enumerate(program(k, d)):
        if step.name in COMBINATIONS:
            steps.append(
                COMBINATIONS[step.name].format(a=height - 2, b=height - 1, weight=step.weight)
            )
            height -= step.name != "scale"
        else:
            text += _leaf(index, step)
            steps.append(f"$_kernel{index}(x, $_centers + i * {d}, k[{height}], n);")
            height += 1
            depth = max(depth, height)
    body = SUM.format(N=N, d=d, q=coef.shape[1], depth=depth, steps="\n        ".join(steps))
    return Code(text + body, "$_sum")


def _mapped(text: str, lift: Lifting, d: int, q: int) -> Code:
    kept = d * lift.keeps_inputs
    text += _table("matrix", lift.matrix) + _table("origin", lift.origin)
    return Code(
        text + MAPPED.format(d=d, q=q, width=kept + len(lift.matrix), kept=kept), "$_mapped"
    )


def _hermite(model: HermiteExpansion) -> Code:
    radial, lift, centers, coef = lifted_terms(model)
    (N, rank), text = centers.shape, _table("centers", centers) + _table("coef", coef)
    for index, k in enumerate((radial.phi, radial.psi)):
        text += _leaf(index, next(program(k, rank)))
    text += HERMITE.format(N=N, d=rank, q=model.q, factor=f"({radial.factor!r})")
    return _mapped(text, lift, model.d, model.q)


def _expansion(model: Model) -> Code:
    d, q = model.d, model.q
    if isinstance(model, FlatInterpolant):
        code = Code(_table("gamma", input_gammas(model.kernel, d)), "")
    elif isinstance(model, HermiteExpansion):
        code = _hermite(model)
    elif lift := lifting(model.kernel, model.centers):
        code = _mapped(_sum(lift.kernel, lift(model.centers), coef_of(model)).text, lift, d, q)
    else:
        code = _sum(model.kernel, model.centers, coef_of(model))
    if not (tail := tail_of(model)):
        return code
    text = code.text + _table("powers", tail.powers) + _table("tail_coef", tail.coef)
    text += _table("shift", tail.shift) + _table("scale", tail.scale)
    if isinstance(model, FlatInterpolant):
        sizes = {"terms": len(tail.powers), "length": tail.powers.max() + 2}
        return Code(text + SERIES.format(d=d, q=q, **sizes), "$_series")
    return Code(
        text + TAIL.format(d=d, q=q, terms=len(tail.powers), inner=code.function), "$_with_tail"
    )


def _surrogate(model: Surrogate) -> Code:
    sizes = {"d": model.d, "q": model.q, "modes": sum(map(len, model.groups))}
    text, calls, first = _table("input_warps", warp_table(model.input_warps)), [], 0
    for index, part in enumerate(model.expansions):
        part_text, function = (piece.replace("$", f"$_part{index}") for piece in _expansion(part))
        calls.append(
            f"{function}(u, modes + {first}, jacobian ? slopes + {first * model.d} : jacobian);"
        )
        text, first = text + part_text, first + part.q
    text += _table("targets", np.concatenate(model.groups))
    outputs, unwarp = SCATTER, ""
    if model.basis is not None:
        text, outputs = text + _table("basis", model.basis), BASIS
    if any(model.output_warps):
        text, unwarp = text + _table("output_warps", warp_table(model.output_warps)), UNWARP
    steps = {
        "parts": "\n    ".join(calls),
        "outputs": outputs.format(**sizes),
        "unwarp": unwarp.format(**sizes),
    }
    return Code(text + STAGES.format(**sizes, **steps), "$_stages")


def export_c(model: Model, path: PathLike, *, name: str = "surrogate") -> None:
    """Write s(x) and its Jacobian as one C99 file that needs only the C maths library.

    The file defines::

        void NAME_evaluate(const double *x, double *y, double *jacobian);

    It fills ``y[q]`` from ``x[d]`` and, unless `jacobian` is NULL, ``jacobian[c * d + j]`` with
    ∂y_c/∂x_j. The constants ``NAME_D`` and ``NAME_Q`` give the sizes.

    Parameters
    ----------
    model : Expansion or Surrogate
        With built-in kernels.
    path : str or path
    name : str
        A C identifier, which starts every name in the file.

    Examples
    --------
    >>> ks.export_c(ks.expansion(ks.kernel("gauss"), [0.0], [1.0]), "bell.c", name="bell")
    >>> from pathlib import Path
    >>> "void bell_evaluate(" in Path("bell.c").read_text()
    True
    """
    target = check_path(path)
    if not isinstance(model, Surrogate | HermiteExpansion | FlatInterpolant) and not is_builtin(
        check_expansion(model, "export_c").kernel
    ):
        raise TypeError("export_c needs built-in kernels, not one that wraps a Python function.")
    if (
        not isinstance(name, str)
        or not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)
        or name in _KEYWORDS.split()
    ):
        raise ValueError(
            f"name must be a C identifier (a letter, then letters, digits or _; no keyword), "
            f"not {name!r}."
        )
    code = _surrogate(model) if isinstance(model, Surrogate) else _expansion(model)
    header = HEADER.format(d=model.d, q=model.q, N=len(model.centers))
    with replacing(target) as file:
        for piece in (header, code.text, EVALUATE.format(inner=code.function)):
            file.write(piece.replace("$", name).encode())
