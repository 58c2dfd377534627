"""The C functions beside evaluation: the range check, Hessians and the deviation."""

import numpy as np

from ..._core.runtime import pack
from ..._kernels.lifting import lifting
from ..._models.curvature import write_program
from ..._models.domain import SampledRange
from ..._models.error_model import ErrorMaps, ErrorModel, Spread
from ..._models.posterior import Contributions
from ..._models.tree import Node, OutputBounds
from ..._models.warps import warp_table
from .nodes import Source, panel_function, tables

# The stack that the Hessians may take.
_MOST_BYTES = 400_000

_IN_RANGE = """
int $_in_range(const double *x)
{{
    const double *codes = $_range_codes;
    for (int j = 0; j < {d}; codes += $_range_levels[j++]) {{
        const double low = $_range_low[j], high = $_range_high[j], period = $_range_periods[j];
        int inside = low <= x[j] && x[j] <= high, known = !$_range_levels[j];
        if (period > 0) {{
            const double rest = fmod(x[j] - low, period);
            inside |= (rest < 0 ? rest + period : rest) <= high - low;
        }}
        for (ptrdiff_t level = 0; level < $_range_levels[j]; level++) known |= codes[level] == x[j];
        if (!inside || !known) return 0;
    }}
{ending}}}
"""

_UNLESS_FAILED = """\
    double votes; /* of the nearest runs: whether they have failed */
    {function}(1, x, &votes, NULL);
    return !(votes > 0);
"""

_HESSIAN = """
void $_hessian(const double *x, double *hessian)
{{
    ALIGNED double scratch[{scratch}];
    hessian_at($_hessian_steps, $_hessian_numbers, x, hessian, scratch);
}}
"""

# The square of the power function, by forward substitution in the rows of a Cholesky factor.
_POWER = """
static double $_power(const double *x)
{{
    ALIGNED double k[{depth} * ({width} + 1) * KS_PANEL], itself[{width} * KS_PANEL];
    double u[{width}], solved[{count} + 1];
    const double *row = $_factor;
    for (int a = 0; a < {width}; a++) {{
        u[a] = a < {kept} ? x[a] : 0;
        for (int j = 0; a >= {kept} && j < {d}; j++)
            u[a] += $_lift[(a - {kept}) * {d} + j] * (x[j] - $_origin[j]);
        for (int i = 0; i < KS_PANEL; i++) itself[a * KS_PANEL + i] = u[a];
    }}
    $_panel(u, itself, 1, k);
    double square = k[0];
    for (ptrdiff_t i = 0; i < {count}; row += ++i) {{
        double sums[4] = {{0}};
        if (i % KS_PANEL == 0) $_panel(u, $_points + i * {width}, 1, k);
        for (ptrdiff_t j = 0; j + 4 <= i; j += 4)
            for (int lane = 0; lane < 4; lane++) sums[lane] += row[j + lane] * solved[j + lane];
        for (ptrdiff_t j = i - i % 4; j < i; j++) sums[0] += row[j] * solved[j];
        solved[i] = (k[i % KS_PANEL] - sums[0] - sums[1] - sums[2] - sums[3]) / row[i];
        square -= solved[i] * solved[i];
    }}
    return square < 0 ? 0 : square;
}}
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


def range_code(sampled: SampledRange, source: Source, failures: Node | None) -> str:
    ending = (
        _UNLESS_FAILED.format(function=source.function(failures)) if failures else "    return 1;\n"
    )
    low, high, encoding = sampled
    levels, periods, codes = encoding.tables()
    text = tables(range_low=low, range_high=high, range_periods=periods)
    return (
        text
        + tables(range_levels=levels, range_codes=codes)
        + _IN_RANGE.format(d=len(low), ending=ending)
    )


def hessian_code(root: Node) -> str:
    steps, numbers, scratch = write_program(root)
    if 8 * scratch > _MOST_BYTES:
        steps, numbers, scratch = write_program(root, outputs_at_once=4)
    if 8 * scratch > _MOST_BYTES:
        raise ValueError(
            f"This model's Hessians would take {8 * scratch // 1000} kB of stack, and the limit is "
            f"{_MOST_BYTES // 1000}. Export it without them, or use fewer inputs."
        )
    return tables(hessian_steps=steps, hessian_numbers=numbers) + _HESSIAN.format(scratch=scratch)


def _power(spread: Spread) -> str:
    k, points, (count, d) = spread.kernel, spread.points, spread.points.shape
    text, kept = tables(lift=np.zeros(0), origin=np.zeros(0)), d
    if lift := lifting(k, points):
        text, kept = tables(lift=lift.matrix, origin=lift.origin), d * lift.keeps_inputs
        k, points = lift.kernel, lift(points)
    panel, depth = panel_function(k, points.shape[1])
    factor = spread.power_function.cholesky_factor()[np.tril_indices(count)]
    text += tables(points=pack(np.ascontiguousarray(points)), factor=factor) + panel
    sizes = {"d": d, "kept": kept, "width": points.shape[1], "count": count, "depth": depth}
    return text + _POWER.format(**sizes)


def std_code(source: Source, root: Node, maps: ErrorMaps, errors: ErrorModel) -> str:
    """The variance of each warped output is a floor, plus a multiple of each spread's power."""
    spreads, n = errors.spreads, len(maps.input_warps[0])
    units, signals, _, floors = Contributions.of(errors, maps)
    powers, values = [source.add(_power(spread)) for spread in spreads], ""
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
