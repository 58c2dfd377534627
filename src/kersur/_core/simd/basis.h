/* Products with a matrix that has a column for each of many outputs. */
#ifndef KERSUR_BASIS_H
#define KERSUR_BASIS_H

#include "product.h"

/* Takes `count` rows from `first` on, each times a value and times d slopes, which lie in rows
 * `stride` apart. After the first row, it adds to the results. Scratch: a panel for each input. */
INLINE void combine_rows(const ks_rows *matrix, ptrdiff_t m, const double *values,
                         const double *slopes, ptrdiff_t stride, ptrdiff_t first, ptrdiff_t count,
                         double *out, double *jacobian, double *block)
{
    const ptrdiff_t d = matrix->d, q = matrix->q, width = q < KS_PANEL ? KS_PADDED(q) : KS_PANEL;
    for (ptrdiff_t c = 0; c < q; c += KS_PANEL) {
        const ptrdiff_t n = q - c < KS_PANEL ? q - c : KS_PANEL;
        const double *rows = matrix->panels + c * matrix->count + first * width;
        product(m, n, count, values, stride, rows, width, out + c, q, first > 0, NULL);
        if (!jacobian)
            continue;
        product(d, KS_PADDED(n), count, slopes, stride, rows, width, block, KS_PANEL, 0, NULL);
        for (ptrdiff_t j = 0; j < d; j++) {
            double *target = jacobian + c * d + j;
            for (ptrdiff_t i = 0; i < n; i++)
                target[i * d] = first ? target[i * d] + block[j * KS_PANEL + i]
                                      : block[j * KS_PANEL + i];
        }
    }
}

/* The modes times the rows of a basis, plus its last row.
 * Scratch: a panel for each input, and then m + d numbers for each row. */
INLINE void apply_basis(const ks_rows *basis, ptrdiff_t m, const double *modes, const double *slopes,
                        double *out, double *jacobian, double *scratch)
{
    const ptrdiff_t d = basis->d, count = basis->count;
    double *values = scratch + d * KS_PANEL, *by_input = values + m * count;
    for (ptrdiff_t i = 0; i < m; i++)
        for (ptrdiff_t c = 0; c < count; c++)
            values[i * count + c] = c + 1 < count ? modes[i * (count - 1) + c] : 1;
    for (ptrdiff_t j = 0; jacobian && j < d; j++)
        for (ptrdiff_t c = 0; c < count; c++)
            by_input[j * count + c] = c + 1 < count ? slopes[c * d + j] : 0;
    combine_rows(basis, m, values, by_input, count, 0, count, out, jacobian, scratch);
}

#endif
