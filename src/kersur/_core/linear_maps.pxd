cdef class LinearMap:
    cdef const double[::1] origin
    cdef const double[:, ::1] matrix, transposed
    cdef readonly Py_ssize_t d, kept, width
    cdef Py_ssize_t room

    cdef void at_point(self, const double *x, double *u) noexcept nogil
    cdef void at_points(
        self, const double *X, Py_ssize_t m, double *U, double *shifted) noexcept nogil
    cdef void pull_back(self, const double *gradient, double *out) noexcept nogil
