"""Greedy selection that makes the columns of several steps in one pass.

Done plainly, each step reads the whole basis. So after a miss, a copy of the run on its
best-scoring points (the *pool*) guesses the next choices, and one pass projects all their columns
into a cache. A large pool looks ahead in its turn.

Every real step still takes the best of all points, and a column is the same chain of multiply-adds
whether it was cached or not, so the guesses don't change a single bit.
"""

import numpy as np

from .basis_store cimport swap_points
from .greedy cimport POWER2, SCORE, NewtonBasis
from .primitives cimport PANEL
from .runtime cimport thread_count

from .runtime import empty, pack


cdef enum:
    # Up to this many columns, a pass waits for memory and not for arithmetic.
    FREE_GUESSES = 12
    MOST_GUESSES = 24
    # A basis of this many numbers stays in one core's cache, where plain steps are quickest.
    CORE_CACHE = 200_000


cdef class LookAheadBasis(NewtonBasis):
    cdef double[:, :, ::1] cache
    cdef Py_ssize_t cached[MOST_GUESSES]
    cdef Py_ssize_t cached_count
    cdef double mean_hits
    cdef object pool_memory
    cdef const Py_ssize_t[::1] queue
    cdef Py_ssize_t queue_next

    cdef int start(self, state, sample) except -1:
        self.cache = empty(len(state), 1, PANEL)
        self.queue = np.zeros(0, dtype=np.intp)
        return NewtonBasis.start(self, state, sample)

    def announce(self, samples):
        """Say which samples `add` will be given next, so that their columns are made together."""
        self.queue, self.queue_next = samples, 0

    def add(self, Py_ssize_t sample):
        added = super().add(sample)
        self.queue_next += 1
        return added

    cdef void move_to_front(self, Py_ssize_t position) noexcept nogil:
        if self.cached_count:
            swap_points(self.cache, position, self.front)
        NewtonBasis.move_to_front(self, position)

    cdef int prepare_column(self, Py_ssize_t position) except -1 nogil:
        cdef Py_ssize_t slot = self.slot_of(position)
        if slot < 0 and self.guess(position):
            slot = self.slot_of(position)
        self.ready = &self.cache[0, slot, 0] if slot >= 0 else NULL
        self.ready_stride = self.cache.shape[1] * PANEL
        return 0

    cdef Py_ssize_t slot_of(self, Py_ssize_t position) noexcept nogil:
        cdef Py_ssize_t slot = self.cached_count - 1
        while slot >= 0 and self.cached[slot] != self.sample[position]:
            slot -= 1
        return slot

    cdef void cache_panel(self, Py_ssize_t panel, double *scratch) noexcept nogil:
        cdef Py_ssize_t slot
        for slot in range(self.cached_count):
            self.kernel.row(&self.pivots[slot, 0], &self.points[panel, 0, 0], PANEL,
                            &self.cache[panel, slot, 0], scratch)
        self.basis.project(panel, self.cached_count, 0, &self.weights[0, 0], self.weights.shape[1],
                           &self.cache[panel, 0, 0])

    cdef Py_ssize_t guesses_that_pay(self) noexcept nogil:
        cdef Py_ssize_t count, left = self.n - self.front
        if self.kernel is None or 0.05 * self.basis.size < self.kernel.pair_ns:
            return 0
        if left < 4 * PANEL or <double>left * self.basis.size < CORE_CACHE * thread_count():
            return 0
        if self.cached_count:
            self.mean_hits += (self.basis.size - self.ready_size - self.mean_hits) / 4
        count = min(max(FREE_GUESSES, <Py_ssize_t>(2 * self.mean_hits) + 3), MOST_GUESSES)
        # The cache counts towards the memory bound, so it grows with the basis.
        count = min(count, max(self.basis.size // 10, 512 // self.panels))
        return min(count - count % 6 if count >= 6 else count, self.limit - self.basis.size)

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
                self.pivots = np.empty((count, self.pivots.shape[1]))
            guessed = self.queued(count) or self.pool_choices(position, count)
            count = len(guessed)
            for slot in range(count):
                positions[slot] = guessed[slot]
        for slot in range(count):
            self.gather(positions[slot], slot)
            self.cached[slot] = self.sample[positions[slot]]
        self.cached_count, self.ready_size = count, self.basis.size
        self.passes += 1
        self.over_panels(cache_task, count * (0.03 * self.basis.size + self.kernel.pair_ns))
        return 1

    cdef list queued(self, Py_ssize_t count):
        upcoming = np.asarray(self.queue)[self.queue_next:self.queue_next + count]
        return [position for sample in upcoming if (position := self.position_of(sample)) >= 0]

    cdef pool_members(self, Py_ssize_t position):
        # Guesses for f/P go astray soon whatever the pool, so a large one is wasted on it.
        cdef Py_ssize_t share = 12 if self.is_pool else 64 if self.beta > 1 else 32
        cdef Py_ssize_t size = max(1, (self.n - self.front) // (share * PANEL)) * PANEL
        state = np.asarray(self.state)
        priority = state[:, SCORE].copy()
        if self.beta == 1:
            # A residual can still grow by P times the size of the coming coefficients.
            coming2 = np.square(self.newton_coef[self.basis.size - 4:self.basis.size]).sum() / 16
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
        while pool.advance(count, -1, -1) and pool.basis.size < pool.limit:
            pass
        home = dict(zip(np.asarray(self.sample)[members].tolist(), members.tolist()))
        return [home[pool.sample[index]] for index in range(pool.front)]

    cdef NewtonBasis make_pool(self, members, Py_ssize_t steps):
        cdef NewtonBasis pool = LookAheadBasis.__new__(LookAheadBasis)
        panels, lanes = np.divmod(members, PANEL)
        pool.kernel, pool.is_pool = self.kernel, True
        pool.beta, pool.stabilize, pool.floor_factor = self.beta, self.stabilize, self.floor_factor
        pool.limit = self.basis.size + steps
        pool.points = pack(np.asarray(self.points)[panels, :, lanes])
        pool.residual = pack(np.asarray(self.residual)[panels, :, lanes])
        pool.start(pack(np.asarray(self.state)[panels, :, lanes]), np.asarray(self.sample)[members])
        needed = pool.panels * pool.limit * PANEL
        if self.pool_memory is None or len(self.pool_memory) < needed:
            self.pool_memory = None
            self.pool_memory = empty(needed + needed // 4)
        pool.add_chunk(self.pool_memory[:needed].reshape(pool.panels, pool.limit, PANEL))
        pool.basis.copy_from(self.basis, members)
        pool.newton_coef[:self.basis.size] = self.newton_coef[:self.basis.size]
        return pool


cdef void cache_task(void *run, Py_ssize_t panel, double *scratch) noexcept nogil:
    (<LookAheadBasis>run).cache_panel(panel, scratch)
