/* Weighted sums of outputs. */
#ifndef KERSUR_SUMS_H
#define KERSUR_SUMS_H

#include <stddef.h>

/* For each of m points, adds weights[c] times output c of `count` to output targets[c] of q.
 * An output has `width` numbers, such as its derivatives. */
static inline void ks_add_outputs(ptrdiff_t count, const ptrdiff_t *targets, const double *weights,
                                  ptrdiff_t m, ptrdiff_t width, const double *values, ptrdiff_t q,
                                  double *out)
{
    for (ptrdiff_t c = 0; c < count; c++) {
        const double weight = weights[c], *source = values + c * width;
        double *target = out + targets[c] * width;
        if (width == 1)
            for (ptrdiff_t i = 0; i < m; i++)
                target[i * q] += weight * source[i * count];
        else
            for (ptrdiff_t i = 0; i < m; i++)
                for (ptrdiff_t j = 0; j < width; j++)
                    target[i * q * width + j] += weight * source[i * count * width + j];
    }
}

#endif
