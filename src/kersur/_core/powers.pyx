"""The squared power function K(x, x) − ‖L⁻¹K(centers, x)‖², by forward substitution on panels.

A batch is split by points. One point is bound by reading L, so the threads share its panels.
"""

import numpy as np

from libc.math cimport NAN, isfinite
from libc.string cimport memset

from .kernels cimport CompiledKernel
from .linear_maps cimport LinearMap
from .primitives cimport MAX_LANES, PANEL, ceil_div
from .runtime cimport aligned, parallel_for, simd, thread_count
from .tiles cimport Centers

from .runtime import empty


cdef enum:
    ROWS = 48
    # So many columns of a panel stay in the cache while all rows pass.
    DEPTH = 2 * PANEL
    # Triangles of this size are solved without vectors.
    CORNER = MAX_LANES


cdef struct Job:
    void *factor
    const double *X
    double *out
    Py_ssize_t count


cdef class PackedFactor:
    """Panel p holds 64 rows of −L up to the diagonal, transposed; there it holds 1 / L."""

    cdef Centers centers
    cdef const double[::1] entries
    cdef Py_ssize_t size, panels, stride

    def __init__(self, CompiledKernel kernel, centers, L):
        cdef Py_ssize_t panel
        self.centers, self.size = Centers(kernel, centers), len(centers)
        self.panels = ceil_div(self.size, PANEL)
        self.stride = self.panels * PANEL + MAX_LANES
        entries = empty(self.offset(self.panels))
        for panel in range(self.panels):
            rows = L[panel * PANEL:(panel + 1) * PANEL, :(panel + 1) * PANEL]
            block = entries[self.offset(panel):self.offset(panel + 1)].reshape(-1, PANEL)
            if len(rows) < PANEL:
                block[:] = 0
            np.negative(rows.T, out=block[:rows.shape[1], :len(rows)])
            np.fill_diagonal(block[panel * PANEL:self.size], 1 / rows.diagonal(panel * PANEL))
        self.entries = entries

    cdef Py_ssize_t offset(self, Py_ssize_t panel) noexcept nogil:
        return panel * (panel + 1) // 2 * PANEL * PANEL

    cdef void subtract(
        self, Py_ssize_t panel, Py_ssize_t begin, Py_ssize_t end, Py_ssize_t m, double *V
    ) noexcept nogil:
        """What the solved entries begin..end-1 take from one panel of each row of V."""
        cdef const double *block = &self.entries[self.offset(panel)]
        cdef Py_ssize_t depth
        cdef Py_ssize_t width = min(PANEL, ceil_div(self.size - panel * PANEL, CORNER) * CORNER)
        while begin < end:
            depth = end - begin if m == 1 else min(DEPTH, end - begin)
            simd.product(m, width, depth, V + begin, self.stride, block + begin * PANEL, PANEL,
                         V + panel * PANEL, self.stride, True,
                         NULL if m == 1 else block + (begin + depth) * PANEL)
            begin += depth

    cdef void solve_diagonal(self, Py_ssize_t panel, Py_ssize_t m, double *V) noexcept nogil:
        cdef const double *corner = &self.entries[self.offset(panel) + panel * PANEL * PANEL]
        cdef Py_ssize_t i, j, lane, left = min(PANEL, self.size - panel * PANEL)
        cdef double *v
        V += panel * PANEL
        while left > 0:
            for j in range(CORNER):
                for i in range(m):
                    v = V + i * self.stride
                    v[j] *= corner[j * PANEL + j]
                    for lane in range(j + 1, CORNER):
                        v[lane] += v[j] * corner[j * PANEL + lane]
            left -= CORNER
            if left > 0:
                simd.product(m, ceil_div(left, CORNER) * CORNER, CORNER, V, self.stride,
                             corner + CORNER, PANEL, V + CORNER, self.stride, True, NULL)
            V, corner = V + CORNER, corner + CORNER * (PANEL + 1)

    cdef Py_ssize_t scratch_size(self, Py_ssize_t m) noexcept nogil:
        cdef Py_ssize_t own = (1 + self.centers.kernel.d) * PANEL
        return m * self.stride + own + self.centers.kernel.scratch_size(0, False) + (
            self.centers.scratch_size(m))

    cdef void start(self, const double *X, Py_ssize_t m, double *V) noexcept nogil:
        cdef Py_ssize_t i
        self.centers.tile(X, m, 0, self.size, self.centers.uses_products(m), V, self.stride,
                          V + m * self.stride)
        for i in range(m):
            memset(V + i * self.stride + self.size, 0, (self.stride - self.size) * sizeof(double))

    cdef void finish(self, const double *X, Py_ssize_t m, double *V, double *out) noexcept nogil:
        cdef Py_ssize_t i, j, lane, panel, d = self.centers.kernel.d
        cdef double *own = V + m * self.stride
        cdef double explained
        for i in range(m):
            for j in range(d):
                for lane in range(PANEL):
                    own[(j + 1) * PANEL + lane] = X[i * d + j]
            self.centers.kernel.row(X + i * d, own + PANEL, 1, own, own + (1 + d) * PANEL)
            explained = 0
            for panel in range(self.panels):
                simd.add_dots(V + panel * PANEL, V + panel * PANEL, 1, &explained)
            out[i] = own[0] - explained
            V += self.stride

    cdef int at_point(self, const double *x, double *V, double *out) except -1 nogil:
        cdef Py_ssize_t panel, last
        cdef Job job = Job(<void *>self, x, V, 0)
        self.start(x, 1, V)
        while job.count < self.panels:
            last = min(job.count + thread_count(), self.panels)
            parallel_for(subtract_solved, &job, job.count, last, job.count * PANEL * PANEL, 0)
            for panel in range(job.count, last):
                self.subtract(panel, job.count * PANEL, panel * PANEL, 1, V)
                self.solve_diagonal(panel, 1, V)
            job.count = last
        self.finish(x, 1, V, out)
        return 0

    def squared(self, const double[:, ::1] X):
        cdef Py_ssize_t m = X.shape[0]
        result = np.empty(m)
        if m == 0:
            return result
        cdef double[::1] out = result, scratch
        cdef Job job = Job(<void *>self, &X[0, 0], &out[0], m)
        if m == 1:
            scratch = np.empty(self.scratch_size(1) + MAX_LANES)
            with nogil:
                self.at_point(job.X, aligned(&scratch[0]), job.out)
            return result
        with nogil:
            parallel_for(
                solve_rows, &job, 0, ceil_div(m, ROWS),
                min(m, ROWS) * self.size * (self.centers.kernel.pair_ns + 2 + 0.02 * self.size),
                self.scratch_size(min(m, ROWS)))
        return result


cdef class PowersAtPoint:
    """Several power functions, each after its own warps and after a linear map or None."""

    cdef list factors, lifts
    cdef const double[:, :, ::1] warps
    cdef Py_ssize_t width, scratch_size

    def __init__(self, factors, lifts, warps):
        cdef PackedFactor factor
        self.factors, self.lifts, self.warps = list(factors), list(lifts), warps
        for factor in self.factors:
            self.width = max(self.width, factor.centers.kernel.d)
            self.scratch_size = max(self.scratch_size, factor.scratch_size(1))

    def squared(self, const double[::1] x):
        """Return a row. An entry is NaN if the point is not finite after its warps."""
        cdef Py_ssize_t j, k, d = self.warps.shape[1]
        cdef PackedFactor factor
        cdef LinearMap lift
        result = np.empty((1, len(self.factors)))
        cdef double[:, ::1] out = result
        cdef double[::1] scratch = np.empty(d + self.width + 2 * MAX_LANES + self.scratch_size)
        cdef double *u = &scratch[0]
        cdef double *lifted = u + d
        cdef double *V = aligned(lifted + self.width + MAX_LANES)
        for k in range(len(self.factors)):
            factor, lift = self.factors[k], self.lifts[k]
            simd.warp_inputs(&self.warps[k, 0, 0], d, 1, &x[0], u, NULL)
            for j in range(d):
                if not isfinite(u[j]):
                    out[0, k] = NAN
                    break
            else:
                if lift is not None:
                    lift.at_point(u, lifted)
                with nogil:
                    factor.at_point(u if lift is None else lifted, V, &out[0, k])
        return result


cdef void subtract_solved(
    void *context, Py_ssize_t begin, Py_ssize_t end, double *scratch
) noexcept nogil:
    """For one point, of which `count` panels are solved in `out`."""
    cdef Job *job = <Job *>context
    cdef Py_ssize_t panel
    for panel in range(begin, end):
        (<PackedFactor>job.factor).subtract(panel, 0, job.count * PANEL, 1, job.out)


cdef void solve_rows(void *context, Py_ssize_t begin, Py_ssize_t end, double *V) noexcept nogil:
    cdef Job *job = <Job *>context
    cdef Py_ssize_t task, panel, m
    cdef const double *X
    for task in range(begin, end):
        X = job.X + task * ROWS * (<PackedFactor>job.factor).centers.kernel.d
        m = min(ROWS, job.count - task * ROWS)
        (<PackedFactor>job.factor).start(X, m, V)
        for panel in range((<PackedFactor>job.factor).panels):
            (<PackedFactor>job.factor).subtract(panel, 0, panel * PANEL, m, V)
            (<PackedFactor>job.factor).solve_diagonal(panel, m, V)
        (<PackedFactor>job.factor).finish(X, m, V, job.out + task * ROWS)
