"""A plan holds a model's numbers packed for evaluation, and picks the loop for each batch."""

import numpy as np

from libc.string cimport memset

from .formulas cimport (
    ks_add_tail,
    ks_add_tails,
    ks_chebyshev_series,
    ks_spread_nan,
    ks_spread_nans,
    ks_tail,
)
from .kernels cimport CompiledKernel
from .primitives cimport MAX_LANES, PANEL, ceil_div, ks_terms
from .runtime cimport parallel_for, simd, thread_count
from .tiles cimport Centers

from .runtime import empty, pack


cdef enum:
    # With more outputs, a tile and a matrix product beat the fused sum.
    FUSED_OUTPUTS = 12
    # A panel of points with more inputs doesn't stay in the first cache.
    ACROSS_INPUTS = 48
    FEW_CENTERS = 16
    TILE_ROWS = 192
    TILE_CENTERS = 4 * PANEL
    # Keeps the rows of a tile out of each other's cache sets.
    TILE_STRIDE = TILE_CENTERS + MAX_LANES
    # Shorter calls keep the GIL: handing it over would cost more than it gives.
    HOLD_GIL_NS = 2000


cdef ks_tail tail_view(tail) except *:
    """It is valid for as long as the tail's arrays live."""
    cdef const Py_ssize_t[:, ::1] powers = tail.powers
    cdef const double[::1] shift = tail.shift, scale = tail.scale
    cdef const double[:, ::1] coef = tail.coef
    return ks_tail(powers.shape[0], powers.shape[1], coef.shape[1], &powers[0, 0], &shift[0],
                   &scale[0], &coef[0, 0])


cdef class Plan:
    """A polynomial, to which subclasses add their `at_point`. That gets `scratch_size` doubles."""

    def __init__(self, Py_ssize_t d, Py_ssize_t q, tail):
        self.d = d
        self.q = q
        self.block_rows = self.fewest_rows = PANEL
        if tail is not None:
            self.tail_arrays, self.tail = tail, tail_view(tail)

    def fill(self, const double[:, ::1] X, double[:, ::1] out, double[:, :, ::1] jacobian):
        if X.shape[0]:
            self.run(&X[0, 0], X.shape[0], &out[0, 0],
                     <double *>NULL if jacobian is None else &jacobian[0, 0, 0])

    cdef int run(self, const double *X, Py_ssize_t m, double *out, double *jacobian) except -1:
        cdef Batch batch = Batch(<void *>self, X, out, jacobian, m)
        cdef Py_ssize_t inputs = self.d if jacobian else 0
        cdef Py_ssize_t scratch = self.scratch_size(jacobian != NULL)
        cdef double point_ns = (
            20 + self.value_ns + inputs * self.slope_ns
            + self.tail.terms * (self.q * (inputs + 1) + self.d))
        self.prepare_points()
        if self.takes_blocks and m >= self.fewest_rows and not jacobian:
            with nogil:
                return parallel_for(evaluate_blocks, &batch, 0, ceil_div(m, self.block_rows),
                                    self.block_rows * point_ns, self.block_scratch_size())
        if m * point_ns < HOLD_GIL_NS:
            return parallel_for(evaluate_points, &batch, 0, m, point_ns, scratch)
        with nogil:
            return parallel_for(evaluate_points, &batch, 0, m, point_ns, scratch)

    cdef bint accepts(self, const double *X, Py_ssize_t m) noexcept:
        """If not, Python has an error to raise about these points."""
        return True

    def accepts_all(self, const double[:, ::1] X):
        return X.shape[0] == 0 or self.accepts(&X[0, 0], X.shape[0])

    cdef void count_terms(self, double terms, double pair_ns) noexcept:
        """Estimate the time from the number of centres that a point meets."""
        self.slope_ns = 0.04 * terms * self.q
        self.value_ns = terms * pair_ns + self.slope_ns

    cdef void take_blocks_like(self, Plan child) noexcept:
        self.takes_blocks |= child.takes_blocks
        self.block_rows = min(self.block_rows, child.block_rows)
        self.fewest_rows = min(self.fewest_rows, child.fewest_rows)

    cdef bint uses_tiles(self, Py_ssize_t m) noexcept:
        """Whether `run` has a quicker way than `at_point` for the values of so many points."""
        return False

    cdef int prepare_points(self) except -1:
        """Must come before `at_point`."""
        return 0

    cdef Py_ssize_t scratch_size(self, bint jacobian) noexcept nogil:
        return 0

    cdef void at_point(
        self, const double *x, double *out, double *jacobian, double *scratch
    ) noexcept nogil:
        memset(out, 0, self.q * sizeof(double))
        if jacobian:
            memset(jacobian, 0, self.q * self.d * sizeof(double))

    cdef void finish(self, const double *x, double *out, double *jacobian) noexcept nogil:
        """Add the tail, and make the row NaN if the point is not finite."""
        ks_add_tail(&self.tail, x, out, jacobian)
        ks_spread_nan(x, self.d, self.q, out, jacobian)

    cdef Py_ssize_t block_scratch_size(self) noexcept nogil:
        return self.scratch_size(False)

    cdef void at_points(
        self, const double *X, Py_ssize_t m, double *out, double *scratch
    ) noexcept nogil:
        """The finished values at a block of points, with the same bits as one by one."""
        cdef Py_ssize_t i
        for i in range(m):
            self.at_point(X + i * self.d, out + i * self.q, NULL, scratch)
        self.finish_points(X, m, out)

    cdef void finish_points(self, const double *X, Py_ssize_t m, double *out) noexcept nogil:
        ks_add_tails(&self.tail, X, m, out)
        ks_spread_nans(X, m, self.d, self.q, out)


cdef void evaluate_blocks(
    void *context, Py_ssize_t begin, Py_ssize_t end, double *scratch
) noexcept nogil:
    cdef Batch *batch = <Batch *>context
    cdef Py_ssize_t block, top, d = (<Plan>batch.plan).d, q = (<Plan>batch.plan).q
    cdef Py_ssize_t rows = (<Plan>batch.plan).block_rows
    for block in range(begin, end):
        top = block * rows
        (<Plan>batch.plan).at_points(
            batch.X + top * d, min(rows, batch.m - top), batch.out + top * q, scratch)


cdef void evaluate_points(
    void *context, Py_ssize_t begin, Py_ssize_t end, double *scratch
) noexcept nogil:
    cdef Batch *batch = <Batch *>context
    cdef Py_ssize_t i, d = (<Plan>batch.plan).d, q = (<Plan>batch.plan).q
    cdef double *jacobian
    for i in range(begin, end):
        jacobian = batch.jacobian + i * q * d if batch.jacobian else NULL
        (<Plan>batch.plan).at_point(batch.X + i * d, batch.out + i * q, jacobian, scratch)
        (<Plan>batch.plan).finish(batch.X + i * d, batch.out + i * q, jacobian)


cdef struct TiledBatch:
    Batch batch
    Py_ssize_t rows, groups  # a task is this many points by one of this many groups of outputs


def is_fused(Py_ssize_t q):
    return q <= FUSED_OUTPUTS


def fits_across(Py_ssize_t d, Py_ssize_t q):
    return d <= ACROSS_INPUTS and q <= FUSED_OUTPUTS


def goes_across(Py_ssize_t count, Py_ssize_t d, Py_ssize_t q):
    """Whether a radial sum is quicker with points in the lanes, where each output costs more."""
    return fits_across(d, q) and count * (q - 3) <= 400


cdef inline Py_ssize_t across_scratch_size(Plan plan) noexcept nogil:
    return (plan.d + plan.q * MAX_LANES) * PANEL


cdef class ExpansionPlan(Plan):
    """Few outputs: the fused sum. Many outputs or inputs: tiles and a matrix product."""

    cdef CompiledKernel kernel
    cdef Centers centers
    cdef object coef
    cdef ks_terms terms
    cdef const double[:, :, ::1] by_center  # (panels of centres, q, 64), for the fused sum
    cdef const double[:, :, ::1] by_output  # (panels of outputs, N, width), for the product

    def __init__(self, CompiledKernel kernel, centers, coef, tail):
        super().__init__(kernel.d, coef.shape[1], tail)
        self.kernel = kernel
        self.centers = Centers(kernel, centers)
        self.coef = coef
        self.count_terms(len(coef), kernel.pair_ns)
        self.terms = ks_terms(&self.centers.panels[0, 0, 0], NULL, len(coef), self.d, self.q)
        self.takes_blocks = kernel.radial != NULL and goes_across(len(coef), self.d, self.q)
        if len(coef) and (self.q > FUSED_OUTPUTS or self.centers.has_products):
            self.by_output = pack_outputs(coef)

    cdef int run(self, const double *X, Py_ssize_t m, double *out, double *jacobian) except -1:
        cdef TiledBatch tiled = TiledBatch(Batch(<void *>self, X, out, jacobian, m), 0, 0)
        if not jacobian and self.uses_tiles(m):
            return self.run_tiles(&tiled)
        return Plan.run(self, X, m, out, jacobian)

    cdef bint uses_tiles(self, Py_ssize_t m) noexcept:
        return self.terms.count and (self.q > FUSED_OUTPUTS or self.centers.uses_products(m))

    cdef Py_ssize_t scratch_size(self, bint jacobian) noexcept nogil:
        return self.kernel.scratch_size(self.q, jacobian)

    cdef int prepare_points(self) except -1:
        return 0 if self.terms.coef else self.pack_for_sum()

    cdef int pack_for_sum(self) except -1:
        cdef const double[:, :, ::1] packed = pack(self.coef, 0)
        # Packing can let another thread in, and that one's array may be in use already.
        if self.terms.coef == NULL:
            self.by_center = packed
            self.terms.coef = &packed[0, 0, 0]
        return 0

    cdef void at_point(
        self, const double *x, double *out, double *jacobian, double *scratch
    ) noexcept nogil:
        self.kernel.sum(&self.terms, x, out, jacobian, scratch)

    cdef Py_ssize_t block_scratch_size(self) noexcept nogil:
        return across_scratch_size(self) if self.takes_blocks else self.scratch_size(False)

    cdef void at_points(
        self, const double *X, Py_ssize_t m, double *out, double *scratch
    ) noexcept nogil:
        if self.takes_blocks:
            simd.radial_sums(self.kernel.radial, &self.terms, X, m, out, scratch)
            self.finish_points(X, m, out)
        else:
            Plan.at_points(self, X, m, out, scratch)

    cdef int run_tiles(self, TiledBatch *tiled) except -1:
        cdef Py_ssize_t m = tiled.batch.m, team = thread_count()
        cdef Py_ssize_t blocks = ceil_div(m, TILE_ROWS), panels = self.by_output.shape[0]
        cdef double product_ns = self.q * (0.03 + 0.3 / min(m, TILE_ROWS))
        tiled.groups = 1
        # Threads that share points compute the same tile; those that don't, read the same coef.
        if blocks < 4 * team and (m < team or product_ns > 8 * self.kernel.pair_ns):
            tiled.groups = min(team, panels)
        else:
            blocks = ceil_div(blocks, team) * team
        tiled.rows = min(m, ceil_div(ceil_div(m, blocks), 6) * 6)
        if self.terms.count <= FEW_CENTERS and self.q > PANEL:
            # Writing the result is the whole cost, and that is quickest a few rows at a time.
            tiled.rows = min(m, 6)
        cdef double task_ns = tiled.rows * (
            self.terms.count * self.kernel.pair_ns
            + (self.terms.count + 20) * product_ns / tiled.groups)
        with nogil:
            parallel_for(
                evaluate_tiles, tiled, 0, ceil_div(m, tiled.rows) * tiled.groups, task_ns,
                tiled.rows * TILE_STRIDE + self.centers.scratch_size(tiled.rows))
            self.finish_points(tiled.batch.X, m if tiled.groups > 1 else 0, tiled.batch.out)
        return 0

    cdef void tile_task(
        self, const TiledBatch *tiled, Py_ssize_t task, double *tile
    ) noexcept nogil:
        cdef Py_ssize_t top = task // tiled.groups * tiled.rows, group = task % tiled.groups
        cdef Py_ssize_t rows = min(tiled.rows, tiled.batch.m - top)
        cdef Py_ssize_t panels = self.by_output.shape[0], width = self.by_output.shape[2]
        cdef Py_ssize_t panel, count, first = 0, last = panels * (group + 1) // tiled.groups
        cdef const double *X = tiled.batch.X + top * self.d
        cdef double *out = tiled.batch.out + top * self.q
        while first < self.terms.count:
            count = min(TILE_CENTERS, self.terms.count - first)
            self.centers.tile(X, rows, first, count, self.centers.uses_products(tiled.batch.m),
                              tile, TILE_STRIDE, tile + rows * TILE_STRIDE)
            for panel in range(panels * group // tiled.groups, last):
                simd.product(
                    rows, min(PANEL, self.q - panel * PANEL), count, tile, TILE_STRIDE,
                    &self.by_output[panel, first, 0], width, out + panel * PANEL, self.q, first > 0,
                    &self.by_output[panel + 1, first, 0] if panel + 1 < last else NULL)
            first += count
        self.finish_points(X, rows if tiled.groups == 1 else 0, out)


cdef void evaluate_tiles(
    void *context, Py_ssize_t begin, Py_ssize_t end, double *scratch
) noexcept nogil:
    cdef TiledBatch *tiled = <TiledBatch *>context
    cdef Py_ssize_t task
    for task in range(begin, end):
        (<ExpansionPlan>tiled.batch.plan).tile_task(tiled, task, scratch)


cdef class HermitePlan(Plan):
    """`coef` has the shape (N, q, d + 2); see hermite_sum in simd.h."""

    cdef CompiledKernel kernel, of_slope
    cdef double factor
    cdef ks_terms terms
    cdef const double[:, :, ::1] centers, coef

    def __init__(self, CompiledKernel kernel, CompiledKernel of_slope, factor, centers, coef):
        count, q, rows = coef.shape
        super().__init__(kernel.d, q, None)
        self.kernel, self.of_slope, self.factor = kernel, of_slope, factor
        self.centers, self.coef = pack(centers), pack(coef.reshape(count, q * rows), 0)
        self.terms = ks_terms(&self.centers[0, 0, 0], &self.coef[0, 0, 0], count, self.d, q)
        self.count_terms(count, kernel.pair_ns + 0.04 * q * rows)
        self.takes_blocks = fits_across(self.d, q)

    cdef Py_ssize_t scratch_size(self, bint jacobian) noexcept nogil:
        return self.kernel.scratch_size(self.q, jacobian)

    cdef void at_point(
        self, const double *x, double *out, double *jacobian, double *scratch
    ) noexcept nogil:
        simd.hermite_sum(self.kernel.radial, self.of_slope.radial, self.factor, &self.terms, x, out,
                         jacobian, scratch)

    cdef Py_ssize_t block_scratch_size(self) noexcept nogil:
        return across_scratch_size(self)

    cdef void at_points(
        self, const double *X, Py_ssize_t m, double *out, double *scratch
    ) noexcept nogil:
        simd.hermite_sums(self.kernel.radial, &self.terms, X, m, out, scratch)
        self.finish_points(X, m, out)


def pack_outputs(coef):
    """Rows (N, q) as panels of outputs, (ceil(q / 64), N, width), for the matrix product."""
    count, q = coef.shape
    if q > PANEL:
        return pack(np.asarray(coef).T, 0)
    packed = empty(1, count, ceil_div(q, MAX_LANES) * MAX_LANES)
    packed[0, :, :q] = coef
    packed[0, :, q:] = 0
    return packed


cdef class ChebyshevPlan(Plan):
    """exp(−‖γ(x − shift)‖²) Σₜ coef[t] ∏ⱼ T_powers[t, j]((xⱼ − shiftⱼ) / scaleⱼ)."""

    cdef ks_tail series
    cdef const double[::1] gamma
    cdef Py_ssize_t length

    def __init__(self, series, gamma):
        super().__init__(len(gamma), series.coef.shape[1], None)
        self.tail_arrays, self.series = series, tail_view(series)
        self.gamma, self.length = gamma, series.powers.max() + 2
        self.value_ns = self.slope_ns = len(series.powers) * (self.d + self.q)

    cdef Py_ssize_t scratch_size(self, bint jacobian) noexcept nogil:
        return 2 * self.d * self.length

    cdef void at_point(
        self, const double *x, double *out, double *jacobian, double *scratch
    ) noexcept nogil:
        ks_chebyshev_series(&self.series, &self.gamma[0], self.length, x, out, jacobian, scratch)
