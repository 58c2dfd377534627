"""Sequential minimal optimisation of ½βᵀAβ − yᵀβ + ε‖β‖₁ over |βᵢ| ≤ Cᵢ, with Σβ fixed or free.

The state is β and the residual y − Aβ. Within a step each variable keeps its sign, where the
objective is a plain quadratic, so zeros and bounds are met exactly.
"""

import numpy as np

from libc.math cimport NAN

from .primitives cimport ks_smo_partner, ks_smo_state
from .rows cimport RowCache
from .runtime cimport heed_interrupts, simd

from .runtime import pack


cdef struct Move:
    # A variable, the objective's downhill slope in it, and the ends of its segment.
    Py_ssize_t index
    double value, slope, curvature, low, high


cdef inline Move move_towards(const ks_smo_state *state, Py_ssize_t i, bint up) noexcept nogil:
    cdef double beta = state.beta[i], bound = state.bound[i * state.bound_step]
    if beta > 0 or (beta == 0 and up):
        return Move(i, beta, state.residual[i] - state.epsilon, state.diagonal[i], 0, bound)
    return Move(i, beta, state.residual[i] + state.epsilon, state.diagonal[i], -bound, 0)


cdef inline double best_value(const Move *move, double slope) noexcept nogil:
    if slope == 0:
        return move.value
    return min(max(move.value + slope / move.curvature, move.low), move.high)


cdef inline double gain(
    const Move *first, const Move *second, double coupling, double a, double b
) noexcept nogil:
    a -= first.value
    b -= second.value
    return (a * (first.slope - 0.5 * first.curvature * a - coupling * b)
            + b * (second.slope - 0.5 * second.curvature * b))


cdef (double, double) solve_in_box(
    const Move *first, const Move *second, double coupling
) noexcept nogil:
    """The exact minimum in two variables: inside their box, or else on one of its four edges."""
    cdef double a, b, value, best_a = best_value(first, first.slope), best_b = second.value
    cdef double best = gain(first, second, coupling, best_a, best_b)
    cdef double determinant = first.curvature * second.curvature - coupling * coupling
    cdef int edge
    if determinant > 1e-14 * first.curvature * second.curvature:
        a = first.value + (first.slope * second.curvature - second.slope * coupling) / determinant
        b = second.value + (second.slope * first.curvature - first.slope * coupling) / determinant
        if first.low <= a <= first.high and second.low <= b <= second.high:
            return a, b
    for edge in range(4):
        if edge < 2:
            a = first.high if edge else first.low
            b = best_value(second, second.slope - coupling * (a - first.value))
        else:
            b = second.high if edge == 3 else second.low
            a = best_value(first, first.slope - coupling * (b - second.value))
        value = gain(first, second, coupling, a, b)
        if value > best:
            best, best_a, best_b = value, a, b
    return best_a, best_b


cdef (double, double) solve_on_line(
    const Move *up, const Move *down, double coupling
) noexcept nogil:
    """The exact minimum when one variable gains what the other loses."""
    cdef double curvature = max(up.curvature + down.curvature - 2 * coupling, 0)
    cdef double room_up = up.high - up.value, room_down = down.value - down.low
    cdef double step = min((up.slope - down.slope) / curvature, room_up, room_down)
    if not step > 0:
        return up.value, down.value
    return (up.high if step == room_up else up.value + step,
            down.low if step == room_down else down.value - step)


cdef class SMO:
    cdef RowCache rows
    cdef double[::1] padded_beta, padded_residual, diagonal, bound
    cdef ks_smo_state state
    cdef bint offset, pairs
    cdef double work_ns
    cdef readonly object beta, residual

    def __init__(self, RowCache rows, diagonal, beta, residual, bound, double epsilon,
                 bint offset, bint pairs):
        self.rows, self.offset, self.pairs = rows, offset, pairs
        self.diagonal = pack(diagonal[:, None], 1).ravel()
        self.padded_beta = pack(beta[:, None], 0).ravel()
        self.padded_residual = pack(residual[:, None], NAN).ravel()
        self.beta = np.asarray(self.padded_beta)[:rows.n]
        self.residual = np.asarray(self.padded_residual)[:rows.n]
        self.bound = pack(np.reshape(bound, (-1, 1)), np.max(bound)).ravel()
        self.state = ks_smo_state(&self.padded_residual[0], &self.padded_beta[0], &self.diagonal[0],
                                  &self.bound[0], rows.n, np.ndim(bound), epsilon)

    cdef Py_ssize_t partner(
        self, const Move *first, const double *row, Move *second
    ) noexcept nogil:
        """Choose the second index by its gain, given how the first one will answer its move."""
        cdef ks_smo_partner view = ks_smo_partner(row, 0, 0, 0, 0, 0, self.offset)
        cdef double alone
        if self.offset:
            view.shift, view.curve, view.curve_row = first.slope, first.curvature, -2
        else:
            alone = best_value(first, first.slope)
            view.shift_row = alone - first.value
            if first.low < alone < first.high:
                view.curve_row2 = -1 / first.curvature
        # The first index can't be its own partner.
        cdef double own = self.state.residual[first.index]
        self.state.residual[first.index] = NAN
        cdef Py_ssize_t j = simd.smo_best_gain(&self.state, &view)
        self.state.residual[first.index] = own
        if j >= 0:
            second[0] = self.downhill(j, view.shift_row * row[j], self.offset)
        return j

    cdef inline Move downhill(self, Py_ssize_t i, double shift, bint only_down) noexcept nogil:
        return move_towards(&self.state, i, not only_down and self.state.residual[i] > shift)

    cdef int step(self) except -1 nogil:
        """Return 0 if no move gains anything."""
        cdef Move first, second
        cdef double new_first, new_second
        cdef Py_ssize_t i = (
            simd.smo_steepest(&self.state) if self.offset
            else simd.smo_best_gain(&self.state, NULL))
        if i < 0:
            return 0
        first = move_towards(&self.state, i, True) if self.offset else self.downhill(i, 0, False)
        cdef const double *row_i = self.rows.borrow(i, &self.work_ns)
        cdef const double *row_j = row_i
        try:
            if self.pairs and self.partner(&first, row_i, &second) >= 0:
                row_j = self.rows.borrow(second.index, &self.work_ns)
                if self.offset:
                    new_first, new_second = solve_on_line(&first, &second, row_i[second.index])
                else:
                    new_first, new_second = solve_in_box(&first, &second, row_i[second.index])
                self.padded_beta[second.index] = new_second
            elif self.offset:
                return 0
            else:
                new_first = best_value(&first, first.slope)
                new_second = second.value = 0
            self.padded_beta[i] = new_first
            simd.smo_update(
                &self.state, new_first - first.value, row_i, new_second - second.value, row_j)
            return new_first != first.value or new_second != second.value
        finally:
            self.rows.give_back(row_i)
            if row_j != row_i:
                self.rows.give_back(row_j)

    def run(self, Py_ssize_t steps):
        """Take up to `steps` steps and return how many; fewer means that no move gains anything."""
        cdef Py_ssize_t taken = 0
        with nogil:
            while taken < steps and self.step():
                taken += 1
                heed_interrupts(&self.work_ns, 100 + 2 * self.rows.n)
        return taken
