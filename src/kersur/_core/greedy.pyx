"""Greedy selection with the Newton basis, updated in place.

A step projects the kernel column of the chosen point onto the basis so far. A column is one chain
of multiply-adds in the order of the basis, so the threads don't change a single bit. Chosen points
are swapped to the front and drop out of later passes.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from .basis_store cimport BasisStore, swap_points
from .kernels cimport CompiledKernel
from .primitives cimport PANEL, ceil_div, ks_greedy_panel
from .runtime cimport parallel_for, simd

from .runtime import empty, pack


cdef enum:
    PROBES = 8

# A squared power below this share of what went into it is rounding noise.
cdef double NOISE = 16 * DBL_EPSILON
# `advance` returns after about this much work, for progress bars and Ctrl-C.
cdef double SLICE_NS = 15e6


cdef class NewtonBasis:
    """One greedy run. `kernel` is compiled, or a function from a sample's index to its column.

    `diagonal` includes reg. Samples from `selectable` on only follow the run, as a validation set
    does.
    """

    def __init__(self, kernel, X, Y, diagonal, *, double beta, double stabilize,
                 Py_ssize_t limit, Py_ssize_t selectable):
        if isinstance(kernel, CompiledKernel):
            self.kernel = kernel
            self.points = pack(X)
        else:
            self.column_function = kernel
            self.points = empty(ceil_div(len(Y), PANEL), 1, PANEL)
        self.residual = pack(Y, 0)
        state = np.zeros((len(Y), STATE_ROWS))
        state[:, POWER2] = diagonal
        state[:, FLOOR] = NOISE * np.abs(state[:, POWER2])
        state[selectable:, FLOOR] = np.inf
        self.beta, self.stabilize, self.limit = beta, stabilize, limit
        self.floor_factor = 1
        self.start(pack(state, np.inf), np.arange(len(Y), dtype=np.intp))

    cdef int start(self, state, sample) except -1:
        self.state, self.sample = state, sample
        self.n, self.panels, self.q = len(sample), len(state), self.residual.shape[1]
        state[self.panels - 1, POWER2, self.n - (self.panels - 1) * PANEL:] = 0
        self.largest = np.zeros((self.panels, 3))
        self.basis = BasisStore(self.panels)
        self.newton_coef = np.zeros((1, self.q))
        self.probes = np.zeros((1, PROBES))
        self.history = np.zeros((1, 2))
        self.pivots = np.zeros((1, self.points.shape[1]))
        self.weights = np.zeros((1, 1))
        with nogil:
            self.rescore()
        return 0

    cdef int add_chunk(self, double[:, :, ::1] data) except -1:
        self.basis.add_chunk(data)
        if self.basis.capacity >= self.history.shape[0]:
            length = min(2 * self.basis.capacity, self.limit) + 1
            self.newton_coef = lengthened(self.newton_coef, length)
            self.probes = lengthened(self.probes, length)
            self.history = lengthened(self.history, length)
            self.weights = np.empty((self.weights.shape[0], length))
        return 0

    cdef int reserve(self) except -1 nogil:
        """Make room for one more basis vector, without getting far ahead of what is used."""
        cdef Py_ssize_t rows = max(4, self.basis.size // 18, 1024 // self.panels)
        if self.basis.size == self.basis.capacity:
            with gil:
                rows = min(rows, self.limit - self.basis.size)
                self.add_chunk(empty(self.panels - self.front // PANEL, rows, PANEL))
        return 0

    cdef void gather(self, Py_ssize_t position, Py_ssize_t slot) noexcept nogil:
        """Fill one row of `pivots` and `weights`."""
        cdef Py_ssize_t row
        for row in range(self.points.shape[1]):
            self.pivots[slot, row] = self.points[position // PANEL, row, position % PANEL]
        self.basis.gather_negated(position, &self.weights[slot, 0])

    cdef void move_to_front(self, Py_ssize_t position) noexcept nogil:
        cdef Py_ssize_t front = self.front
        self.basis.swap(position, front)
        swap_points(self.points, position, front)
        swap_points(self.residual, position, front)
        swap_points(self.state, position, front)
        self.sample[position], self.sample[front] = self.sample[front], self.sample[position]

    cdef Py_ssize_t position_of(self, Py_ssize_t sample) noexcept nogil:
        cdef Py_ssize_t position
        for position in range(self.front, self.n):
            if self.sample[position] == sample:
                return position
        return -1

    # ---- Passes over the points

    cdef ks_greedy_panel view(self, Py_ssize_t panel) noexcept nogil:
        return ks_greedy_panel(&self.state[panel, POWER2, 0], &self.residual[panel, 0, 0],
                               &self.state[panel, FLOOR, 0], self.q)

    cdef void score_panel(self, Py_ssize_t panel) noexcept nogil:
        cdef ks_greedy_panel view = self.view(panel)
        simd.greedy_score(&view, self.beta, self.floor_factor, self.min_power2,
                          &self.state[panel, SCORE, 0], &self.largest[panel, 0])

    cdef void step_panel(self, Py_ssize_t panel, double *scratch) noexcept nogil:
        cdef ks_greedy_panel view = self.view(panel)
        cdef double *column = scratch
        cdef Py_ssize_t since = 0
        if self.ready:
            memcpy(column, self.ready + panel * self.ready_stride, PANEL * sizeof(double))
            since = self.ready_size
        elif self.kernel is None:
            column = &self.outside_column[panel * PANEL]
        else:
            self.kernel.row(&self.pivots[0, 0], &self.points[panel, 0, 0], PANEL, column,
                            scratch + PANEL)
        self.basis.project(panel, 1, since, &self.weights[0, 0], 0, column)
        simd.greedy_update(&view, column, self.inverse_pivot,
                           &self.newton_coef[self.basis.size, 0], self.basis.next_row(panel))
        self.score_panel(panel)

    cdef int over_panels(self, PanelTask task, double point_ns) except -1 nogil:
        cdef Py_ssize_t scratch = PANEL
        cdef PanelJob job = PanelJob(<void *>self, task)
        if self.kernel is not None:
            scratch += self.kernel.scratch_size(0, False)
        self.work_ns += (self.n - self.front) * point_ns
        return parallel_for(
            run_panels, &job, self.front // PANEL, self.panels, PANEL * point_ns, scratch)

    # ---- Selection

    cdef int rescore(self) except -1 nogil:
        self.over_panels(score_task, 1 + 0.2 * self.q)
        return self.select()

    cdef int select(self) except -1 nogil:
        """Find the best point from the panels' scores. Ties go to the lowest sample."""
        cdef Py_ssize_t panel, lane, position
        cdef double threshold, top = -INFINITY
        self.residual2 = self.power2 = 0
        for panel in range(self.front // PANEL, self.panels):
            top = max(top, self.largest[panel, 0])
            self.residual2 = max(self.residual2, self.largest[panel, 1])
            self.power2 = max(self.power2, self.largest[panel, 2])
        # The scores ask for more than min_power2, and stabilize=1 must admit the largest itself.
        threshold = self.stabilize * self.stabilize * self.power2 * (1 - DBL_EPSILON)
        if threshold != self.min_power2:
            self.min_power2 = threshold
            return self.rescore()
        self.history[self.basis.size, 0] = self.residual2
        self.history[self.basis.size, 1] = self.power2
        self.best = -1
        for panel in range(self.front // PANEL, self.panels if top > -INFINITY else 0):
            for lane in range(PANEL if self.largest[panel, 0] == top else 0):
                position = panel * PANEL + lane
                if self.state[panel, SCORE, lane] == top and (
                    self.best < 0 or self.sample[position] < self.sample[self.best]
                ):
                    self.best = position
        return 0

    cdef bint is_noise(self, double power2, double floor) noexcept nogil:
        """Whether the gathered point's squared power is within its own rounding error.

        That error grows with the squared cardinal functions at the point. Interpolants of random
        signs estimate their sum for a few operations per centre, and are extended here.
        """
        cdef double values[PROBES]
        cdef double growth = 0, amplitude = sqrt(floor)
        cdef uint64_t signs = (self.basis.size + 1) * <uint64_t>0x9E3779B97F4A7C15
        cdef int probe
        signs = (signs ^ signs >> 31) * <uint64_t>0xBF58476D1CE4E5B9 >> 40
        simd.product(1, PROBES, self.basis.size, &self.weights[0, 0], 0, &self.probes[0, 0],
                     PROBES, values, 0, False, NULL)
        for probe in range(PROBES):
            growth += values[probe] * values[probe] / PROBES
            values[probe] += amplitude if signs >> probe & 1 else -amplitude
            self.probes[self.basis.size, probe] = values[probe] / sqrt(power2)
        return not power2 > floor + growth

    cdef int prepare_column(self, Py_ssize_t position) except -1 nogil:
        """A subclass may set `ready` here."""
        return 0

    cdef int step(self, Py_ssize_t position) except -1 nogil:
        """Add the point to the basis. Return 0, having changed nothing, if it is dependent."""
        cdef Py_ssize_t c, panel = position // PANEL, lane = position % PANEL
        cdef double power2 = self.state[panel, POWER2, lane], floor = self.state[panel, FLOOR, lane]
        cdef double *basis
        if not power2 > floor:
            return 0
        self.reserve()
        self.prepare_column(position)
        self.gather(position, 0)
        if not self.is_pool and self.is_noise(power2, floor):
            return 0
        self.move_to_front(position)
        if self.kernel is None:
            with gil:
                sample = np.asarray(self.sample)
                self.outside_column = pack(
                    self.column_function(sample[self.front])[sample, None], 0).ravel()

        panel, lane = self.front // PANEL, self.front % PANEL
        self.state[panel, FLOOR, lane] = INFINITY
        self.inverse_pivot = 1 / sqrt(power2)
        for c in range(self.q):
            self.newton_coef[self.basis.size, c] = (
                self.residual[panel, c, lane] * self.inverse_pivot)
        self.passes += self.ready == NULL
        self.over_panels(step_task, 2 + 0.4 * self.q + (
            0.2 * (self.basis.size - self.ready_size) if self.ready
            else 0.1 * self.basis.size + (0 if self.kernel is None else self.kernel.pair_ns)))
        # The column came without reg, and holds only rounding errors at earlier centres.
        basis = self.basis.next_row(panel)
        memset(basis, 0, lane * sizeof(double))
        basis[lane] = sqrt(power2)
        self.basis.size += 1
        self.front += 1
        self.select()
        return 1

    # ---- For the caller

    def advance(self, Py_ssize_t steps, double tol_residual2, double tol_power2):
        """Take up to `steps` steps, or fewer to let Python run. False if no more are possible."""
        cdef Py_ssize_t panel, lane, stop = min(self.limit, self.basis.size + steps)
        self.work_ns = 0
        with nogil:
            while (self.basis.size < stop and self.best >= 0 and self.work_ns < SLICE_NS
                   and self.residual2 > tol_residual2 and self.power2 > tol_power2):
                if not self.step(self.best):
                    # What holds for this point holds for all whose power is as small.
                    panel, lane = self.best // PANEL, self.best % PANEL
                    self.floor_factor = (
                        2 * self.state[panel, POWER2, lane] / self.state[panel, FLOOR, lane])
                    self.rescore()
        return self.best >= 0

    def add(self, Py_ssize_t sample):
        """Add this sample. False if it is chosen already, or depends on those that are."""
        cdef Py_ssize_t position = self.position_of(sample)
        cdef bint added = False
        if position >= 0 and self.basis.size < self.limit:
            with nogil:
                added = self.step(position)
        return added

    def samples(self):
        """The samples in their current order, which starts with the centres."""
        return np.asarray(self.sample)

    def residuals(self, Py_ssize_t first=0):
        """The residuals from position `first` on. Those at the centres are 0."""
        rows = np.asarray(self.residual)[first // PANEL:].transpose(0, 2, 1).copy()
        rows = rows.reshape(-1, self.q)[first % PANEL:][:self.n - first]
        rows[:max(0, self.front - first)] = 0
        return rows

    def powers2(self):
        """In the current order of the samples."""
        return np.asarray(self.state)[:, POWER2].ravel()[:self.n]

    def replace_residuals(self, rows):
        self.residual = pack(rows, 0)
        with nogil:
            self.rescore()

    def maxima(self):
        """The largest squared residual and power before the first step and after each."""
        return np.array(self.history[:self.basis.size + 1])

    def newton_coefficients(self):
        return np.array(self.newton_coef[:self.basis.size])

    def coefficients(self, Py_ssize_t size):
        """The kernel coefficients of the first `size` steps."""
        return self.basis.back_substituted(self.newton_coef[:size])


cdef lengthened(double[:, ::1] rows, Py_ssize_t length):
    out = np.zeros((length, rows.shape[1]))
    out[:rows.shape[0]] = rows
    return out


cdef void score_task(void *run, Py_ssize_t panel, double *scratch) noexcept nogil:
    (<NewtonBasis>run).score_panel(panel)


cdef void step_task(void *run, Py_ssize_t panel, double *scratch) noexcept nogil:
    (<NewtonBasis>run).step_panel(panel, scratch)


cdef struct PanelJob:
    void *run
    PanelTask task


cdef void run_panels(
    void *context, Py_ssize_t begin, Py_ssize_t end, double *scratch
) noexcept nogil:
    cdef PanelJob *job = <PanelJob *>context
    cdef Py_ssize_t panel
    for panel in range(begin, end):
        job.task(job.run, panel, scratch)
