/* Expansions with derivative terms: the sum of a phi(r) + (c + b . x) slope(r). */
#include "radial.h"

INLINE void add_hermite_terms(const ks_radial *k, const ks_radial *of_slope, double factor,
                              const ks_terms *terms, ptrdiff_t first, const double *x, double *sums,
                              const int jacobian, const int across, const int count)
{
    const ptrdiff_t d = terms->d;
    const double *z = terms->centers + in_panels(first, d);
    const double *coef = terms->coef + in_panels(first, terms->q * (d + 2));
    vec v[GROUP], slope[GROUP], curve[GROUP], t[GROUP];
    squared_distances(k, x, z, v, across, count);
    if (jacobian) {
        EACH(u, count) t[u] = v[u];
        apply_profile(of_slope, of_slope->profile, t, curve, count);
    }
    apply_profile(k, k->profile, v, slope, count);
    for (ptrdiff_t c = 0; c < terms->q; c++, coef += (d + 2) * KS_PANEL) {
        const double *b = coef + 2 * KS_PANEL;
        EACH(u, count) t[u] = operand(coef + KS_PANEL, u, !across);
        for (ptrdiff_t j = 0; j < d; j++)
            EACH(u, count) t[u] = vfma(coordinate_of(x, j, u, across),
                                       operand(b + j * KS_PANEL, u, !across), t[u]);
        vec sum = vload(sums);
        EACH(u, count) {
            vec term = vfma(v[u], operand(coef, u, !across), vmul(slope[u], t[u]));
            if (across)
                vstore(sums + u * LANES, vadd(vload(sums + u * LANES), term));
            else
                sum = vadd(sum, term);
        }
        if (!across)
            vstore(sums, sum);
        sums += across ? WIDTH : LANES;
        if (jacobian)
            EACH(u, count) t[u] = vfma(slope[u], vload(coef + u * LANES),
                                       vmul(vmul(vset(factor), t[u]), curve[u]));
        for (ptrdiff_t j = 0; jacobian && j < d; j++, sums += LANES) {
            sum = vload(sums);
            EACH(u, count) {
                const ptrdiff_t at = j * KS_PANEL + u * LANES;
                vec sideways = vmul(slope[u], vload(b + at));
                sum = vadd(sum, vfma(t[u], vsub(vset(x[j]), vload(z + at)), sideways));
            }
            vstore(sums, sum);
        }
    }
}

static void hermite_sum(const ks_radial *k, const ks_radial *of_slope, double factor,
                        const ks_terms *terms, const double *x, double *out, double *jacobian,
                        double *sums)
{
    const ptrdiff_t d = terms->d, rows = jacobian ? d + 1 : 1;
    for (ptrdiff_t c = 0; c < terms->q * rows; c++)
        vstore(sums + c * LANES, vzero());
    if (jacobian)
        for (ptrdiff_t i = 0; i < terms->count; i += 2 * LANES)
            add_hermite_terms(k, of_slope, factor, terms, i, x, sums, 1, 0, 2);
    else
        OVER_GROUPS(i, terms->count,
                    add_hermite_terms(k, of_slope, factor, terms, i, x, sums, 0, 0, count));
    for (ptrdiff_t c = 0; c < terms->q; c++) {
        out[c] = vsum(vload(sums + c * rows * LANES));
        for (ptrdiff_t j = 1; j < rows; j++)
            jacobian[c * d + j - 1] = vsum(vload(sums + (c * rows + j) * LANES));
    }
}

static void hermite_sums(const ks_radial *k, const ks_terms *terms, const double *X, ptrdiff_t m,
                         double *out, double *scratch)
{
    for (; m >= WIDTH; m -= WIDTH, X += WIDTH * terms->d, out += WIDTH * terms->q) {
        start_across(terms, X, scratch);
        for (ptrdiff_t i = 0; i < terms->count; i++)
            add_hermite_terms(k, NULL, 0, terms, i, scratch, sums_of_center(terms, i, scratch), 0, 1,
                              GROUP);
        finish_across(terms, scratch, out);
    }
    for (; m > 0; m--, X += terms->d, out += terms->q)
        hermite_sum(k, NULL, 0, terms, X, out, NULL, scratch);
}
