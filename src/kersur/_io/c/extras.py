"""The C functions beside evaluation: the range check and Hessians."""

from ..._models.curvature import write_program
from ..._models.domain import SampledRange
from ..._models.tree import Node
from .nodes import Source, tables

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
