from libc.stdint cimport uintptr_t

from .primitives cimport ks_simd

# Does items begin..end-1. `scratch` is aligned and belongs to the calling thread.
ctypedef void (*Task)(
    void *context, Py_ssize_t begin, Py_ssize_t end, double *scratch) noexcept nogil

cdef const ks_simd *simd

cdef int thread_count() noexcept nogil
cdef int check_interrupt() except -1 nogil
cdef int heed_interrupts(double *work_ns, double more_ns) except -1 nogil
cdef int parallel_for(
    Task task, void *context, Py_ssize_t begin, Py_ssize_t end, double item_ns,
    Py_ssize_t scratch_size) except -1 nogil


cdef inline double *aligned(void *memory) noexcept nogil:
    return <double *>((<uintptr_t>memory + 63) & ~<uintptr_t>63)
