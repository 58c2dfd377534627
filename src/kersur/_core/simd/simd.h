/* The vector primitives that Cython calls.
 *
 * primitives.c is compiled once per instruction set, and each build exports one ks_simd table. */
#ifndef KERSUR_SIMD_H
#define KERSUR_SIMD_H

#include "terms.h"

/* One panel of a greedy run. A point is out of the run when its floor is infinite. */
typedef struct {
    double *power2;
    double *residual; /* q rows */
    const double *floor;
    ptrdiff_t q;
} ks_greedy_panel;

/* The variables of an SMO run, padded to whole vectors with NaN residuals. */
typedef struct {
    double *residual;
    const double *beta, *diagonal, *bound;
    ptrdiff_t count, bound_step; /* the step is 0 if one vector holds the bounds of all */
    double epsilon;
} ks_smo_state;

/* How a move of the first SMO index changes the problem that the second one sees:
 * residual - shift - shift_row * row, and diagonal + curve + row * (curve_row + curve_row2 * row). */
typedef struct {
    const double *row;
    double shift, shift_row, curve, curve_row, curve_row2;
    int only_down;
} ks_smo_partner;

typedef struct {
    const char *name;

    /* out[q] = sum of coef * phi. Scratch: q vectors. */
    void (*radial_sum)(const ks_radial *, const ks_terms *, const double *x, double *out,
                       double *scratch);
    /* Also jacobian[q][d]. Scratch: q * (dims + 1) vectors. */
    void (*radial_sum_jacobian)(const ks_radial *, const ks_terms *, const double *x, double *out,
                                double *jacobian, double *scratch);
    /* For a kernel with gamma 1 on all inputs, whose slope is `factor` times the kernel `of_slope`.
     * Each output has the rows a, c and b[d] in coef. jacobian may be NULL. Scratch as above. */
    void (*hermite_sum)(const ks_radial *, const ks_radial *of_slope, double factor,
                        const ks_terms *, const double *x, double *out, double *jacobian,
                        double *scratch);
    /* The values of those two at m rows of X. Scratch: d + q * KS_MAX_LANES rows of a panel. */
    void (*radial_sums)(const ks_radial *, const ks_terms *, const double *X, ptrdiff_t m,
                        double *out, double *scratch);
    void (*hermite_sums)(const ks_radial *, const ks_terms *, const double *X, ptrdiff_t m,
                         double *out, double *scratch);
    /* One point against `count` points in consecutive panels, rounded up to whole vectors.
     * slope may be NULL. */
    void (*radial_row)(const ks_radial *, const double *x, const double *panels, ptrdiff_t d,
                       ptrdiff_t count, double *value, double *slope);
    /* Squared distances to one panel. */
    void (*distances)(const ks_radial *, const double *x, const double *panel, double *r2);
    /* Turns one panel of inner products into squared distances. Pairs that lose digits become -1,
     * and the result tells whether there are any. */
    int (*distances_from_products)(double x_norm2, const double *z_norm2, double *products);
    /* r^2 -> phi in place, for a whole number of panels. */
    void (*profile)(const ks_radial *, double *r2, ptrdiff_t count);

    /* c[m][n] (+)= a[m][k] b[k][n] with n <= KS_PANEL, each sum taken in the order of k. The rows
     * of b are padded to whole vectors. `ahead` is the b of the next call, to prefetch. */
    void (*product)(ptrdiff_t m, ptrdiff_t n, ptrdiff_t k, const double *a, ptrdiff_t lda,
                    const double *b, ptrdiff_t ldb, double *c, ptrdiff_t ldc, int accumulate,
                    const double *ahead);

    /* out[c] += the inner product of `row` with coef[c], over one panel, for c < q. */
    void (*add_dots)(const double *row, const double *coef, ptrdiff_t q, double *out);

    /* A layered model at one point, where jacobian may be NULL, and at up to a panel of points.
     * layers.h gives the sizes of the scratch. */
    void (*layers_at_point)(const ks_layered *, const double *x, double *out, double *jacobian,
                            double *scratch);
    void (*layers_at_points)(const ks_layered *, const double *X, ptrdiff_t m, double *out,
                             double *scratch);
    /* For a panel of standardised points, and a panel of each output: see backpropagation.h. */
    void (*layer_factors)(const ks_layered *, const double *points, const double *seeds,
                          double *scratch);
    double (*layer_gradient)(const ks_layered *, const double *points, const double *targets,
                             const double *weights, double *gradient, double *scratch);

    /* For up to a panel of points. `slopes` and `jacobian` may be NULL, and are for one point. */
    void (*warp_inputs)(const double *warps, ptrdiff_t d, ptrdiff_t m, const double *X, double *U,
                        double *slopes);
    void (*unwarp_outputs)(const double *warps, ptrdiff_t d, ptrdiff_t q, ptrdiff_t m, double *out,
                           double *jacobian);

    /* See encoding.h. */
    void (*encode_inputs)(const ks_encoding *, ptrdiff_t m, const double *X, double *U);
    void (*decode_slopes)(const ks_encoding *, ptrdiff_t q, const double *u, const double *slopes,
                          double *jacobian);
    void (*clip_outputs)(const double *bounds, ptrdiff_t d, ptrdiff_t q, ptrdiff_t m, double *out,
                         double *jacobian);
    int (*has_known_codes)(const ks_encoding *, ptrdiff_t m, const double *X);

    /* See basis.h. */
    void (*apply_basis)(const ks_rows *, ptrdiff_t m, const double *modes, const double *slopes,
                        double *out, double *jacobian, double *scratch);

    /* See curvature.h. */
    void (*hessian_at)(const ptrdiff_t *program, const double *numbers, const double *x,
                       double *hessian, double *scratch);

    /* See steps.h. */
    void (*run_system)(const ks_system *system, ptrdiff_t steps, const double *inputs, double *work,
                       double *outputs, double *states, double *scratch);

    /* basis = column * scale, then the power function and residual lose that basis function. */
    void (*greedy_update)(const ks_greedy_panel *, const double *column, double scale,
                          const double *coef, double *basis);
    /* Scores that rank as |r|^beta P^(1 - beta), or -inf for points that can't be chosen.
     * largest[3] receives the largest score, squared residual and squared power. */
    void (*greedy_score)(const ks_greedy_panel *, double beta, double floor_factor,
                         double min_power2, double *score, double *largest);

    /* residual -= step_i * row_i + step_j * row_j. */
    void (*smo_update)(const ks_smo_state *, double step_i, const double *row_i, double step_j,
                       const double *row_j);
    /* The index with the steepest upward slope, or -1. */
    ptrdiff_t (*smo_steepest)(const ks_smo_state *);
    /* The index whose move gains most, or -1. */
    ptrdiff_t (*smo_best_gain)(const ks_smo_state *, const ks_smo_partner *);
} ks_simd;

/* The tables that this processor can run, best first; NULL past the last. */
const ks_simd *ks_supported(int rank);

#endif
