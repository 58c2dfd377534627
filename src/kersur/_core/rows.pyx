"""A bounded cache of kernel rows that threads can share."""

import numpy as np

from cpython.pythread cimport (
    WAIT_LOCK,
    PyThread_acquire_lock,
    PyThread_allocate_lock,
    PyThread_free_lock,
    PyThread_release_lock,
)

from .kernels cimport CompiledKernel
from .primitives cimport PANEL, ceil_div
from .runtime cimport heed_interrupts, parallel_for

from .runtime import empty, pack


cdef struct RowJob:
    void *kernel
    const double *x
    const double *panels
    double *row


cdef void fill_row(void *context, Py_ssize_t begin, Py_ssize_t end, double *scratch) noexcept nogil:
    cdef RowJob *job = <RowJob *>context
    (<CompiledKernel>job.kernel).row(
        job.x, job.panels + begin * (<CompiledKernel>job.kernel).d * PANEL, (end - begin) * PANEL,
        job.row + begin * PANEL, scratch)


cdef class RowCache:
    """Rows of K(X, X), evicted by the clock rule. Memory is touched only as rows are filled.

    `kernel` is compiled, or a function from an index to its row. If X is the rows `members` of a
    `parent` cache's points, the parent's rows are used where it has them. Each of the `threads` may
    borrow two rows at a time.
    """

    def __init__(self, kernel, X, double budget_bytes, Py_ssize_t threads=1, RowCache parent=None,
                 members=None):
        self.n = len(X)
        self.width = ceil_div(self.n, PANEL) * PANEL
        # A thread that fills a row holds a slot before the row has an owner.
        self.capacity = 2 * threads + <Py_ssize_t>min(self.n, budget_bytes / (8 * self.width))
        if isinstance(kernel, CompiledKernel):
            self.kernel, self.X, self.panels = kernel, X, pack(X)
            self.row_ns = self.n * self.kernel.pair_ns
        else:
            self.row_function = kernel
        if parent is not None:
            self.parent, self.members = parent, members
        self.rows = empty(self.capacity, self.width)
        self.slot_of = np.full(self.n, -1, dtype=np.intp)
        self.owner = np.full(self.capacity, -1, dtype=np.intp)
        self.users = np.zeros(self.capacity, dtype=np.intp)
        self.recent = np.zeros(self.capacity, dtype=np.uint8)
        self.lock = PyThread_allocate_lock()
        if self.lock == NULL:
            raise MemoryError

    def __dealloc__(self):
        if self.lock != NULL:
            PyThread_free_lock(self.lock)

    cdef const double *borrow_if_cached(self, Py_ssize_t index) noexcept nogil:
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        cdef Py_ssize_t slot = self.slot_of[index]
        if slot >= 0:
            self.users[slot] += 1
            self.recent[slot] = True
        PyThread_release_lock(self.lock)
        return &self.rows[slot, 0] if slot >= 0 else NULL

    cdef const double *borrow(self, Py_ssize_t index, double *work_ns) except NULL nogil:
        """The row stays valid until it is given back. A miss adds its cost to `work_ns`."""
        cdef const double *row = self.borrow_if_cached(index)
        if row:
            return row
        cdef Py_ssize_t slot = self.take_slot()
        try:
            self.compute(index, &self.rows[slot, 0])
            row = &self.rows[slot, 0]
        finally:
            if row == NULL:
                self.give_back(&self.rows[slot, 0])
        work_ns[0] += self.row_ns
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        if self.slot_of[index] < 0:  # or another thread was quicker
            self.slot_of[index], self.owner[slot] = slot, index
            self.recent[slot] = True
        PyThread_release_lock(self.lock)
        return row

    cdef void give_back(self, const double *row) noexcept nogil:
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        self.users[(row - &self.rows[0, 0]) // self.width] -= 1
        PyThread_release_lock(self.lock)

    cdef Py_ssize_t take_slot(self) noexcept nogil:
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        while self.users[self.hand] or self.recent[self.hand]:
            self.recent[self.hand] = False
            self.hand = (self.hand + 1) % self.capacity
        cdef Py_ssize_t slot = self.hand
        self.hand = (slot + 1) % self.capacity
        if self.owner[slot] >= 0:
            self.slot_of[self.owner[slot]] = -1
        self.owner[slot] = -1
        self.users[slot] = 1
        PyThread_release_lock(self.lock)
        return slot

    cdef int compute(self, Py_ssize_t index, double *row) except -1 nogil:
        cdef Py_ssize_t j
        cdef RowJob job
        cdef const double *whole = NULL
        if self.parent is not None:
            whole = self.parent.borrow_if_cached(self.members[index])
        if whole:
            for j in range(self.width):
                row[j] = whole[self.members[j]] if j < self.n else 0
            self.parent.give_back(whole)
        elif self.kernel is None:
            with gil:
                np.asarray(<double[:self.width]>row)[:] = pack(
                    self.row_function(index)[:, None], 0).ravel()
        else:
            job = RowJob(<void *>self.kernel, &self.X[index, 0], &self.panels[0, 0, 0], row)
            parallel_for(fill_row, &job, 0, self.panels.shape[0], PANEL * self.kernel.pair_ns,
                         self.kernel.scratch_size(0, False))
        return 0

    def combine(self, const Py_ssize_t[::1] indices, const double[::1] weights):
        """The sum of these rows with these weights."""
        cdef double[::1] total = np.zeros(self.n)
        cdef double work_ns = 0
        cdef Py_ssize_t i, j
        cdef const double *row
        with nogil:
            for i in range(indices.shape[0]):
                row = self.borrow(indices[i], &work_ns)
                for j in range(self.n):
                    total[j] += weights[i] * row[j]
                self.give_back(row)
                heed_interrupts(&work_ns, self.n)
        return np.asarray(total)

    def fill_block(self, const Py_ssize_t[::1] members, double[:, ::1] block):
        cdef double work_ns = 0
        cdef Py_ssize_t i, j
        cdef const double *row
        with nogil:
            for i in range(members.shape[0]):
                row = self.borrow(members[i], &work_ns)
                for j in range(members.shape[0]):
                    block[i, j] = row[members[j]]
                self.give_back(row)
                heed_interrupts(&work_ns, self.n)
