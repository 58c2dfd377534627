"""The values of a growing basis at all points, in chunks that are never moved."""

import numpy as np

from libc.stdlib cimport free, realloc

from .primitives cimport PANEL, ceil_div
from .runtime cimport parallel_for, simd


cdef inline double *chunk_row(const Chunk *chunk, Py_ssize_t panel, Py_ssize_t row) noexcept nogil:
    return chunk.data + ((panel - chunk.first_panel) * chunk.rows + row - chunk.first) * PANEL


cdef class BasisStore:
    def __init__(self, Py_ssize_t panels):
        self.panels = panels
        self.arrays = []

    def __dealloc__(self):
        free(self.chunks)

    cdef int add_chunk(self, double[:, :, ::1] data) except -1:
        cdef Py_ssize_t rows = data.shape[1], first_panel = self.panels - data.shape[0]
        cdef void *table = realloc(self.chunks, (self.chunk_count + 1) * sizeof(Chunk))
        if table == NULL:
            raise MemoryError
        self.chunks = <Chunk *>table
        self.chunks[self.chunk_count] = Chunk(&data[0, 0, 0], self.capacity, rows, first_panel)
        self.arrays.append(data)
        self.chunk_count += 1
        self.capacity += rows
        return 0

    cdef double *next_row(self, Py_ssize_t panel) noexcept nogil:
        """Where the coming basis vector goes."""
        return chunk_row(&self.chunks[self.chunk_count - 1], panel, self.size)

    cdef void gather_negated(self, Py_ssize_t position, double *out) noexcept nogil:
        """Minus the basis at one point."""
        cdef Py_ssize_t index, row
        cdef const Chunk *chunk
        cdef const double *values
        for index in range(self.chunk_count):
            chunk = &self.chunks[index]
            values = chunk_row(chunk, position // PANEL, chunk.first) + position % PANEL
            for row in range(min(chunk.rows, self.size - chunk.first)):
                out[chunk.first + row] = -values[row * PANEL]

    cdef void swap(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        cdef Py_ssize_t index
        cdef const Chunk *chunk
        for index in range(self.chunk_count):
            chunk = &self.chunks[index]
            swap_lanes(chunk_row(chunk, a // PANEL, chunk.first) + a % PANEL,
                       chunk_row(chunk, b // PANEL, chunk.first) + b % PANEL,
                       min(chunk.rows, self.size - chunk.first))

    cdef void project(
        self, Py_ssize_t panel, Py_ssize_t count, Py_ssize_t since, const double *weights,
        Py_ssize_t stride, double *columns,
    ) noexcept nogil:
        """Add basis vectors since..size-1 to `count` columns, each with its row of `weights`."""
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
                count, PANEL, min(chunk.first + chunk.rows, self.size) - row, weights + row,
                stride, chunk_row(chunk, panel, row), PANEL, columns, PANEL, True, ahead)

    cdef int copy_from(self, BasisStore source, const Py_ssize_t[::1] positions) except -1:
        """Fill the one chunk with another basis at these points."""
        cdef CopyJob job = CopyJob(
            source.chunks, source.chunk_count, source.size, self.chunks, &positions[0])
        with nogil:
            parallel_for(copy_panels, &job, 0, self.panels, PANEL * 3.0 * source.size, 0)
        self.size = source.size
        return 0

    def values(self, Py_ssize_t count):
        """The basis at the first `count` points, shape (count, size)."""
        cdef Py_ssize_t first, first_panel, panels = ceil_div(count, PANEL)
        out = np.zeros((panels, PANEL, self.size))
        for index, data in enumerate(self.arrays):
            first, first_panel = self.chunks[index].first, self.chunks[index].first_panel
            block = np.asarray(data)[:max(0, panels - first_panel), :max(0, self.size - first)]
            out[first_panel:, :, first:first + block.shape[1]] = block.transpose(0, 2, 1)
        return np.tril(out.reshape(panels * PANEL, self.size)[:count])

    def back_substituted(self, const double[:, ::1] newton_coef):
        """The kernel coefficients for these leading Newton coefficients."""
        cdef Py_ssize_t size = newton_coef.shape[0], q = newton_coef.shape[1]
        cdef Py_ssize_t row, panel, c, index = self.chunk_count - 1, last = ceil_div(size, PANEL)
        cdef double[:, :, ::1] solved = np.zeros((last + 1, q, PANEL))
        cdef double[:, ::1] out = np.zeros((size + 1, q))
        cdef const Chunk *chunk
        with nogil:
            for row in range(size - 1, -1, -1):
                while self.chunks[index].first > row:
                    index -= 1
                chunk = &self.chunks[index]
                for panel in range(row // PANEL, last):
                    simd.add_dots(
                        chunk_row(chunk, panel, row), &solved[panel, 0, 0], q, &out[row, 0])
                for c in range(q):
                    out[row, c] = (newton_coef[row, c] - out[row, c]) / chunk_row(
                        chunk, row // PANEL, row)[row % PANEL]
                    solved[row // PANEL, c, row % PANEL] = out[row, c]
        return np.asarray(out)[:size]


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
