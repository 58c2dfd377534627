/* Derivatives of a layered model in its own matrices, for one panel of points.
 *
 * The derivative in an entry is the product of two factors: one for its row, and the feature that
 * it multiplies. The scratch has a panel for each feature, then one for each row of all layers, and
 * then 2 * KS_PADDED(features) more. */
#include "layers.h"

/* Returns the panels of the last layer's rows, which it leaves to the caller. */
static double *forward(const ks_layered *model, const double *points, double *features)
{
    const ks_layer *last = model->layers + model->depth;
    double *t = features + last->width * KS_PANEL;
    for (int i = 0; i < KS_PANEL; i += LANES)
        vstore(features + i, vset(1));
    memcpy(features + KS_PANEL, points, (size_t)model->d * KS_PANEL * sizeof(double));
    for (const ks_layer *layer = model->layers; layer < last; t += row_count(layer++) * KS_PANEL)
        layer_across(model->kernel, layer, features, KS_PANEL, t, 1);
    return t;
}

/* From the factors of the last layer's rows in t, to those of all rows before them. */
static void backward(const ks_layered *model, double *t)
{
    const ks_layer *last = model->layers + model->depth;
    const ptrdiff_t first = 1 + model->d; /* the inputs depend on no matrix */
    double *by_feature = t + row_count(last) * KS_PANEL;
    for (const ks_layer *layer = last; layer > model->layers; layer--) {
        const ks_layer *below = layer - 1;
        const ptrdiff_t rows = row_count(layer), padded = KS_PADDED(layer->count);
        for (ptrdiff_t a = 0; a < layer->rank; a++)
            product(layer->width - first, KS_PANEL, layer->count,
                    layer->columns + first * rows + a * padded, rows, t + a * padded * KS_PANEL,
                    KS_PANEL, by_feature + first * KS_PANEL, KS_PANEL, layer < last || a > 0, NULL);
        t -= row_count(below) * KS_PANEL;
        const double *by_value = by_feature + below->width * KS_PANEL;
        for (ptrdiff_t a = 0; a < below->rank; a++) {
            double *slopes = t + a * KS_PADDED(below->count) * KS_PANEL;
            for (ptrdiff_t i = 0; i < below->count * KS_PANEL; i += LANES)
                vstore(slopes + i, vmul(vload(slopes + i), vload(by_value + i)));
        }
    }
}

/* Leaves the factors of the sum of the outputs times their `seeds` at the start of the scratch. */
static void layer_factors(const ks_layered *model, const double *points, const double *seeds,
                          double *scratch)
{
    double *t = forward(model, points, scratch);
    memcpy(t, seeds, (size_t)model->layers[model->depth].count * KS_PANEL * sizeof(double));
    backward(model, t);
}

/* Returns the weighted sum of squared errors, and adds half its gradient, laid out as the rows. */
static double layer_gradient(const ks_layered *model, const double *points, const double *targets,
                             const double *weights, double *gradient, double *features)
{
    const ks_layer *last = model->layers + model->depth;
    const ptrdiff_t stride = KS_PADDED(last->width);
    double *t = forward(model, points, features);
    double *by_point = t + (row_count(last) + stride) * KS_PANEL;
    vec sum = vzero();
    product(last->count, KS_PANEL, last->width, last->rows, stride, features, KS_PANEL, t, KS_PANEL,
            0, NULL);
    for (ptrdiff_t i = 0; i < last->count * KS_PANEL; i += LANES) {
        const vec error = vsub(vload(t + i), vload(targets + i));
        const vec weighted = vmul(error, vload(weights + i));
        sum = vfma(error, weighted, sum);
        vstore(t + i, weighted);
    }
    backward(model, t);
    for (int i = 0; i < KS_PANEL; i++) {
        EACH(u, KS_MAX_LANES) by_point[(i + 1) * stride - 1 - u] = 0;
        for (ptrdiff_t k = 0; k < last->width; k++)
            by_point[i * stride + k] = features[k * KS_PANEL + i];
    }
    t = features + last->width * KS_PANEL;
    for (const ks_layer *layer = model->layers; layer <= last; layer++) {
        const ptrdiff_t padded = KS_PADDED(layer->count), length = KS_PADDED(layer->width);
        const ptrdiff_t width = (layer->width + LANES - 1) / LANES * LANES;
        for (ptrdiff_t a = 0; a < layer->rank; a++) {
            for (ptrdiff_t k = 0; k < width; k += KS_PANEL)
                product(layer->count, width - k < KS_PANEL ? width - k : KS_PANEL, KS_PANEL, t,
                        KS_PANEL, by_point + k, stride, gradient + k, length, 1, NULL);
            t += padded * KS_PANEL;
            gradient += padded * length;
        }
    }
    return vsum(sum);
}
