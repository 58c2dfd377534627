/* A matrix product on panels.
 *
 * BLAS would repack the panels at every call, bring a second pool of threads, and sum in an order
 * that depends on the shapes. The greedy look-ahead is exact because this order does not. */
#ifndef KERSUR_PRODUCT_H
#define KERSUR_PRODUCT_H

#include "vec.h"

#define TILE_ROWS 6
/* The next block is prefetched in several places at once, which memory serves faster than one. */
#define ROW_STREAMS (GROUP * LANES > 8 ? GROUP * LANES / 8 : 1)
#define TILE_STREAMS (TILE * LANES > 8 ? TILE * LANES / 8 : 1)

typedef struct {
    ptrdiff_t k, lda, ldb;
    const char *ahead;
    ptrdiff_t ahead_step, stream_gap;
    int accumulate;
} product_shape;

INLINE void register_tile(product_shape *shape, const double *a, const double *b, double *c,
                          ptrdiff_t ldc, const int rows, const int width)
{
    vec sum[TILE_ROWS][GROUP];
    const ptrdiff_t lda = shape->lda, ldb = shape->ldb, step = shape->ahead_step;
    const ptrdiff_t gap = shape->stream_gap;
    const char *ahead = shape->ahead;
    const int streams = rows == 1 ? ROW_STREAMS : TILE_STREAMS;
    if (shape->accumulate)
        EACH(i, rows) EACH(u, width) sum[i][u] = vload(c + i * ldc + u * LANES);
    else
        EACH(i, rows) EACH(u, width) sum[i][u] = vzero();
    for (const double *end = a + shape->k; a < end; a++, b += ldb, ahead += step) {
        vec row[GROUP];
        EACH(stream, streams) PREFETCH(ahead + stream * gap);
        EACH(u, width) row[u] = vload(b + u * LANES);
        EACH(i, rows) {
            vec factor = vset(a[i * lda]);
            EACH(u, width) sum[i][u] = vfma(factor, row[u], sum[i][u]);
        }
    }
    EACH(i, rows) EACH(u, width) vstore(c + i * ldc + u * LANES, sum[i][u]);
    shape->ahead = ahead;
}

INLINE void tile_row(product_shape *shape, ptrdiff_t n, const double *a, const double *b, double *c,
                     ptrdiff_t ldc, const int rows)
{
    const int widest = rows == 1 ? GROUP : TILE;
    ptrdiff_t j = 0;
    for (; j + widest * LANES <= n; j += widest * LANES)
        register_tile(shape, a, b + j, c + j, ldc, rows, widest);
    for (; j + 2 * LANES <= n; j += 2 * LANES)
        register_tile(shape, a, b + j, c + j, ldc, rows, 2);
    for (; j + LANES <= n; j += LANES)
        register_tile(shape, a, b + j, c + j, ldc, rows, 1);
    if (j < n) {
        double edge[TILE_ROWS * LANES] = {0};
        for (int i = 0; shape->accumulate && i < rows; i++)
            EACH(u, LANES - 1) if (j + u < n) edge[i * LANES + u] = c[i * ldc + j + u];
        register_tile(shape, a, b + j, edge, LANES, rows, 1);
        for (int i = 0; i < rows; i++)
            EACH(u, LANES - 1) if (j + u < n) c[i * ldc + j + u] = edge[i * LANES + u];
    }
}

static void product(ptrdiff_t m, ptrdiff_t n, ptrdiff_t k, const double *a, ptrdiff_t lda,
                    const double *b, ptrdiff_t ldb, double *c, ptrdiff_t ldc, int accumulate,
                    const double *ahead)
{
    product_shape shape = {k, lda, ldb, (const char *)(ahead ? ahead : b), 0, 0, accumulate};
    if (ahead && n == KS_PANEL) {
        int tiles = m == 1 ? KS_PANEL / (GROUP * LANES)
                           : (int)(m + TILE_ROWS - 1) / TILE_ROWS * (KS_PANEL / (TILE * LANES));
        int stream_bytes = KS_PANEL * (int)sizeof(double) / (m == 1 ? ROW_STREAMS : TILE_STREAMS);
        shape.stream_gap = k * stream_bytes;
        shape.ahead_step = stream_bytes / tiles;
    }
    ptrdiff_t i = 0;
    for (; i + TILE_ROWS <= m; i += TILE_ROWS)
        tile_row(&shape, n, a + i * lda, b, c + i * ldc, ldc, TILE_ROWS);
    for (; i + 2 <= m; i += 2)
        tile_row(&shape, n, a + i * lda, b, c + i * ldc, ldc, 2);
    if (i < m)
        tile_row(&shape, n, a + i * lda, b, c + i * ldc, ldc, 1);
}

static void add_dots(const double *row, const double *coef, ptrdiff_t q, double *out)
{
    for (ptrdiff_t c = 0; c < q; c++, coef += KS_PANEL) {
        vec sum = vzero();
        for (int i = 0; i < KS_PANEL; i += LANES)
            sum = vfma(vload(row + i), vload(coef + i), sum);
        out[c] += vsum(sum);
    }
}

#endif
