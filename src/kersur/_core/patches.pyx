"""Evaluation of many local expansions, through the tree of boxes in formulas/patches.h."""

import numpy as np

from .formulas cimport ks_patches, ks_sum_patches, ks_tail
from .kernels cimport CompiledKernel
from .plans cimport Plan
from .primitives cimport PANEL, ks_terms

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
    return np.asarray(panels)


def packed_patches(centers, coef, starts, boxes):
    """The nodes of the tree, the first panel of each patch, and the panels of centres and coef."""
    first_panels = np.concatenate([[0], np.cumsum(-(-np.diff(starts) // PANEL))])
    level = 1 << (len(boxes) - 1).bit_length()
    nodes = np.empty((2 * level, centers.shape[1], 2))
    nodes[:] = np.inf, -np.inf
    nodes[level:level + len(boxes)] = boxes
    while level > 1:
        pairs = nodes[level:2 * level].reshape(-1, 2, centers.shape[1], 2)
        nodes[level // 2:level, :, 0] = pairs[..., 0].min(axis=1)
        nodes[level // 2:level, :, 1] = pairs[..., 1].max(axis=1)
        level //= 2
    return (nodes, first_panels, pack_patches(centers, starts, first_panels, True),
            pack_patches(coef, starts, first_panels, False))


cdef void kernel_sum(
    void *kernel, const ks_terms *terms, const double *x, double *out, double *jacobian,
    double *scratch,
) noexcept nogil:
    (<CompiledKernel>kernel).sum(terms, x, out, jacobian, scratch)


cdef class PatchPlan(Plan):
    """The plain sum of the patches whose box holds the point.

    Patch p has rows starts[p]:starts[p + 1] of `centers` and `coef`, and the open box `boxes[p]`,
    of shape (d, 2).
    """

    cdef CompiledKernel kernel
    cdef const double[:, :, ::1] centers, coef, nodes
    cdef const Py_ssize_t[::1] starts, first_panels
    cdef ks_patches patches

    def __init__(self, CompiledKernel kernel, centers, coef, starts, boxes, tail):
        super().__init__(kernel.d, coef.shape[1], tail)
        self.kernel, self.starts = kernel, starts
        self.nodes, self.first_panels, self.centers, self.coef = packed_patches(
            centers, coef, starts, boxes)
        self.patches = ks_patches(
            self.d, self.q, self.nodes.shape[0] // 2, &self.nodes[0, 0, 0], &self.starts[0],
            &self.first_panels[0], &self.centers[0, 0, 0], &self.coef[0, 0, 0], NULL,
            ks_tail(0, self.d, self.q, NULL, NULL, NULL, NULL))
        # The constant stands for the walk through the tree and its cache misses.
        self.count_terms(
            1000 + len(coef) * min(1, 2.0 ** min(self.d, 30) / len(boxes)), kernel.pair_ns)

    cdef Py_ssize_t scratch_size(self, bint jacobian) noexcept nogil:
        return self.kernel.scratch_size(self.q, jacobian) + (self.q + 2) * (self.d + 1)

    cdef void at_point(
        self, const double *x, double *out, double *jacobian, double *scratch
    ) noexcept nogil:
        ks_sum_patches(&self.patches, kernel_sum, <void *>self.kernel, x, out, jacobian,
                       scratch + self.kernel.scratch_size(self.q, jacobian != NULL), scratch)


cdef class BlendPlan(PatchPlan):
    """The weighted mean of the patches, each with a polynomial of its own."""

    cdef const double[:, ::1] ramps, shifts, scales
    cdef const Py_ssize_t[:, ::1] powers
    cdef const double[:, :, ::1] tail_coef

    def __init__(self, kernel, centers, coef, starts, boxes, ramps, powers, shifts, scales,
                 tail_coef):
        super().__init__(kernel, centers, coef, starts, boxes, None)
        self.ramps, self.shifts, self.scales = ramps, shifts, scales
        self.powers, self.tail_coef = powers, tail_coef
        self.patches.ramps = &self.ramps[0, 0]
        if len(powers):
            self.patches.tails = ks_tail(
                len(powers), self.d, self.q, &self.powers[0, 0], &self.shifts[0, 0],
                &self.scales[0, 0], &self.tail_coef[0, 0, 0])
