"""Evaluation of linear combinations of other plans: a weighted sum, or a basis."""

import numpy as np

from libc.string cimport memset

from .formulas cimport ks_add_outputs
from .plans cimport Plan
from .primitives cimport PANEL, ks_rows, whole_vectors
from .runtime cimport simd

from .plans import pack_outputs


cdef enum:
    # So many points share a pass over a basis, as the matrix product's tiles take them.
    TILE_ROWS = 6
    # So many results stay in the first cache, for any output map that follows.
    CACHED_RESULTS = 4096


cdef class SumPlan(Plan):
    """The children's outputs in turn, times their `weights`, add to the outputs `targets`."""

    cdef list children
    cdef const size_t[::1] addresses  # of the children, for use without the GIL
    cdef const Py_ssize_t[::1] targets
    cdef const double[::1] weights
    cdef Py_ssize_t widest, block_scratch
    cdef Py_ssize_t point_scratch[2]  # without and with the Jacobian

    def __init__(self, children, targets, weights):
        cdef Plan child = children[0]
        super().__init__(child.d, targets.max() + 1, None)
        self.children, self.targets, self.weights = list(children), targets, weights
        self.addresses = np.array([<size_t><void *>each for each in self.children], np.uintp)
        for child in self.children:
            child.prepare_points()
            self.take_blocks_like(child)
            self.value_ns += child.value_ns + 20
            self.slope_ns += child.slope_ns
            self.widest = max(self.widest, child.q)
            self.block_scratch = max(self.block_scratch, child.block_scratch_size())
            for jacobian in range(2):
                self.point_scratch[jacobian] = max(
                    self.point_scratch[jacobian], child.scratch_size(jacobian))

    cdef bint accepts(self, const double *X, Py_ssize_t m) noexcept:
        cdef Py_ssize_t index
        for index in range(self.addresses.shape[0]):
            if not (<Plan><void *>self.addresses[index]).accepts(X, m):
                return False
        return True

    cdef inline Py_ssize_t room(self, bint jacobian) noexcept nogil:
        return whole_vectors(self.widest * (1 + jacobian * self.d))

    cdef Py_ssize_t scratch_size(self, bint jacobian) noexcept nogil:
        return self.room(jacobian) + self.point_scratch[jacobian]

    cdef void at_point(
        self, const double *x, double *out, double *jacobian, double *values
    ) noexcept nogil:
        cdef Py_ssize_t index, count, first = 0
        cdef double *slopes = values + self.widest if jacobian else NULL
        cdef void *child
        memset(out, 0, self.q * sizeof(double))
        if jacobian:
            memset(jacobian, 0, self.q * self.d * sizeof(double))
        for index in range(self.addresses.shape[0]):
            child = <void *>self.addresses[index]
            (<Plan>child).at_point(x, values, slopes, values + self.room(jacobian != NULL))
            (<Plan>child).finish(x, values, slopes)
            count = (<Plan>child).q
            ks_add_outputs(
                count, &self.targets[first], &self.weights[first], 1, 1, values, self.q, out)
            if jacobian:
                ks_add_outputs(count, &self.targets[first], &self.weights[first], 1, self.d,
                               slopes, self.q, jacobian)
            first += count

    cdef void finish(self, const double *x, double *out, double *jacobian) noexcept nogil:
        pass

    cdef Py_ssize_t block_scratch_size(self) noexcept nogil:
        return whole_vectors(self.block_rows * self.widest) + self.block_scratch

    cdef void at_points(
        self, const double *X, Py_ssize_t m, double *out, double *values
    ) noexcept nogil:
        cdef Py_ssize_t index, first = 0
        cdef void *child
        memset(out, 0, m * self.q * sizeof(double))
        for index in range(self.addresses.shape[0]):
            child = <void *>self.addresses[index]
            (<Plan>child).at_points(X, m, values, values + whole_vectors(m * self.widest))
            ks_add_outputs((<Plan>child).q, &self.targets[first], &self.weights[first], m, 1,
                           values, self.q, out)
            first += (<Plan>child).q


cdef class BasisPlan(Plan):
    """The child's outputs times the rows of `matrix`, plus its last row."""

    cdef Plan child
    cdef const double[:, :, ::1] panels
    cdef ks_rows matrix

    def __init__(self, matrix, Plan child):
        super().__init__(child.d, matrix.shape[1], None)
        child.prepare_points()
        self.child, self.panels = child, pack_outputs(matrix)
        self.matrix = ks_rows(&self.panels[0, 0, 0], len(matrix), self.d, self.q)
        self.value_ns = child.value_ns + self.q * (0.5 + 0.05 * child.q)
        self.slope_ns = child.slope_ns + self.q * (1 + 0.05 * child.q)
        self.take_blocks_like(child)
        self.takes_blocks, self.fewest_rows = True, min(self.fewest_rows, TILE_ROWS)
        if PANEL * self.q > CACHED_RESULTS:
            self.block_rows, self.fewest_rows = TILE_ROWS, 2

    cdef bint accepts(self, const double *X, Py_ssize_t m) noexcept:
        return self.child.accepts(X, m)

    cdef inline Py_ssize_t room(self, Py_ssize_t m) noexcept nogil:
        return whole_vectors(self.child.q * (m + self.d))

    cdef inline Py_ssize_t product_scratch_size(self, Py_ssize_t m) noexcept nogil:
        return PANEL * self.d + (m + self.d) * self.matrix.count

    cdef Py_ssize_t scratch_size(self, bint jacobian) noexcept nogil:
        return self.room(1) + max(self.child.scratch_size(jacobian), self.product_scratch_size(1))

    cdef void at_point(
        self, const double *x, double *out, double *jacobian, double *modes
    ) noexcept nogil:
        cdef double *slopes = modes + self.child.q if jacobian else NULL
        self.child.at_point(x, modes, slopes, modes + self.room(1))
        self.child.finish(x, modes, slopes)
        simd.apply_basis(&self.matrix, 1, modes, slopes, out, jacobian, modes + self.room(1))

    cdef void finish(self, const double *x, double *out, double *jacobian) noexcept nogil:
        pass

    cdef Py_ssize_t block_scratch_size(self) noexcept nogil:
        return self.room(self.block_rows) + max(
            self.child.block_scratch_size(), self.product_scratch_size(self.block_rows))

    cdef void at_points(
        self, const double *X, Py_ssize_t m, double *out, double *modes
    ) noexcept nogil:
        self.child.at_points(X, m, modes, modes + self.room(m))
        simd.apply_basis(&self.matrix, m, modes, NULL, out, NULL, modes + self.room(m))
