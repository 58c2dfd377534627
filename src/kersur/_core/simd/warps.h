/* Monotone maps of the inputs and outputs, for up to a panel of points.
 *
 * One point takes the same vector code as many, so that its bits are the same. */
#ifndef KERSUR_WARPS_H
#define KERSUR_WARPS_H

#include "elementary.h"

/* The logarithm of z, which goes on along its tangent below a knee above 0. */
INLINE vec bent_logarithm(vec z, double knee)
{
    const vec bent = vmax(vset(knee), z);
    const vmask is_tiny = vless(bent, vset(0x1p-1000));
    vec u = vlog(vselect(is_tiny, vmul(bent, vset(0x1p64)), bent));
    u = vselect(is_tiny, vsub(u, vset(64 * (LN2_HIGH + LN2_LOW))), u);
    if (knee > 0)
        u = vfma(vsub(z, bent), vset(1 / knee), u);
    return vselect(vless(vzero(), bent), u, vset(NAN));
}

static void warp_inputs(const double *warps, ptrdiff_t d, ptrdiff_t m, const double *X, double *U,
                        double *slopes)
{
    if (m > 1)
        memcpy(U, X, (size_t)(m * d) * sizeof(double));
    for (ptrdiff_t j = 0; j < d; j++, warps += KS_WARP_COLUMNS) {
        const double sign = warps[KS_SIGN], shift = warps[KS_SHIFT], knee = warps[KS_KNEE];
        if (warps[KS_KIND] == KS_NO_WARP) {
            U[j] = X[j];
            if (slopes)
                slopes[j] = 1;
            continue;
        }
        ALIGNED double z[KS_PANEL + LANES];
        if (m == 1) {
            const double alone = sign * (X[j] - shift);
            vstore(z, bent_logarithm(vset(alone), knee));
            U[j] = z[0];
            if (slopes)
                slopes[j] = sign / (alone < knee ? knee : alone);
            continue;
        }
        vstore(z + m / LANES * LANES, vset(1));
        for (ptrdiff_t i = 0; i < m; i++)
            z[i] = sign * (X[i * d + j] - shift);
        for (ptrdiff_t i = 0; i < m; i += LANES)
            vstore(z + i, bent_logarithm(vload(z + i), knee));
        for (ptrdiff_t i = 0; i < m; i++)
            U[i * d + j] = z[i];
    }
}

/* exp(v) with v kept within LARGEST_EXPONENT of 0. NaN stays NaN. */
INLINE vec bounded_exponential(vec v)
{
    vec decay = vmin(vset(LARGEST_EXPONENT), vmax(v, vneg(v)));
    const vmask is_number = vless(decay, vset(LARGEST_EXPONENT + 1));
    vexp_negative(&decay, 1);
    return vselect(is_number, vselect(vless(vzero(), v), vdiv(vset(1), decay), decay), v);
}

/* Up to a panel of values that lie `step` apart. Their warps lie `warp_step` apart. */
INLINE void unwarp_values(const double *warp, ptrdiff_t warp_step, double *out, ptrdiff_t step,
                          ptrdiff_t count, double *jacobian, ptrdiff_t d)
{
    ALIGNED double powers[KS_PANEL + LANES];
    int has_logarithm = 0;
    vstore(powers + count / LANES * LANES, vzero());
    for (ptrdiff_t i = 0; i < count; i++) {
        powers[i] = out[i * step];
        has_logarithm |= warp[i * warp_step + KS_KIND] == KS_LOG;
    }
    for (ptrdiff_t i = 0; has_logarithm && i < count; i += LANES)
        vstore(powers + i, bounded_exponential(vload(powers + i)));
    for (ptrdiff_t i = 0; i < count; i++, warp += warp_step, out += step) {
        double slope = 1;
        if (warp[KS_KIND] == KS_LOG) {
            slope = warp[KS_SIGN] * powers[i];
            *out = warp[KS_SHIFT] + slope;
        } else if (warp[KS_KIND] == KS_POSITIVE && *out < warp[KS_KNEE]) {
            const double share = warp[KS_KNEE] / (2 * warp[KS_KNEE] - *out);
            slope = share * share;
            *out = warp[KS_KNEE] * share;
        }
        for (ptrdiff_t j = 0; jacobian && j < d; j++)
            jacobian[i * d + j] *= slope;
    }
}

/* The lanes run along the points or along the outputs, whichever are more. */
static void unwarp_outputs(const double *warps, ptrdiff_t d, ptrdiff_t q, ptrdiff_t m, double *out,
                           double *jacobian)
{
    if (q < KS_PANEL && m > q) {
        for (ptrdiff_t c = 0; c < q; c++, warps += KS_WARP_COLUMNS)
            if (warps[KS_KIND] != KS_NO_WARP)
                unwarp_values(warps, 0, out + c, q, m, NULL, d);
        return;
    }
    for (ptrdiff_t i = 0; i < m; i++)
        for (ptrdiff_t c = 0; c < q; c += KS_PANEL)
            unwarp_values(warps + c * KS_WARP_COLUMNS, KS_WARP_COLUMNS, out + i * q + c, 1,
                          q - c < KS_PANEL ? q - c : KS_PANEL, jacobian ? jacobian + c * d : NULL,
                          d);
}

#endif
