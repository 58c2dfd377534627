"""The pieces of C that `nodes` fills in. `$` stands for a node's prefix, or for the user's name.

Each node is a function of `m` points, at most KS_ROWS. A Jacobian is asked for only with m = 1.
"""

# So many points fill the lanes, or share a pass over the coefficients of many outputs.
ROWS, ROWS_OF_MANY_OUTPUTS = 64, 12
SIGNATURE = "(int m, const double *x, double *y, double *jacobian)"

PRELUDE = """
#define KS_ROWS {rows}

/* GCC on Windows may spill AVX vectors to a stack that it hasn't aligned. */
#if !(defined(_WIN32) && defined(__GNUC__)) || defined(__clang__)
#if defined(__AVX512F__) && defined(__AVX512DQ__)
#define KS_AVX512 1
#elif defined(__AVX2__) && (defined(__FMA__) || (defined(_MSC_VER) && !defined(__clang__)))
#define KS_AVX2 1
#endif
#endif

#if defined(__GNUC__) || defined(__clang__)
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-function"
#endif
#ifdef __clang__
#pragma clang diagnostic ignored "-Wpass-failed"
#endif

"""

KERNEL = """
static const ks_radial $_kernel{index} = {{
    {profile}, {exponent!r}, {terms}, {{{value}}}, {{{slope}}},
    {dims}, $_columns{index}, $_gamma{index}, {shared_gamma2!r}}};
"""

# The steps of a combined kernel. `top` is where a leaf goes, or the last result lies.
RADIAL_LEAF = """radial_row(&$_kernel{index}, x, z, {d}, KS_PANEL, {top}, rows > 1 ? slope : NULL);
    if (rows > 1) ks_radial_gradient(&$_kernel{index}, x, z, slope, {top});"""
DOT_PRODUCT_LEAF = (
    "ks_dot_product_leaf(&$_kernel{index}, {is_sigmoid:d}, {weight!r}, {shift!r}, x, z, rows > 1, "
    "{top});"
)
LEAVES = {
    "polynomial": DOT_PRODUCT_LEAF,
    "sigmoid": DOT_PRODUCT_LEAF,
    "brownian_bridge": "ks_brownian_bridge_leaf(&$_kernel{index}, x, z, rows > 1, {top});",
}
CLEAR = "memset({top} + KS_PANEL, 0, (size - KS_PANEL) * sizeof(double));\n    "
COMBINATIONS = {
    "sum": "ks_add_rows({top}, {top} + size, rows);",
    "product": "ks_multiply_rows({top}, {top} + size, rows);",
    "scale": "ks_scale_rows({top}, {weight!r}, rows);",
}

PANEL = """
/* Leaves a row of values in k, and then rows - 1 rows of derivatives. */
static void $_panel(const double *x, const double *z, int rows, double *k)
{{
    const size_t size = (size_t)rows * KS_PANEL;
    ALIGNED double slope[KS_PANEL];
    (void)slope;
    {steps}
}}
"""

_SUMMATION = """
static void $_terms(void *kernel, const ks_terms *terms, const double *x, double *y,
                    double *jacobian, double *scratch)
{{
    (void)kernel, (void)scratch;"""

RADIAL_TERMS = (
    _SUMMATION
    + """
    ALIGNED double sums[{q} * ({d} + 1) * LANES];
    if (jacobian) radial_sum_jacobian(&$_kernel0, terms, x, y, jacobian, sums);
    else radial_sum(&$_kernel0, terms, x, y, sums);
}}
"""
)

COMBINED_TERMS = (
    _SUMMATION
    + """
    const int rows = jacobian ? {d} + 1 : 1;
    ALIGNED double k[{depth} * ({d} + 1) * KS_PANEL];
    double sums[({d} + 1) * {q}];
    memset(sums, 0, rows * {q} * sizeof(double));
    for (ptrdiff_t first = 0; first < terms->count; first += KS_PANEL) {{
        $_panel(x, terms->centers + first * {d}, rows, k);
        for (int j = 0; j < rows; j++)
            add_dots(k + j * KS_PANEL, terms->coef + first * {q}, {q}, sums + j * {q});
    }}
    for (int c = 0; c < {q}; c++) {{
        y[c] = sums[c];
        for (int j = 1; j < rows; j++) jacobian[c * {d} + j - 1] = sums[j * {q} + c];
    }}
}}
"""
)

SUM = """
static void $_node{signature}
{{
    static const ks_terms terms = {{$_centers, $_coef, {N}, {d}, {q}}};
    for (; m--; x += {d}, y += {q}) $_terms(NULL, &terms, x, y, jacobian, NULL);
}}
"""

SUM_ACROSS = """
static void $_node{signature}
{{
    static const ks_terms terms = {{$_centers, $_coef, {N}, {d}, {q}}};
    ALIGNED double scratch[{d} * KS_PANEL + {q} * LANES * WIDTH];
    if (m > 1) radial_sums(&$_kernel0, &terms, x, m, y, scratch);
    else $_terms(NULL, &terms, x, y, jacobian, NULL);
}}
"""

PATCHES = """
static void $_node{signature}
{{
    static const ks_patches patches = {{
        {d}, {q}, {leaves}, $_nodes, $_starts, $_first_panels, $_centers, $_coef, {blending}}};
    double local[({q} + 2) * ({d} + 1)];
    for (; m--; x += {d}, y += {q})
        ks_sum_patches(&patches, $_terms, NULL, x, y, jacobian, local, NULL);
}}
"""

HERMITE = """
static void $_node{signature}
{{
    static const ks_terms terms = {{$_centers, $_coef, {N}, {d}, {q}}};
    enum {{ ACROSS = {across:d} }};
    ALIGNED double sums[{q} * ({d} + 1) * LANES + ACROSS * ({d} * KS_PANEL + {q} * LANES * WIDTH)];
    if (ACROSS && m > 1) hermite_sums(&$_kernel0, &terms, x, m, y, sums);
    else
        for (; m--; x += {d}, y += {q})
            hermite_sum(&$_kernel0, &$_kernel1, {factor!r}, &terms, x, y, jacobian, sums);
}}
"""

LAYER = "{{{}, {}, {}, $_matrices + {}, $_matrices + {}}}"

LAYERS = """
static void $_node{signature}
{{
    static const ks_layered model = {{&$_kernel0, {d}, {depth}, $_input_shift, $_input_gamma, {{
        {layers}}}}};
    ALIGNED double scratch[{scratch}];
    if (m > 1) layers_at_points(&model, x, m, y, scratch);
    else layers_at_point(&model, x, y, jacobian, scratch);
}}
"""

MATRIX = "\nstatic const ks_rows $_matrix = {{$_outputs, {N}, {d}, {q}}};\n"

TILES = """
static void $_node{signature}
{{
    ALIGNED double k[({depth} * ({d} + 1) + KS_ROWS) * KS_PANEL], block[{d} * KS_PANEL];
    k[0] = k[KS_PANEL] = 0; /* for compilers that don't know m > 0 */
    for (ptrdiff_t first = 0; first < {N}; first += KS_PANEL) {{
        for (int i = 0; i < m; i++)
            $_panel(x + i * {d}, $_centers + first * {d}, jacobian ? {d} + 1 : 1, k + i * KS_PANEL);
        combine_rows(&$_matrix, m, k, k + KS_PANEL, KS_PANEL, first,
                     {N} - first < KS_PANEL ? {N} - first : KS_PANEL, y, jacobian, block);
    }}
}}
"""

MAPPED = """
static void $_node{signature}
{{
    double lifted[KS_ROWS * ({kept} + {rank})], slopes[{q} * ({kept} + {rank})];
    lifted[0] = 0; /* for compilers that don't know m > 0 */
    for (int i = 0; i < m; i++, x += {d}) {{
        double *u = lifted + i * ({kept} + {rank}), sums[{rank}] = {{0}};
        for (int j = 0; j < {d}; j++)
            for (int a = 0; a < {rank}; a++)
                sums[a] += $_transposed[j * {rank} + a] * (x[j] - $_origin[j]);
        for (int j = 0; j < {kept}; j++) u[j] = x[j];
        memcpy(u + {kept}, sums, sizeof sums);
    }}
    {child}(m, lifted, y, jacobian ? slopes : NULL);
    for (ptrdiff_t c = 0; jacobian && c < {q}; c++)
        for (int j = 0; j < {d}; j++) {{
            const double *slope = slopes + c * ({kept} + {rank});
            double sum = j < {kept} ? slope[j] : 0;
            for (int a = 0; a < {rank}; a++)
                sum += slope[{kept} + a] * $_transposed[j * {rank} + a];
            jacobian[c * {d} + j] = sum;
        }}
}}
"""

TAIL = "{{{terms}, {d}, {q}, $_powers, $_shift, $_scale, $_tail_coef}}"

ZEROS = """memset(y, 0, (size_t)m * {q} * sizeof(double));
    if (jacobian) memset(jacobian, 0, {q} * {d} * sizeof(double));"""

POLYNOMIAL = """
static void $_node{signature}
{{
    static const ks_tail tail = {fields};
    {start}
    if (m > 1) ks_add_tails(&tail, x, m, y);
    else ks_add_tail(&tail, x, y, jacobian);
}}
"""

SERIES = """
static void $_node{signature}
{{
    static const ks_tail series = {fields};
    double factors[2 * {d} * {length}];
    for (; m--; x += {d}, y += {q})
        ks_chebyshev_series(&series, $_gamma, {length}, x, y, jacobian, factors);
}}
"""

WEIGHTED_SUM = """
static void $_node{signature}
{{
    double values[KS_ROWS * {widest}], slopes[{widest} * {d}];
    {start}
{calls}}}
"""

TERM = """\
    {child}(m, x, values, jacobian ? slopes : NULL);
    ks_add_outputs({count}, $_targets + {first}, $_weights + {first}, m, 1, values, {q}, y);
    if (jacobian) ks_add_outputs({count}, $_targets + {first}, $_weights + {first}, 1, {d}, slopes,
                                 {q}, jacobian);
"""

BASIS = """
static void $_node{signature}
{{
    double modes[KS_ROWS * {modes}], slopes[{modes} * {d}];
    ALIGNED double scratch[{d} * KS_PANEL + (KS_ROWS + {d}) * ({modes} + 1)];
    {child}(m, x, modes, jacobian ? slopes : NULL);
    apply_basis(&$_matrix, m, modes, slopes, y, jacobian, scratch);
}}
"""

INPUT_WARP = """
static void $_node{signature}
{{
    double u[KS_ROWS * {d}], stretch[{d}] = {{0}};
    u[0] = 0; /* for compilers that don't know m > 0 */
    warp_inputs($_warps, {d}, m, x, u, jacobian ? stretch : NULL);
    {child}(m, u, y, jacobian);
    for (ptrdiff_t c = 0; jacobian && c < {q}; c++)
        for (int j = 0; j < {d}; j++) jacobian[c * {d} + j] *= stretch[j];
    if (m > 1) ks_spread_nans(u, m, {d}, {q}, y);
    else ks_spread_nan(u, {d}, {q}, y, jacobian);
}}
"""

INPUT_ENCODING = """
static void $_node{signature}
{{
    static const ks_encoding encoding = {{{d}, {width}, $_levels, $_periods, $_codes}};
    double u[KS_ROWS * {width}], slopes[{q} * {width}];
    u[0] = 0; /* for compilers that don't know m > 0 */
    encode_inputs(&encoding, m, x, u);
    {child}(m, u, y, jacobian ? slopes : NULL);
    if (m > 1) ks_spread_nans(u, m, {width}, {q}, y);
    else ks_spread_nan(u, {width}, {q}, y, jacobian ? slopes : NULL);
    if (jacobian) decode_slopes(&encoding, {q}, u, slopes, jacobian);
}}
"""

OUTPUT_WARP = """
static void $_node{signature}
{{
    {child}(m, x, y, jacobian);
    unwarp_outputs($_warps, {d}, {q}, m, y, jacobian);
}}
"""

OUTPUT_BOUNDS = """
static void $_node{signature}
{{
    {child}(m, x, y, jacobian);
    clip_outputs($_bounds, {d}, {q}, m, y, jacobian);
}}
"""

BLOCKS = """
/* The outputs come in blocks, so that the stack doesn't grow with their number. */
static void $_node{signature}
{{
    static void (*const blocks[]){signature} = {{{functions}}};
    double values[KS_ROWS * {size}];
    for (ptrdiff_t first = 0; first < {q}; first += {size}) {{
        const ptrdiff_t count = {q} - first < {size} ? {q} - first : {size};
        blocks[first / {size}](m, x, values, jacobian ? jacobian + first * {d} : NULL);
        for (ptrdiff_t i = 0; i < m; i++)
            memcpy(y + i * {q} + first, values + i * count, (size_t)count * sizeof(double));
    }}
}}
"""

ENTRIES = """
void $_evaluate(const double *x, double *y, double *jacobian)
{{
    {root}(1, x, y, jacobian);
    ks_spread_nan(x, $_D, $_Q, y, jacobian);
}}

void $_evaluate_batch(size_t m, const double *x, double *y, double *jacobian)
{{
    for (size_t i = 0; jacobian && i < m; i++)
        $_evaluate(x + i * $_D, y + i * $_Q, jacobian + i * $_Q * $_D);
    for (size_t first = 0; !jacobian && first < m; first += KS_ROWS) {{
        const int count = m - first < KS_ROWS ? (int)(m - first) : KS_ROWS;
        {root}(count, x + first * $_D, y + first * $_Q, NULL);
        ks_spread_nans(x + first * $_D, count, $_D, $_Q, y + first * $_Q);
    }}
}}

void $_values(size_t m, const double *x, double *y)
{{
    $_evaluate_batch(m, x, y, NULL);
}}

#if defined(__GNUC__) || defined(__clang__)
#pragma GCC diagnostic pop
#endif
"""
