/* Evaluation of a layered model: a centre's value is phi(|t|), where t is its matrix times the
 * features before it.
 *
 * The lanes hold the centres for one point, or run across a panel of points. Both sum in the order
 * of the features, so they give the same bits. */
#ifndef KERSUR_LAYERS_H
#define KERSUR_LAYERS_H

#include "product.h"
#include "profiles.h"

/* The most vectors that a padded number of centres is sure to fill. */
#define NARROW_GROUP (KS_MAX_LANES / LANES < GROUP ? KS_MAX_LANES / LANES : GROUP)

INLINE ptrdiff_t row_count(const ks_layer *layer) { return layer->rank * KS_PADDED(layer->count); }

/* phi(|t|), where the entries of t lie `step` apart. With `derive`, t becomes its gradient. */
INLINE void center_values(const ks_radial *k, double *t, ptrdiff_t rank, ptrdiff_t step,
                          double *values, const int derive, const int count)
{
    vec v[GROUP], slope[GROUP];
    EACH(u, count) v[u] = vzero();
    for (ptrdiff_t a = 0; a < rank; a++)
        EACH(u, count) {
            const vec entry = vload(t + a * step + u * LANES);
            v[u] = vfma(entry, entry, v[u]);
        }
    apply_profile(k, k->profile, v, derive ? slope : NULL, count);
    EACH(u, count) vstore(values + u * LANES, v[u]);
    for (ptrdiff_t a = 0; derive && a < rank; a++, t += step)
        EACH(u, count) vstore(t + u * LANES, vmul(slope[u], vload(t + u * LANES)));
}

INLINE void times_features(const ks_layer *layer, const double *features, double *t)
{
    const ptrdiff_t rows = row_count(layer);
    for (ptrdiff_t first = 0; first < rows; first += KS_PANEL)
        product(1, rows - first < KS_PANEL ? rows - first : KS_PANEL, layer->width, features, 0,
                layer->columns + first, rows, t + first, 0, 0, NULL);
}

/* Carries the derivatives of one output in a layer's values back to the features before them. */
INLINE void pull_back(const ks_layer *layer, const double *slopes, double *by_feature,
                      double *by_row)
{
    const ptrdiff_t rows = row_count(layer), padded = KS_PADDED(layer->count);
    for (ptrdiff_t first = 0; first < rows; first += padded)
        for (ptrdiff_t j = 0; j < padded; j += LANES)
            vstore(by_row + first + j,
                   vmul(vload(by_feature + layer->width + j), vload(slopes + first + j)));
    for (ptrdiff_t k = 1; k < layer->width; k++) {
        const double *column = layer->columns + k * rows;
        vec sums[NARROW_GROUP];
        EACH(u, NARROW_GROUP) sums[u] = vzero();
        for (ptrdiff_t i = 0; i < rows; i += NARROW_GROUP * LANES)
            EACH(u, NARROW_GROUP) {
                const ptrdiff_t at = i + u * LANES;
                sums[u] = vfma(vload(column + at), vload(by_row + at), sums[u]);
            }
        for (int u = 1; u < NARROW_GROUP; u++)
            sums[0] = vadd(sums[0], sums[u]);
        by_feature[k] += vsum(sums[0]);
    }
}

/* Scratch: twice the padded features, with 2 * KS_MAX_LANES more, and twice the rows. */
static void layers_at_point(const ks_layered *model, const double *x, double *out, double *jacobian,
                            double *scratch)
{
    const ks_layer *last = model->layers + model->depth;
    const ptrdiff_t d = model->d, room = KS_PADDED(last->width) + 2 * KS_MAX_LANES;
    double *features = scratch, *by_feature = features + room, *t = by_feature + room;
    features[0] = 1;
    for (ptrdiff_t j = 0; j < d; j++)
        features[1 + j] = (x[j] - model->shift[j]) * model->gamma[j];
    for (const ks_layer *layer = model->layers; layer < last; t += row_count(layer++)) {
        const ptrdiff_t padded = KS_PADDED(layer->count);
        times_features(layer, features, t);
        for (ptrdiff_t j = 0; j < padded; j += NARROW_GROUP * LANES)
            center_values(model->kernel, t + j, layer->rank, padded, features + layer->width + j, 1,
                          NARROW_GROUP);
    }
    for (ptrdiff_t first = 0; first < last->count; first += KS_PANEL)
        product(1, last->count - first < KS_PANEL ? last->count - first : KS_PANEL, last->width,
                features, 0, last->columns + first, row_count(last), out + first, 0, 0, NULL);
    for (ptrdiff_t c = 0; jacobian && c < last->count; c++) {
        const double *slopes = t;
        memcpy(by_feature, last->rows + c * KS_PADDED(last->width),
               (size_t)KS_PADDED(last->width) * sizeof(double));
        EACH(u, KS_MAX_LANES) by_feature[KS_PADDED(last->width) + u] = 0;
        for (ptrdiff_t level = model->depth - 1; level >= 0; level--) {
            slopes -= row_count(model->layers + level);
            pull_back(model->layers + level, slopes, by_feature, t);
        }
        for (ptrdiff_t j = 0; j < d; j++)
            jacobian[c * d + j] = by_feature[1 + j] * model->gamma[j];
    }
}

/* Appends a layer's values to the features of n points, which fill whole groups of vectors.
 * With `derive`, t keeps a panel for each row; without, it serves one block after another. */
INLINE void layer_across(const ks_radial *k, const ks_layer *layer, double *features, ptrdiff_t n,
                         double *t, const int derive)
{
    const ptrdiff_t padded = KS_PADDED(layer->count), length = KS_PADDED(layer->width);
    const ptrdiff_t step = (derive ? padded : KS_CENTER_BLOCK) * KS_PANEL;
    for (ptrdiff_t first = 0; first < layer->count; first += KS_CENTER_BLOCK) {
        const ptrdiff_t left = layer->count - first;
        const ptrdiff_t count = left < KS_CENTER_BLOCK ? left : KS_CENTER_BLOCK;
        double *block = t + (derive ? first * KS_PANEL : 0);
        double *values = features + (layer->width + first) * KS_PANEL;
        for (ptrdiff_t a = 0; a < layer->rank; a++)
            product(count, n, layer->width, layer->rows + (a * padded + first) * length, length,
                    features, KS_PANEL, block + a * step, KS_PANEL, 0, NULL);
        for (ptrdiff_t j = 0; j < count * KS_PANEL; j += KS_PANEL)
            for (ptrdiff_t i = j; i < j + n; i += GROUP * LANES)
                center_values(k, block + i, layer->rank, step, values + i, derive, GROUP);
    }
}

/* Scratch: a panel for each feature, and KS_CENTER_BLOCK panels times the highest rank. */
static void layers_at_points(const ks_layered *model, const double *X, ptrdiff_t m, double *out,
                             double *features)
{
    const ks_layer *last = model->layers + model->depth;
    const ptrdiff_t d = model->d, q = last->count, length = KS_PADDED(last->width);
    const ptrdiff_t n = (m + GROUP * LANES - 1) / (GROUP * LANES) * (GROUP * LANES);
    double *t = features + last->width * KS_PANEL;
    for (ptrdiff_t i = 0; i < n; i += LANES)
        vstore(features + i, vset(1));
    for (ptrdiff_t j = 0; j < d; j++) {
        double *z = features + (1 + j) * KS_PANEL;
        const vec shift = vset(model->shift[j]), gamma = vset(model->gamma[j]);
        for (ptrdiff_t i = 0; i < m; i++)
            z[i] = X[i * d + j];
        for (ptrdiff_t i = m; i < n; i++)
            z[i] = model->shift[j];
        for (ptrdiff_t i = 0; i < n; i += LANES)
            vstore(z + i, vmul(vsub(vload(z + i), shift), gamma));
    }
    for (const ks_layer *layer = model->layers; layer < last; layer++)
        layer_across(model->kernel, layer, features, n, t, 0);
    for (ptrdiff_t first = 0; first < q; first += KS_CENTER_BLOCK) {
        const ptrdiff_t count = q - first < KS_CENTER_BLOCK ? q - first : KS_CENTER_BLOCK;
        product(count, n, last->width, last->rows + first * length, length, features, KS_PANEL, t,
                KS_PANEL, 0, NULL);
        for (ptrdiff_t c = 0; c < count; c++)
            for (ptrdiff_t i = 0; i < m; i++)
                out[i * q + first + c] = t[c * KS_PANEL + i];
    }
}

#endif
