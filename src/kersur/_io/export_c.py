"""A model as one C99 file."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from .._checks.arrays import Array
from .._kernels.algebra import Kernel, is_builtin
from .._kernels.families import FAMILIES, Instruction
from .._kernels.lifting import lifting
from .._kernels.matrices import program
from .._models.base import Model
from .._models.expansion import Expansion, check_expansion, tail_of
from .paths import PathLike, check_path, replacing

_KEYWORDS = """auto break case char const continue default do double else enum extern float for goto
if inline int long register restrict return short signed sizeof static struct switch typedef union
unsigned void volatile while"""

# `$` stands for the user's name. A kernel fills k[0] with its value and, if n > 1, k[1..D] with
# its gradient in x.
_HEADER = """\
/* A kernel surrogate with {d} inputs, {q} outputs and {N} centres, written by kersur.
 *
 *     void $_evaluate(const double *x, double *y, double *jacobian);
 *
 * fills y[{q}] from x[{d}]. Unless it is NULL, jacobian[c * {d} + j] receives dy[c]/dx[j].
 * It is thread-safe. Link with -lm. Don't use -ffast-math: large terms may have to cancel. */
#include <math.h>

enum {{ $_D = {d}, $_Q = {q}, $_N = {N} }};

#ifdef __cplusplus
extern "C"
#endif
void $_evaluate(const double *x, double *y, double *jacobian);
"""

_LEAF = """
static void $_kernel{index}(const double *x, const double *z, double *k, int n)
{{
    static const int column[] = {{{columns}}};
    const int count = {count};
    int j;
    for (j = 0; j < n; j++) k[j] = 0;
{body}}}
"""

_RADIAL = """\
    {{
        static const double gamma[] = {{{gamma}}};
        double s = 0, r, slope;
        for (j = 0; j < count; j++) {{
            double t = gamma[j] * (x[column[j]] - z[column[j]]);
            s += t * t;
        }}
        r = sqrt(s);
        (void)r;
        {profile}
        for (j = 0; n > 1 && s > 0 && j < count; j++)
            k[1 + column[j]] = slope * (x[column[j]] - z[column[j]]) * gamma[j] * gamma[j];
    }}
"""

_DOT_PRODUCT = """\
    {{
        double t = 0, slope;
        for (j = 0; j < count; j++) t += x[column[j]] * z[column[j]];
        t = {weight} * t + {shift};
        {profile}
        for (j = 0; n > 1 && j < count; j++) k[1 + column[j]] = {weight} * slope * z[column[j]];
    }}
"""

_BROWNIAN_BRIDGE = """\
    k[0] = 1;
    for (j = 0; j < count; j++) {
        double a = x[column[j]], b = z[column[j]], factor = fmin(a, b) * (1 - fmax(a, b));
        double slope = k[0] * (0.5 * ((a < b) + (a <= b)) - b);
        int i;
        for (i = 0; i < n; i++) k[i] *= factor;
        if (n > 1) k[1 + column[j]] = slope;
    }
"""

_COMBINATIONS = {
    "sum": "for (j = 0; j < n; j++) k[{a}][j] += k[{b}][j];",
    "product": "for (j = 1; j < n; j++) k[{a}][j] = k[{a}][j] * k[{b}][0] + k[{a}][0] * k[{b}][j];"
    "\n        k[{a}][0] *= k[{b}][0];",
    "scale": "for (j = 0; j < n; j++) k[{b}][j] *= {weight};",
}

# Each part of a model is a function with the signature of $_evaluate.
_SUM = """
static void $_sum(const double *x, double *y, double *jacobian)
{{
    const int n = jacobian ? 1 + {d} : 1;
    double k[{depth}][1 + {d}];
    long i, c, j;
    for (i = 0; i < {q}; i++) y[i] = 0;
    for (i = 0; jacobian && i < {q}L * {d}; i++) jacobian[i] = 0;
    for (i = 0; i < {N}; i++) {{
        const double *coef = $_coef + i * {q};
        {steps}
        for (c = 0; c < {q}; c++) {{
            y[c] += coef[c] * k[0][0];
            for (j = 1; j < n; j++) jacobian[c * {d} + j - 1] += coef[c] * k[0][j];
        }}
    }}
}}
"""

_MAPPED = """
static void $_mapped(const double *x, double *y, double *jacobian)
{{
    double u[{width}], slopes[{q} * {width}];
    long c, i, j;
    for (i = 0; i < {width}; i++) {{
        u[i] = i < {kept} ? x[i] : 0;
        for (j = 0; i >= {kept} && j < {d}; j++)
            u[i] += $_matrix[(i - {kept}) * {d} + j] * (x[j] - $_origin[j]);
    }}
    $_sum(u, y, jacobian ? slopes : jacobian);
    for (c = 0; jacobian && c < {q}; c++)
        for (j = 0; j < {d}; j++) {{
            double sum = {kept} ? slopes[c * {width} + j] : 0;
            for (i = {kept}; i < {width}; i++)
                sum += slopes[c * {width} + i] * $_matrix[(i - {kept}) * {d} + j];
            jacobian[c * {d} + j] = sum;
        }}
}}
"""

_TAIL = """
static void $_with_tail(const double *x, double *y, double *jacobian)
{{
    double k[1 + {d}];
    long i, c, j, earlier;
    {inner}(x, y, jacobian);
    for (i = 0; i < {terms}; i++) {{
        const double *coef = $_tail_coef + i * {q};
        k[0] = 1;
        for (j = 0; j < {d}; j++) {{
            double p = $_powers[i * {d} + j], u = (x[j] - $_shift[j]) / $_scale[j];
            double slope = p > 0 ? k[0] * p * pow(u, p - 1) / $_scale[j] : 0;
            for (earlier = 0; p > 0 && earlier <= j; earlier++) k[earlier] *= pow(u, p);
            k[1 + j] = slope;
        }}
        for (c = 0; c < {q}; c++) {{
            y[c] += coef[c] * k[0];
            for (j = 0; jacobian && j < {d}; j++) jacobian[c * {d} + j] += coef[c] * k[1 + j];
        }}
    }}
}}
"""

_EVALUATE = """
void $_evaluate(const double *x, double *y, double *jacobian)
{{
    long i, j;
    {inner}(x, y, jacobian);
    for (j = 0; j < $_D; j++) {{
        if (isfinite(x[j])) continue;
        for (i = 0; i < $_Q; i++) y[i] = NAN;
        for (i = 0; jacobian && i < (long)$_Q * $_D; i++) jacobian[i] = NAN;
    }}
}}
"""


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
    body = _BROWNIAN_BRIDGE
    if leaf.name != "brownian_bridge":
        slope = _horner(leaf.slope) + (" / fmax(r, 1e-150)" if len(leaf.value) == 1 else "")
        profile = FAMILIES[leaf.name].c_formula.format(
            exponent=f"({float(leaf.exponent)!r})", value=_horner(leaf.value), slope=slope
        )
        body = (_RADIAL if leaf.gamma else _DOT_PRODUCT).format(
            gamma=_numbers(leaf.gamma),
            weight=float(leaf.weight),
            shift=float(leaf.shift),
            profile=profile,
        )
    columns = ", ".join(map(str, leaf.columns))
    return _LEAF.format(index=index, columns=columns, count=len(leaf.columns), body=body)


def _sum(k: Kernel, centers: Array, coef: Array) -> Code:
    (N, d), text = centers.shape, _table("centers", centers) + _table("coef", coef)
    steps, height, depth = [], 0, 0
    for index, step in enumerate(program(k, d)):
        if step.name in _COMBINATIONS:
            steps.append(
                _COMBINATIONS[step.name].format(a=height - 2, b=height - 1, weight=step.weight)
            )
            height -= step.name != "scale"
        else:
            text += _leaf(index, step)
            steps.append(f"$_kernel{index}(x, $_centers + i * {d}, k[{height}], n);")
            height += 1
            depth = max(depth, height)
    body = _SUM.format(N=N, d=d, q=coef.shape[1], depth=depth, steps="\n        ".join(steps))
    return Code(text + body, "$_sum")


def _expansion(model: Expansion) -> Code:
    d, q = model.d, model.q
    if lift := lifting(model.kernel, model.centers):
        text = _sum(lift.kernel, centers := lift(model.centers), model.coef).text
        text += _table("matrix", lift.matrix) + _table("origin", lift.origin)
        text += _MAPPED.format(d=d, q=q, width=centers.shape[1], kept=d * lift.keeps_inputs)
        code = Code(text, "$_mapped")
    else:
        code = _sum(model.kernel, model.centers, model.coef)
    if not (tail := tail_of(model)):
        return code
    text = code.text + _table("powers", tail.powers) + _table("tail_coef", tail.coef)
    text += _table("shift", tail.shift) + _table("scale", tail.scale)
    return Code(
        text + _TAIL.format(d=d, q=q, terms=len(tail.powers), inner=code.function), "$_with_tail"
    )


def export_c(model: Model, path: PathLike, *, name: str = "surrogate") -> None:
    """Write s(x) and its Jacobian as one C99 file that needs only the C maths library.

    The file defines::

        void NAME_evaluate(const double *x, double *y, double *jacobian);

    It fills ``y[q]`` from ``x[d]`` and, unless `jacobian` is NULL, ``jacobian[c * d + j]`` with
    ∂y_c/∂x_j. The constants ``NAME_D`` and ``NAME_Q`` give the sizes.

    Parameters
    ----------
    model : Expansion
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
    model, target = check_expansion(model, "export_c"), check_path(path)
    if not is_builtin(model.kernel):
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
    code = _expansion(model)
    header = _HEADER.format(d=model.d, q=model.q, N=len(model.centers))
    with replacing(target) as file:
        for piece in (header, code.text, _EVALUATE.format(inner=code.function)):
            file.write(piece.replace("$", name).encode())
