"""The pieces of C that `export_c` fills in."""

# `$` stands for the user's name. A kernel fills k[0] with its value and, if n > 1, k[1..D] with
# its gradient in x.
HEADER = """\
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

LEAF = """
static void $_kernel{index}(const double *x, const double *z, double *k, int n)
{{
    static const int column[] = {{{columns}}};
    const int count = {count};
    int j;
    for (j = 0; j < n; j++) k[j] = 0;
{body}}}
"""

RADIAL = """\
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

DOT_PRODUCT = """\
    {{
        double t = 0, slope;
        for (j = 0; j < count; j++) t += x[column[j]] * z[column[j]];
        t = {weight} * t + {shift};
        {profile}
        for (j = 0; n > 1 && j < count; j++) k[1 + column[j]] = {weight} * slope * z[column[j]];
    }}
"""

BROWNIAN_BRIDGE = """\
    k[0] = 1;
    for (j = 0; j < count; j++) {
        double a = x[column[j]], b = z[column[j]], factor = fmin(a, b) * (1 - fmax(a, b));
        double slope = k[0] * (0.5 * ((a < b) + (a <= b)) - b);
        int i;
        for (i = 0; i < n; i++) k[i] *= factor;
        if (n > 1) k[1 + column[j]] = slope;
    }
"""

COMBINATIONS = {
    "sum": "for (j = 0; j < n; j++) k[{a}][j] += k[{b}][j];",
    "product": "for (j = 1; j < n; j++) k[{a}][j] = k[{a}][j] * k[{b}][0] + k[{a}][0] * k[{b}][j];"
    "\n        k[{a}][0] *= k[{b}][0];",
    "scale": "for (j = 0; j < n; j++) k[{b}][j] *= {weight};",
}

# Each part of a model is a function with the signature of $_evaluate.
SUM = """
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

HERMITE = """
static void $_sum(const double *u, double *y, double *jacobian)
{{
    const int n = jacobian ? 1 + {d} : 1;
    double k[1 + {d}], slope[1 + {d}];
    long i, c, j;
    for (i = 0; i < {q}; i++) y[i] = 0;
    for (i = 0; jacobian && i < {q}L * {d}; i++) jacobian[i] = 0;
    for (i = 0; i < {N}; i++) {{
        $_kernel0(u, $_centers + i * {d}, k, n);
        $_kernel1(u, $_centers + i * {d}, slope, n);
        for (c = 0; c < {q}; c++) {{
            const double *coef = $_coef + (i * {q} + c) * (2 + {d});
            double t = coef[1];
            for (j = 0; j < {d}; j++) t += coef[2 + j] * u[j];
            y[c] += coef[0] * k[0] + {factor} * t * slope[0];
            for (j = 1; j < n; j++)
                jacobian[c * {d} + j - 1] +=
                    coef[0] * k[j] + {factor} * (t * slope[j] + coef[1 + j] * slope[0]);
        }}
    }}
}}
"""

MAPPED = """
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

TAIL = """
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

SERIES = """
static void $_series(const double *x, double *y, double *jacobian)
{{
    double T[{d}][2][{length}]; /* the factors for each input, and their derivatives */
    long i, c, j, n;
    for (j = 0; j < {d}; j++) {{
        double *t = T[j][0], *slope = T[j][1], u = (x[j] - $_shift[j]) / $_scale[j];
        double rate = $_gamma[j] * (x[j] - $_shift[j]);
        slope[1] = t[0] = exp(-rate * rate);
        slope[0] = 0;
        t[1] = t[0] * u;
        for (n = 2; n < {length}; n++) {{
            t[n] = 2 * u * t[n - 1] - t[n - 2];
            slope[n] = 2 * (t[n - 1] + u * slope[n - 1]) - slope[n - 2];
        }}
        for (n = 0; n < {length}; n++)
            slope[n] = slope[n] / $_scale[j] - 2 * $_gamma[j] * rate * t[n];
    }}
    for (c = 0; c < {q}; c++)
        for (i = -1; i < (jacobian ? {d} : 0); i++) {{
            double sum = 0;
            for (n = 0; n < {terms}; n++) {{
                double term = $_tail_coef[n * {q} + c];
                for (j = 0; j < {d}; j++) term *= T[j][j == i][(int)$_powers[n * {d} + j]];
                sum += term;
            }}
            *(i < 0 ? y + c : jacobian + c * {d} + i) = sum;
        }}
}}
"""

STAGES = """
static void $_stages(const double *x, double *y, double *jacobian)
{{
    double u[{d}], stretch[{d}], modes[{modes}], slopes[{modes} * {d}];
    long c, i, j;
    for (j = 0; j < {d}; j++) {{
        const double *warp = $_input_warps + 4 * j;
        double z = warp[2] * (x[j] - warp[1]), at = fmax(z, warp[3]);
        u[j] = !warp[0] ? x[j] : at > 0 ? log(at) + (z - at) / at : NAN;
        stretch[j] = warp[0] ? warp[2] / at : 1;
    }}
    {parts}
    for (i = 0; jacobian && i < {modes}; i++)
        for (j = 0; j < {d}; j++) slopes[i * {d} + j] *= stretch[j];
{outputs}{unwarp}    for (j = 0; j < {d}; j++)
        for (c = 0; isnan(u[j]) && c < {q}; c++) y[c] = NAN;
}}
"""

SCATTER = """\
    for (i = 0; i < {modes}; i++) {{
        c = (long)$_targets[i];
        y[c] = modes[i];
        for (j = 0; jacobian && j < {d}; j++) jacobian[c * {d} + j] = slopes[i * {d} + j];
    }}
"""

BASIS = """\
    for (c = 0; c < {q}; c++) y[c] = $_basis[{modes}L * {q} + c];
    for (c = 0; jacobian && c < {q}L * {d}; c++) jacobian[c] = 0;
    for (i = 0; i < {modes}; i++) {{
        const double *row = $_basis + (long)$_targets[i] * {q};
        for (c = 0; c < {q}; c++) y[c] += modes[i] * row[c];
        for (c = 0; jacobian && c < {q}; c++)
            for (j = 0; j < {d}; j++) jacobian[c * {d} + j] += slopes[i * {d} + j] * row[c];
    }}
"""

UNWARP = """\
    for (c = 0; c < {q}; c++) {{
        const double *warp = $_output_warps + 4 * c;
        double slope = 1;
        if (warp[0] == 1) {{
            slope = warp[2] * exp(y[c] > 700 ? 700 : y[c] < -700 ? -700 : y[c]);
            y[c] = warp[1] + slope;
        }} else if (warp[0] == 2 && y[c] < warp[3]) {{
            double z = warp[3] / (2 * warp[3] - y[c]);
            slope = z * z;
            y[c] = warp[3] * z;
        }}
        for (j = 0; jacobian && j < {d}; j++) jacobian[c * {d} + j] *= slope;
    }}
"""

EVALUATE = """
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
