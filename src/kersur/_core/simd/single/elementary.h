/* The functions of ../elementary.h on floats, for exports in single precision. */
#ifndef KERSUR_ELEMENTARY_H
#define KERSUR_ELEMENTARY_H

#include "vec.h"

#define LN2_HIGH 0x1.62e4p-1f
#define LN2_LOW 0x1.7f7d1cp-20f
#define LOG2_E 0x1.715476p+0f
#define EXP_VANISHES 87
#define LARGEST_EXPONENT 86
#define ROUNDER 0x1.8p23f

#ifdef KS_LOOSE_ROUNDING

/* The versions below round by adding a large number, which such a compiler would undo. */
INLINE vec by_lane(float (*function)(float), vec x)
{
    float lanes[LANES];
    vstore(lanes, x);
    EACH(u, LANES) lanes[u] = function(lanes[u]);
    return vload(lanes);
}

INLINE void vexp_negative(vec *x, const int count) { EACH(u, count) x[u] = by_lane(expf, -x[u]); }
INLINE vec vlog(vec x) { return by_lane(logf, x); }

#else

/* A Chebyshev fit of e^r for |r| <= log(2) / 2, from the highest power. */
static const float exp_series[7] = {
    0.0013933642f, 0.008369149f, 0.041666467f, 0.16666505f, 0.5f, 1.0f, 1.0f};

/* exp(-x) for x >= 0, in place. Each step runs over all vectors so that their latencies overlap. */
INLINE void vexp_negative(vec *x, const int count)
{
    /* The low bits of `shifted` hold the exponent of 2^n. */
    const vec rounder = vset(ROUNDER + 127);
    vec p[GROUP], shifted[GROUP];
    vmask alive[GROUP];
    EACH(u, count) {
        alive[u] = vless(x[u], vset(EXP_VANISHES));
        shifted[u] = vfnma(x[u], vset(LOG2_E), rounder);
        const vec n = shifted[u] - rounder;
        x[u] = vfnma(n, vset(LN2_LOW), vfnma(n, vset(LN2_HIGH), -x[u]));
        p[u] = vset(exp_series[0]);
    }
    EACH(term, 6) EACH(u, count) p[u] = vfma(p[u], x[u], vset(exp_series[term + 1]));
    EACH(u, count) x[u] = as_vec(alive[u] & as_int(p[u] * as_vec(as_int(shifted[u]) << 23)));
}

/* log(x) for normal x > 0: with x = 2^e m and m near 1, it is e log 2 + 2 atanh((m - 1)/(m + 1)). */
INLINE vec vlog(vec x)
{
    const uint32_t one = 0x3f800000, root_half = 0x3f3504f3;
    const vmask moved = as_int(x) + (one - root_half);
    const vec e = as_vec((moved >> 23) | as_int(vset(0x1p23f))) - vset(0x1p23f + 127);
    const vec m = as_vec((moved & 0x007fffff) + root_half);
    const vec f = (m - vset(1)) / (m + vset(1));
    vec series = vset(2.0f / 9);
    EACH(term, 4) series = vfma(series, f * f, vset(2.0f / (7 - 2 * term)));
    return vfma(e, vset(LN2_HIGH + LN2_LOW), f * series);
}

#endif

#endif
