/* Distance, profile and sum, fused in registers.
 *
 * The lanes hold the centres for one point, or run `across` a panel of points for one centre. That
 * wastes no lane on a small model, and needs no sum within a vector. Both give the same bits. */
#include "profiles.h"

#define WIDTH (GROUP * LANES)

/* Vector u of a row of a panel, or else one entry for all lanes. */
INLINE vec operand(const double *first, int u, const int in_lanes)
{
    return in_lanes ? vload(first + u * LANES) : vset(*first);
}

INLINE vec coordinate_of(const double *x, ptrdiff_t j, int u, const int across)
{
    return operand(x + j * (across ? KS_PANEL : 1), u, across);
}

INLINE vec offset_from(const double *z, const double *x, ptrdiff_t j, int u, const int across)
{
    return vsub(coordinate_of(x, j, u, across), operand(z + j * KS_PANEL, u, !across));
}

INLINE void squared_distances(const ks_radial *k, const double *x, const double *z, vec *r2,
                              const int across, const int count)
{
    const ptrdiff_t dims = k->dims, *columns = k->columns;
    EACH(u, count) r2[u] = vzero();
    if (k->shared_gamma2 != 0) {
        for (ptrdiff_t j = 0; j < dims; j++)
            EACH(u, count) {
                vec difference = offset_from(z, x, columns[j], u, across);
                r2[u] = vfma(difference, difference, r2[u]);
            }
        EACH(u, count) r2[u] = vmul(r2[u], vset(k->shared_gamma2));
        return;
    }
    for (ptrdiff_t j = 0; j < dims; j++)
        EACH(u, count) {
            vec difference = vmul(vset(k->gamma[j]), offset_from(z, x, columns[j], u, across));
            r2[u] = vfma(difference, difference, r2[u]);
        }
}

/* Where point i starts in panels of `rows` rows. */
INLINE ptrdiff_t in_panels(size_t i, ptrdiff_t rows)
{
    return (ptrdiff_t)(i / KS_PANEL) * KS_PANEL * rows + (ptrdiff_t)(i % KS_PANEL);
}

INLINE void accumulate(const vec *v, const double *coef, ptrdiff_t q, double *sums, const int count)
{
    for (ptrdiff_t c = 0; c < q; c++, coef += KS_PANEL, sums += LANES) {
        vec sum = vload(sums);
        EACH(u, count) sum = vfma(v[u], vload(coef + u * LANES), sum);
        vstore(sums, sum);
    }
}

INLINE void add_terms(const ks_radial *k, const int profile, const ks_terms *terms, ptrdiff_t first,
                      const double *x, double *sums, const int jacobian, const int count)
{
    const double *z = terms->centers + in_panels(first, terms->d);
    const double *coef = terms->coef + in_panels(first, terms->q);
    const ptrdiff_t q = terms->q;
    vec v[GROUP], slope[GROUP];
    squared_distances(k, x, z, v, 0, count);
    apply_profile(k, profile, v, jacobian ? slope : NULL, count);
    accumulate(v, coef, q, sums, count);
    for (ptrdiff_t j = 0; jacobian && j < k->dims; j++) {
        EACH(u, count) v[u] = vmul(slope[u], offset_from(z, x, k->columns[j], u, 0));
        accumulate(v, coef, q, sums + (j + 1) * q * LANES, count);
    }
}

/* Whole groups while more than half of one is left, then pairs of vectors. */
#define OVER_GROUPS(i, total, call)                                                                \
    do {                                                                                           \
        ptrdiff_t i = 0;                                                                           \
        for (; (total) - i > WIDTH / 2; i += WIDTH) {                                              \
            const int count = GROUP;                                                               \
            call;                                                                                  \
        }                                                                                          \
        for (; i < (total); i += 2 * LANES) {                                                      \
            const int count = 2;                                                                   \
            call;                                                                                  \
        }                                                                                          \
    } while (0)

/* The commonest profiles get loops of their own, with no switch inside. */
#define WITH_PROFILE(k, statement)                                                                 \
    do {                                                                                           \
        if ((k)->profile == KS_GAUSS) {                                                            \
            const int profile = KS_GAUSS;                                                          \
            statement;                                                                             \
        } else if ((k)->profile == KS_MATERN) {                                                    \
            const int profile = KS_MATERN;                                                         \
            statement;                                                                             \
        } else {                                                                                   \
            const int profile = (k)->profile;                                                      \
            statement;                                                                             \
        }                                                                                          \
    } while (0)

INLINE void sum_terms(const ks_radial *k, const ks_terms *terms, const double *x, double *out,
                      double *sums, const int jacobian)
{
    for (ptrdiff_t c = 0; c < terms->q * (jacobian ? k->dims + 1 : 1); c++)
        vstore(sums + c * LANES, vzero());
    WITH_PROFILE(k, OVER_GROUPS(i, terms->count,
                                add_terms(k, profile, terms, i, x, sums, jacobian, count)));
    for (ptrdiff_t c = 0; c < terms->q; c++)
        out[c] = vsum(vload(sums + c * LANES));
}

static void radial_sum(const ks_radial *k, const ks_terms *terms, const double *x, double *out,
                       double *scratch)
{
    sum_terms(k, terms, x, out, scratch, 0);
}

static void radial_sum_jacobian(const ks_radial *k, const ks_terms *terms, const double *x,
                                double *out, double *jacobian, double *scratch)
{
    const ptrdiff_t q = terms->q, d = terms->d;
    sum_terms(k, terms, x, out, scratch, 1);
    memset(jacobian, 0, (size_t)(q * d) * sizeof(double));
    for (ptrdiff_t j = 0; j < k->dims; j++)
        for (ptrdiff_t c = 0; c < q; c++) {
            double sum = vsum(vload(scratch + ((j + 1) * q + c) * LANES));
            jacobian[c * d + k->columns[j]] += sum * k->gamma[j] * k->gamma[j];
        }
}

/* Across points, each lane that one point would use has q rows of sums. They follow the panel. */
INLINE double *sums_of_center(const ks_terms *terms, size_t i, double *panel)
{
    return panel + terms->d * KS_PANEL + (ptrdiff_t)(i % LANES) * terms->q * WIDTH;
}

static void start_across(const ks_terms *terms, const double *X, double *panel)
{
    const ptrdiff_t d = terms->d;
    for (ptrdiff_t j = 0; j < d; j++)
        for (int i = 0; i < WIDTH; i++)
            panel[j * KS_PANEL + i] = X[i * d + j];
    memset(sums_of_center(terms, 0, panel), 0, (size_t)terms->q * LANES * WIDTH * sizeof(double));
}

static void finish_across(const ks_terms *terms, double *panel, double *out)
{
    const ptrdiff_t q = terms->q;
    double *sums = sums_of_center(terms, 0, panel);
    for (ptrdiff_t half = LANES / 2 * q * WIDTH; half >= q * WIDTH; half /= 2) /* as in vsum */
        for (ptrdiff_t i = 0; i < half; i += LANES)
            vstore(sums + i, vadd(vload(sums + i), vload(sums + half + i)));
    for (ptrdiff_t c = 0; c < q; c++)
        for (int i = 0; i < WIDTH; i++)
            out[i * q + c] = sums[c * WIDTH + i];
}

INLINE void add_center(const ks_radial *k, const int profile, const ks_terms *terms, ptrdiff_t i,
                       double *panel)
{
    const double *coef = terms->coef + in_panels(i, terms->q);
    double *sums = sums_of_center(terms, i, panel);
    vec v[GROUP];
    squared_distances(k, panel, terms->centers + in_panels(i, terms->d), v, 1, GROUP);
    apply_profile(k, profile, v, NULL, GROUP);
    for (ptrdiff_t c = terms->q; c--; coef += KS_PANEL, sums += WIDTH) {
        const vec factor = vset(*coef);
        EACH(u, GROUP) vstore(sums + u * LANES, vfma(v[u], factor, vload(sums + u * LANES)));
    }
}

static void radial_sums(const ks_radial *k, const ks_terms *terms, const double *X, ptrdiff_t m,
                        double *out, double *scratch)
{
    for (; m >= WIDTH; m -= WIDTH, X += WIDTH * terms->d, out += WIDTH * terms->q) {
        start_across(terms, X, scratch);
        WITH_PROFILE(k, for (ptrdiff_t i = 0; i < terms->count; i++)
                            add_center(k, profile, terms, i, scratch));
        finish_across(terms, scratch, out);
    }
    for (; m > 0; m--, X += terms->d, out += terms->q)
        radial_sum(k, terms, X, out, scratch);
}

INLINE void store_values(const ks_radial *k, const int profile, const double *x, const double *z,
                         double *value, double *slope, const int with_slope, const int count)
{
    vec v[GROUP], s[GROUP];
    squared_distances(k, x, z, v, 0, count);
    apply_profile(k, profile, v, with_slope ? s : NULL, count);
    EACH(u, count) vstore(value + u * LANES, v[u]);
    if (with_slope)
        EACH(u, count) vstore(slope + u * LANES, s[u]);
}

static void radial_row(const ks_radial *k, const double *x, const double *panels, ptrdiff_t d,
                       ptrdiff_t total, double *value, double *slope)
{
    if (slope)
        OVER_GROUPS(i, total, store_values(k, k->profile, x, panels + in_panels(i, d), value + i,
                                           slope + i, 1, count));
    else
        WITH_PROFILE(k, OVER_GROUPS(i, total, store_values(k, profile, x, panels + in_panels(i, d),
                                                           value + i, NULL, 0, count)));
}

static void distances(const ks_radial *k, const double *x, const double *panel, double *r2)
{
    for (int i = 0; i < KS_PANEL; i += GROUP * LANES) {
        vec v[GROUP];
        squared_distances(k, x, panel + i, v, 0, GROUP);
        EACH(u, GROUP) vstore(r2 + i + u * LANES, v[u]);
    }
}

static int distances_from_products(double x_norm2, const double *z_norm2, double *products)
{
    vec any = vzero();
    for (int i = 0; i < KS_PANEL; i += LANES) {
        vec norms = vadd(vset(x_norm2), vload(z_norm2 + i));
        vec r2 = vfnma(vset(2), vload(products + i), norms);
        vmask accurate = vless(vmul(vset(0.125), norms), r2); /* at most three bits cancel */
        vstore(products + i, vselect(accurate, r2, vset(-1)));
        any = vselect(accurate, any, vset(1));
    }
    return vlargest(any) > 0;
}

static void profile_in_place(const ks_radial *k, double *r2, ptrdiff_t total)
{
    for (ptrdiff_t i = 0; i < total; i += GROUP * LANES) {
        vec v[GROUP];
        EACH(u, GROUP) v[u] = vload(r2 + i + u * LANES);
        apply_profile(k, k->profile, v, NULL, GROUP);
        EACH(u, GROUP) vstore(r2 + i + u * LANES, v[u]);
    }
}
