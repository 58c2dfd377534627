from .primitives cimport ks_radial, ks_terms


cdef struct Step:
    int operation
    double weight, shift
    ks_radial radial  # every leaf keeps its columns here


cdef class CompiledKernel:
    cdef Step *steps
    cdef Py_ssize_t length, depth
    cdef list arrays
    cdef const ks_radial *radial  # NULL unless the kernel is one radial profile
    cdef readonly Py_ssize_t d
    cdef readonly double pair_ns

    cdef Py_ssize_t scratch_size(self, Py_ssize_t q, bint jacobian) noexcept nogil
    cdef void panel(
        self, const double *x, const double *z, bint gradient, double *stack) noexcept nogil
    cdef void row(
        self, const double *x, const double *panels, Py_ssize_t count, double *out,
        double *scratch) noexcept nogil
    cdef void sum(
        self, const ks_terms *terms, const double *x, double *out, double *jacobian,
        double *scratch) noexcept nogil
