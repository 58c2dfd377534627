/* exp and log on vectors. The polynomials for exp are Chebyshev fits of (e^r - 1 - r) / r^2. */
#ifndef KERSUR_ELEMENTARY_H
#define KERSUR_ELEMENTARY_H

#include "vec.h"

#define LN2_HIGH 0x1.62e42fee00000p-1
#define LN2_LOW 0x1.a39ef35793c76p-33
#define LOG2_E 0x1.71547652b82fep+0
#define EXP_VANISHES 745.2
#define LARGEST_EXPONENT 700
#define ROUNDER 0x1.8p52 /* adding it rounds to a whole number */

#ifdef KS_LOOSE_ROUNDING

/* The versions below round by adding a large number, which such a compiler would undo. */
INLINE vec by_lane(double (*function)(double), vec x)
{
    double lanes[LANES];
    vstore(lanes, x);
    EACH(u, LANES) lanes[u] = function(lanes[u]);
    return vload(lanes);
}

INLINE void vexp_negative(vec *x, const int count)
{
    EACH(u, count) x[u] = by_lane(exp, vneg(x[u]));
}

#elif defined(KS_AVX512)

static const double sixteenths_of_two[16] = {
    0x1.0000000000000p+0, 0x1.0b5586cf9890fp+0, 0x1.172b83c7d517bp+0, 0x1.2387a6e756238p+0,
    0x1.306fe0a31b715p+0, 0x1.3dea64c123422p+0, 0x1.4bfdad5362a27p+0, 0x1.5ab07dd485429p+0,
    0x1.6a09e667f3bcdp+0, 0x1.7a11473eb0187p+0, 0x1.8ace5422aa0dbp+0, 0x1.9c49182a3f090p+0,
    0x1.ae89f995ad3adp+0, 0x1.c199bdd85529cp+0, 0x1.d5818dcfba487p+0, 0x1.ea4afa2a490dap+0};

/* exp(-x) for x >= 0, in place. Each step runs over all vectors so that their latencies overlap. */
INLINE void vexp_negative(vec *x, const int count)
{
    const vec rounder = vset(0x1.8p48); /* leaves sixteenths in the low bits */
    const vec low = vload(sixteenths_of_two), high = vload(sixteenths_of_two + 8);
    vec n[GROUP], p[GROUP];
    vmask alive[GROUP];
    EACH(u, count) {
        alive[u] = vless(x[u], vset(EXP_VANISHES));
        n[u] = vsub(vfnma(x[u], vset(LOG2_E), rounder), rounder);
    }
    EACH(u, count) x[u] = _mm512_fnmsub_pd(n[u], vset(LN2_HIGH), x[u]);
    EACH(u, count) x[u] = vfnma(n[u], vset(LN2_LOW), x[u]);
    EACH(u, count) p[u] = vfma(vset(0x1.6c17bbd1f560ap-10), x[u], vset(0x1.11120b77051e7p-7));
    EACH(u, count) p[u] = vfma(p[u], x[u], vset(0x1.55555555190f9p-5));
    EACH(u, count) p[u] = vfma(p[u], x[u], vset(0x1.55555554dcc9bp-3));
    EACH(u, count) p[u] = vfma(p[u], x[u], vset(0.5));
    EACH(u, count) p[u] = vfma(p[u], x[u], vset(1));
    EACH(u, count) {
        vec entry = _mm512_permutex2var_pd(low, AS_INT(vadd(n[u], rounder)), high);
        vec mantissa = vfma(vmul(entry, x[u]), p[u], entry);
        x[u] = _mm512_maskz_scalef_pd(alive[u], mantissa, n[u]);
    }
}

#else

static const double exp_series[12] = {
    0x1.af390ba7e6f47p-26, 0x1.2891d4ffbb0f9p-22, 0x1.71de0d85293b8p-19, 0x1.a019b8ca26fcfp-16,
    0x1.a01a01a7cebcdp-13, 0x1.6c16c1789d1d7p-10, 0x1.11111111109a6p-7,  0x1.5555555553d37p-5,
    0x1.5555555555556p-3,  0x1.0000000000001p-1,  1,                     1};

/* exp(-x) for x >= 0, in place. Each step runs over all vectors so that their latencies overlap. */
INLINE void vexp_negative(vec *x, const int count)
{
    /* The low bits of `shifted` hold the exponent of 2^(n + 64), which is never subnormal. */
    const vec rounder = vset(0x1.8p52 + 1023 + 64);
    vec scale[GROUP], p[GROUP];
    EACH(u, count) {
        vmask alive = vless(x[u], vset(EXP_VANISHES));
        vec minus_x = vneg(vmin(x[u], vset(EXP_VANISHES)));
        vec shifted = vfma(minus_x, vset(LOG2_E), rounder), n = vsub(shifted, rounder);
        scale[u] = vselect(alive, vshift_up52(shifted), vzero());
        x[u] = vfnma(n, vset(LN2_LOW), vfnma(n, vset(LN2_HIGH), minus_x));
        p[u] = vset(exp_series[0]);
    }
    EACH(term, 11) EACH(u, count) p[u] = vfma(p[u], x[u], vset(exp_series[term + 1]));
    EACH(u, count) x[u] = vmul(vmul(p[u], scale[u]), vset(0x1p-64));
}

#endif

/* log(x) for normal x > 0: with x = 2^e m and m near 1, it is e log 2 + 2 atanh((m - 1)/(m + 1)). */
INLINE vec vlog(vec x)
{
#ifdef KS_LOOSE_ROUNDING
    return by_lane(log, x);
#else
    const uint64_t one = 0x3ff0000000000000, root_half = 0x3fe6a09e667f3bcd;
    vec moved = vadd_bits(x, vbits(one - root_half));
    vec e = vsub(vor(vshift_down52(moved), vset(0x1p52)), vset(0x1p52 + 1023));
    vec m = vadd_bits(vand(moved, vbits(0x000fffffffffffff)), vbits(root_half));
    vec f = vdiv(vsub(m, vset(1)), vadd(m, vset(1))), f2 = vmul(f, f);
    vec series = vset(2.0 / 19);
    EACH(term, 9) series = vfma(series, f2, vset(2.0 / (17 - 2 * term)));
    return vfma(e, vset(LN2_HIGH + LN2_LOW), vmul(f, series));
#endif
}

#endif
