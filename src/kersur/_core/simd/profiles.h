/* Every radial profile, written once. */
#ifndef KERSUR_PROFILES_H
#define KERSUR_PROFILES_H

#include "elementary.h"

/* Keeps roots, logarithms and quotients finite at r = 0 and after overflow. */
#define TINY 0x1p-1000
#define HUGE_R2 0x1p1000

INLINE vec clamp_r2(vec r2, double largest) { return vmin(vmax(r2, vset(TINY)), vset(largest)); }

INLINE void polynomial(const double *coef, int terms, const vec *r, vec *out, const int count)
{
    EACH(u, count) out[u] = vset(coef[terms - 1]);
    for (int term = terms - 2; term >= 0; term--)
        EACH(u, count) out[u] = vfma(out[u], r[u], vset(coef[term]));
}

/* Multiplies the polynomial factors of a Matern or Wendland kernel by `decay`. */
INLINE void times_polynomials(const ks_radial *k, const vec *r, const vec *decay, vec *value,
                              vec *slope, const int count)
{
    if (slope && k->terms == 1) {
        EACH(u, count) slope[u] = vdiv(vmul(vset(k->slope[0]), decay[u]), r[u]);
    } else if (slope) {
        polynomial(k->slope, k->terms - 1, r, slope, count);
        EACH(u, count) slope[u] = vmul(slope[u], decay[u]);
    }
    polynomial(k->value, k->terms, r, value, count);
    EACH(u, count) value[u] = vmul(value[u], decay[u]);
}

INLINE void matern(const ks_radial *k, vec *v, vec *slope, const int count)
{
    vec r[GROUP], decay[GROUP];
    EACH(u, count) decay[u] = r[u] = vsqrt(clamp_r2(v[u], 1e6));
    vexp_negative(decay, count);
    times_polynomials(k, r, decay, v, slope, count);
}

INLINE void wendland(const ks_radial *k, vec *v, vec *slope, const int count)
{
    vec r[GROUP], base[GROUP], decay[GROUP];
    EACH(u, count) {
        r[u] = vsqrt(clamp_r2(v[u], 1));
        base[u] = vsub(vset(1), r[u]);
        decay[u] = vselect(vless(r[u], vset(1)), vset(1), vzero());
    }
    for (int bits = (int)k->exponent - 1; bits; bits >>= 1) {
        if (bits & 1)
            EACH(u, count) decay[u] = vmul(decay[u], base[u]);
        if (bits > 1)
            EACH(u, count) base[u] = vmul(base[u], base[u]);
    }
    times_polynomials(k, r, decay, v, slope, count);
    EACH(u, count) v[u] = vmul(v[u], vsub(vset(1), r[u]));
}

INLINE void inverse_multiquadric(const ks_radial *k, vec *v, vec *slope, const int count)
{
    vec base[GROUP];
    EACH(u, count) base[u] = vmin(vadd(v[u], vset(1)), vset(HUGE_R2));
    if (k->exponent == -0.5) {
        EACH(u, count) v[u] = vrsqrt(base[u]);
        if (slope)
            EACH(u, count) slope[u] = vmul(vneg(v[u]), vmul(v[u], v[u]));
        return;
    }
    if (k->exponent == -1) {
        EACH(u, count) v[u] = vdiv(vset(1), base[u]);
        if (slope)
            EACH(u, count) slope[u] = vmul(vset(-2), vmul(v[u], v[u]));
        return;
    }
    EACH(u, count) v[u] = vmul(vset(-k->exponent), vlog(base[u]));
    vexp_negative(v, count);
    if (slope)
        EACH(u, count) slope[u] = vdiv(vmul(vset(2 * k->exponent), v[u]), base[u]);
}

/* Replaces r^2 in v by phi(r), and fills slope with phi'(r) / r unless it is NULL. */
INLINE void apply_profile(const ks_radial *k, const int profile, vec *v, vec *slope, const int count)
{
    switch (profile) {
    case KS_GAUSS:
        vexp_negative(v, count);
        if (slope)
            EACH(u, count) slope[u] = vmul(vset(-2), v[u]);
        break;
    case KS_MATERN:
        matern(k, v, slope, count);
        break;
    case KS_WENDLAND:
        wendland(k, v, slope, count);
        break;
    case KS_IMQ:
        inverse_multiquadric(k, v, slope, count);
        break;
    case KS_THIN_PLATE:
        EACH(u, count) {
            vec log_r2 = vlog(vmax(v[u], vset(TINY)));
            v[u] = vmul(vmul(vset(0.5), v[u]), log_r2);
            if (slope)
                slope[u] = vadd(log_r2, vset(1));
        }
        break;
    case KS_CUBIC:
        EACH(u, count) {
            vec r = vsqrt(clamp_r2(v[u], HUGE_R2));
            v[u] = vmul(v[u], r);
            if (slope)
                slope[u] = vmul(vset(3), r);
        }
        break;
    case KS_LINEAR_SPLINE:
        EACH(u, count) {
            vec inverse = vneg(vrsqrt(clamp_r2(v[u], HUGE_R2)));
            v[u] = vmul(v[u], inverse);
            if (slope)
                slope[u] = inverse;
        }
        break;
    case KS_QUINTIC:
        EACH(u, count) {
            vec cube = vneg(vmul(v[u], vsqrt(clamp_r2(v[u], HUGE_R2))));
            v[u] = vmul(v[u], cube);
            if (slope)
                slope[u] = vmul(vset(5), cube);
        }
        break;
    default: /* KS_MULTIQUADRIC */
        EACH(u, count) {
            vec base = vadd(v[u], vset(1)), inverse = vneg(vrsqrt(vmin(base, vset(HUGE_R2))));
            v[u] = vmul(base, inverse);
            if (slope)
                slope[u] = inverse;
        }
    }
}

#endif
