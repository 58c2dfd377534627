/* The passes of an SMO step. A variable moves within its sign: up to 0 or the bound, or down. */
#include "simd.h"
#include "vec.h"

typedef struct {
    vec value, index, cursor;
} argmax;

INLINE argmax argmax_start(double lowest)
{
    static const double lanes[KS_MAX_LANES] = {0, 1, 2, 3, 4, 5, 6, 7};
    argmax best = {vset(lowest), vset(-1), vload(lanes)};
    return best;
}

INLINE void argmax_add(argmax *best, vec value)
{
    best->index = vselect(vless(best->value, value), best->cursor, best->index);
    best->value = vmax(value, best->value);
    best->cursor = vadd(best->cursor, vset(LANES));
}

INLINE ptrdiff_t argmax_finish(const argmax *best)
{
    vmask beaten = vless(best->value, vset(vlargest(best->value)));
    return (ptrdiff_t)-vlargest(vselect(beaten, vset(-INFINITY), vneg(best->index)));
}

/* The slope and the room of an upward move; negate residual and beta for a downward one. */
INLINE vec slope_up(vec residual, vec beta, vec epsilon)
{
    return vsub(residual, vselect(vless(beta, vzero()), vneg(epsilon), epsilon));
}

INLINE vec room_up(vec beta, vec bound)
{
    return vsub(vselect(vless(beta, vzero()), vzero(), bound), beta);
}

static void smo_update(const ks_smo_state *state, double step_i, const double *row_i, double step_j,
                       const double *row_j)
{
    double *residual = state->residual;
    for (ptrdiff_t i = 0, count = state->count; i < count; i += LANES) {
        vec r = vfnma(vset(step_i), vload(row_i + i), vload(residual + i));
        vstore(residual + i, vfnma(vset(step_j), vload(row_j + i), r));
    }
}

static ptrdiff_t smo_steepest(const ks_smo_state *state)
{
    const vec epsilon = vset(state->epsilon);
    argmax best = argmax_start(-INFINITY);
    for (ptrdiff_t i = 0; i < state->count; i += LANES) {
        const vec bound = vload(state->bound + i * state->bound_step);
        vec beta = vload(state->beta + i);
        vec slope = slope_up(vload(state->residual + i), beta, epsilon);
        argmax_add(&best, vselect(vless(beta, bound), slope, vset(-INFINITY)));
    }
    return argmax_finish(&best);
}

INLINE ptrdiff_t best_gain(const ks_smo_state *state, const ks_smo_partner *p, const int paired,
                           const int only_down)
{
    const vec epsilon = vset(state->epsilon);
    argmax best = argmax_start(0);
    for (ptrdiff_t i = 0; i < state->count; i += LANES) {
        const vec bound = vload(state->bound + i * state->bound_step);
        vec beta = vload(state->beta + i), residual = vload(state->residual + i);
        vec curvature = vload(state->diagonal + i);
        if (paired) {
            vec row = vload(p->row + i), lowest = vmul(curvature, vset(1e-12));
            residual = vfnma(vset(p->shift_row), row, vsub(residual, vset(p->shift)));
            curvature = vfma(row, vfma(row, vset(p->curve_row2), vset(p->curve_row)),
                             vadd(curvature, vset(p->curve)));
            curvature = vmax(curvature, lowest);
        }
        vec slope = slope_up(vneg(residual), vneg(beta), epsilon), room = room_up(vneg(beta), bound);
        if (!only_down) {
            vec up = slope_up(residual, beta, epsilon);
            room = vselect(vless(slope, up), room_up(beta, bound), room);
            slope = vmax(slope, up);
        }
        vec step = vmax(vmin(vmul(slope, vrough_inverse(curvature)), room), vzero());
        argmax_add(&best, vmul(step, vfnma(vmul(vset(0.5), curvature), step, slope)));
    }
    return argmax_finish(&best);
}

static ptrdiff_t smo_best_gain(const ks_smo_state *state, const ks_smo_partner *partner)
{
    if (!partner)
        return best_gain(state, NULL, 0, 0);
    return partner->only_down ? best_gain(state, partner, 1, 1) : best_gain(state, partner, 1, 0);
}
