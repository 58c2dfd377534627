/* The outermost stages of a surrogate: categories and periods, and bounds on the outputs.
 *
 * A category becomes a column of 0 or 1 for each of its levels, and a periodic input becomes a
 * cosine and a sine. */
#ifndef KERSUR_ENCODING_H
#define KERSUR_ENCODING_H

#include "elementary.h"

#define KS_TURN 6.283185307179586

/* The position of x among the rising codes, or -1. Most codes are their own positions. */
static inline ptrdiff_t level_of(const double *codes, ptrdiff_t count, double x)
{
    if (x >= 0 && x < (double)count && codes[(ptrdiff_t)x] == x)
        return (ptrdiff_t)x;
    ptrdiff_t level = 0;
    for (ptrdiff_t rest = count; rest > 1; rest -= rest / 2)
        level += codes[level + rest / 2] <= x ? rest / 2 : 0;
    return codes[level] == x ? level : -1;
}

/* The remainder is exact, so points that are whole periods apart get the same bits. */
INLINE void cosine_and_sine(vec x, double period, vec *cosine, vec *sine)
{
    const vec length = vset(period), half = vset(period / 2);
#ifdef KS_LOOSE_ROUNDING
    const vec turns = by_lane(rint, vdiv(x, length));
#else
    const vec turns = vsub(vfma(x, vset(1 / period), vset(ROUNDER)), vset(ROUNDER));
#endif
    vec rest = vfnma(turns, length, x);
    rest = vselect(vless(rest, half), rest, vsub(rest, length));
    rest = vselect(vless(rest, vneg(half)), vadd(rest, length), rest);
    /* Taylor's series, for half of the angle. */
    const vec angle = vmul(vmax(vneg(half), vmin(half, rest)), vset(KS_TURN / 2 / period));
    const vec square = vmul(angle, angle);
    vec s = vset(1), c = s;
    UNROLL for (int n = 20; n > 0; n -= 2) {
        s = vfnma(vmul(square, vset(1.0 / (n * (n + 1)))), s, vset(1));
        c = vfnma(vmul(square, vset(1.0 / (n * (n - 1)))), c, vset(1));
    }
    s = vmul(s, angle);
    *cosine = vmul(vsub(c, s), vadd(c, s)), *sine = vmul(vadd(s, s), c);
}

INLINE void encode_period(double period, ptrdiff_t m, const double *X, ptrdiff_t d, double *U,
                          ptrdiff_t width)
{
    ALIGNED double cosines[KS_PANEL + LANES], sines[KS_PANEL];
    vstore(cosines + m / LANES * LANES, vzero());
    for (ptrdiff_t i = 0; i < m; i++)
        cosines[i] = X[i * d];
    for (ptrdiff_t i = 0; i < m; i += LANES) {
        vec cosine, sine;
        cosine_and_sine(vload(cosines + i), period, &cosine, &sine);
        vstore(cosines + i, cosine), vstore(sines + i, sine);
    }
    for (ptrdiff_t i = 0; i < m; i++)
        U[i * width] = cosines[i], U[i * width + 1] = sines[i];
}

/* For up to a panel of points. An unknown code gives NaN. */
static void encode_inputs(const ks_encoding *e, ptrdiff_t m, const double *X, double *U)
{
    const ptrdiff_t d = e->d, width = e->width;
    const double *codes = e->codes;
    memset(U, 0, (size_t)(m * width) * sizeof(double));
    for (ptrdiff_t j = 0; j < d; codes += e->levels[j++]) {
        const ptrdiff_t count = e->levels[j];
        const double period = e->periods[j];
        for (ptrdiff_t i = 0; count && i < m; i++) {
            const ptrdiff_t level = level_of(codes, count, X[i * d + j]);
            U[i * width + (level < 0 ? 0 : level)] = level < 0 ? NAN : 1;
        }
        if (period > 0)
            encode_period(period, m, X + j, d, U, width);
        for (ptrdiff_t i = 0; !count && period == 0 && i < m; i++)
            U[i * width] = X[i * d + j];
        U += count ? count : 1 + (period > 0);
    }
}

/* From the derivatives of q outputs in the encoded point u to those in the inputs. */
static void decode_slopes(const ks_encoding *e, ptrdiff_t q, const double *u, const double *slopes,
                          double *jacobian)
{
    for (ptrdiff_t c = 0; c < q; c++, slopes += e->width)
        for (ptrdiff_t j = 0, k = 0; j < e->d; j++) {
            const double period = e->periods[j];
            if (e->levels[j])
                *jacobian++ = 0 * slopes[k]; /* NaN stays NaN */
            else if (period > 0)
                *jacobian++ = KS_TURN / period * (u[k] * slopes[k + 1] - u[k + 1] * slopes[k]);
            else
                *jacobian++ = slopes[k];
            k += e->levels[j] ? e->levels[j] : 1 + (period > 0);
        }
}

/* `bounds` has the q lower ones, and then the upper ones. A Jacobian is for one point. */
static void clip_outputs(const double *bounds, ptrdiff_t d, ptrdiff_t q, ptrdiff_t m, double *out,
                         double *jacobian)
{
    for (ptrdiff_t i = 0; i < m; i++, out += q)
        for (ptrdiff_t c = 0; c < q; c++) {
            const double low = bounds[c], high = bounds[q + c], value = out[c];
            out[c] = value < low ? low : value > high ? high : value;
            if (jacobian && (value < low || value > high))
                memset(jacobian + c * d, 0, (size_t)d * sizeof(double));
        }
}

/* Whether each of m points has known codes. NaN passes, since it only spoils its own row. */
static int has_known_codes(const ks_encoding *e, ptrdiff_t m, const double *X)
{
    const double *codes = e->codes;
    for (ptrdiff_t j = 0; j < e->d; codes += e->levels[j++])
        for (ptrdiff_t i = 0; e->levels[j] && i < m; i++) {
            const double x = X[i * e->d + j];
            if (x == x && level_of(codes, e->levels[j], x) < 0)
                return 0;
        }
    return 1;
}

#endif
