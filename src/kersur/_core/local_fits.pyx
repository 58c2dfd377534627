"""The small dense systems of a partition of unity, solved side by side."""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.string cimport memset
from scipy.linalg.cython_lapack cimport dgetrf, dgetrs

from .formulas cimport ks_monomial, ks_tail
from .kernels cimport CompiledKernel
from .primitives cimport PANEL, ceil_div
from .runtime cimport parallel_for


cdef class LocalFits:
    """Solves [[A + diag(reg), P], [Pᵀ, 0]] for the rows starts[p]:starts[p + 1] of each patch p.

    Close points make these systems singular to rounding, and a patch may lie along a line. A shift
    of both diagonal blocks at the level of rounding copes with each, and `misfit` shows its effect.
    """

    cdef CompiledKernel kernel
    cdef const double[:, ::1] X, Y, shifts, scales
    cdef const Py_ssize_t[::1] starts
    cdef const Py_ssize_t[:, ::1] powers
    cdef const unsigned char[:, ::1] active
    cdef const double[::1] reg
    cdef double[:, ::1] coef
    cdef double[:, :, ::1] tail_coef
    cdef double[:, ::1] misfit

    def solve(self, kernel, X, Y, starts, powers, shifts, scales, active, reg):
        """Return the coefficients, the tails' coefficients, and each patch's largest residuals.

        A patch uses only the monomials that are `active` for it.
        """
        self.kernel, self.X, self.Y, self.starts, self.reg = kernel, X, Y, starts, reg
        self.powers, self.shifts, self.scales, self.active = powers, shifts, scales, active
        cdef Py_ssize_t patches = len(shifts), q = Y.shape[1]
        results = np.empty(Y.shape), np.empty((patches, len(powers), q)), np.zeros((patches, q))
        self.coef, self.tail_coef, self.misfit = results
        cdef Py_ssize_t size = ceil_div(np.diff(starts).max() + len(powers), PANEL) * PANEL
        cdef double mean = len(X) / patches + len(powers)
        with nogil:
            parallel_for(
                fit_patches, <void *>self, 0, patches, mean * mean * (3 + mean / 20),
                size * (size + self.kernel.d + 2 * q + 1) + self.kernel.scratch_size(0, False))
        return results

    cdef double assemble(
        self, Py_ssize_t patch, const double *panels, double *system, int stride, double *scratch
    ) noexcept nogil:
        """Fill the symmetric system. Return the factor by which P was scaled to match A."""
        cdef Py_ssize_t i, j, first = self.starts[patch], n = self.starts[patch + 1] - first
        cdef Py_ssize_t terms = self.powers.shape[0]
        cdef double size = 0, least = INFINITY
        cdef ks_tail tail = ks_tail(
            terms, self.kernel.d, 0, NULL, &self.shifts[patch, 0], &self.scales[patch, 0], NULL)
        if terms:
            tail.powers = &self.powers[0, 0]
        for i in range(n):
            self.kernel.row(&self.X[first + i, 0], panels, n, system + i * stride, scratch)
            size = max(size, fabs(system[i * stride]), fabs(system[i * stride + i]))
            system[i * stride + i] += self.reg[first + i]
            least = min(least, self.reg[first + i])
        size = size + least if size > 0 else 1
        for j in range(terms):
            memset(system + (n + j) * stride + n, 0, terms * sizeof(double))
            for i in range(n):
                system[i * stride + n + j] = self.active[patch, j] * size * ks_monomial(
                    &tail, j, &self.X[first + i, 0], -1)
                system[(n + j) * stride + i] = system[i * stride + n + j]
        return size

    cdef void fit(self, Py_ssize_t patch, double *scratch) noexcept nogil:
        cdef Py_ssize_t i, j, c, d = self.kernel.d, first = self.starts[patch]
        cdef int n = self.starts[patch + 1] - first, terms = self.powers.shape[0]
        cdef int q = self.Y.shape[1], order = n + terms, stride = ceil_div(order, PANEL) * PANEL
        cdef int info = 0
        cdef double *panels = scratch
        cdef double *system = panels + stride * d
        cdef double *right = system + <Py_ssize_t>stride * stride
        cdef int *pivots = <int *>(right + stride * q)
        cdef double *rest = right + stride * (q + 1)
        cdef double error
        for i in range(stride):
            for j in range(d):
                panels[(i // PANEL * d + j) * PANEL + i % PANEL] = self.X[first + min(i, n - 1), j]
        cdef double size = self.assemble(patch, panels, system, stride, rest)
        for i in range(order):
            system[i * stride + i] += (8 if i < n else -8) * DBL_EPSILON * size
            for c in range(q):
                right[c * stride + i] = self.Y[first + i, c] if i < n else 0
        dgetrf(&order, &order, system, &stride, pivots, &info)
        dgetrs("N", &order, &q, system, &stride, pivots, right, &stride, &info)

        self.assemble(patch, panels, system, stride, rest)
        for c in range(q):
            for i in range(n):
                self.coef[first + i, c] = right[c * stride + i]
                error = -self.Y[first + i, c]
                for j in range(order):
                    error += system[i * stride + j] * right[c * stride + j]
                error = fabs(error) if error == error else INFINITY
                self.misfit[patch, c] = max(self.misfit[patch, c], error)
            for j in range(terms):
                self.tail_coef[patch, j, c] = size * right[c * stride + n + j]


cdef void fit_patches(
    void *context, Py_ssize_t begin, Py_ssize_t end, double *scratch
) noexcept nogil:
    cdef Py_ssize_t patch
    for patch in range(begin, end):
        (<LocalFits>context).fit(patch, scratch)
