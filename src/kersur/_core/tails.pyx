"""The terms of a polynomial, at many points."""

import numpy as np

from .formulas cimport ks_monomial, ks_tail


def monomials(
    const double[:, ::1] X, const Py_ssize_t[:, ::1] powers, const double[::1] shift,
    const double[::1] scale,
):
    cdef ks_tail tail = ks_tail(
        powers.shape[0], X.shape[1], 0, &powers[0, 0], &shift[0], &scale[0], NULL)
    cdef double[:, ::1] out = np.empty((X.shape[0], tail.terms))
    cdef Py_ssize_t i, term
    with nogil:
        for i in range(X.shape[0]):
            for term in range(tail.terms):
                out[i, term] = ks_monomial(&tail, term, &X[i, 0], -1)
    return np.asarray(out)
