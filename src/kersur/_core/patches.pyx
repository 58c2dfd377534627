"""Evaluation of many local expansions, each of which matters inside one box.

The boxes are the leaves of a binary tree in heap order, whose nodes bound their children. That is
quick when neighbours in the list are neighbours in space, and right in any order.
"""

import numpy as np

from libc.string cimport memset

from .kernels cimport CompiledKernel
from .plans cimport Plan
from .primitives cimport PANEL, ks_terms
from .tails cimport Tail, add_tail

from .runtime import empty


cdef pack_patches(rows, starts, first_panels, bint repeat):
    """Each patch's rows in panels of its own, padded with its first row or with zeros."""
    cdef const double[:, ::1] source = rows
    cdef const Py_ssize_t[::1] start = starts, first = first_panels
    cdef double[:, :, ::1] panels = empty(first[first.shape[0] - 1], source.shape[1], PANEL)
    cdef Py_ssize_t patch, i, j
    cdef double value
    with nogil:
        for patch in range(start.shape[0] - 1):
            for i in range((first[patch + 1] - first[patch]) * PANEL):
                for j in range(source.shape[1]):
                    if start[patch] + i < start[patch + 1]:
                        value = source[start[patch] + i, j]
                    else:
                        value = source[start[patch], j] if repeat else 0
                    panels[first[patch] + i // PANEL, j, i % PANEL] = value
    return panels


cdef class PatchPlan(Plan):
    """The plain sum of the patches whose box holds the point.

    Patch p has rows starts[p]:starts[p + 1] of `centers` and `coef`, and the open box `boxes[p]`,
    of shape (d, 2).
    """

    cdef CompiledKernel kernel
    cdef const double[:, :, ::1] centers, coef, nodes
    cdef const Py_ssize_t[::1] starts, first_panels
    cdef Py_ssize_t leaves

    def __init__(self, CompiledKernel kernel, centers, coef, starts, boxes, tail):
        super().__init__(kernel.d, coef.shape[1], tail)
        self.kernel = kernel
        first_panels = np.concatenate([[0], np.cumsum(-(-np.diff(starts) // PANEL))])
        self.starts, self.first_panels = starts, first_panels
        self.centers = pack_patches(centers, starts, first_panels, True)
        self.coef = pack_patches(coef, starts, first_panels, False)
        # The constant stands for the walk through the tree and its cache misses.
        self.count_terms(
            1000 + len(coef) * min(1, 2.0 ** min(self.d, 30) / len(boxes)), kernel.pair_ns)
        self.leaves = level = 1 << (len(boxes) - 1).bit_length()
        nodes = np.empty((2 * level, self.d, 2))
        nodes[:] = np.inf, -np.inf
        nodes[level:level + len(boxes)] = boxes
        while level > 1:
            pairs = nodes[level:2 * level].reshape(-1, 2, self.d, 2)
            nodes[level // 2:level, :, 0] = pairs[..., 0].min(axis=1)
            nodes[level // 2:level, :, 1] = pairs[..., 1].max(axis=1)
            level //= 2
        self.nodes = nodes

    cdef Py_ssize_t scratch_size(self, bint jacobian) noexcept nogil:
        return self.kernel.scratch_size(self.q, jacobian) + (self.q + 2) * (self.d + 1)

    cdef Py_ssize_t next_patch(self, const double *x, Py_ssize_t previous) noexcept nogil:
        """The first patch after `previous` whose box holds x, or -1. Start with -1."""
        cdef Py_ssize_t j, node = 1 if previous < 0 else self.leaves + previous
        cdef bint inside, done = previous >= 0
        while True:
            if done:
                while node & 1:
                    node >>= 1
                if node == 0:
                    return -1
                node += 1
            inside = True
            for j in range(self.d):
                inside &= (self.nodes[node, j, 0] < x[j]) & (x[j] < self.nodes[node, j, 1])
            done = not inside
            if inside and node >= self.leaves:
                return node - self.leaves
            if inside:
                node *= 2

    cdef void sum_patch(
        self, Py_ssize_t patch, const double *x, double *out, double *jacobian, double *scratch
    ) noexcept nogil:
        cdef ks_terms terms
        terms.centers = &self.centers[self.first_panels[patch], 0, 0]
        terms.coef = &self.coef[self.first_panels[patch], 0, 0]
        terms.count = self.starts[patch + 1] - self.starts[patch]
        terms.d, terms.q = self.d, self.q
        self.kernel.sum(&terms, x, out, jacobian, scratch)

    cdef void at_point(
        self, const double *x, double *out, double *jacobian, double *scratch
    ) noexcept nogil:
        cdef Py_ssize_t i, q = self.q, slopes = q * self.d if jacobian else 0
        cdef Py_ssize_t patch = self.next_patch(x, -1)
        cdef double *local = scratch + self.kernel.scratch_size(q, jacobian != NULL)
        memset(out, 0, q * sizeof(double))
        for i in range(slopes):
            jacobian[i] = 0
        while patch >= 0:
            self.sum_patch(patch, x, local, local + q if jacobian else NULL, scratch)
            for i in range(q):
                out[i] += local[i]
            for i in range(slopes):
                jacobian[i] += local[q + i]
            patch = self.next_patch(x, patch)


cdef class BlendPlan(PatchPlan):
    """The weighted mean of the patches, each with a polynomial of its own.

    A weight rises from 0 at each finite face of its box to 1 over the length `ramps[p, j]`.
    """

    cdef const double[:, ::1] ramps, shifts, scales
    cdef const Py_ssize_t[:, ::1] powers
    cdef const double[:, :, ::1] tail_coef

    def __init__(self, kernel, centers, coef, starts, boxes, ramps, powers, shifts, scales,
                 tail_coef):
        super().__init__(kernel, centers, coef, starts, boxes, None)
        self.ramps, self.shifts, self.scales = ramps, shifts, scales
        self.powers, self.tail_coef = powers, tail_coef

    cdef double weight(self, Py_ssize_t patch, const double *x, double *log_slope) noexcept nogil:
        cdef double t, ramp, shape, weight = 1
        cdef Py_ssize_t j, side
        for j in range(self.d):
            log_slope[j] = 0
            for side in range(2):
                ramp = -self.ramps[patch, j] if side else self.ramps[patch, j]
                t = (x[j] - self.nodes[self.leaves + patch, j, side]) / ramp
                if t < 1e-60:
                    return 0
                if t < 1:
                    # The quintic step: its first two derivatives vanish at both ends.
                    shape = 10 + t * (6 * t - 15)
                    weight *= t * t * t * shape
                    log_slope[j] += 30 * (1 - t) * (1 - t) / (t * shape * ramp)
        return weight

    cdef void at_point(
        self, const double *x, double *out, double *jacobian, double *scratch
    ) noexcept nogil:
        cdef Py_ssize_t c, j, q = self.q, d = self.d, dims = d if jacobian else 0
        cdef Py_ssize_t patch = self.next_patch(x, -1)
        cdef double *local = scratch + self.kernel.scratch_size(q, jacobian != NULL)
        cdef double *local_jacobian = local + q if jacobian else NULL
        cdef double *log_slope = local + q * (d + 1)
        cdef double *total_slope = log_slope + d
        cdef double weight, total = 0
        cdef Tail tail = Tail(self.powers.shape[0], d, q, NULL, NULL, NULL, NULL)
        memset(out, 0, q * sizeof(double))
        memset(total_slope, 0, d * sizeof(double))
        for j in range(q * dims):
            jacobian[j] = 0
        while patch >= 0:
            weight = self.weight(patch, x, log_slope)
            if weight > 0:
                self.sum_patch(patch, x, local, local_jacobian, scratch)
                if tail.terms:
                    tail.powers, tail.coef = &self.powers[0, 0], &self.tail_coef[patch, 0, 0]
                    tail.shift, tail.scale = &self.shifts[patch, 0], &self.scales[patch, 0]
                    add_tail(&tail, x, local, local_jacobian)
                total += weight
                for j in range(dims):
                    total_slope[j] += weight * log_slope[j]
                for c in range(q):
                    out[c] += weight * local[c]
                    for j in range(dims):
                        jacobian[c * d + j] += weight * (
                            local_jacobian[c * d + j] + local[c] * log_slope[j])
            patch = self.next_patch(x, patch)
        for c in range(q):
            out[c] /= total
            for j in range(dims):
                jacobian[c * d + j] = (jacobian[c * d + j] - out[c] * total_slope[j]) / total
