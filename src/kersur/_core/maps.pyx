"""Evaluation through a map of a child's inputs, or of its outputs."""

import numpy as np

from .plans cimport Plan
from .primitives cimport KS_KIND, PANEL, ks_encoding, whole_vectors
from .runtime cimport simd


cdef class MapPlan(Plan):
    """It takes points in the same blocks as its child, and has `room` before its scratch."""

    cdef Plan child
    cdef Py_ssize_t room[2]  # without and with the Jacobian

    def __init__(self, Py_ssize_t d, Plan child):
        super().__init__(d, child.q, None)
        child.prepare_points()
        self.child, self.value_ns, self.slope_ns = child, child.value_ns, child.slope_ns
        self.take_blocks_like(child)

    cdef Py_ssize_t scratch_size(self, bint jacobian) noexcept nogil:
        return self.room[jacobian] + self.child.scratch_size(jacobian)

    cdef Py_ssize_t block_scratch_size(self) noexcept nogil:
        return PANEL * self.room[False] + self.child.block_scratch_size()


cdef class InputWarpPlan(MapPlan):
    cdef const double[:, ::1] warps

    def __init__(self, warps, Plan child):
        super().__init__(child.d, child)
        self.warps, self.room = warps, [whole_vectors(self.d), whole_vectors(2 * self.d)]
        self.value_ns += 10 * self.d

    cdef void at_point(
        self, const double *x, double *out, double *jacobian, double *u
    ) noexcept nogil:
        cdef Py_ssize_t c, j, d = self.d
        cdef double *stretch = u + d if jacobian else NULL
        simd.warp_inputs(&self.warps[0, 0], d, 1, x, u, stretch)
        self.child.at_point(u, out, jacobian, u + self.room[jacobian != NULL])
        self.child.finish(u, out, jacobian)
        for c in range(self.q if jacobian else 0):
            for j in range(d):
                jacobian[c * d + j] *= stretch[j]

    cdef void at_points(
        self, const double *X, Py_ssize_t m, double *out, double *U
    ) noexcept nogil:
        simd.warp_inputs(&self.warps[0, 0], self.d, m, X, U, NULL)
        self.child.at_points(U, m, out, U + PANEL * self.d)
        self.finish_points(X, m, out)


cdef class InputEncodingPlan(MapPlan):
    """A point that is not finite stays so when it is encoded, and the child gives it NaN."""

    cdef ks_encoding encoding
    cdef const Py_ssize_t[::1] levels
    cdef const double[::1] periods, codes

    def __init__(self, tables, Plan child):
        self.levels, self.periods, self.codes = tables
        super().__init__(len(self.levels), child)
        self.encoding = ks_encoding(
            self.d, child.d, &self.levels[0], &self.periods[0], &self.codes[0])
        self.room = [whole_vectors(child.d), whole_vectors(child.d * (1 + self.q))]
        self.value_ns, self.slope_ns = child.value_ns + child.d, child.slope_ns * child.d / self.d
        self.takes_blocks = True

    cdef bint accepts(self, const double *X, Py_ssize_t m) noexcept:
        return simd.has_known_codes(&self.encoding, m, X)

    cdef void at_point(
        self, const double *x, double *out, double *jacobian, double *u
    ) noexcept nogil:
        cdef double *slopes = u + self.child.d if jacobian else NULL
        simd.encode_inputs(&self.encoding, 1, x, u)
        self.child.at_point(u, out, slopes, u + self.room[jacobian != NULL])
        self.child.finish(u, out, slopes)
        if jacobian:
            simd.decode_slopes(&self.encoding, self.q, u, slopes, jacobian)

    cdef void at_points(
        self, const double *X, Py_ssize_t m, double *out, double *U
    ) noexcept nogil:
        simd.encode_inputs(&self.encoding, m, X, U)
        self.child.at_points(U, m, out, U + PANEL * self.child.d)


cdef class OutputMapPlan(MapPlan):
    """Subclasses give `apply`, which works in place. A Jacobian is for one point."""

    cdef bint accepts(self, const double *X, Py_ssize_t m) noexcept:
        return self.child.accepts(X, m)

    cdef void apply(self, Py_ssize_t m, double *out, double *jacobian) noexcept nogil:
        pass

    cdef void at_point(
        self, const double *x, double *out, double *jacobian, double *scratch
    ) noexcept nogil:
        self.child.at_point(x, out, jacobian, scratch)
        self.child.finish(x, out, jacobian)
        self.apply(1, out, jacobian)

    cdef void finish(self, const double *x, double *out, double *jacobian) noexcept nogil:
        pass

    cdef void at_points(
        self, const double *X, Py_ssize_t m, double *out, double *scratch
    ) noexcept nogil:
        self.child.at_points(X, m, out, scratch)
        self.apply(m, out, NULL)


cdef spans(positions):
    """Cover these rising positions, and bridge the gaps that the widest vector would."""
    pieces = np.split(positions, 1 + np.flatnonzero(np.diff(positions) > 8))
    found = [(piece[0], piece[len(piece) - 1] + 1 - piece[0]) for piece in pieces if len(piece)]
    return np.array(found, np.intp).reshape(-1, 2)


cdef class OutputWarpPlan(OutputMapPlan):
    cdef const double[:, ::1] warps
    cdef const Py_ssize_t[:, ::1] warped_spans  # the first output of each, and its length

    def __init__(self, warps, Plan child):
        super().__init__(child.d, child)
        self.warps, self.warped_spans = warps, spans(np.flatnonzero(warps[:, KS_KIND]))
        self.value_ns += 10 * np.count_nonzero(warps[:, KS_KIND])

    cdef void apply(self, Py_ssize_t m, double *out, double *jacobian) noexcept nogil:
        cdef Py_ssize_t i, span, first
        if m > self.q:
            simd.unwarp_outputs(&self.warps[0, 0], self.d, self.q, m, out, jacobian)
            return
        # A field may have warps on a few of thousands of outputs.
        for span in range(self.warped_spans.shape[0]):
            first = self.warped_spans[span, 0]
            for i in range(m):
                simd.unwarp_outputs(&self.warps[first, 0], self.d, self.warped_spans[span, 1], 1,
                                    out + i * self.q + first,
                                    jacobian + first * self.d if jacobian else NULL)


cdef class OutputBoundsPlan(OutputMapPlan):
    cdef const double[:, ::1] bounds  # shape (2, q)

    def __init__(self, bounds, Plan child):
        super().__init__(child.d, child)
        self.bounds, self.takes_blocks = bounds, True

    cdef void apply(self, Py_ssize_t m, double *out, double *jacobian) noexcept nogil:
        simd.clip_outputs(&self.bounds[0, 0], self.d, self.q, m, out, jacobian)
