/* The parts of a combined kernel, against one panel of points z.
 *
 * A leaf writes its values to the first row of `out` and, for a gradient, adds the derivative in
 * x[j] to the zeros in row j + 1. */
#ifndef KERSUR_LEAVES_H
#define KERSUR_LEAVES_H

#include <math.h>

#include "terms.h"

#define KS_OVER_PANEL(i) for (int i = 0; i < KS_PANEL; i++)

static inline void ks_radial_gradient(const ks_radial *k, const double *x, const double *z,
                                      const double *slope, double *out)
{
    for (ptrdiff_t j = 0; j < k->dims; j++) {
        const ptrdiff_t column = k->columns[j];
        const double gamma = k->gamma[j], coordinate = x[column], *row = z + column * KS_PANEL;
        double *target = out + (column + 1) * KS_PANEL;
        KS_OVER_PANEL(i) target[i] += slope[i] * (coordinate - row[i]) * gamma * gamma;
    }
}

/* tanh(t) or t^exponent, with t = weight <x, z> + shift. */
static inline void ks_dot_product_leaf(const ks_radial *k, int is_sigmoid, double weight,
                                       double shift, const double *x, const double *z, int gradient,
                                       double *out)
{
    const double power = k->exponent;
    double slope[KS_PANEL];
    KS_OVER_PANEL(i) out[i] = 0;
    for (ptrdiff_t j = 0; j < k->dims; j++) {
        const double coordinate = x[k->columns[j]], *row = z + k->columns[j] * KS_PANEL;
        KS_OVER_PANEL(i) out[i] += coordinate * row[i];
    }
    KS_OVER_PANEL(i) out[i] = weight * out[i] + shift, slope[i] = 1;
    if (is_sigmoid) {
        KS_OVER_PANEL(i) out[i] = tanh(out[i]), slope[i] = weight * (1 - out[i] * out[i]);
    } else if (power == 0) {
        KS_OVER_PANEL(i) out[i] = 1, slope[i] = 0;
    } else {
        if (power > 8)
            KS_OVER_PANEL(i) slope[i] = pow(out[i], power - 1);
        for (int factors = 1; power <= 8 && factors < power; factors++)
            KS_OVER_PANEL(i) slope[i] *= out[i];
        KS_OVER_PANEL(i) out[i] *= slope[i], slope[i] *= power * weight;
    }
    for (ptrdiff_t j = 0; gradient && j < k->dims; j++) {
        const double *row = z + k->columns[j] * KS_PANEL;
        double *target = out + (k->columns[j] + 1) * KS_PANEL;
        KS_OVER_PANEL(i) target[i] += slope[i] * row[i];
    }
}

static inline void ks_brownian_bridge_leaf(const ks_radial *k, const double *x, const double *z,
                                           int gradient, double *out)
{
    double factor[KS_PANEL];
    KS_OVER_PANEL(i) out[i] = 1;
    for (ptrdiff_t j = 0; j < k->dims; j++) {
        const double a = x[k->columns[j]], *b = z + k->columns[j] * KS_PANEL;
        double *target = out + (k->columns[j] + 1) * KS_PANEL;
        KS_OVER_PANEL(i) factor[i] = (b[i] < a ? b[i] : a) * (1 - (b[i] > a ? b[i] : a));
        for (ptrdiff_t earlier = 0; gradient && earlier < j; earlier++)
            KS_OVER_PANEL(i) out[(k->columns[earlier] + 1) * KS_PANEL + i] *= factor[i];
        /* At the kink, the mean of the two one-sided derivatives. */
        if (gradient)
            KS_OVER_PANEL(i) target[i] = out[i] * (0.5 * ((a < b[i]) + (a <= b[i])) - b[i]);
        KS_OVER_PANEL(i) out[i] *= factor[i];
    }
}

static inline void ks_scale_rows(double *left, double weight, ptrdiff_t rows)
{
    for (ptrdiff_t i = 0; i < rows * KS_PANEL; i++)
        left[i] *= weight;
}

static inline void ks_add_rows(double *left, const double *right, ptrdiff_t rows)
{
    for (ptrdiff_t i = 0; i < rows * KS_PANEL; i++)
        left[i] += right[i];
}

static inline void ks_multiply_rows(double *left, const double *right, ptrdiff_t rows)
{
    for (ptrdiff_t j = KS_PANEL; j < rows * KS_PANEL; j += KS_PANEL)
        KS_OVER_PANEL(i) left[j + i] = left[j + i] * right[i] + left[i] * right[j + i];
    KS_OVER_PANEL(i) left[i] *= right[i];
}

#endif
