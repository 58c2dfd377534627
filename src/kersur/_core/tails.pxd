cdef struct Tail:
    # The sum over t of coef[t] * prod_j ((x[j] - shift[j]) / scale[j]) ** powers[t, j].
    Py_ssize_t terms, d, q
    const Py_ssize_t *powers
    const double *shift
    const double *scale
    const double *coef

cdef double monomial(
    const Tail *tail, Py_ssize_t term, const double *x, Py_ssize_t derivative) noexcept nogil
cdef void add_tail(const Tail *tail, const double *x, double *out, double *jacobian) noexcept nogil
