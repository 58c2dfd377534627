/* Checks each version of the primitives against plain loops and the C library. It needs no Python,
 * so that it can run under an emulator. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "simd.h"

enum { D = 3, Q = 2, ROOM = 3 * KS_PANEL };

static const ks_simd *simd;
static int checks, failures;

static double uniform(void) { return rand() / (RAND_MAX + 1.0); }

static void fill(double *values, int count)
{
    while (count--)
        values[count] = uniform();
}

static void expect(const char *what, long double actual, long double wanted, long double tolerance)
{
    checks++;
    if (!(fabsl(actual - wanted) <= tolerance) && failures++ < 10)
        printf("%s: %.17Lg, not %.17Lg\n", what, actual, wanted);
}

static double at(const double *panels, int rows, int point, int row)
{
    return panels[(point / KS_PANEL * rows + row) * KS_PANEL + point % KS_PANEL];
}

static double phi(const ks_radial *k, double r)
{
    switch (k->profile) {
    case KS_GAUSS: return exp(-r * r);
    case KS_MATERN: return (1 + r) * exp(-r);
    case KS_WENDLAND: return pow(fmax(1 - r, 0), 4) * (1 + 4 * r);
    case KS_IMQ: return pow(1 + r * r, k->exponent);
    case KS_THIN_PLATE: return r * r * log(r);
    case KS_CUBIC: return r * r * r;
    case KS_LINEAR_SPLINE: return -r;
    case KS_QUINTIC: return -pow(r, 5);
    default: return -sqrt(1 + r * r);
    }
}

static double value_at(const ks_radial *k, const double *centers, int point, const double *x)
{
    double r2 = 0;
    for (int j = 0; j < D; j++)
        r2 += pow(k->gamma[j] * (x[j] - at(centers, D, point, j)), 2);
    return phi(k, sqrt(r2));
}

static double sum_at(const ks_radial *k, const ks_terms *terms, const double *x, int c)
{
    double sum = 0;
    for (int i = 0; i < terms->count; i++)
        sum += at(terms->coef, Q, i, c) * value_at(k, terms->centers, i, x);
    return sum;
}

static void check_exp(void)
{
    ks_radial gauss = {.profile = KS_GAUSS};
    double x[KS_PANEL], y[KS_PANEL];
    for (int round = 0; round < 600; round++) {
        for (int i = 0; i < KS_PANEL; i++)
            y[i] = x[i] = uniform() * (round % 2 ? 760 : 2);
        simd->profile(&gauss, y, KS_PANEL);
        for (int i = 0; i < KS_PANEL; i++)
            expect("exp", y[i], expl(-x[i]), 2 * (nextafter(y[i], 2) - y[i]));
    }
}

static void check_radial(ks_radial k, int count)
{
    static const ptrdiff_t columns[D] = {0, 1, 2};
    static const double gamma[D] = {0.7, 1.3, 1.1};
    double centers[D * ROOM], coef[Q * ROOM] = {0}, x[D], row[ROOM];
    double value[Q], again[Q], jacobian[Q * D], scratch[Q * (D + 1) * KS_MAX_LANES];
    ks_terms terms = {centers, coef, count, D, Q};
    k.dims = D, k.columns = columns, k.gamma = gamma;
    fill(centers, D * ROOM), fill(x, D);
    for (int i = 0; i < count * Q; i++)
        coef[(i / Q / KS_PANEL * Q + i % Q) * KS_PANEL + i / Q % KS_PANEL] = uniform();
    simd->radial_row(&k, x, centers, D, count, row, NULL);
    simd->radial_sum(&k, &terms, x, value, scratch);
    double X[(KS_PANEL + 1) * D], batch[(KS_PANEL + 1) * Q], room[(D + Q * KS_MAX_LANES) * KS_PANEL];
    fill(X, (KS_PANEL + 1) * D);
    simd->radial_sums(&k, &terms, X, KS_PANEL + 1, batch, room);
    for (int i = 0; i < (KS_PANEL + 1) * Q; i += 5)
        expect("sums", batch[i], sum_at(&k, &terms, X + i / Q * D, i % Q), 1e-12);
    simd->radial_sum_jacobian(&k, &terms, x, again, jacobian, scratch);
    for (int i = 0; i < count; i++)
        expect("row", row[i], value_at(&k, centers, i, x), 1e-14 * fmax(1, fabs(row[i])));
    for (int c = 0; c < Q; c++) {
        expect("sum", value[c], sum_at(&k, &terms, x, c), 1e-12);
        expect("sum with jacobian", again[c], value[c], 0);
        for (int j = 0; j < D; j++) {
            double up[D] = {x[0], x[1], x[2]}, down[D] = {x[0], x[1], x[2]};
            up[j] += 1e-6, down[j] -= 1e-6;
            double slope = (sum_at(&k, &terms, up, c) - sum_at(&k, &terms, down, c)) / 2e-6;
            expect("jacobian", jacobian[c * D + j], slope, 1e-6);
        }
    }
}

static void check_product(int m, int n)
{
    enum { K = 5, M = 9 };
    double a[M * K], b[K * KS_PANEL], c[M * KS_PANEL], before[M * KS_PANEL];
    fill(a, M * K), fill(b, K * KS_PANEL);
    for (int i = 0; i < M * KS_PANEL; i++)
        c[i] = before[i] = uniform();
    simd->product(m, n, K, a, K, b, KS_PANEL, c, KS_PANEL, 1, b);
    for (int i = 0; i < M; i++)
        for (int j = 0; j < KS_PANEL; j++) {
            double sum = before[i * KS_PANEL + j];
            for (int k = 0; i < m && j < n && k < K; k++)
                sum += a[i * K + k] * b[k * KS_PANEL + j];
            expect("product", c[i * KS_PANEL + j], sum, 1e-14);
        }
}

static void check_greedy(void)
{
    double power2[KS_PANEL], residual[KS_PANEL], lowest[KS_PANEL] = {INFINITY}, column[KS_PANEL];
    double basis[KS_PANEL], score[KS_PANEL], largest[3], coef = 0.25, top = 0;
    ks_greedy_panel panel = {power2, residual, lowest, 1};
    fill(column, KS_PANEL);
    for (int i = 0; i < KS_PANEL; i++)
        power2[i] = residual[i] = 1;
    simd->greedy_update(&panel, column, 0.5, &coef, basis);
    simd->greedy_score(&panel, INFINITY, 1, 0, score, largest);
    for (int i = 1; i < KS_PANEL; i++) {
        double v = column[i] / 2, wanted = pow(1 - coef * v, 2) / (1 - v * v);
        expect("greedy score", score[i], wanted, 1e-14);
        top = fmax(top, wanted);
    }
    expect("largest score", largest[0], top, 1e-14);
    expect("chosen point", score[0] == -INFINITY, 1, 0);
}

static void check_smo(void)
{
    double residual[KS_PANEL] = {0}, beta[KS_PANEL] = {0}, ones[KS_PANEL], row[KS_PANEL];
    double bound[KS_PANEL];
    ks_smo_state state = {residual, beta, ones, bound, KS_PANEL, 1, 0.01};
    int highest = 0, farthest = 0;
    fill(row, KS_PANEL);
    for (int i = 0; i < KS_PANEL; i++) {
        ones[i] = 1, bound[i] = 10;
        highest = row[i] > row[highest] ? i : highest;
        farthest = fabs(row[i] - 0.6) > fabs(row[farthest] - 0.6) ? i : farthest;
    }
    simd->smo_update(&state, -1, row, 0.6, ones);
    expect("steepest", simd->smo_steepest(&state), highest, 0);
    expect("best gain", simd->smo_best_gain(&state, NULL), farthest, 0);
}

static void check_all(void)
{
    const ks_radial kernels[] = {
        {.profile = KS_GAUSS},
        {.profile = KS_MATERN, .terms = 2, .value = {1, 1}, .slope = {-1}},
        {.profile = KS_WENDLAND, .exponent = 4, .terms = 2, .value = {1, 4}, .slope = {-20}},
        {.profile = KS_IMQ, .exponent = -0.5},
        {.profile = KS_IMQ, .exponent = -1.7},
        {.profile = KS_THIN_PLATE},
        {.profile = KS_CUBIC},
        {.profile = KS_LINEAR_SPLINE},
        {.profile = KS_QUINTIC},
        {.profile = KS_MULTIQUADRIC},
    };
    check_exp();
    for (size_t i = 0; i < sizeof kernels / sizeof *kernels; i++)
        for (int count = 1; count <= 130; count++)
            check_radial(kernels[i], count);
    for (int m = 1; m <= 9; m++)
        for (int n = 1; n <= KS_PANEL; n++)
            check_product(m, n);
    for (int round = 0; round < 20; round++)
        check_greedy(), check_smo();
    printf("%s: %d checks, %d wrong\n", simd->name, checks, failures);
}

int main(void)
{
    for (int rank = 0; (simd = ks_supported(rank)); rank++)
        checks = 0, check_all();
    return failures != 0;
}
