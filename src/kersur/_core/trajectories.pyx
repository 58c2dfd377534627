"""Free runs of a dynamic model, and the derivatives of their errors that training needs.

The plan of a step takes the state and then the inputs. It gives the next state and the outputs.
"""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm, dsyrk

from .plans cimport Plan
from .primitives cimport PANEL, ks_system, whole_vectors
from .runtime cimport heed_interrupts, parallel_for, simd

from .runtime import empty


cdef extern from "steady.h" nogil:
    ctypedef struct ks_states:
        Py_ssize_t n, d, q, count
        const double *examples
        const double *low
        const double *high

    ctypedef void (*ks_step)(void *, const double *, double *, double *) noexcept nogil
    void ks_steady_state(const ks_states *, ks_step, void *, double *, double *)

cdef enum:
    # So many rows of derivatives go to BLAS at once.
    ROWS = 128
    # A long run heeds Ctrl-C after so many steps.
    STEPS = 1 << 16


cdef struct RunJob:
    const ks_system *system
    const Py_ssize_t *spans
    const double *inputs
    double *work
    double *outputs
    double *states  # NULL unless all are wanted
    Py_ssize_t done


cdef void run_spans(
    void *context, Py_ssize_t begin, Py_ssize_t end, double *scratch
) noexcept nogil:
    cdef RunJob *job = <RunJob *>context
    cdef const ks_system *s = job.system
    cdef Py_ssize_t span, t, steps
    for span in range(begin, end):
        t = job.spans[2 * span] + job.done
        steps = min(job.spans[2 * span + 1] - t, <Py_ssize_t>STEPS)
        if steps > 0:
            simd.run_system(
                s, steps, job.inputs + t * s.d, job.work + 3 * span * whole_vectors(s.n + s.q),
                job.outputs + t * s.q, job.states + t * s.n if job.states else job.states, scratch)


cdef class Stepper:
    """[next state, outputs] = coef · [z, φ(ridges · z)], for z = [1, state, (u − shift) · gamma].

    That is clipped to the two rows of `bounds`.
    """

    cdef ks_system system
    cdef const double[::1] numbers

    def __init__(self, ridges, coef, bounds, shift, gamma):
        cdef Py_ssize_t d = len(shift), size = ridges.shape[1], n = size - 1 - d
        cdef Py_ssize_t count = whole_vectors(len(ridges)), rows = whole_vectors(len(coef))
        cdef Py_ssize_t second = size * count, third = second + (size + count) * rows
        cdef Py_ssize_t fourth = third + 2 * rows
        numbers = empty(fourth + 2 * d + 1)
        numbers[:] = 0
        numbers[:second].reshape(size, count)[:, :len(ridges)] = ridges.T
        numbers[second:third].reshape(-1, rows)[:coef.shape[1], :len(coef)] = coef.T
        numbers[third:fourth].reshape(2, rows)[:, :len(coef)] = bounds
        numbers[fourth:fourth + d], numbers[fourth + d:fourth + 2 * d] = shift, gamma
        self.numbers = numbers
        self.system = ks_system(
            n, d, len(coef) - n, len(ridges), &self.numbers[fourth], &self.numbers[fourth + d],
            &self.numbers[0], &self.numbers[second], &self.numbers[third])

    def run(
        self, const Py_ssize_t[:, ::1] spans, const double[:, ::1] inputs, first,
        double[:, ::1] outputs, double[:, ::1] states,
    ):
        """Run the rows from the start of each span to its stop, from the `first` states.

        Return the last state, the least and the largest, as three rows for each span.
        """
        cdef Py_ssize_t n = self.system.n, rows = whole_vectors(n + self.system.q)
        cdef Py_ssize_t longest = np.diff(spans).max(initial=0)
        cdef Py_ssize_t size = rows + whole_vectors(self.system.count)
        work = np.zeros((spans.shape[0], 3, rows))
        work[..., :n] = first[:, None]
        if not longest:
            return work[..., :n]
        cdef double[:, :, ::1] view = work
        cdef RunJob job = RunJob(
            &self.system, &spans[0, 0], &self.numbers[0], &view[0, 0, 0], &outputs[0, 0], NULL, 0)
        if inputs.shape[1]:
            job.inputs = &inputs[0, 0]
        if states is not None:
            job.states = &states[0, 0]
        with nogil:
            while job.done < longest:
                parallel_for(run_spans, &job, 0, spans.shape[0],
                             min(longest, <Py_ssize_t>STEPS) * size, size)
                job.done += STEPS
        return work[..., :n]


cdef struct PlanCall:
    void *plan
    double *scratch


cdef void call_plan(void *context, const double *x, double *y, double *jacobian) noexcept nogil:
    cdef PlanCall *call = <PlanCall *>context
    (<Plan>call.plan).at_point(x, y, jacobian, call.scratch)


def settle(Plan plan, const double[:, ::1] examples, const double[:, ::1] box, double[:, ::1] X):
    """Set the state at the start of each row to the steady one for the inputs after it."""
    cdef Py_ssize_t n = examples.shape[1], i
    cdef ks_states states = ks_states(
        n, plan.d, plan.q, examples.shape[0], &examples[0, 0], &box[0, 0], &box[1, 0])
    cdef double[::1] scratch = empty(plan.scratch_size(True) + 1)
    cdef double[::1] work = np.empty(plan.q * (plan.d + 1) + n * (n + 2))
    cdef PlanCall call = PlanCall(<void *>plan, &scratch[0])
    cdef double spent = 0
    plan.prepare_points()
    with nogil:
        for i in range(X.shape[0]):
            ks_steady_state(&states, call_plan, &call, &X[i, 0], &work[0])
            heed_interrupts(&spent, 100 * plan.value_ns)


cdef class Sensitivities:
    """Those of one layer of multiquadric ridges, in its entries and in the first state.

    The columns are for the `ridges`, the `coef`, the error itself, and then that state.
    """

    cdef const double[:, ::1] ridges, coef
    cdef double[::1] features, slopes, transition, current, following, block
    cdef Py_ssize_t n, width, stride

    def __init__(self, ridges, coef, Py_ssize_t n):
        self.ridges, self.coef, self.n = ridges, coef, n
        self.width = ridges.size + coef.size + 1
        self.stride = whole_vectors(self.width + n)
        self.features, self.slopes = np.ones(coef.shape[1]), np.empty(len(ridges))
        self.transition = np.empty(len(coef) * n)
        self.current = empty(len(coef) * self.stride)
        self.following = empty(len(coef) * self.stride)
        self.block = empty((ROWS + len(coef)) * self.stride)

    cdef void advance(self) noexcept nogil:
        """From the derivatives of a state, to those of the next one and of the outputs."""
        cdef Py_ssize_t count = self.ridges.shape[0], size = self.ridges.shape[1], n = self.n
        cdef Py_ssize_t rows = self.coef.shape[0], length = size + count, i, j, k, first = 0
        cdef double *z = &self.features[0]
        cdef double *row
        cdef double t, effect
        for j in range(count):
            t = 0
            for k in range(size):
                t += self.ridges[j, k] * z[k]
            z[size + j] = -sqrt(1 + t * t)
            self.slopes[j] = t / z[size + j]
        for i in range(rows):
            for k in range(n):
                t = self.coef[i, 1 + k]
                for j in range(count):
                    t += self.coef[i, size + j] * self.slopes[j] * self.ridges[j, 1 + k]
                self.transition[i * n + k] = t
        while first < self.stride:
            simd.product(rows, min(<Py_ssize_t>PANEL, self.stride - first), n, &self.transition[0],
                         n, &self.current[first], self.stride, &self.following[first], self.stride,
                         0, NULL)
            first += PANEL
        for i in range(rows):
            row = &self.following[i * self.stride]
            for j in range(count):
                effect = self.coef[i, size + j] * self.slopes[j]
                for k in range(size):
                    row[j * size + k] += effect * z[k]
            row += count * size + i * length
            for k in range(length):
                row[k] += z[k]
        memcpy(&self.current[0], &self.following[0], n * self.stride * sizeof(double))

    cdef void add_block(self, int rows, double *gram, double *cross) noexcept nogil:
        cdef int width = self.width, stride = self.stride, n = self.n, whole = width + n
        cdef double one = 1
        dsyrk("L", "N", &width, &rows, &one, &self.block[0], &stride, &one, gram, &width)
        dgemm("N", "T", &whole, &n, &rows, &one, &self.block[0], &stride, &self.block[width],
              &stride, &one, cross, &whole)

    def products(
        self, const Py_ssize_t[:, ::1] spans, const double[:, ::1] states,
        const double[:, ::1] inputs, const double[:, ::1] errors, const double[:, ::1] roots,
    ):
        """Return the products of the columns, whose rows are weighted by the `roots`.

        First is the lower triangle of those that all spans share. Then, for each span, come those
        of its first state with all columns.
        """
        cdef Py_ssize_t n = self.n, span, t, c, k, rows
        cdef double[::1, :] gram = np.zeros((self.width, self.width), order="F")
        cdef double[:, :, ::1] cross = np.zeros((spans.shape[0], n, self.width + n))
        cdef double *row
        cdef const double *source
        cdef double spent = 0, root
        with nogil:
            for span in range(spans.shape[0]):
                memset(&self.current[0], 0, n * self.stride * sizeof(double))
                for k in range(n):
                    self.current[k * self.stride + self.width + k] = 1
                rows = 0
                for t in range(spans[span, 0], spans[span, 1]):
                    for k in range(n + inputs.shape[1]):
                        self.features[1 + k] = states[t, k] if k < n else inputs[t, k - n]
                    self.advance()
                    for c in range(errors.shape[1]):
                        if (root := roots[t, c]) > 0:
                            row = &self.block[rows * self.stride]
                            source = &self.following[(n + c) * self.stride]
                            for k in range(self.stride):
                                row[k] = root * source[k]
                            row[self.width - 1] = root * errors[t, c]
                            rows += 1
                    if rows >= ROWS or (rows and t + 1 == spans[span, 1]):
                        self.add_block(rows, &gram[0, 0], &cross[span, 0, 0])
                        heed_interrupts(&spent, 0.05 * rows * self.width * self.width)
                        rows = 0
        return np.asarray(gram), np.asarray(cross)
