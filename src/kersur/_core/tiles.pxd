from .kernels cimport CompiledKernel


cdef class Centers:
    cdef CompiledKernel kernel
    cdef Py_ssize_t count
    cdef const double[:, :, ::1] panels
    cdef bint has_products
    cdef const double[::1] origin
    cdef const double[:, :, ::1] scaled
    cdef const double[:, ::1] norms2

    cdef bint uses_products(self, Py_ssize_t m) noexcept nogil
    cdef Py_ssize_t scratch_size(self, Py_ssize_t m) noexcept nogil
    cdef void tile(
        self, const double *X, Py_ssize_t m, Py_ssize_t first, Py_ssize_t count, bint products,
        double *out, Py_ssize_t stride, double *scratch) noexcept nogil
    cdef void tile_by_products(
        self, const double *X, Py_ssize_t m, Py_ssize_t first, Py_ssize_t count, double *out,
        Py_ssize_t stride, double *scratch) noexcept nogil
