"""Blocks of a kernel matrix."""

import numpy as np

from libc.string cimport memcpy

from .kernels cimport CompiledKernel
from .primitives cimport PANEL, ceil_div, ks_radial
from .runtime cimport parallel_for, simd

from .runtime import pack


cdef enum:
    # From here on, distances through a matrix product beat differences.
    PRODUCT_DIMS = 24
    PRODUCT_ROWS = 6
    # A tile of a whole kernel matrix.
    ROWS = 48
    COLUMNS = 8 * PANEL


cdef class Centers:
    """Packed points, ready to meet batches of up to `largest_batch` others."""

    def __init__(self, CompiledKernel kernel, points, double largest_batch=float("inf")):
        self.kernel = kernel
        self.count = len(points)
        self.panels = pack(points)
        cdef const ks_radial *radial = kernel.radial
        self.has_products = (
            radial != NULL and radial.dims >= PRODUCT_DIMS and largest_batch >= PRODUCT_ROWS
            and self.count > PANEL // 2
        )
        if self.has_products:
            scaled = points[:, [radial.columns[j] for j in range(radial.dims)]]
            # Overflow here only sends those pairs back to plain differences.
            with np.errstate(all="ignore"):
                self.origin = scaled.mean(axis=0)
                scaled -= self.origin
                scaled *= [radial.gamma[j] for j in range(radial.dims)]
                self.scaled = pack(scaled)
            self.norms2 = pack(squared_norms(np.ascontiguousarray(scaled))[:, None])[:, 0]

    cdef bint uses_products(self, Py_ssize_t m) noexcept nogil:
        return self.has_products and m >= PRODUCT_ROWS

    cdef Py_ssize_t scratch_size(self, Py_ssize_t m) noexcept nogil:
        if self.has_products:
            return m * (self.kernel.radial.dims + 1)
        return self.kernel.scratch_size(0, False)

    cdef void tile(
        self, const double *X, Py_ssize_t m, Py_ssize_t first, Py_ssize_t count, bint products,
        double *out, Py_ssize_t stride, double *scratch,
    ) noexcept nogil:
        """K for m points and `count` centres from `first`, which starts a panel."""
        cdef Py_ssize_t i
        if products:
            self.tile_by_products(X, m, first, count, out, stride, scratch)
            return
        for i in range(m):
            self.kernel.row(X + i * self.kernel.d, &self.panels[first // PANEL, 0, 0], count,
                            out + i * stride, scratch)

    cdef void tile_by_products(
        self, const double *X, Py_ssize_t m, Py_ssize_t first, Py_ssize_t count, double *out,
        Py_ssize_t stride, double *scratch,
    ) noexcept nogil:
        cdef const ks_radial *radial = self.kernel.radial
        cdef const double *origin = &self.origin[0]
        cdef Py_ssize_t i, j, panel, dims = radial.dims, d = self.kernel.d
        cdef double *norms2 = scratch + m * dims
        cdef double *r2
        cdef double direct[PANEL]
        for i in range(m):
            for j in range(dims):
                scratch[i * dims + j] = (X[i * d + radial.columns[j]] - origin[j]) * radial.gamma[j]
            norms2[i] = squared_norm(scratch + i * dims, dims)
        for panel in range(first // PANEL, ceil_div(first + count, PANEL)):
            simd.product(
                m, PANEL, dims, scratch, dims, &self.scaled[panel, 0, 0], PANEL, out, stride, False,
                &self.scaled[min(panel + 1, self.scaled.shape[0] - 1), 0, 0])
            for i in range(m):
                r2 = out + i * stride
                if simd.distances_from_products(norms2[i], &self.norms2[panel, 0], r2):
                    simd.distances(radial, X + i * d, &self.panels[panel, 0, 0], direct)
                    for j in range(PANEL):
                        if r2[j] < 0:
                            r2[j] = direct[j]
                simd.profile(radial, r2, PANEL)
            out += PANEL


cdef inline double squared_norm(const double *x, Py_ssize_t size) noexcept nogil:
    # Both sides of a pair go through here, which keeps K(X, X) exactly symmetric.
    cdef double a = 0, b = 0, c = 0, d = 0
    cdef Py_ssize_t j
    for j in range(0, size - 3, 4):
        a += x[j] * x[j]
        b += x[j + 1] * x[j + 1]
        c += x[j + 2] * x[j + 2]
        d += x[j + 3] * x[j + 3]
    for j in range(size - size % 4, size):
        a += x[j] * x[j]
    return (a + b) + (c + d)


cdef squared_norms(const double[:, ::1] rows):
    cdef Py_ssize_t i
    return np.array([squared_norm(&rows[i, 0], rows.shape[1]) for i in range(rows.shape[0])])


cdef struct MatrixJob:
    void *centers
    const double *X
    double *out
    Py_ssize_t m, n, d


cdef void fill_tiles(
    void *context, Py_ssize_t begin, Py_ssize_t end, double *scratch
) noexcept nogil:
    cdef MatrixJob *job = <MatrixJob *>context
    cdef Py_ssize_t index, i, top, left, rows, columns, across = ceil_div(job.n, COLUMNS)
    for index in range(begin, end):
        top, left = index // across * ROWS, index % across * COLUMNS
        rows, columns = min(ROWS, job.m - top), min(COLUMNS, job.n - left)
        (<Centers>job.centers).tile(
            job.X + top * job.d, rows, left, columns, (<Centers>job.centers).uses_products(job.m),
            scratch, COLUMNS, scratch + ROWS * COLUMNS)
        for i in range(rows):
            memcpy(job.out + (top + i) * job.n + left, scratch + i * COLUMNS,
                   columns * sizeof(double))


def matrix(CompiledKernel kernel, const double[:, ::1] X, Z, result=None):
    cdef Py_ssize_t m = X.shape[0], n = len(Z)
    if result is None:
        result = np.empty((m, n))
    if result.size == 0:
        return result
    cdef double[:, ::1] out = result
    cdef Centers centers = Centers(kernel, Z, m)
    cdef MatrixJob job = MatrixJob(<void *>centers, &X[0, 0], &out[0, 0], m, n, kernel.d)
    with nogil:
        parallel_for(
            fill_tiles, &job, 0, ceil_div(m, ROWS) * ceil_div(n, COLUMNS),
            min(m, ROWS) * min(n, COLUMNS) * (kernel.pair_ns + 0.5),
            ROWS * COLUMNS + centers.scratch_size(ROWS))
    return result
