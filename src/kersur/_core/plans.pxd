from .formulas cimport ks_tail


cdef struct Batch:
    void *plan
    const double *X
    double *out
    double *jacobian  # NULL for values alone
    Py_ssize_t m


cdef class Plan:
    cdef Py_ssize_t d, q
    cdef double value_ns, slope_ns  # estimates for a point, and for each input of its Jacobian
    cdef bint takes_blocks  # whether `at_points` is quicker than one point after another
    cdef Py_ssize_t block_rows  # the most points that `at_points` takes
    cdef Py_ssize_t fewest_rows  # for which it is quicker
    cdef ks_tail tail
    cdef object tail_arrays

    cdef int run(
        self, const double *X, Py_ssize_t m, double *out, double *jacobian) except -1
    cdef bint accepts(self, const double *X, Py_ssize_t m) noexcept
    cdef void count_terms(self, double terms, double pair_ns) noexcept
    cdef void take_blocks_like(self, Plan child) noexcept
    cdef bint uses_tiles(self, Py_ssize_t m) noexcept
    cdef int prepare_points(self) except -1
    cdef Py_ssize_t scratch_size(self, bint jacobian) noexcept nogil
    cdef void at_point(
        self, const double *x, double *out, double *jacobian, double *scratch) noexcept nogil
    cdef void finish(self, const double *x, double *out, double *jacobian) noexcept nogil
    cdef Py_ssize_t block_scratch_size(self) noexcept nogil
    cdef void at_points(
        self, const double *X, Py_ssize_t m, double *out, double *scratch) noexcept nogil
    cdef void finish_points(self, const double *X, Py_ssize_t m, double *out) noexcept nogil
