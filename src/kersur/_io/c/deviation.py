"""The C function for the deviation."""

import numpy as np

from ..._core.runtime import pack
from ..._kernels.lifting import lifting
from ..._kernels.matrices import diagonal
from ..._models.error_model import ErrorMaps, ErrorModel, Spread
from ..._models.posterior import Contributions
from ..._models.tree import Node, OutputBounds
from ..._models.warps import warp_table
from .nearest import scaling
from .nodes import Source, panel_function, tables

# The Cholesky factor of so many samples takes 2 MB of text, and about as long as the nearest do.
_MOST_EXACT = 400

# The square of the power function. It starts as the prior's variance, from which `body` subtracts.
_POWER = """
static double $_power(const double *x)
{{
    ALIGNED double k[{depth} * ({width} + 1) * KS_PANEL], panel[{width} * KS_PANEL];
    double u[{width}];
    for (int a = 0; a < {width}; a++) {{
        u[a] = a < {kept} ? x[a] : 0;
        for (int j = 0; a >= {kept} && j < {d}; j++)
            u[a] += $_lift[(a - {kept}) * {d} + j] * (x[j] - $_origin[j]);
        for (int i = 0; i < KS_PANEL; i++) panel[a * KS_PANEL + i] = u[a];
    }}
    $_panel(u, panel, 1, k);
    double square = k[0];
{body}    return square < 0 ? 0 : square;
}}
"""

# Forward substitution in the rows of a Cholesky factor.
_FROM_ALL = """\
    double solved[{count} + 1];
    const double *row = $_factor;
    for (ptrdiff_t i = 0; i < {count}; row += ++i) {{
        double sums[4] = {{0}};
        if (i % KS_PANEL == 0) $_panel(u, $_points + i * {width}, 1, k);
        for (ptrdiff_t j = 0; j + 4 <= i; j += 4)
            for (int lane = 0; lane < 4; lane++) sums[lane] += row[j + lane] * solved[j + lane];
        for (ptrdiff_t j = i - i % 4; j < i; j++) sums[0] += row[j] * solved[j];
        solved[i] = (k[i % KS_PANEL] - sums[0] - sums[1] - sums[2] - sums[3]) / row[i];
        square -= solved[i] * solved[i];
    }}
"""

_FROM_NEAREST = """\
    ALIGNED double factor[KS_PANEL][KS_PANEL], left[KS_PANEL];
    double distances[KS_PANEL + 1];
    ptrdiff_t nearest[KS_PANEL + 1], held = 0;
    for (ptrdiff_t i = 0; i < {count}; i++) {{ /* an insertion sort that drops the furthest */
        if (i % KS_PANEL == 0) $_panel(u, $_points + i * {width}, 1, k);
        const double distance = $_diagonal[i] - 2 * k[i % KS_PANEL];
        ptrdiff_t place = held;
        for (; place > 0 && distance < distances[place - 1]; place--)
            distances[place] = distances[place - 1], nearest[place] = nearest[place - 1];
        distances[place] = distance, nearest[place] = i;
        held += held < KS_PANEL;
    }}
    for (int i = 0; i < KS_PANEL; i++) {{
        const ptrdiff_t lane = nearest[i] % KS_PANEL;
        for (int a = 0; a < {width}; a++)
            panel[a * KS_PANEL + i] = $_points[(nearest[i] - lane) * {width} + a * KS_PANEL + lane];
    }}
    $_panel(u, panel, 1, k);
    memcpy(left, k, sizeof left);
    for (int i = 0; i < KS_PANEL; i++) {{ /* Cholesky, which skips a sample that adds nothing */
        ALIGNED double row[KS_PANEL];
        for (int a = 0; a < {width}; a++) u[a] = panel[a * KS_PANEL + i];
        $_panel(u, panel, 1, k);
        memcpy(row, k, sizeof row);
        for (int j = 0; j < i; j++)
            for (int lane = 0; lane < KS_PANEL; lane++) row[lane] -= factor[j][i] * factor[j][lane];
        const double pivot = row[i] + $_ridge[nearest[i]];
        const double scale = pivot > 4e-15 * k[i] ? 1 / sqrt(pivot) : 0, solved = left[i] * scale;
        for (int lane = 0; lane < KS_PANEL; lane++) {{
            factor[i][lane] = row[lane] * scale;
            left[lane] -= solved * factor[i][lane];
        }}
        square -= solved * solved;
    }}
    /* The other samples lower it further, as these knots tell. */
    const double local = log((square < 0 ? 0 : square) + {floor!r});
    double change = $_mapped[0] - $_knots[0];
    for (int j = 1; j < {knots} && local > $_knots[j - 1]; j++) {{
        const double span = $_knots[j] - $_knots[j - 1];
        const double share = local < $_knots[j] ? (local - $_knots[j - 1]) / span : 1;
        change += share * ($_mapped[j] - $_knots[j] - change);
    }}
    square = exp(local + change) - {floor!r};
"""

_STD = """
void $_std(const double *x, double *deviations)
{{
    static const ks_encoding encoding = {{
        {d}, {n}, $_range_levels, $_range_periods, $_range_codes}};
    double encoded[{n}], u[{parts} * {n}], powers[{parts}];
    encode_inputs(&encoding, 1, x, encoded);
    for (int p = 0; p < {parts}; p++)
        warp_inputs($_std_warps + 4 * {n} * p, {n}, 1, encoded, u + {n} * p, NULL);
{powers}{values}
    for (ptrdiff_t c = 0; c < {q}; c++) {{
        const double *warp = $_std_output_warps + 4 * c;
        double sum = $_std_floors[c] * $_std_floors[c];
        for (int p = 0; p < {parts}; p++)
            sum += $_std_signals[c * {parts} + p] * $_std_signals[c * {parts} + p] * powers[p];
        const double slope = warp[0] == 1 ? fmax(warp[2] * (deviations[c] - warp[1]), warp[3]) : 1;
        deviations[c] = sqrt(sum) * $_std_units[c] * slope;
    }}
    ks_spread_nan(u, {parts} * {n}, {q}, deviations, NULL);
}}
"""


def _power(spread: Spread, is_exact: bool) -> str:
    k, points, (count, d) = spread.kernel, spread.points, spread.points.shape
    if is_exact or count <= _MOST_EXACT:
        factor = spread.power_function.cholesky_factor()[np.tril_indices(count)]
        body, text, numbers = _FROM_ALL, tables(factor=factor), {}
    else:
        # Samples in the order of a sweep would be the insertion sort's worst case.
        order = np.random.default_rng(0).permutation(count)
        points, (floor, knots, mapped) = points[order], scaling(spread)
        text = tables(diagonal=diagonal(k, points), ridge=spread.ridge[order])
        text += tables(knots=knots, mapped=mapped)
        body, numbers = _FROM_NEAREST, {"floor": floor, "knots": len(knots)}
    if lift := lifting(k, points):
        text, kept = text + tables(lift=lift.matrix, origin=lift.origin), d * lift.keeps_inputs
        k, points = lift.kernel, lift(points)
    else:
        text, kept = text + tables(lift=np.zeros(0), origin=np.zeros(0)), d
    panel, depth = panel_function(k, width := points.shape[1])
    text += tables(points=pack(np.ascontiguousarray(points))) + panel
    body = body.format(count=count, width=width, **numbers)
    return text + _POWER.format(body=body, d=d, kept=kept, width=width, depth=depth)


def std_code(
    source: Source, root: Node, maps: ErrorMaps, errors: ErrorModel, is_exact: bool
) -> str:
    """The variance of each warped output is a floor, plus a multiple of each spread's power."""
    spreads, n = errors.spreads, len(maps.input_warps[0])
    units, signals, _, floors = Contributions.of(errors, maps)
    powers, values = [source.add(_power(spread, is_exact)) for spread in spreads], ""
    if any(warp and warp.kind == "log" for warp in maps.output_warps):
        unclipped = root.child if isinstance(root, OutputBounds) else root
        values = f"    {source.function(unclipped)}(1, x, deviations, NULL);"
    text = tables(std_warps=warp_table(sum(maps.input_warps, ())), std_units=units)
    text += tables(std_signals=signals.T, std_floors=floors)
    text += tables(std_output_warps=warp_table(maps.output_warps))
    calls = "".join(
        f"    powers[{p}] = {name}_power(u + {n * p});\n" for p, name in enumerate(powers)
    )
    sizes = {"d": root.d, "n": n, "q": root.q, "parts": len(powers)}
    return text + _STD.format(powers=calls, values=values, **sizes)
