"""Greedy selection with the Newton basis, updated in place.

A step projects the kernel column of the chosen point onto the basis so far. Done plainly, each step
reads the whole basis. So after a miss, a copy of the run on its best-scoring points (the *pool*)
guesses the next choices, and one pass projects all their columns into a cache. Every real step
still takes the best of all points. A column is one chain of multiply-adds in the order of the
basis, cached or not, so neither the guesses nor the threads change a single bit.

Chosen points are swapped to the front and drop out of later passes.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport uint64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memset

from .kernels cimport CompiledKernel
from .primitives cimport PANEL, ceil_div, ks_greedy_panel
from .runtime cimport parallel_for, simd, thread_count

from .runtime import empty, pack


cdef enum:
    PROBES = 8
    # Up to this many columns, a pass waits for memory and not for arithmetic.
    FREE_GUESSES = 12
    MOST_GUESSES = 36
    # A basis of this many numbers stays in one core's cache, where plain steps are quickest.
    CORE_CACHE = 200_000

# A squared power below this share of what went into it is rounding noise.
cdef double NOISE = 16 * DBL_EPSILON
# `advance` returns after about this much work, for progress bars and Ctrl-C.
cdef double SLICE_NS = 15e6


cdef struct Chunk:
    # Basis vectors first..first+rows-1 as (panels, rows, 64), from first_panel on.
    double *data
    Py_ssize_t first, rows, first_panel


cdef inline double *chunk_row(const Chunk *chunk, Py_ssize_t panel, Py_ssize_t row) noexcept nogil:
    return chunk.data + ((panel - chunk.first_panel) * chunk.rows + row - chunk.first) * PANEL


cdef inline void swap_lanes(double *a, double *b, Py_ssize_t rows) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(rows):
        a[row * PANEL], b[row * PANEL] = b[row * PANEL], a[row * PANEL]


cdef inline void swap_points(double[:, :, ::1] panels, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    swap_lanes(&panels[a // PANEL, 0, a % PANEL], &panels[b // PANEL, 0, b % PANEL],
               panels.shape[1])


cdef enum:
    # The rows of `state`.
    POWER2, FLOOR, SCORE, STATE_ROWS


cdef class NewtonBasis:
    """One greedy run. `kernel` is compiled, or a function from a sample's index to its column.

    Samples from `selectable` on only follow the run, as a validation set does.
    """

    cdef CompiledKernel kernel
    cdef object column_function
    cdef double beta, stabilize, reg
    cdef Py_ssize_t n, panels, q, limit

    # Per point, in the current order.
    cdef double[:, :, ::1] points, residual, state
    cdef Py_ssize_t[::1] sample
    cdef double[:, ::1] largest  # per panel: score, squared residual, squared power

    cdef readonly Py_ssize_t size  # basis vectors
    cdef Py_ssize_t front  # chosen points; a pool has fewer than it has basis vectors
    cdef Chunk *chunks
    cdef Py_ssize_t chunk_count, capacity
    cdef list chunk_arrays

    # Per basis vector.
    cdef double[:, ::1] newton_coef, probes, history

    cdef double[:, :, ::1] cache
    cdef Py_ssize_t cached[MOST_GUESSES]
    cdef Py_ssize_t cached_count, cached_size
    cdef double mean_hits
    cdef object pool_memory
    cdef const Py_ssize_t[::1] queue
    cdef Py_ssize_t queue_next

    # The points whose columns are being made, and minus their values of the basis.
    cdef double[:, ::1] pivots, weights
    cdef double[::1] outside_column
    cdef Py_ssize_t slot
    cdef double inverse_pivot

    cdef bint is_pool
    cdef double floor_factor, min_power2, work_ns
    cdef Py_ssize_t best
    cdef readonly double residual2, power2
    cdef readonly Py_ssize_t passes

    def __init__(self, kernel, X, Y, diagonal, *, double reg, double beta, double stabilize,
                 Py_ssize_t limit, Py_ssize_t selectable):
        if isinstance(kernel, CompiledKernel):
            self.kernel = kernel
            self.points = pack(X)
        else:
            self.column_function = kernel
            self.points = empty(ceil_div(len(Y), PANEL), 1, PANEL)
        self.residual = pack(Y, 0)
        state = np.zeros((len(Y), STATE_ROWS))
        state[:, POWER2] = diagonal + reg
        state[:, FLOOR] = NOISE * np.abs(state[:, POWER2])
        state[selectable:, FLOOR] = np.inf
        self.reg, self.beta, self.stabilize, self.limit = reg, beta, stabilize, limit
        self.floor_factor = 1
        self.start(pack(state, np.inf), np.arange(len(Y), dtype=np.intp))

    cdef int start(self, state, sample) except -1:
        self.state, self.sample = state, sample
        self.n, self.panels, self.q = len(sample), len(state), self.residual.shape[1]
        state[self.panels - 1, POWER2, self.n - (self.panels - 1) * PANEL:] = 0
        self.largest = np.zeros((self.panels, 3))
        self.chunk_arrays = []
        self.newton_coef = np.zeros((1, self.q))
        self.probes = np.zeros((1, PROBES))
        self.history = np.zeros((1, 2))
        self.pivots = np.zeros((MOST_GUESSES, self.points.shape[1]))
        self.weights = np.zeros((1, 1))
        self.cache = empty(self.panels, 1, PANEL)
        self.queue = np.zeros(0, dtype=np.intp)
        with nogil:
            self.rescore()
        return 0

    def __dealloc__(self):
        free(self.chunks)

    # ---- Storage

    cdef int add_chunk(self, double[:, :, ::1] data) except -1:
        cdef Py_ssize_t rows = data.shape[1], first_panel = self.panels - data.shape[0]
        cdef void *table = realloc(self.chunks, (self.chunk_count + 1) * sizeof(Chunk))
        if table == NULL:
            raise MemoryError
        self.chunks = <Chunk *>table
        self.chunks[self.chunk_count] = Chunk(&data[0, 0, 0], self.capacity, rows, first_panel)
        self.chunk_arrays.append(data)
        self.chunk_count += 1
        self.capacity += rows
        if self.capacity >= self.history.shape[0]:
            length = min(2 * self.capacity, self.limit) + 1
            self.newton_coef = lengthened(self.newton_coef, length)
            self.probes = lengthened(self.probes, length)
            self.history = lengthened(self.history, length)
            self.weights = np.empty((self.weights.shape[0], length))
        return 0

    cdef int reserve(self) except -1 nogil:
        """Make room for one more basis vector, without getting far ahead of what is used."""
        cdef Py_ssize_t rows = max(4, self.size // 18, 1024 // self.panels)
        if self.size == self.capacity:
            with gil:
                self.add_chunk(empty(
                    self.panels - self.front // PANEL, min(rows, self.limit - self.size), PANEL))
        return 0

    cdef void gather(self, Py_ssize_t position, Py_ssize_t slot) noexcept nogil:
        """Fill one row of `pivots` and `weights`."""
        cdef Py_ssize_t index, row, panel = position // PANEL, lane = position % PANEL
        cdef const Chunk *chunk
        cdef const double *values
        for row in range(self.points.shape[1]):
            self.pivots[slot, row] = self.points[panel, row, lane]
        for index in range(self.chunk_count):
            chunk = &self.chunks[index]
            values = chunk_row(chunk, panel, chunk.first) + lane
            for row in range(min(chunk.rows, self.size - chunk.first)):
                self.weights[slot, chunk.first + row] = -values[row * PANEL]

    cdef void move_to_front(self, Py_ssize_t position) noexcept nogil:
        cdef Py_ssize_t index, front = self.front
        cdef const Chunk *chunk
        for index in range(self.chunk_count):
            chunk = &self.chunks[index]
            swap_lanes(chunk_row(chunk, position // PANEL, chunk.first) + position % PANEL,
                       chunk_row(chunk, front // PANEL, chunk.first) + front % PANEL,
                       min(chunk.rows, self.size - chunk.first))
        swap_points(self.points, position, front)
        swap_points(self.residual, position, front)
        swap_points(self.state, position, front)
        if self.cached_count:
            swap_points(self.cache, position, front)
        self.sample[position], self.sample[front] = self.sample[front], self.sample[position]

    cdef Py_ssize_t position_of(self, Py_ssize_t sample) noexcept nogil:
        cdef Py_ssize_t position
        for position in range(self.front, self.n):
            if self.sample[position] == sample:
                return position
        return -1

    # ---- Passes over the points

    cdef void project(
        self, Py_ssize_t panel, Py_ssize_t count, Py_ssize_t since, double *columns
    ) noexcept nogil:
        """Take basis vectors since..size-1 out of `count` columns."""
        cdef Py_ssize_t index, row, first_chunk = self.chunk_count - 1
        cdef const Chunk *chunk
        cdef const double *ahead
        while self.chunks[first_chunk].first > since:
            first_chunk -= 1
        for index in range(first_chunk, self.chunk_count):
            chunk = &self.chunks[index]
            row = max(since, chunk.first)
            if index + 1 < self.chunk_count:
                ahead = chunk_row(chunk + 1, panel, chunk[1].first)
            else:
                ahead = chunk_row(&self.chunks[first_chunk], min(panel + 1, self.panels - 1), since)
            simd.product(
                count, PANEL, min(chunk.first + chunk.rows, self.size) - row, &self.weights[0, row],
                self.weights.shape[1], chunk_row(chunk, panel, row), PANEL, columns, PANEL, True,
                ahead)

    cdef inline ks_greedy_panel view(self, Py_ssize_t panel) noexcept nogil:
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
        if self.slot >= 0:
            memcpy(column, &self.cache[panel, self.slot, 0], PANEL * sizeof(double))
            since = self.cached_size
        elif self.kernel is None:
            column = &self.outside_column[panel * PANEL]
        else:
            self.kernel.row(&self.pivots[0, 0], &self.points[panel, 0, 0], PANEL, column,
                            scratch + PANEL)
        self.project(panel, 1, since, column)
        simd.greedy_update(&view, column, self.inverse_pivot, &self.newton_coef[self.size, 0],
                           chunk_row(&self.chunks[self.chunk_count - 1], panel, self.size))
        self.score_panel(panel)

    cdef void cache_panel(self, Py_ssize_t panel, double *scratch) noexcept nogil:
        cdef Py_ssize_t slot
        for slot in range(self.cached_count):
            self.kernel.row(&self.pivots[slot, 0], &self.points[panel, 0, 0], PANEL,
                            &self.cache[panel, slot, 0], scratch)
        self.project(panel, self.cached_count, 0, &self.cache[panel, 0, 0])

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
        self.over_panels(SCORE_PANEL, 1 + 0.2 * self.q)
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
        self.history[self.size, 0], self.history[self.size, 1] = self.residual2, self.power2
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
        cdef uint64_t signs = (self.size + 1) * <uint64_t>0x9E3779B97F4A7C15
        cdef int probe
        signs = (signs ^ signs >> 31) * <uint64_t>0xBF58476D1CE4E5B9 >> 40
        simd.product(1, PROBES, self.size, &self.weights[0, 0], 0, &self.probes[0, 0], PROBES,
                     values, 0, False, NULL)
        for probe in range(PROBES):
            growth += values[probe] * values[probe] / PROBES
            values[probe] += amplitude if signs >> probe & 1 else -amplitude
            self.probes[self.size, probe] = values[probe] / sqrt(power2)
        return not power2 > floor + growth

    cdef int step(self, Py_ssize_t position) except -1 nogil:
        """Add the point to the basis. Return 0, having changed nothing, if it is dependent."""
        cdef Py_ssize_t c, panel = position // PANEL, lane = position % PANEL
        cdef double power2 = self.state[panel, POWER2, lane], floor = self.state[panel, FLOOR, lane]
        cdef double *basis
        if not power2 > floor:
            return 0
        self.reserve()
        self.find_slot(position)
        if self.slot < 0 and self.guess(position):
            self.find_slot(position)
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
            self.newton_coef[self.size, c] = self.residual[panel, c, lane] * self.inverse_pivot
        self.passes += self.slot < 0
        self.over_panels(STEP_PANEL, 2 + 0.4 * self.q + (
            0.2 * (self.size - self.cached_size) if self.slot >= 0
            else 0.1 * self.size + (0 if self.kernel is None else self.kernel.pair_ns)))
        # The column came without reg, and holds only rounding errors at earlier centres.
        basis = chunk_row(&self.chunks[self.chunk_count - 1], panel, self.size)
        memset(basis, 0, lane * sizeof(double))
        basis[lane] = sqrt(power2)
        self.size += 1
        self.front += 1
        self.select()
        return 1

    # ---- Look-ahead

    cdef void find_slot(self, Py_ssize_t position) noexcept nogil:
        self.slot = self.cached_count - 1
        while self.slot >= 0 and self.cached[self.slot] != self.sample[position]:
            self.slot -= 1

    cdef Py_ssize_t guesses_that_pay(self) noexcept nogil:
        cdef Py_ssize_t count, left = self.n - self.front
        if self.is_pool or self.kernel is None or 0.05 * self.size < self.kernel.pair_ns:
            return 0
        if left < 4 * PANEL or <double>left * self.size < CORE_CACHE * thread_count():
            return 0
        if self.cached_count:
            self.mean_hits += (self.size - self.cached_size - self.mean_hits) / 4
        count = min(max(FREE_GUESSES, <Py_ssize_t>(2 * self.mean_hits) + 3), MOST_GUESSES)
        # The cache counts towards the memory bound, so it grows with the basis.
        count = min(count, max(self.size // 10, 512 // self.panels))
        return min(count - count % 6 if count >= 6 else count, self.limit - self.size)

    cdef int guess(self, Py_ssize_t position) except -1 nogil:
        """Cache the columns of this point and its likely successors, if that pays."""
        cdef Py_ssize_t positions[MOST_GUESSES]
        cdef Py_ssize_t slot, count = self.guesses_that_pay()
        if count < 2:
            return 0
        with gil:
            self.cached_count = 0
            if count > self.cache.shape[1]:
                self.cache = empty(1, 1, 1)
                self.cache = empty(self.panels, count, PANEL)
                self.weights = np.empty((count, self.weights.shape[1]))
            guessed = self.queued(count) or self.pool_choices(position, count)
            count = len(guessed)
            for slot in range(count):
                positions[slot] = guessed[slot]
        for slot in range(count):
            self.gather(positions[slot], slot)
            self.cached[slot] = self.sample[positions[slot]]
        self.cached_count, self.cached_size = count, self.size
        self.passes += 1
        self.over_panels(CACHE_PANEL, count * (0.03 * self.size + self.kernel.pair_ns))
        return 1

    cdef list queued(self, Py_ssize_t count):
        upcoming = np.asarray(self.queue)[self.queue_next:self.queue_next + count]
        return [position for sample in upcoming if (position := self.position_of(sample)) >= 0]

    cdef pool_members(self, Py_ssize_t position):
        # Guesses for f/P go astray soon whatever the pool, so a large one is wasted on it.
        cdef Py_ssize_t share = 64 if self.beta > 1 else 24
        cdef Py_ssize_t size = max(1, (self.n - self.front) // (share * PANEL)) * PANEL
        state = np.asarray(self.state)
        priority = state[:, SCORE].copy()
        if self.beta == 1:
            # A residual can still grow by P times the size of the coming coefficients.
            coming2 = np.square(self.newton_coef[self.size - 4:self.size]).sum() / 16
            with np.errstate(invalid="ignore"):
                np.sqrt(priority, out=priority)
                priority += np.sqrt(coming2 * state[:, POWER2])
            np.fmax(priority, -1, out=priority)
        priority = priority.ravel()[self.front:self.n]
        priority[position - self.front] = np.inf
        return self.front + np.sort(np.argpartition(priority, -size)[-size:])

    cdef list pool_choices(self, Py_ssize_t position, Py_ssize_t count):
        members = self.pool_members(position)
        cdef NewtonBasis pool = self.make_pool(members, count)
        while pool.advance(count, -1, -1) and pool.size < pool.limit:
            pass
        home = dict(zip(np.asarray(self.sample)[members].tolist(), members.tolist()))
        return [home[pool.sample[index]] for index in range(pool.front)]

    cdef NewtonBasis make_pool(self, members, Py_ssize_t steps):
        cdef NewtonBasis pool = NewtonBasis.__new__(NewtonBasis)
        panels, lanes = np.divmod(members, PANEL)
        pool.kernel, pool.is_pool = self.kernel, True
        pool.beta, pool.stabilize, pool.floor_factor = self.beta, self.stabilize, self.floor_factor
        pool.limit = self.size + steps
        pool.points = pack(np.asarray(self.points)[panels, :, lanes])
        pool.residual = pack(np.asarray(self.residual)[panels, :, lanes])
        pool.start(pack(np.asarray(self.state)[panels, :, lanes]), np.asarray(self.sample)[members])
        needed = pool.panels * pool.limit * PANEL
        if self.pool_memory is None or len(self.pool_memory) < needed:
            self.pool_memory = None
            self.pool_memory = empty(needed + needed // 4)
        pool.add_chunk(self.pool_memory[:needed].reshape(pool.panels, pool.limit, PANEL))
        cdef const Py_ssize_t[::1] positions = members
        cdef CopyJob job = CopyJob(
            self.chunks, self.chunk_count, self.size, pool.chunks, &positions[0])
        with nogil:
            parallel_for(copy_panels, &job, 0, pool.panels, PANEL * 3.0 * self.size, 0)
        pool.size = self.size
        return pool

    # ---- For the caller

    def advance(self, Py_ssize_t steps, double tol_residual2, double tol_power2):
        """Take up to `steps` steps, or fewer to let Python run. False if no more are possible."""
        cdef Py_ssize_t panel, lane, stop = min(self.limit, self.size + steps)
        self.work_ns = 0
        with nogil:
            while (self.size < stop and self.best >= 0 and self.work_ns < SLICE_NS
                   and self.residual2 > tol_residual2 and self.power2 > tol_power2):
                if not self.step(self.best):
                    # What holds for this point holds for all whose power is as small.
                    panel, lane = self.best // PANEL, self.best % PANEL
                    self.floor_factor = (
                        2 * self.state[panel, POWER2, lane] / self.state[panel, FLOOR, lane])
                    self.rescore()
        return self.best >= 0

    def announce(self, samples):
        """Say which samples `add` will be given next, so that their columns are made together."""
        self.queue, self.queue_next = samples, 0

    def add(self, Py_ssize_t sample):
        """Add this sample. False if it is chosen already, or depends on those that are."""
        cdef Py_ssize_t position = self.position_of(sample)
        cdef bint added = False
        if position >= 0 and self.size < self.limit:
            with nogil:
                added = self.step(position)
        self.queue_next += 1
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

    def replace_residuals(self, rows):
        self.residual = pack(rows, 0)
        with nogil:
            self.rescore()

    def maxima(self):
        """The largest squared residual and power before the first step and after each."""
        return np.array(self.history[:self.size + 1])

    def newton_coefficients(self):
        return np.array(self.newton_coef[:self.size])

    def values(self, Py_ssize_t count):
        """The basis at the first `count` of `samples`, shape (count, size)."""
        cdef Py_ssize_t first, first_panel, panels = ceil_div(count, PANEL)
        out = np.zeros((panels, PANEL, self.size))
        for index, data in enumerate(self.chunk_arrays):
            first, first_panel = self.chunks[index].first, self.chunks[index].first_panel
            block = np.asarray(data)[:max(0, panels - first_panel), :max(0, self.size - first)]
            out[first_panel:, :, first:first + block.shape[1]] = block.transpose(0, 2, 1)
        return np.tril(out.reshape(panels * PANEL, self.size)[:count])

    def coefficients(self, Py_ssize_t size):
        """The kernel coefficients of the first `size` steps, by back substitution in the basis."""
        cdef Py_ssize_t row, panel, c, index = self.chunk_count - 1, last = ceil_div(size, PANEL)
        cdef double[:, :, ::1] solved = np.zeros((last + 1, self.q, PANEL))
        cdef double[:, ::1] out = np.zeros((size + 1, self.q))
        cdef const Chunk *chunk
        with nogil:
            for row in range(size - 1, -1, -1):
                while self.chunks[index].first > row:
                    index -= 1
                chunk = &self.chunks[index]
                for panel in range(row // PANEL, last):
                    simd.add_dots(
                        chunk_row(chunk, panel, row), &solved[panel, 0, 0], self.q, &out[row, 0])
                for c in range(self.q):
                    out[row, c] = (self.newton_coef[row, c] - out[row, c]) / chunk_row(
                        chunk, row // PANEL, row)[row % PANEL]
                    solved[row // PANEL, c, row % PANEL] = out[row, c]
        return np.asarray(out)[:size]


cdef lengthened(double[:, ::1] rows, Py_ssize_t length):
    out = np.zeros((length, rows.shape[1]))
    out[:rows.shape[0]] = rows
    return out


cdef enum PanelTask:
    SCORE_PANEL, STEP_PANEL, CACHE_PANEL


cdef struct PanelJob:
    void *basis
    PanelTask task


cdef void run_panels(
    void *context, Py_ssize_t begin, Py_ssize_t end, double *scratch
) noexcept nogil:
    cdef PanelJob *job = <PanelJob *>context
    cdef Py_ssize_t panel
    for panel in range(begin, end):
        if job.task == STEP_PANEL:
            (<NewtonBasis>job.basis).step_panel(panel, scratch)
        elif job.task == CACHE_PANEL:
            (<NewtonBasis>job.basis).cache_panel(panel, scratch)
        else:
            (<NewtonBasis>job.basis).score_panel(panel)


cdef struct CopyJob:
    const Chunk *chunks
    Py_ssize_t chunk_count, size
    const Chunk *target
    const Py_ssize_t *positions


cdef void copy_panels(
    void *context, Py_ssize_t begin, Py_ssize_t end, double *scratch
) noexcept nogil:
    cdef CopyJob *job = <CopyJob *>context
    cdef Py_ssize_t panel, index, lane, row, position
    cdef const Chunk *chunk
    cdef const double *sources[PANEL]
    cdef double *target
    for panel in range(begin, end):
        for index in range(job.chunk_count):
            chunk = &job.chunks[index]
            target = chunk_row(job.target, panel, chunk.first)
            for lane in range(PANEL):
                position = job.positions[panel * PANEL + lane]
                sources[lane] = chunk_row(chunk, position // PANEL, chunk.first) + position % PANEL
            for row in range(min(chunk.rows, job.size - chunk.first)):
                for lane in range(PANEL):
                    target[row * PANEL + lane] = sources[lane][row * PANEL]
