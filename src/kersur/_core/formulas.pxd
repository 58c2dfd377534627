# The headers in formulas/ document these.

from .primitives cimport ks_radial, ks_terms


cdef extern from "leaves.h" nogil:
    void ks_radial_gradient(
        const ks_radial *, const double *, const double *, const double *, double *)
    void ks_dot_product_leaf(
        const ks_radial *, bint, double, double, const double *, const double *, bint, double *)
    void ks_brownian_bridge_leaf(const ks_radial *, const double *, const double *, bint, double *)
    void ks_scale_rows(double *, double, Py_ssize_t)
    void ks_add_rows(double *, const double *, Py_ssize_t)
    void ks_multiply_rows(double *, const double *, Py_ssize_t)

cdef extern from "tails.h" nogil:
    ctypedef struct ks_tail:
        Py_ssize_t terms, d, q
        const Py_ssize_t *powers
        const double *shift
        const double *scale
        const double *coef

    double ks_monomial(const ks_tail *, Py_ssize_t, const double *, Py_ssize_t)
    void ks_add_tail(const ks_tail *, const double *, double *, double *)
    void ks_chebyshev_series(
        const ks_tail *, const double *, Py_ssize_t, const double *, double *, double *, double *)
    void ks_add_tails(const ks_tail *, const double *, Py_ssize_t, double *)
    void ks_spread_nans(const double *, Py_ssize_t, Py_ssize_t, Py_ssize_t, double *)
    void ks_spread_nan(const double *, Py_ssize_t, Py_ssize_t, double *, double *)

cdef extern from "sums.h" nogil:
    void ks_add_outputs(
        Py_ssize_t, const Py_ssize_t *, const double *, Py_ssize_t, Py_ssize_t, const double *,
        Py_ssize_t, double *)

cdef extern from "patches.h" nogil:
    ctypedef struct ks_patches:
        Py_ssize_t d, q, leaves
        const double *nodes
        const Py_ssize_t *starts
        const Py_ssize_t *first_panels
        const double *centers
        const double *coef
        const double *ramps
        ks_tail tails

    ctypedef void (*ks_summation)(
        void *, const ks_terms *, const double *, double *, double *, double *) noexcept nogil

    void ks_sum_patches(
        const ks_patches *, ks_summation, void *, const double *, double *, double *, double *,
        double *)
