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

/* A layer has `count` centres, each with a matrix of `rank` rows that acts on the first `width`
 * features. Row a of centre j has the number a * KS_PADDED(count) + j, and unused rows hold 0. */
typedef struct {
    ptrdiff_t count, rank, width;
    const double *rows;    /* each KS_PADDED(width) long */
    const double *columns; /* the transpose, each rank * KS_PADDED(count) long */
} ks_layer;

#define KS_PADDED(count) (((count) + KS_MAX_LANES - 1) / KS_MAX_LANES * KS_MAX_LANES)
#define KS_MOST_LAYERS 2
/* So many centres of a layer share a pass over the features of a panel of points. */
#define KS_CENTER_BLOCK 6

/* The features are 1, then (x - shift) * gamma, then the values of the centres, layer by layer.
 * layers[depth] has a row for each output, and no profile. */
typedef struct {
    const ks_radial *kernel;
    ptrdiff_t d, depth;
    const double *shift, *gamma;
    ks_layer layers[KS_MOST_LAYERS + 1];
} ks_layered;

/* A step from n states and d inputs to the next states and q outputs, by `count` multiquadric ridges.
 * The matrices have a padded row for each feature, as the `columns` of a layer do. */
typedef struct {
    ptrdiff_t n, d, q, count;
    const double *shift, *gamma, *ridges, *coef, *bounds;
} ks_system;

/* How d inputs become `width` columns. An input has levels, or a period, or 0 for both. */
typedef struct {
    ptrdiff_t d, width;
    const ptrdiff_t *levels; /* how many */
    const double *periods;
    const double *codes; /* those of each category in turn, rising */
} ks_encoding;

/* A matrix of `count` rows in panels of its q columns, for a model of d inputs. */
typedef struct {
    const double *panels;
    ptrdiff_t count, d, q;
} ks_rows;

/* The kinds of step in a program for Hessians, and in a kernel's. */
enum {
    KS_CLEAR, KS_KERNEL_SUM, KS_POLYNOMIAL, KS_LAYERS, KS_WARP, KS_ENCODE, KS_CHAIN, KS_ADD,
    KS_EXPAND, KS_UNWARP, KS_CLIP, KS_STORE
};
enum { KS_RADIAL_STEP, KS_POWER_STEP, KS_SIGMOID_STEP, KS_SUM_STEP, KS_PRODUCT_STEP, KS_SCALE_STEP };

/* The columns of a table of warps, and their kinds. */
enum { KS_KIND, KS_SHIFT, KS_SIGN, KS_KNEE, KS_WARP_COLUMNS };
enum { KS_NO_WARP, KS_LOG, KS_POSITIVE };

#endif
