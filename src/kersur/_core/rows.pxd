from cpython.pythread cimport PyThread_type_lock

from .kernels cimport CompiledKernel


cdef class RowCache:
    cdef CompiledKernel kernel
    cdef object row_function
    cdef const double[:, ::1] X
    cdef const double[:, :, ::1] panels
    cdef RowCache parent
    cdef const Py_ssize_t[::1] members
    cdef readonly Py_ssize_t n, width, capacity
    cdef double row_ns
    cdef double[:, ::1] rows
    cdef Py_ssize_t[::1] slot_of, owner, users
    cdef unsigned char[::1] recent
    cdef Py_ssize_t hand
    cdef PyThread_type_lock lock

    cdef const double *borrow(self, Py_ssize_t index, double *work_ns) except NULL nogil
    cdef const double *borrow_if_cached(self, Py_ssize_t index) noexcept nogil
    cdef void give_back(self, const double *row) noexcept nogil
    cdef Py_ssize_t take_slot(self) noexcept nogil
    cdef int compute(self, Py_ssize_t index, double *row) except -1 nogil
