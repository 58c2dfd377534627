/* The Hessians of a model, by carrying jets through its tree.
 *
 * A program is a list of steps, which _models/curvature.py writes. A step starts with its kind, and
 * with the fields of `jet_step` as whole numbers. Each function here gets what follows those, and
 * returns where the next step begins. */
#ifndef KERSUR_CURVATURE_H
#define KERSUR_CURVATURE_H

#include "encoding.h"
#include "sums.h"
#include "term_jets.h"
#include "warps.h"

/* An input map leaves its n columns, then the derivative of each in its input, then the second. */
static inline const ptrdiff_t *warp_point(const ptrdiff_t *rest, const jet_step *s)
{
    const double *warp = s->numbers;
    double *u = s->target, *slopes = u + s->n, *bends = slopes + s->n;
    warp_inputs(warp, s->n, 1, s->source, u, slopes);
    for (ptrdiff_t k = 0; k < s->n; k++, warp += KS_WARP_COLUMNS) {
        const int is_bent = warp[KS_KIND] == KS_LOG &&
                            warp[KS_SIGN] * (s->source[k] - warp[KS_SHIFT]) >= warp[KS_KNEE];
        bends[k] = is_bent ? -slopes[k] * slopes[k] : 0;
    }
    return rest;
}

/* It makes `count` columns of the n inputs. Its numbers are their periods, and then all codes. */
static inline const ptrdiff_t *encode_point(const ptrdiff_t *levels, const jet_step *s)
{
    const ks_encoding e = {s->n, s->count, levels, s->numbers, s->numbers + s->n};
    double *u = s->target, *slopes = u + e.width, *bends = slopes + e.width;
    encode_inputs(&e, 1, s->source, u);
    for (ptrdiff_t j = 0, k = 0; j < e.d; j++) {
        const double rate = e.periods[j] > 0 ? KS_TURN / e.periods[j] : 0;
        for (ptrdiff_t own = 0; own < (levels[j] ? levels[j] : 1 + (rate > 0)); own++, k++) {
            slopes[k] = rate > 0 ? rate * (own ? u[k - 1] : -u[k + 1]) : !levels[j];
            bends[k] = -rate * rate * u[k];
        }
    }
    return levels + e.d;
}

static inline int is_finite_point(const double *x, ptrdiff_t n)
{
    double sum = 0;
    for (ptrdiff_t j = 0; j < n; j++)
        sum += x[j] - x[j];
    return sum == 0;
}

/* From jets in the columns of an input map to jets in its n inputs. It gets the place of the
 * columns, their number, and the input that each depends on. */
static inline const ptrdiff_t *chain_jets(const ptrdiff_t *rest, const jet_step *s, double *work)
{
    const ptrdiff_t d = s->n, n = rest[1], *inputs = rest + 2;
    const double *u = work + rest[0], *slopes = u + n, *bends = slopes + n;
    const double start = is_finite_point(u, n) ? 0 : NAN;
    for (ptrdiff_t c = 0; c < s->count; c++) {
        const double *inner = s->source + c * JET_STRIDE(n);
        double *jet = s->target + c * JET_STRIDE(d);
        for (ptrdiff_t k = 0; k < JET_STRIDE(d); k += LANES)
            vstore(jet + k, vset(start));
        jet[0] += inner[0];
        for (ptrdiff_t a = 0; a < n; a++) {
            const ptrdiff_t i = inputs[a];
            jet[1 + i] += slopes[a] * inner[1 + a];
            jet[SECOND(d, i, i)] += bends[a] * inner[1 + a];
            for (ptrdiff_t b = 0; b <= a; b++)
                jet[SECOND(d, i, inputs[b])] += (1 + (i == inputs[b] && a != b)) * slopes[a] *
                                                slopes[b] * inner[SECOND(n, a, b)];
        }
    }
    return inputs + n;
}

/* The source has room for one more jet, that of the constant 1. */
static inline const ptrdiff_t *expand_jets(const ptrdiff_t *rest, const jet_step *s)
{
    const ptrdiff_t size = JET_STRIDE(s->n), rows = rest[0];
    memset(s->source + (rows - 1) * size, 0, (size_t)size * sizeof(double));
    s->source[(rows - 1) * size] = 1;
    for (ptrdiff_t first = 0; first < size; first += KS_PANEL)
        product(s->count, size - first < KS_PANEL ? size - first : KS_PANEL, rows, s->numbers, rows,
                s->source + first, size, s->target + first, size, 0, NULL);
    return rest + 1;
}

static inline const ptrdiff_t *unwarp_jets(const ptrdiff_t *rest, const jet_step *s)
{
    const ptrdiff_t n = s->n;
    for (ptrdiff_t c = 0; c < s->count; c++) {
        const double *warp = s->numbers + c * KS_WARP_COLUMNS;
        double *jet = s->target + c * JET_STRIDE(n), slope = 1;
        const double v = jet[0], knee = warp[KS_KNEE];
        if (warp[KS_KIND] == KS_NO_WARP)
            continue;
        unwarp_outputs(warp, 1, 1, 1, jet, &slope);
        const double bend =
            warp[KS_KIND] == KS_LOG ? slope : v < knee ? 2 * slope / (2 * knee - v) : 0;
        for (ptrdiff_t a = 0, k = 1 + n; a < n; a++)
            for (ptrdiff_t b = 0; b <= a; b++, k++)
                jet[k] = slope * jet[k] + bend * jet[1 + a] * jet[1 + b];
        for (ptrdiff_t a = 0; a < n; a++)
            jet[1 + a] *= slope;
    }
    return rest;
}

static inline const ptrdiff_t *clip_jets(const ptrdiff_t *rest, const jet_step *s)
{
    for (ptrdiff_t c = 0; c < s->count; c++) {
        double *jet = s->target + c * JET_STRIDE(s->n);
        clip_outputs(s->numbers + 2 * c, JET_SIZE(s->n) - 1, 1, 1, jet, jet + 1);
    }
    return rest;
}

/* Returns where the next Hessians go. */
static inline double *store_hessians(const jet_step *s, double *hessian)
{
    const ptrdiff_t d = s->n;
    for (ptrdiff_t c = 0; c < s->count; c++, hessian += d * d) {
        const double *second = s->source + c * JET_STRIDE(d) + 1 + d;
        for (ptrdiff_t a = 0; a < d; a++)
            for (ptrdiff_t b = 0; b <= a; b++)
                hessian[a * d + b] = hessian[b * d + a] = *second++;
    }
    return hessian;
}

/* hessian[q][d][d] at one point. The program starts with d and q, and `work` with the point. */
static void hessian_at(const ptrdiff_t *program, const double *numbers, const double *x,
                       double *hessian, double *work)
{
    const ptrdiff_t d = program[0], *step = program + 2;
    const double *end = hessian + program[1] * d * d;
    for (ptrdiff_t j = 0; j < d; j++)
        work[j] = x[j];
    if (!is_finite_point(x, d))
        while (hessian < end)
            *hessian++ = NAN;
    while (hessian < end) {
        const jet_step s = {step[1], step[2], work + step[3], work + step[4], numbers + step[5]};
        const ptrdiff_t *rest = step + 6;
        switch (step[0]) {
        case KS_CLEAR:
            for (ptrdiff_t k = 0; k < s.count * JET_STRIDE(s.n); k += LANES)
                vstore(s.target + k, vzero());
            step = rest;
            break;
        case KS_KERNEL_SUM: step = add_kernel_sum(rest + 1, &s, numbers, work + rest[0]); break;
        case KS_POLYNOMIAL: step = add_polynomial(rest, &s); break;
        case KS_LAYERS: step = add_layers(rest + 1, &s, numbers, work + rest[0]); break;
        case KS_WARP: step = warp_point(rest, &s); break;
        case KS_ENCODE: step = encode_point(rest, &s); break;
        case KS_CHAIN: step = chain_jets(rest, &s, work); break;
        case KS_ADD:
            ks_add_outputs(s.count, rest, s.numbers, 1, JET_STRIDE(s.n), s.source, 0, s.target);
            step = rest + s.count;
            break;
        case KS_EXPAND: step = expand_jets(rest, &s); break;
        case KS_UNWARP: step = unwarp_jets(rest, &s); break;
        case KS_CLIP: step = clip_jets(rest, &s); break;
        default: hessian = store_hessians(&s, hessian), step = rest;
        }
    }
}

#endif
