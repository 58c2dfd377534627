from .primitives cimport PANEL


cdef struct Chunk:
    # Basis vectors first..first+rows-1 as (panels, rows, 64), from first_panel on.
    double *data
    Py_ssize_t first, rows, first_panel


cdef class BasisStore:
    cdef Chunk *chunks
    cdef Py_ssize_t chunk_count, panels, capacity
    cdef readonly Py_ssize_t size
    cdef list arrays

    cdef int add_chunk(self, double[:, :, ::1] data) except -1
    cdef double *next_row(self, Py_ssize_t panel) noexcept nogil
    cdef void gather_negated(self, Py_ssize_t position, double *out) noexcept nogil
    cdef void swap(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil
    cdef void project(
        self, Py_ssize_t panel, Py_ssize_t count, Py_ssize_t since, const double *weights,
        Py_ssize_t stride, double *columns) noexcept nogil
    cdef int copy_from(self, BasisStore source, const Py_ssize_t[::1] positions) except -1


cdef inline void swap_lanes(double *a, double *b, Py_ssize_t rows) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(rows):
        a[row * PANEL], b[row * PANEL] = b[row * PANEL], a[row * PANEL]


cdef inline void swap_points(double[:, :, ::1] panels, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    swap_lanes(&panels[a // PANEL, 0, a % PANEL], &panels[b // PANEL, 0, b % PANEL],
               panels.shape[1])
