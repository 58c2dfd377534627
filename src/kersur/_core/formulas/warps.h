/* Monotone maps of one input or output. Each also gives its slope. */
#ifndef KERSUR_WARPS_H
#define KERSUR_WARPS_H

#include <math.h>
#include <stddef.h>

/* The columns of a table of warps, and their kinds. */
enum { KS_KIND, KS_SHIFT, KS_SIGN, KS_KNEE, KS_WARP_COLUMNS };
enum { KS_NO_WARP, KS_LOG, KS_POSITIVE };

static inline double ks_warped(const double *warp, double x, double *slope)
{
    const double z = warp[KS_SIGN] * (x - warp[KS_SHIFT]), knee = warp[KS_KNEE];
    if ((int)warp[KS_KIND] == KS_NO_WARP) {
        *slope = 1;
        return x;
    }
    if (z < knee && knee > 0) {
        *slope = warp[KS_SIGN] / knee;
        return log(knee) + (z - knee) / knee;
    }
    *slope = warp[KS_SIGN] / z;
    return z > 0 ? log(z) : NAN;
}

static inline double ks_unwarped(const double *warp, double v, double *slope)
{
    const double knee = warp[KS_KNEE];
    *slope = 1;
    if ((int)warp[KS_KIND] == KS_LOG) {
        *slope = warp[KS_SIGN] * exp(v > 700 ? 700 : v < -700 ? -700 : v);
        return warp[KS_SHIFT] + *slope;
    }
    if ((int)warp[KS_KIND] == KS_POSITIVE && v < knee) {
        const double z = knee / (2 * knee - v);
        *slope = z * z;
        return knee * z;
    }
    return v;
}

static inline void ks_unwarp(const double *warps, ptrdiff_t d, ptrdiff_t q, double *out,
                             double *jacobian)
{
    for (ptrdiff_t c = 0; c < q; c++) {
        double slope;
        out[c] = ks_unwarped(warps + c * KS_WARP_COLUMNS, out[c], &slope);
        for (ptrdiff_t j = 0; jacobian && j < d; j++)
            jacobian[c * d + j] *= slope;
    }
}

#endif
