"""The linear map of a matrix gamma, and evaluation through it."""

import numpy as np

from .plans cimport Plan
from .primitives cimport MAX_LANES, PANEL, ceil_div
from .runtime cimport simd


cdef enum:
    BLOCK_ROWS = 4096


cdef class LinearMap:
    """x ↦ matrix · (x − origin), after x itself if it `keeps_inputs`."""

    def __init__(self, origin, matrix, bint keeps_inputs):
        rank, self.d = matrix.shape
        self.origin, self.matrix = origin, np.ascontiguousarray(matrix)
        self.transposed = np.pad(self.matrix.T, [(0, 0), (0, -rank % MAX_LANES)]).copy()
        self.kept = self.d * keeps_inputs
        self.width = self.kept + rank
        self.room = ceil_div(self.width + self.d, MAX_LANES) * MAX_LANES + MAX_LANES

    cdef void at_point(self, const double *x, double *u) noexcept nogil:
        """Fills u[:width], and works in the rest of u[:room]."""
        cdef Py_ssize_t j, padded = self.transposed.shape[1]
        cdef double *shifted = u + self.kept + padded
        for j in range(self.d):
            shifted[j] = x[j] - self.origin[j]
        for j in range(self.kept):
            u[j] = x[j]
        for j in range(ceil_div(padded, PANEL)):
            simd.product(
                1, min(PANEL, padded - j * PANEL), self.d, shifted, 0,
                &self.transposed[0, j * PANEL], padded, u + self.kept + j * PANEL, 0, False, NULL)

    cdef void at_points(
        self, const double *X, Py_ssize_t m, double *U, double *shifted
    ) noexcept nogil:
        """Fills m rows of U, and works in m · d entries of `shifted`."""
        cdef Py_ssize_t i, j, rank = self.width - self.kept
        for i in range(m):
            for j in range(self.d):
                shifted[i * self.d + j] = X[i * self.d + j] - self.origin[j]
            for j in range(self.kept):
                U[i * self.width + j] = X[i * self.d + j]
        for j in range(ceil_div(rank, PANEL)):
            simd.product(
                m, min(PANEL, rank - j * PANEL), self.d, shifted, self.d,
                &self.transposed[0, j * PANEL], self.transposed.shape[1],
                U + self.kept + j * PANEL, self.width, False, NULL)

    cdef void pull_back(self, const double *gradient, double *out) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef const double *row
        for j in range(self.d):
            out[j] = gradient[j] if self.kept else 0
        for i in range(self.width - self.kept):
            row = &self.matrix[i, 0]
            for j in range(self.d):
                out[j] += gradient[self.kept + i] * row[j]

    def apply(self, const double[:, ::1] X):
        cdef double[:, ::1] out = np.empty((X.shape[0], self.width))
        cdef double[::1] shifted = np.empty(min(PANEL, X.shape[0]) * self.d)
        cdef Py_ssize_t block, top
        with nogil:
            for block in range(ceil_div(X.shape[0], PANEL)):
                top = block * PANEL
                self.at_points(&X[top, 0], min(PANEL, X.shape[0] - top), &out[top, 0], &shifted[0])
        return np.asarray(out)


cdef class MappedPlan(Plan):
    """Another plan at the mapped point, plus a polynomial of the point itself."""

    cdef LinearMap map
    cdef Plan inner

    def __init__(self, LinearMap map, Plan inner, tail):
        super().__init__(map.d, inner.q, tail)
        self.map, self.inner, self.takes_blocks = map, inner, inner.takes_blocks
        self.value_ns = inner.value_ns + 0.1 * map.d * map.width
        self.slope_ns = inner.slope_ns + 0.3 * self.q * map.width

    cdef int run(self, const double *X, Py_ssize_t m, double *out, double *jacobian) except -1:
        if jacobian or not self.inner.uses_tiles(m):
            return Plan.run(self, X, m, out, jacobian)
        cdef const double[:, ::1] U
        cdef Py_ssize_t block, first, rows
        for block in range(ceil_div(m, BLOCK_ROWS)):
            first = block * BLOCK_ROWS
            rows = min(BLOCK_ROWS, m - first)
            U = self.map.apply(<const double[:rows, :self.d]>(X + first * self.d))
            self.inner.run(&U[0, 0], rows, out + first * self.q, NULL)
            self.finish_points(X + first * self.d, rows, out + first * self.q)
        return 0

    cdef int prepare_points(self) except -1:
        return self.inner.prepare_points()

    cdef Py_ssize_t scratch_size(self, bint jacobian) noexcept nogil:
        return self.own_room(jacobian) + self.inner.scratch_size(jacobian)

    cdef inline Py_ssize_t own_room(self, bint jacobian) noexcept nogil:
        return self.map.room + ceil_div(jacobian * self.q * self.map.width, MAX_LANES) * MAX_LANES

    cdef void at_point(
        self, const double *x, double *out, double *jacobian, double *scratch
    ) noexcept nogil:
        cdef double *slopes = scratch + self.map.room if jacobian else NULL
        cdef Py_ssize_t c
        self.map.at_point(x, scratch)
        self.inner.at_point(scratch, out, slopes, scratch + self.own_room(jacobian != NULL))
        for c in range(self.q if jacobian else 0):
            self.map.pull_back(slopes + c * self.map.width, jacobian + c * self.d)

    cdef Py_ssize_t block_scratch_size(self) noexcept nogil:
        return PANEL * self.map.width + max(PANEL * self.d, self.inner.block_scratch_size())

    cdef void at_points(
        self, const double *X, Py_ssize_t m, double *out, double *U
    ) noexcept nogil:
        cdef double *scratch = U + PANEL * self.map.width
        self.map.at_points(X, m, U, scratch)
        self.inner.at_points(U, m, out, scratch)
        self.finish_points(X, m, out)
