/* Free runs of a dynamic model.
 *
 * Each step waits for the one before, so the latency counts and not the throughput. The layers'
 * own code would take three times as long, since it sums in one order. */
#ifndef KERSUR_STEPS_H
#define KERSUR_STEPS_H

#include "elementary.h"

/* A matrix times [1, state, inputs]. The state comes last, since it is known last. */
INLINE vec times_point(const double *columns, ptrdiff_t rows, const ks_system *s, const double *x,
                       const double *u)
{
    vec sum = vload(columns), other = vzero();
    for (ptrdiff_t k = 0; k < s->d; k++)
        sum = vfma(vset((u[k] - s->shift[k]) * s->gamma[k]),
                   vload(columns + (1 + s->n + k) * rows), sum);
    ptrdiff_t k = 0;
    for (; k + 1 < s->n; k += 2) {
        sum = vfma(vset(x[k]), vload(columns + (1 + k) * rows), sum);
        other = vfma(vset(x[k + 1]), vload(columns + (2 + k) * rows), other);
    }
    sum = vadd(sum, other);
    return k < s->n ? vfma(vset(x[k]), vload(columns + (1 + k) * rows), sum) : sum;
}

/* Takes so many steps. `work` has three padded rows: the state, and the least and the largest
 * so far. Scratch: one more such row, and one of the padded ridges. */
static void run_system(const ks_system *system, ptrdiff_t steps, const double *u, double *work,
                       double *outputs, double *states, double *scratch)
{
    const ks_system own = *system, *s = &own;
    const ptrdiff_t n = s->n, rows = KS_PADDED(n + s->q), count = KS_PADDED(s->count);
    const double *weights = s->coef + (1 + n + s->d) * rows;
    double *x = work, *next = scratch, *roots = scratch + rows;
    for (; steps--; u += s->d, outputs += s->q) {
        for (ptrdiff_t k = 0; states && k < n; k++)
            *states++ = x[k];
        for (ptrdiff_t j = 0; j < count; j += LANES) {
            const vec t = times_point(s->ridges + j, count, s, x, u);
            vstore(roots + j, vsqrt(vmin(vfma(t, t, vset(1)), vset(0x1p1000))));
        }
        for (ptrdiff_t i = 0; i < rows; i += LANES) {
            vec sums[4] = {times_point(s->coef + i, rows, s, x, u), vzero(), vzero(), vzero()};
            for (ptrdiff_t j = 0; j < s->count; j += 4)
                EACH(a, 4) sums[a] =
                    vfnma(vset(roots[j + a]), vload(weights + (j + a) * rows + i), sums[a]);
            vec sum = vadd(vadd(sums[0], sums[1]), vadd(sums[2], sums[3]));
            sum = vmin(vmax(sum, vload(s->bounds + i)), vload(s->bounds + rows + i));
            vstore(next + i, sum);
            vstore(work + rows + i, vmin(sum, vload(work + rows + i)));
            vstore(work + 2 * rows + i, vmax(sum, vload(work + 2 * rows + i)));
        }
        for (ptrdiff_t c = 0; c < s->q; c++)
            outputs[c] = next[n + c];
        double *old = x;
        x = next, next = old;
    }
    for (ptrdiff_t k = 0; k < n; k++)
        work[k] = x[k];
}

#endif
