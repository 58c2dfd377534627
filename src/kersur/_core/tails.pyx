"""The polynomial part of a model."""

import numpy as np


cdef double monomial(
    const Tail *tail, Py_ssize_t term, const double *x, Py_ssize_t derivative
) noexcept nogil:
    """One monomial, or its derivative in x[derivative] unless that is -1."""
    cdef double value = 1
    cdef Py_ssize_t j, power, _
    for j in range(tail.d):
        power = tail.powers[term * tail.d + j]
        if j == derivative:
            value *= power / tail.scale[j]
            power -= 1
        for _ in range(power):
            value *= (x[j] - tail.shift[j]) / tail.scale[j]
    return value


cdef void add_tail(
    const Tail *tail, const double *x, double *out, double *jacobian
) noexcept nogil:
    cdef Py_ssize_t term, j, c
    cdef double value
    for term in range(tail.terms):
        value = monomial(tail, term, x, -1)
        for c in range(tail.q):
            out[c] += value * tail.coef[term * tail.q + c]
        for j in range(tail.d if jacobian else 0):
            if tail.powers[term * tail.d + j]:
                value = monomial(tail, term, x, j)
                for c in range(tail.q):
                    jacobian[c * tail.d + j] += value * tail.coef[term * tail.q + c]


def monomials(
    const double[:, ::1] X, const Py_ssize_t[:, ::1] powers, const double[::1] shift,
    const double[::1] scale,
):
    cdef Tail tail = Tail(powers.shape[0], X.shape[1], 0, &powers[0, 0], &shift[0], &scale[0], NULL)
    cdef double[:, ::1] out = np.empty((X.shape[0], tail.terms))
    cdef Py_ssize_t i, term
    with nogil:
        for i in range(X.shape[0]):
            for term in range(tail.terms):
                out[i, term] = monomial(&tail, term, &X[i, 0], -1)
    return np.asarray(out)
