"""The Hessians of a model at many points."""

from .runtime cimport parallel_for, simd


cdef struct HessianJob:
    const Py_ssize_t *program
    const double *numbers
    const double *X
    double *out
    Py_ssize_t d, size


cdef void fill_rows(
    void *context, Py_ssize_t begin, Py_ssize_t end, double *scratch
) noexcept nogil:
    cdef HessianJob *job = <HessianJob *>context
    cdef Py_ssize_t i
    for i in range(begin, end):
        simd.hessian_at(
            job.program, job.numbers, job.X + i * job.d, job.out + i * job.size, scratch
        )


def fill_hessians(
    const Py_ssize_t[::1] program, const double[::1] numbers, Py_ssize_t scratch,
    const double[:, ::1] X, double[:, ::1] out,
):
    """`out` has a row of q · d · d numbers for each point."""
    cdef HessianJob job = HessianJob(
        &program[0], &numbers[0], &X[0, 0], &out[0, 0], X.shape[1], out.shape[1])
    with nogil:
        parallel_for(fill_rows, &job, 0, X.shape[0], 100 + numbers.shape[0], scratch)
