/* The leaves of a model's tree. Each adds a jet in n variables for each of its outputs.
 *
 * A term is a list of whole numbers, some of which are places in `numbers`: see curvature.h. */
#ifndef KERSUR_TERM_JETS_H
#define KERSUR_TERM_JETS_H

#include "kernel_jets.h"
#include "product.h"

/* The jets of several outputs lie so far apart. */
#define JET_STRIDE(n) KS_PADDED(JET_SIZE(n))

/* A step works on `count` jets in n variables. The source of a leaf is the point. */
typedef struct {
    ptrdiff_t n, count;
    double *source, *target;
    const double *numbers;
} jet_step;

/* Adds a jet in the r variables A x to one in the n variables x. Most of A may be zero. */
static inline void add_mapped_jet(const double *A, ptrdiff_t r, ptrdiff_t n, const double *inner,
                                  double *jet, double *row)
{
    jet[0] += inner[0];
    for (ptrdiff_t a = 0; a < r; a++) {
        memset(row, 0, (size_t)n * sizeof(double));
        for (ptrdiff_t b = 0; b < r; b++) {
            const double entry = inner[b < a ? SECOND(r, a, b) : SECOND(r, b, a)];
            for (ptrdiff_t j = 0; j < n; j++)
                row[j] += entry * A[b * n + j];
        }
        for (ptrdiff_t i = 0; i < n; i++) {
            const double entry = A[a * n + i];
            jet[1 + i] += entry * inner[1 + a];
            for (ptrdiff_t j = 0; entry != 0 && j <= i; j++)
                jet[SECOND(n, i, j)] += entry * row[j];
        }
    }
}

/* The same for a square matrix that has only its diagonal. */
static inline void add_scaled_jet(const double *A, ptrdiff_t n, const double *inner, double *jet)
{
    jet[0] += inner[0];
    for (ptrdiff_t a = 0, k = 1 + n; a < n; a++) {
        const double scale = A[a * (n + 1)];
        jet[1 + a] += scale * inner[1 + a];
        for (ptrdiff_t b = 0; b <= a; b++, k++)
            jet[k] += scale * A[b * (n + 1)] * inner[k];
    }
}

/* Adds the dot product of `coef` with each of the jet's rows. Three at a time share its loads. */
static inline void add_weighted_rows(const double *coef, const double *rows, ptrdiff_t size,
                                     ptrdiff_t width, double *sums)
{
    ptrdiff_t k = 0;
    for (; k + 3 <= size; k += 3, rows += 3 * width) {
        vec sum[3] = {vzero(), vzero(), vzero()};
        ACROSS_ROW(i) EACH(u, 3) sum[u] = vfma(vload(coef + i), vload(rows + u * width + i), sum[u]);
        EACH(u, 3) sums[k + u] += vsum(sum[u]);
    }
    for (; k < size; k++, rows += width) {
        vec sum = vzero();
        ACROSS_ROW(i) sum = vfma(vload(coef + i), vload(rows + i), sum);
        sums[k] += vsum(sum);
    }
}

/* Adds the jet of u[c] times g to f. */
static inline void add_times_variable(ptrdiff_t r, const double *u, ptrdiff_t c, const double *g,
                                      double *f)
{
    for (ptrdiff_t k = 0; k < JET_SIZE(r); k++)
        f[k] += u[c] * g[k];
    f[1 + c] += g[0];
    for (ptrdiff_t a = 0; a < r; a++)
        f[a < c ? SECOND(r, c, a) : SECOND(r, a, c)] += (1 + (a == c)) * g[1 + a];
}

/* A kernel sum in u = A (x - origin) + shift. An output with 1 + r sums is their product with
 * (1, u), as the gradients of a Hermite expansion need. */
static inline const ptrdiff_t *add_kernel_sum(const ptrdiff_t *term, const jet_step *s,
                                              const double *numbers, double *u)
{
    const ptrdiff_t count = term[0], r = term[1], each = term[2], is_diagonal = term[5];
    const ptrdiff_t steps = term[6], n = s->n, q = s->count;
    const ptrdiff_t size = JET_SIZE(r), columns = q * each;
    const double *x = s->source, *A = s->numbers, *origin = A + r * n, *shift = origin + n;
    double *row = u + r, *inner = row + n, *sums = inner + each * size;
    double *stack = u + KS_PADDED(r + n + (each + columns) * size);
    for (ptrdiff_t a = 0; a < r; a++) {
        u[a] = shift[a];
        for (ptrdiff_t j = is_diagonal ? a : 0; j < (is_diagonal ? a + 1 : n); j++)
            u[a] += A[a * n + j] * (x[j] - origin[j]);
    }
    memset(sums, 0, (size_t)(columns * size) * sizeof(double));
    for (ptrdiff_t first = 0; first < count; first += KS_PANEL) {
        const ptrdiff_t width = count - first < KS_PANEL ? KS_PADDED(count - first) : KS_PANEL;
        kernel_jet(term + 7, steps, numbers, r, width, u, numbers + term[3] + first * r, stack);
        for (ptrdiff_t c = 0; c < columns; c++)
            add_weighted_rows(numbers + term[4] + first * columns + c * KS_PANEL, stack, size,
                              width, sums + c * size);
    }
    for (ptrdiff_t c = 0; c < q; c++, sums += each * size) {
        for (ptrdiff_t a = 1; a < each; a++)
            add_times_variable(r, u, a - 1, sums + a * size, sums);
        if (is_diagonal)
            add_scaled_jet(A, n, sums, s->target + c * JET_STRIDE(n));
        else
            add_mapped_jet(A, r, n, sums, s->target + c * JET_STRIDE(n), row);
    }
    return term + 7 + 4 * steps;
}

/* A monomial, after its derivatives in x[a] and x[b]. An index of -1 stands for none. */
static inline double monomial_derivative(const ptrdiff_t *powers, const double *shift,
                                         ptrdiff_t n, const double *x, ptrdiff_t a, ptrdiff_t b)
{
    const double *scale = shift + n;
    double value = 1;
    for (ptrdiff_t j = 0; j < n; j++) {
        ptrdiff_t power = powers[j];
        for (int times = (j == a) + (j == b); times; times--)
            value *= (double)power-- / scale[j];
        while (power-- > 0)
            value *= (x[j] - shift[j]) / scale[j];
    }
    return value;
}

static inline const ptrdiff_t *add_polynomial(const ptrdiff_t *term, const jet_step *s)
{
    const ptrdiff_t n = s->n, q = s->count, *powers = term + 1;
    const double *x = s->source, *shift = s->numbers, *coef = shift + 2 * n;
    double *jets = s->target;
    for (ptrdiff_t t = 0; t < term[0]; t++, powers += n, coef += q)
        for (ptrdiff_t a = -1; a < n; a++)
            for (ptrdiff_t b = -1; (a < 0 || powers[a]) && b <= a; b++) {
                const double value = monomial_derivative(powers, shift, n, x, a, b);
                for (ptrdiff_t c = 0; c < q; c++)
                    jets[c * JET_STRIDE(n) + (b < 0 ? 1 + a : SECOND(n, a, b))] += value * coef[c];
            }
    return powers;
}

/* The products of w, a and b, summed within each lane. */
static inline vec weighted_dot(const double *w, const double *a, const double *b, ptrdiff_t count)
{
    vec sum = vzero();
    for (ptrdiff_t i = 0; i < count; i += LANES)
        sum = vfma(vmul(vload(w + i), vload(a + i)), vload(b + i), sum);
    return sum;
}

/* What the pass forwards leaves of a layer. Each t = L f has 1 + n rows: itself and its slopes. */
typedef struct {
    ptrdiff_t count, rank, width, padded, rows;
    const double *columns;
    double *t, *along, *slope, *bend; /* `along` has t times each of its slopes, for each centre */
} layer_state;

/* `features` has 1 + n rows that lie `step` apart. Returns the scratch that is left. */
static inline double *layer_forward(layer_state *s, const double *profile, ptrdiff_t n,
                                    double *features, ptrdiff_t step, double *scratch)
{
    const ptrdiff_t padded = s->padded, rows = s->rows;
    double *r2 = scratch, *value = r2 + padded;
    s->slope = value + padded, s->bend = s->slope + padded, s->along = s->bend + padded;
    s->t = s->along + n * padded;
    for (ptrdiff_t first = 0; first < rows; first += KS_PANEL)
        product(1 + n, rows - first < KS_PANEL ? rows - first : KS_PANEL, s->width, features, step,
                s->columns + first, rows, s->t + first, rows, 0, NULL);
    for (ptrdiff_t a = 0; a <= n; a++)
        for (ptrdiff_t j = 0; j < padded; j += LANES) {
            vec sum = vzero();
            for (ptrdiff_t i = j; i < rows; i += padded)
                sum = vfma(vload(s->t + i), vload(s->t + a * rows + i), sum);
            vstore((a ? s->along + (a - 1) * padded : r2) + j, sum);
        }
    radial_derivatives(profile, r2, value, s->slope, s->bend, padded);
    memcpy(features + s->width, value, (size_t)padded * sizeof(double));
    for (ptrdiff_t a = 0; a < n; a++)
        for (ptrdiff_t j = 0; j < padded; j += LANES)
            vstore(features + (1 + a) * step + s->width + j,
                   vmul(vload(s->slope + j), vload(s->along + a * padded + j)));
    return s->t + (1 + n) * rows;
}

/* Each centre adds its own curvature, times the derivative of the output in its value. */
static inline void layer_backward(const layer_state *s, ptrdiff_t n, double *by_feature,
                                  double *jet, double *by_row)
{
    const ptrdiff_t padded = s->padded, rows = s->rows;
    double *by_bend = by_row + rows;
    for (ptrdiff_t j = 0; j < padded; j++) {
        const double effect = j < s->count ? by_feature[s->width + j] : 0;
        by_bend[j] = effect * s->bend[j];
        for (ptrdiff_t i = j; i < rows; i += padded)
            by_row[i] = effect * s->slope[j];
    }
    for (ptrdiff_t a = 0; a < n; a++)
        for (ptrdiff_t b = 0; b <= a; b++)
            jet[SECOND(n, a, b)] += vsum(
                vadd(weighted_dot(by_row, s->t + (1 + a) * rows, s->t + (1 + b) * rows, rows),
                     weighted_dot(by_bend, s->along + a * padded, s->along + b * padded, padded)));
    for (ptrdiff_t k = 1 + n; k < s->width; k++)
        by_feature[k] += vsum(weighted_dot(by_row, s->t, s->columns + k * rows, rows));
}

static inline const ptrdiff_t *add_layers(const ptrdiff_t *term, const jet_step *leaf,
                                          const double *numbers, double *features)
{
    const ptrdiff_t depth = term[0], width = term[1], step = KS_PADDED(width) + KS_MAX_LANES;
    const ptrdiff_t n = leaf->n, q = leaf->count;
    const double *x = leaf->source, *shift = leaf->numbers, *gamma = shift + n, *coef = gamma + n;
    double *jets = leaf->target;
    double *by_feature = features + (1 + n) * step, *scratch = by_feature + step;
    layer_state states[KS_MOST_LAYERS];
    memset(features, 0, (size_t)((1 + n) * step) * sizeof(double));
    features[0] = 1;
    for (ptrdiff_t j = 0; j < n; j++)
        features[1 + j] = (x[j] - shift[j]) * gamma[j], features[(1 + j) * (step + 1)] = gamma[j];
    for (ptrdiff_t level = 0; level < depth; level++) {
        const ptrdiff_t *own = term + 3 + 4 * level;
        layer_state *s = states + level;
        s->count = own[0], s->rank = own[1], s->width = own[2], s->columns = numbers + own[3];
        s->padded = KS_PADDED(s->count), s->rows = s->rank * s->padded;
        scratch = layer_forward(s, numbers + term[2], n, features, step, scratch);
    }
    for (ptrdiff_t c = 0; c < q; c++, coef += width, jets += JET_STRIDE(n)) {
        memset(by_feature, 0, (size_t)step * sizeof(double));
        memcpy(by_feature, coef, (size_t)width * sizeof(double));
        for (ptrdiff_t a = 0; a <= n; a++) {
            vec sum = vzero();
            for (ptrdiff_t k = 0; k < width; k += LANES)
                sum = vfma(vload(by_feature + k), vload(features + a * step + k), sum);
            jets[a] += vsum(sum);
        }
        for (ptrdiff_t level = depth - 1; level >= 0; level--)
            layer_backward(states + level, n, by_feature, jets, scratch);
    }
    return term + 3 + 4 * depth;
}

#endif
