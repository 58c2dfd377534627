/* The steady state of a dynamic model. */
#ifndef KERSUR_STEADY_H
#define KERSUR_STEADY_H

#include <math.h>
#include <stddef.h>

/* It takes d numbers, of which the first n are the state, and gives q, which start with the next
 * state. Unless `jacobian` is NULL, that gets q rows of d derivatives. */
typedef void (*ks_step)(void *model, const double *x, double *y, double *jacobian);

typedef struct {
    ptrdiff_t n, d, q, count;
    const double *examples; /* `count` states that training has seen */
    const double *low, *high;
} ks_states;

/* Leaves the next state less this one in y, and returns the square of its norm. */
static inline double ks_drift(ks_step step, void *model, ptrdiff_t n, const double *x, double *y,
                              double *jacobian)
{
    double sum = 0;
    step(model, x, y, jacobian);
    for (ptrdiff_t i = 0; i < n; i++) {
        y[i] -= x[i];
        sum += y[i] * y[i];
    }
    return sum;
}

/* Solves a positive definite system. Each of its n rows ends with its right side, and then with
 * its unknown. */
static inline void ks_eliminate(ptrdiff_t n, double *rows)
{
    for (ptrdiff_t k = 0; k < n; k++) {
        double *pivot = rows + k * (n + 1);
        for (ptrdiff_t j = n; j >= k; j--)
            pivot[j] /= pivot[k];
        for (double *row = rows; row < rows + n * (n + 1); row += n + 1)
            for (ptrdiff_t j = n; row != pivot && j >= k; j--)
                row[j] -= row[k] * pivot[j];
    }
}

/* Sets the state in x to that of the least drift within `low` and `high`, by Levenberg-Marquardt
 * from the example of the least drift. Scratch: q (d + 1) + n (n + 2) numbers. */
static inline void ks_steady_state(const ks_states *s, ks_step step, void *model, double *x,
                                   double *y)
{
    const ptrdiff_t n = s->n, d = s->d;
    double *J = y + s->q, *best = J + s->q * d, *rows = best + n, least = 0, damping = 1e-3;
    for (ptrdiff_t trial = 0; trial < s->count + 60 && damping < 1e6; trial++) {
        for (ptrdiff_t i = 0; i < n; i++)
            x[i] = trial < s->count ? s->examples[trial * n + i] : best[i];
        if (trial >= s->count) {
            ks_drift(step, model, n, x, y, J);
            for (ptrdiff_t i = 0; i < n; i++)
                J[i * d + i] -= 1;
            for (ptrdiff_t i = 0; i < n; i++)
                for (ptrdiff_t j = 0; j <= n; j++) {
                    double sum = i == j ? damping : 0;
                    for (ptrdiff_t k = 0; k < n; k++)
                        sum += J[k * d + i] * (j < n ? J[k * d + j] : y[k]);
                    rows[i * (n + 1) + j] = sum;
                }
            ks_eliminate(n, rows);
            for (ptrdiff_t i = 0; i < n; i++)
                x[i] = fmin(fmax(x[i] - rows[i * (n + 1) + n], s->low[i]), s->high[i]);
        }
        const double drift = ks_drift(step, model, n, x, y, NULL);
        const int is_better = trial == 0 || drift < least;
        for (ptrdiff_t i = 0; is_better && i < n; i++)
            best[i] = x[i];
        least = is_better ? drift : least;
        if (trial >= s->count)
            damping = is_better ? fmax(damping / 10, 1e-12) : damping * 10;
    }
    for (ptrdiff_t i = 0; i < n; i++)
        x[i] = best[i];
}

#endif
