"""How well the samples of a patch determine a polynomial throughout its box."""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.string cimport memset

from .runtime cimport parallel_for


cdef struct Job:
    Py_ssize_t d, terms, probe_count
    const double *X
    const Py_ssize_t *members
    const Py_ssize_t *starts
    const double *boxes
    const Py_ssize_t *powers
    const double *probes
    const double *limits
    double *out


cdef inline void monomials_at(
    const Job *job, const double *u, double *values, Py_ssize_t stride
) noexcept nogil:
    cdef Py_ssize_t term, j, _
    cdef double value
    for term in range(job.terms):
        value = 1
        for j in range(job.d):
            for _ in range(job.powers[term * job.d + j]):
                value *= u[j]
        values[term * stride] = value


cdef void judge(const Job *job, Py_ssize_t patch, double *scratch) noexcept nogil:
    cdef Py_ssize_t i, j, a, b, d = job.d, terms = job.terms, count = job.probe_count
    cdef Py_ssize_t first = job.starts[patch], n = job.starts[patch + 1] - first
    cdef const double *box = job.boxes + patch * 2 * d
    cdef double *middle = scratch
    cdef double *scale = middle + d
    cdef double *u = scale + d
    cdef double *row = u + d
    cdef double *gram = row + terms
    cdef double *at_probes = gram + terms * terms
    cdef double low, high, largest, pivot, factor
    for j in range(d):
        low, high = box[2 * j], box[2 * j + 1]
        for i in range(first, first + n):
            low = min(low, job.X[job.members[i] * d + j])
            high = max(high, job.X[job.members[i] * d + j])
        middle[j], scale[j] = (low + high) / 2, 2 / (high - low) if high > low else 0
    memset(gram, 0, terms * terms * sizeof(double))
    for i in range(first, first + n):
        for j in range(d):
            u[j] = (job.X[job.members[i] * d + j] - middle[j]) * scale[j]
        monomials_at(job, u, row, 1)
        for a in range(terms):
            for b in range(a, terms):
                gram[a * terms + b] += row[a] * row[b]
    for i in range(count):
        for j in range(d):
            u[j] = box[2 * j] - middle[j] + job.probes[i * d + j] * (box[2 * j + 1] - box[2 * j])
            u[j] *= scale[j]
        monomials_at(job, u, at_probes + i, count)

    # Gram-Schmidt on the samples, in the order of the degrees, passing over what fails.
    for a in range(terms):
        pivot, largest = max(gram[a * terms + a], 1e-14 * n), 0
        for i in range(count):
            largest = max(largest, fabs(at_probes[a * count + i]))
        job.out[patch * terms + a] = largest / sqrt(pivot / max(n, 1)) if largest else 0
        if not job.out[patch * terms + a] <= job.limits[a]:
            continue
        for b in range(a + 1, terms):
            factor = gram[a * terms + b] / pivot
            for j in range(b, terms):
                gram[b * terms + j] -= factor * gram[a * terms + j]
            for i in range(count):
                at_probes[b * count + i] -= factor * at_probes[a * count + i]


cdef void judge_patches(
    void *context, Py_ssize_t begin, Py_ssize_t end, double *scratch
) noexcept nogil:
    cdef Py_ssize_t patch
    for patch in range(begin, end):
        judge(<Job *>context, patch, scratch)


def amplifications(
    const double[:, ::1] X, const Py_ssize_t[::1] members, const Py_ssize_t[::1] starts,
    const double[:, :, ::1] boxes, const Py_ssize_t[:, ::1] powers, const double[:, ::1] probes,
    const double[::1] limits,
):
    """For each patch and monomial: its largest value in the box over its RMS on the samples.

    Each is first made orthogonal to the earlier ones that are within their `limits`. `probes` lie
    in the unit cube, which stands for the box. No patch may be empty.
    """
    cdef Py_ssize_t d = X.shape[1], terms = powers.shape[0], patches = boxes.shape[0]
    cdef double[:, ::1] out = np.empty((patches, terms))
    cdef Job job = Job(d, terms, probes.shape[0], &X[0, 0], &members[0], &starts[0],
                       &boxes[0, 0, 0], &powers[0, 0], &probes[0, 0], &limits[0], &out[0, 0])
    cdef double points = probes.shape[0] + members.shape[0] / <double>patches
    with nogil:
        parallel_for(judge_patches, &job, 0, patches, points * terms * (terms + d),
                     3 * d + terms * (1 + terms + probes.shape[0]))
    return np.asarray(out)
