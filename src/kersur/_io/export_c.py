"""A model as one C99 file."""

import re
from collections.abc import Iterable, Iterator

from .._checks.arrays import Array
from .._kernels.algebra import is_builtin
from .._kernels.families import FAMILIES, Instruction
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

_EVALUATE = """
static void $_add(const double *k, const double *coef, double *y, double *jacobian)
{{
    long c, j;
    for (c = 0; c < $_Q; c++) {{
        y[c] += coef[c] * k[0];
        for (j = 0; jacobian && j < $_D; j++) jacobian[c * $_D + j] += coef[c] * k[1 + j];
    }}
}}

void $_evaluate(const double *x, double *y, double *jacobian)
{{
    const int n = jacobian ? 1 + $_D : 1;
    double k[{depth}][1 + $_D], start = 0;
    long i, j;
    for (j = 0; j < $_D; j++)
        if (!isfinite(x[j])) start = NAN;
    for (i = 0; i < $_Q; i++) y[i] = start;
    for (i = 0; jacobian && i < (long)$_Q * $_D; i++) jacobian[i] = start;
    for (i = 0; i < $_N; i++) {{
        {steps}
        $_add(k[0], $_coef + i * $_Q, y, jacobian);
    }}
{tail}}}
"""

_TAIL = """\
    for (i = 0; i < {terms}; i++) {{
        k[0][0] = 1;
        for (j = 0; j < $_D; j++) {{
            double p = $_powers[i * $_D + j], u = (x[j] - $_shift[j]) / $_scale[j];
            double slope = p > 0 ? k[0][0] * p * pow(u, p - 1) / $_scale[j] : 0, factor = pow(u, p);
            long earlier;
            for (earlier = 0; earlier <= j; earlier++) k[0][earlier] *= factor;
            k[0][1 + j] = slope;
        }}
        $_add(k[0], $_tail_coef + i * $_Q, y, jacobian);
    }}
"""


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


def _pieces(model: Expansion) -> Iterator[str]:
    yield _HEADER.format(d=model.d, q=model.q, N=len(model.centers))
    yield _table("centers", model.centers) + _table("coef", model.coef)
    if tail := tail_of(model):
        yield _table("powers", tail.powers) + _table("tail_coef", tail.coef)
        yield _table("shift", tail.shift) + _table("scale", tail.scale)
    steps, height, depth = [], 0, 0
    for index, step in enumerate(program(model.kernel, model.d)):
        if step.name in _COMBINATIONS:
            steps.append(
                _COMBINATIONS[step.name].format(a=height - 2, b=height - 1, weight=step.weight)
            )
            height -= step.name != "scale"
        else:
            yield _leaf(index, step)
            steps.append(f"$_kernel{index}(x, $_centers + i * $_D, k[{height}], n);")
            height += 1
            depth = max(depth, height)
    tail_loop = _TAIL.format(terms=len(tail.powers)) if tail else ""
    yield _EVALUATE.format(depth=depth, steps="\n        ".join(steps), tail=tail_loop)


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
    with replacing(target) as file:
        for piece in _pieces(model):
            file.write(piece.replace("$", name).encode())
