/* Many local expansions, each of which matters inside one box.
 *
 * The boxes are the leaves of a binary tree in heap order, whose nodes bound their children. That
 * is quick when neighbours in the list are neighbours in space, and right in any order. */
#ifndef KERSUR_PATCHES_H
#define KERSUR_PATCHES_H

#include <string.h>

#include "tails.h"
#include "terms.h"

typedef struct {
    ptrdiff_t d, q, leaves;
    const double *nodes;                    /* [2 leaves][d][2], as open boxes */
    const ptrdiff_t *starts, *first_panels; /* where each patch begins among the centres */
    const double *centers, *coef;           /* in panels */
    /* If not NULL, the patches are blended and not added. A weight then rises from 0 at each finite
     * face of its box to 1 over the length ramps[patch][j]. */
    const double *ramps;
    ks_tail tails; /* those of the blended patches, one after the other */
} ks_patches;

/* The value of an expansion, and its Jacobian unless that is NULL. */
typedef void (*ks_summation)(void *kernel, const ks_terms *, const double *x, double *out,
                             double *jacobian, double *scratch);

/* The first patch after `previous` whose box holds x, or -1. Start with -1. */
static inline ptrdiff_t ks_next_patch(const ks_patches *p, const double *x, ptrdiff_t previous)
{
    ptrdiff_t node = previous < 0 ? 1 : p->leaves + previous;
    for (int done = previous >= 0;;) {
        int inside = 1;
        if (done) {
            while (node & 1)
                node >>= 1;
            if (node++ == 0)
                return -1;
        }
        const double *box = p->nodes + node * p->d * 2;
        for (ptrdiff_t j = 0; j < p->d; j++)
            inside &= (box[2 * j] < x[j]) & (x[j] < box[2 * j + 1]);
        if (inside && node >= p->leaves)
            return node - p->leaves;
        done = !inside;
        node <<= inside;
    }
}

static inline double ks_patch_weight(const ks_patches *p, ptrdiff_t patch, const double *x,
                                     double *log_slope)
{
    const double *box = p->nodes + (p->leaves + patch) * p->d * 2;
    double weight = 1;
    for (ptrdiff_t j = 0; j < p->d; j++) {
        log_slope[j] = 0;
        for (int side = 0; p->ramps && side < 2; side++) {
            const double ramp = (1 - 2 * side) * p->ramps[patch * p->d + j];
            const double t = (x[j] - box[2 * j + side]) / ramp;
            if (t < 1e-60)
                return 0;
            if (t < 1) {
                /* The quintic step: its first two derivatives vanish at both ends. */
                const double shape = 10 + t * (6 * t - 15);
                weight *= t * t * t * shape;
                log_slope[j] += 30 * (1 - t) * (1 - t) / (t * shape * ramp);
            }
        }
    }
    return weight;
}

/* `local` has room for (q + 2)(d + 1) numbers, and `scratch` is for `summation`. */
static inline void ks_sum_patches(const ks_patches *p, ks_summation summation, void *kernel,
                                  const double *x, double *out, double *jacobian, double *local,
                                  double *scratch)
{
    const ptrdiff_t d = p->d, q = p->q, dims = jacobian ? d : 0;
    double *slopes = jacobian ? local + q : NULL;
    double *log_slope = local + q * (d + 1), *total_slope = log_slope + d, total = 0;
    memset(out, 0, (size_t)q * sizeof(double));
    memset(total_slope, 0, (size_t)d * sizeof(double));
    for (ptrdiff_t i = 0; i < q * dims; i++)
        jacobian[i] = 0;
    for (ptrdiff_t patch = -1; (patch = ks_next_patch(p, x, patch)) >= 0;) {
        const double weight = ks_patch_weight(p, patch, x, log_slope);
        const ptrdiff_t first = p->first_panels[patch] * KS_PANEL;
        const ks_terms terms = {p->centers + first * d, p->coef + first * q,
                                p->starts[patch + 1] - p->starts[patch], d, q};
        if (!(weight > 0))
            continue;
        summation(kernel, &terms, x, local, slopes, scratch);
        if (p->tails.terms) {
            ks_tail tail = p->tails;
            tail.shift += patch * d, tail.scale += patch * d, tail.coef += patch * tail.terms * q;
            ks_add_tail(&tail, x, local, slopes);
        }
        total += weight;
        for (ptrdiff_t j = 0; j < dims; j++)
            total_slope[j] += weight * log_slope[j];
        for (ptrdiff_t c = 0; c < q; c++) {
            out[c] += weight * local[c];
            for (ptrdiff_t j = 0; j < dims; j++)
                jacobian[c * d + j] += weight * (slopes[c * d + j] + local[c] * log_slope[j]);
        }
    }
    for (ptrdiff_t c = 0; p->ramps && c < q; c++) {
        out[c] /= total;
        for (ptrdiff_t j = 0; j < dims; j++)
            jacobian[c * d + j] = (jacobian[c * d + j] - out[c] * total_slope[j]) / total;
    }
}

#endif
