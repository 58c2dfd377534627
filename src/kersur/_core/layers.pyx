"""A layered model: its evaluation, and the derivatives in its matrices that training needs."""

import numpy as np

from libc.string cimport memcpy, memset

from .bfgs cimport SumOfSquares
from .kernels cimport CompiledKernel
from .plans cimport Plan
from .primitives cimport (
    CENTER_BLOCK,
    MAX_LANES,
    PANEL,
    ceil_div,
    ks_layer,
    ks_layered,
    whole_vectors,
)
from .runtime cimport parallel_for, simd

from .runtime import empty


cdef enum:
    # So many panels share one partial sum of the gradient, whatever the number of threads.
    PANELS_PER_SUM = 16


cdef struct TrainingJob:
    const ks_layered *model
    const double *points
    const double *targets
    const double *weights
    double *out
    Py_ssize_t panels, q, length


cdef void add_gradients(
    void *context, Py_ssize_t begin, Py_ssize_t end, double *scratch
) noexcept nogil:
    cdef TrainingJob *job = <TrainingJob *>context
    cdef Py_ssize_t panel, first
    cdef double *sums
    for panel in range(begin * PANELS_PER_SUM, min(end * PANELS_PER_SUM, job.panels)):
        sums, first = job.out + panel // PANELS_PER_SUM * job.length, panel * PANEL
        sums[job.length - 1] += simd.layer_gradient(
            job.model, job.points + first * job.model.d, job.targets + first * job.q,
            job.weights + first * job.q, sums, scratch)


cdef void copy_factors(
    void *context, Py_ssize_t begin, Py_ssize_t end, double *scratch
) noexcept nogil:
    cdef TrainingJob *job = <TrainingJob *>context
    cdef Py_ssize_t panel, row
    for panel in range(begin, end):
        simd.layer_factors(job.model, job.points + panel * PANEL * job.model.d,
                           job.weights + panel * PANEL * job.q, scratch)
        for row in range(job.length):
            memcpy(job.out + (row * job.panels + panel) * PANEL, scratch + row * PANEL,
                   PANEL * sizeof(double))


cdef class LayeredPlan(Plan):
    """`shapes` has (centres, rank, width) for each layer, and then (outputs, 1, features).

    The entries of all those matrices in turn belong at both rows of `places` in `numbers`, which
    holds each matrix and its transpose as ks_layer has them. `factor_rows` tells, for each entry,
    which two rows of `factors` give its derivative.
    """

    cdef ks_layered model
    cdef CompiledKernel kernel
    cdef const double[::1] shift, gamma
    cdef Py_ssize_t features, rows, highest_rank, transposed_from
    cdef readonly object numbers, places, factor_rows
    cdef readonly list starts  # of each matrix and its transpose in `numbers`

    def __init__(self, CompiledKernel kernel, shift, gamma, shapes):
        super().__init__(len(shift), shapes[len(shapes) - 1][0], None)
        self.kernel, self.shift, self.gamma = kernel, shift, gamma
        self.features = shapes[len(shapes) - 1][2]
        self.model.kernel, self.model.d, self.model.depth = kernel.radial, self.d, len(shapes) - 1
        self.model.shift, self.model.gamma = &self.shift[0], &self.gamma[0]
        self.lay_out(shapes)
        self.value_ns = 2 * self.features + 0.1 * self.places.shape[1]
        self.slope_ns = self.value_ns * self.q / self.d
        self.takes_blocks = True

    cdef int lay_out(self, shapes) except -1:
        cdef Py_ssize_t count, rank, width, padded, level, start = 0
        self.transposed_from = sum(
            [rank * whole_vectors(count) * whole_vectors(width) for count, rank, width in shapes])
        self.numbers = empty(2 * self.transposed_from)
        self.numbers[:] = 0
        cdef const double[::1] numbers = self.numbers
        places, factor_rows, self.starts = [], [], []
        for level, (count, rank, width) in enumerate(shapes):
            padded, transposed = whole_vectors(count), self.transposed_from + start
            self.model.layers[level] = ks_layer(
                count, rank, width, &numbers[start], &numbers[transposed])
            center, entry, column = np.indices((count, rank, width)).reshape(3, -1)
            row = entry * padded + center
            places.append([start + row * whole_vectors(width) + column,
                           transposed + column * rank * padded + row])
            factor_rows.append([self.features + self.rows + row, column])
            self.starts.append((start, transposed))
            start += rank * padded * whole_vectors(width)
            self.rows += rank * padded
            self.highest_rank = max(self.highest_rank, rank)
        self.places, self.factor_rows = np.hstack(places), np.hstack(factor_rows)
        return 0

    def scratch_sizes(self):
        """For one point, and for a panel."""
        return self.scratch_size(True), self.block_scratch_size()

    cdef Py_ssize_t scratch_size(self, bint jacobian) noexcept nogil:
        return 2 * (whole_vectors(self.features) + 2 * MAX_LANES + self.rows)

    cdef void at_point(
        self, const double *x, double *out, double *jacobian, double *scratch
    ) noexcept nogil:
        simd.layers_at_point(&self.model, x, out, jacobian, scratch)

    cdef Py_ssize_t block_scratch_size(self) noexcept nogil:
        return PANEL * (self.features + CENTER_BLOCK * self.highest_rank)

    cdef void at_points(
        self, const double *X, Py_ssize_t m, double *out, double *scratch
    ) noexcept nogil:
        simd.layers_at_points(&self.model, X, m, out, scratch)
        self.finish_points(X, m, out)

    cdef Py_ssize_t training_scratch_size(self) noexcept nogil:
        return PANEL * (self.features + self.rows + 2 * whole_vectors(self.features))

    def factors(self, const double[:, :, ::1] points, const double[:, :, ::1] seeds):
        """A column for each point, for the derivatives of Σ seeds · outputs, features first."""
        cdef Py_ssize_t panels = points.shape[0], length = self.features + self.rows
        cdef double[:, ::1] out = np.empty((length, panels * PANEL))
        cdef TrainingJob job = TrainingJob(
            &self.model, &points[0, 0, 0], NULL, &seeds[0, 0, 0], &out[0, 0], panels, self.q,
            length)
        with nogil:
            parallel_for(copy_factors, &job, 0, panels, 2 * self.value_ns * PANEL,
                         self.training_scratch_size())
        return np.asarray(out)


cdef class LayeredSquares(SumOfSquares):
    """The weighted squared errors of a plan, whose unknowns belong at both rows of `places`.

    The samples are packed in panels, and the points are standardised already.
    """

    cdef LayeredPlan plan
    cdef const Py_ssize_t[:, ::1] places
    cdef const double[:, :, ::1] points, targets, weights
    cdef double[::1] numbers
    cdef double[:, ::1] sums

    def __init__(self, LayeredPlan plan, places, points, targets, weights):
        self.plan, self.places, self.numbers = plan, places, plan.numbers
        self.points, self.targets, self.weights = points, targets, weights
        self.sums = np.empty((ceil_div(len(points), PANELS_PER_SUM), plan.transposed_from + 1))

    cdef double evaluate(self, const double *unknowns, double *slopes) except? -1 nogil:
        cdef Py_ssize_t i, part, length = self.sums.shape[1], count = self.places.shape[1]
        cdef double squares = 0
        cdef TrainingJob job = TrainingJob(
            &self.plan.model, &self.points[0, 0, 0], &self.targets[0, 0, 0], &self.weights[0, 0, 0],
            &self.sums[0, 0], self.points.shape[0], self.plan.q, length)
        for i in range(count):
            self.numbers[self.places[0, i]] = self.numbers[self.places[1, i]] = unknowns[i]
            slopes[i] = 0
        memset(job.out, 0, self.sums.shape[0] * length * sizeof(double))
        parallel_for(
            add_gradients, &job, 0, self.sums.shape[0],
            2 * self.plan.value_ns * PANEL * PANELS_PER_SUM, self.plan.training_scratch_size())
        for part in range(self.sums.shape[0]):
            squares += self.sums[part, length - 1]
            for i in range(count):
                slopes[i] += self.sums[part, self.places[0, i]]
        return squares


def fill_products(
    const double[:, ::1] factors, const Py_ssize_t[:, ::1] pairs, Py_ssize_t first,
    double[:, ::1] out,
):
    """out[k] is the product of the two rows `pairs[:, k]`, from the column `first` on."""
    cdef Py_ssize_t k, i
    cdef const double *left
    cdef const double *right
    cdef double *target
    with nogil:
        for k in range(out.shape[0]):
            left, right = &factors[pairs[0, k], first], &factors[pairs[1, k], first]
            target = &out[k, 0]
            for i in range(out.shape[1]):
                target[i] = left[i] * right[i]
