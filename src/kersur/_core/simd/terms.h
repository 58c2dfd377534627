/* Kernels and expansions, as compiled code sees them.
 *
 * Points are stored in panels: KS_PANEL points, transposed, so that coordinate j of point i is
 * panel[j * KS_PANEL + i]. Unused lanes hold finite numbers. */
#ifndef KERSUR_TERMS_H
#define KERSUR_TERMS_H

#include <stddef.h>

#define KS_PANEL 64
#define KS_MAX_LANES 8
#define KS_MAX_TERMS 8

enum ks_profile {
    KS_GAUSS,
    KS_MATERN,
    KS_WENDLAND,
    KS_IMQ,
    KS_THIN_PLATE,
    KS_CUBIC,
    KS_LINEAR_SPLINE,
    KS_QUINTIC,
    KS_MULTIQUADRIC
};

/* A radial kernel phi(r) with r = |gamma * (x - z)|. Its "slope" is phi'(r) / r. */
typedef struct {
    int profile;
    double exponent;            /* of (1 + r^2) for KS_IMQ, of (1 - r) for KS_WENDLAND */
    int terms;                  /* length of value[]; slope[] is one shorter, if it can be */
    double value[KS_MAX_TERMS]; /* the polynomial factor in r, lowest power first */
    double slope[KS_MAX_TERMS];
    ptrdiff_t dims;
    const ptrdiff_t *columns;
    const double *gamma;
    double shared_gamma2; /* gamma^2 if it can be applied after the sum, else 0 */
} ks_radial;

/* Centres with their coefficients, both in panels. */
typedef struct {
    const double *centers;
    const double *coef;
    ptrdiff_t count, d, q;
} ks_terms;

#endif
