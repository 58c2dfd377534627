/* The passes of a greedy step over one panel. */
#include "profiles.h"
#include "simd.h"

static void greedy_update(const ks_greedy_panel *panel, const double *column, double scale,
                          const double *coef, double *basis)
{
    const vec negligible = vset(0x1p-400 / scale);
    for (int i = 0; i < KS_PANEL; i += GROUP * LANES) {
        vec v[GROUP];
        EACH(u, GROUP) {
            double *power2 = panel->power2 + i + u * LANES;
            v[u] = vmul(vload(column + i + u * LANES), vset(scale));
            /* Dropping what can't matter keeps slow subnormal products out of later passes. */
            v[u] = vselect(vless(vmax(v[u], vneg(v[u])), negligible), vzero(), v[u]);
            vstore(basis + i + u * LANES, v[u]);
            vstore(power2, vfnma(v[u], v[u], vload(power2)));
        }
        for (ptrdiff_t c = 0; c < panel->q; c++) {
            double *residual = panel->residual + c * KS_PANEL + i;
            vec factor = vset(coef[c]);
            EACH(u, GROUP)
                vstore(residual + u * LANES, vfnma(factor, v[u], vload(residual + u * LANES)));
        }
    }
}

INLINE vec rule_score(double beta, vec residual2, vec power2)
{
    if (beta == 1)
        return residual2;
    if (beta == 0)
        return power2;
    if (beta == 0.5)
        return vmul(residual2, power2);
    power2 = vmax(power2, vset(TINY));
    if (beta == INFINITY)
        return vdiv(residual2, power2);
    return vfma(vset(1 / beta - 1), vlog(power2), vlog(vmax(residual2, vset(TINY))));
}

static void greedy_score(const ks_greedy_panel *panel, double beta, double floor_factor,
                         double min_power2, double *score, double *largest)
{
    const vec never = vset(-INFINITY);
    vec top_score = never, top_residual = vzero(), top_power = vzero();
    for (int i = 0; i < KS_PANEL; i += GROUP * LANES) {
        vec residual2[GROUP];
        EACH(u, GROUP) residual2[u] = vzero();
        for (ptrdiff_t c = 0; c < panel->q; c++)
            EACH(u, GROUP) {
                vec r = vload(panel->residual + c * KS_PANEL + i + u * LANES);
                residual2[u] = vfma(r, r, residual2[u]);
            }
        EACH(u, GROUP) {
            vec power2 = vload(panel->power2 + i + u * LANES);
            vec floor = vload(panel->floor + i + u * LANES);
            vmask in_run = vless(floor, vset(INFINITY));
            vec lowest = vmax(vset(min_power2), vmul(floor, vset(floor_factor)));
            vec s = vselect(vless(lowest, power2), rule_score(beta, residual2[u], power2), never);
            vstore(score + i + u * LANES, s);
            top_score = vmax(s, top_score);
            top_residual = vselect(in_run, vmax(residual2[u], top_residual), top_residual);
            top_power = vselect(in_run, vmax(power2, top_power), top_power);
        }
    }
    largest[0] = vlargest(top_score);
    largest[1] = vlargest(top_residual);
    largest[2] = vlargest(top_power);
}
