# simd/simd.h documents these.

cdef extern from "simd.h" nogil:
    enum:
        PANEL "KS_PANEL"
        MAX_LANES "KS_MAX_LANES"
        CENTER_BLOCK "KS_CENTER_BLOCK"
        KS_KIND

    enum:
        KS_GAUSS, KS_MATERN, KS_WENDLAND, KS_IMQ
        KS_THIN_PLATE, KS_CUBIC, KS_LINEAR_SPLINE, KS_QUINTIC, KS_MULTIQUADRIC

    ctypedef struct ks_radial:
        int profile
        double exponent
        int terms
        double value[8]
        double slope[8]
        ptrdiff_t dims
        const ptrdiff_t *columns
        const double *gamma
        double shared_gamma2

    ctypedef struct ks_terms:
        const double *centers
        const double *coef
        ptrdiff_t count, d, q

    ctypedef struct ks_layer:
        ptrdiff_t count, rank, width
        const double *rows
        const double *columns

    ctypedef struct ks_encoding:
        ptrdiff_t d, width
        const Py_ssize_t *levels
        const double *periods
        const double *codes

    ctypedef struct ks_rows:
        const double *panels
        ptrdiff_t count, d, q

    ctypedef struct ks_layered:
        const ks_radial *kernel
        ptrdiff_t d, depth
        const double *shift
        const double *gamma
        ks_layer layers[3]

    ctypedef struct ks_system:
        ptrdiff_t n, d, q, count
        const double *shift
        const double *gamma
        const double *ridges
        const double *coef
        const double *bounds

    ctypedef struct ks_greedy_panel:
        double *power2
        double *residual
        const double *floor
        ptrdiff_t q

    ctypedef struct ks_smo_state:
        double *residual
        const double *beta
        const double *diagonal
        const double *bound
        ptrdiff_t count, bound_step
        double epsilon

    ctypedef struct ks_smo_partner:
        const double *row
        double shift, shift_row, curve, curve_row, curve_row2
        int only_down

    ctypedef struct ks_simd:
        const char *name
        void radial_sum(
            const ks_radial *, const ks_terms *, const double *, double *, double *) nogil
        void radial_sum_jacobian(
            const ks_radial *, const ks_terms *, const double *, double *, double *, double *) nogil
        void hermite_sum(
            const ks_radial *, const ks_radial *, double, const ks_terms *, const double *,
            double *, double *, double *) nogil
        void radial_sums(
            const ks_radial *, const ks_terms *, const double *, ptrdiff_t, double *,
            double *) nogil
        void hermite_sums(
            const ks_radial *, const ks_terms *, const double *, ptrdiff_t, double *,
            double *) nogil
        void radial_row(
            const ks_radial *, const double *, const double *, ptrdiff_t, ptrdiff_t, double *,
            double *) nogil
        void distances(const ks_radial *, const double *, const double *, double *) nogil
        int distances_from_products(double, const double *, double *) nogil
        void profile(const ks_radial *, double *, ptrdiff_t) nogil
        void product(
            ptrdiff_t, ptrdiff_t, ptrdiff_t, const double *, ptrdiff_t, const double *, ptrdiff_t,
            double *, ptrdiff_t, int, const double *) nogil
        void add_dots(const double *, const double *, ptrdiff_t, double *) nogil
        void layers_at_point(const ks_layered *, const double *, double *, double *, double *) nogil
        void layers_at_points(
            const ks_layered *, const double *, ptrdiff_t, double *, double *) nogil
        void layer_factors(const ks_layered *, const double *, const double *, double *) nogil
        double layer_gradient(
            const ks_layered *, const double *, const double *, const double *, double *,
            double *) nogil
        void warp_inputs(
            const double *, ptrdiff_t, ptrdiff_t, const double *, double *, double *) nogil
        void unwarp_outputs(
            const double *, ptrdiff_t, ptrdiff_t, ptrdiff_t, double *, double *) nogil
        void encode_inputs(const ks_encoding *, ptrdiff_t, const double *, double *) nogil
        void decode_slopes(
            const ks_encoding *, ptrdiff_t, const double *, const double *, double *) nogil
        void clip_outputs(const double *, ptrdiff_t, ptrdiff_t, ptrdiff_t, double *, double *) nogil
        bint has_known_codes(const ks_encoding *, ptrdiff_t, const double *) nogil
        void apply_basis(
            const ks_rows *, ptrdiff_t, const double *, const double *, double *, double *,
            double *) nogil
        void hessian_at(
            const Py_ssize_t *, const double *, const double *, double *, double *) nogil
        void run_system(
            const ks_system *, ptrdiff_t, const double *, double *, double *, double *,
            double *) nogil
        void greedy_update(
            const ks_greedy_panel *, const double *, double, const double *, double *) nogil
        void greedy_score(const ks_greedy_panel *, double, double, double, double *, double *) nogil
        void smo_update(const ks_smo_state *, double, const double *, double, const double *) nogil
        ptrdiff_t smo_steepest(const ks_smo_state *) nogil
        ptrdiff_t smo_best_gain(const ks_smo_state *, const ks_smo_partner *) nogil

    const ks_simd *ks_supported(int rank)


cdef inline Py_ssize_t ceil_div(Py_ssize_t count, Py_ssize_t size) noexcept nogil:
    return (count + size - 1) // size


cdef inline Py_ssize_t whole_vectors(Py_ssize_t count) noexcept nogil:
    return ceil_div(count, MAX_LANES) * MAX_LANES
