"""Built-in kernels and their combinations, as a small stack program that runs on one panel."""

import numpy as np

from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from .formulas cimport (
    ks_add_rows,
    ks_brownian_bridge_leaf,
    ks_dot_product_leaf,
    ks_multiply_rows,
    ks_radial_gradient,
    ks_scale_rows,
)
from .primitives cimport (
    KS_CUBIC,
    KS_GAUSS,
    KS_IMQ,
    KS_LINEAR_SPLINE,
    KS_MATERN,
    KS_MULTIQUADRIC,
    KS_QUINTIC,
    KS_THIN_PLATE,
    KS_WENDLAND,
    MAX_LANES,
    PANEL,
    ceil_div,
    ks_terms,
)
from .runtime cimport simd

from .runtime import empty, pack


cdef enum:
    RADIAL, POLYNOMIAL, SIGMOID, BROWNIAN_BRIDGE, SUM, PRODUCT, SCALE

cdef dict PROFILES = {
    "gauss": KS_GAUSS, "matern": KS_MATERN, "wendland": KS_WENDLAND, "imq": KS_IMQ,
    "thin_plate": KS_THIN_PLATE, "cubic": KS_CUBIC, "multiquadric": KS_MULTIQUADRIC,
    "linear_spline": KS_LINEAR_SPLINE, "quintic": KS_QUINTIC,
}
cdef dict OPERATIONS = {
    "polynomial": POLYNOMIAL, "sigmoid": SIGMOID, "brownian_bridge": BROWNIAN_BRIDGE,
    "sum": SUM, "product": PRODUCT, "scale": SCALE,
}


def shared_gamma2(gamma):
    """For ks_radial. Far from 1, the unscaled squares could overflow or vanish."""
    return gamma[0] * gamma[0] if len(set(gamma)) == 1 and 1e-60 < gamma[0] < 1e60 else 0.0


cdef void leaf(
    const Step *step, const double *x, const double *z, Py_ssize_t d, bint gradient, double *out
) noexcept nogil:
    cdef double slope[PANEL]
    if step.operation == RADIAL:
        simd.radial_row(&step.radial, x, z, d, PANEL, out, &slope[0] if gradient else NULL)
        if gradient:
            ks_radial_gradient(&step.radial, x, z, slope, out)
    elif step.operation == BROWNIAN_BRIDGE:
        ks_brownian_bridge_leaf(&step.radial, x, z, gradient, out)
    else:
        ks_dot_product_leaf(
            &step.radial, step.operation == SIGMOID, step.weight, step.shift, x, z, gradient, out)


cdef class CompiledKernel:
    """`program` lists instructions in postfix order; see _kernels.families.Instruction."""

    def __init__(self, program, Py_ssize_t d):
        cdef Step *step
        cdef const ptrdiff_t[::1] columns
        cdef const double[::1] gamma
        cdef Py_ssize_t height = 0
        self.d = d
        self.arrays = []
        self.steps = <Step *>calloc(len(program), sizeof(Step))
        if self.steps == NULL:
            raise MemoryError
        for instruction in program:
            step = &self.steps[self.length]
            self.length += 1
            step.operation = OPERATIONS.get(instruction.name, RADIAL)
            step.weight = instruction.weight
            step.shift = instruction.shift
            self.pair_ns += 0.2
            if step.operation >= SUM:
                height -= step.operation != SCALE
                continue
            height += 1
            self.depth = max(self.depth, height)
            columns = np.array(instruction.columns, dtype=np.intp)
            self.arrays.append(columns)
            step.radial.dims = columns.shape[0]
            step.radial.columns = &columns[0]
            step.radial.exponent = instruction.exponent
            self.pair_ns += 0.15 + columns.shape[0] * (0.06 if step.operation == RADIAL else 0.4)
            if step.operation != RADIAL:
                self.pair_ns += 20 * (step.operation == SIGMOID or instruction.exponent > 8)
                continue
            gamma = np.array(instruction.gamma, dtype=float)
            self.arrays.append(gamma)
            step.radial.gamma = &gamma[0]
            step.radial.profile = PROFILES[instruction.name]
            step.radial.shared_gamma2 = shared_gamma2(instruction.gamma)
            step.radial.terms = len(instruction.value)
            for power, coefficient in enumerate(instruction.value):
                step.radial.value[power] = coefficient
            for power, coefficient in enumerate(instruction.slope):
                step.radial.slope[power] = coefficient
        if self.length == 1 and self.steps[0].operation == RADIAL:
            self.radial = &self.steps[0].radial

    def __dealloc__(self):
        free(self.steps)

    cdef Py_ssize_t scratch_size(self, Py_ssize_t q, bint jacobian) noexcept nogil:
        """Doubles that `sum` needs for q outputs, or `row` for q = 0."""
        cdef Py_ssize_t rows = self.d + 1 if jacobian else 1
        return rows * (q * MAX_LANES if self.radial else self.depth * PANEL + q)

    cdef void panel(
        self, const double *x, const double *z, bint gradient, double *stack
    ) noexcept nogil:
        """Leave the values, then d rows of derivatives if asked, at the bottom of `stack`."""
        cdef Py_ssize_t index, rows = self.d + 1 if gradient else 1, size = rows * PANEL
        cdef double *top = stack  # the first free place
        cdef const Step *step
        for index in range(self.length):
            step = &self.steps[index]
            if step.operation == SCALE:
                ks_scale_rows(top - size, step.weight, rows)
            elif step.operation == SUM:
                top -= size
                ks_add_rows(top - size, top, rows)
            elif step.operation == PRODUCT:
                top -= size
                ks_multiply_rows(top - size, top, rows)
            else:
                memset(top + PANEL, 0, (size - PANEL) * sizeof(double))
                leaf(step, x, z, self.d, gradient, top)
                top += size

    cdef void row(
        self, const double *x, const double *panels, Py_ssize_t count, double *out, double *scratch
    ) noexcept nogil:
        """K(x, z) for `count` packed points. It may write up to the end of their last panel."""
        cdef Py_ssize_t index
        if self.radial:
            simd.radial_row(self.radial, x, panels, self.d, count, out, NULL)
            return
        for index in range(ceil_div(count, PANEL)):
            self.panel(x, panels + index * self.d * PANEL, False, scratch)
            memcpy(out + index * PANEL, scratch, PANEL * sizeof(double))

    cdef void sum(
        self, const ks_terms *terms, const double *x, double *out, double *jacobian,
        double *scratch,
    ) noexcept nogil:
        """The value of an expansion at x, and its (q, d) Jacobian unless that is NULL."""
        if self.radial and jacobian:
            simd.radial_sum_jacobian(self.radial, terms, x, out, jacobian, scratch)
            return
        if self.radial:
            simd.radial_sum(self.radial, terms, x, out, scratch)
            return
        cdef Py_ssize_t index, j, c, q = terms.q, d = self.d, rows = d + 1 if jacobian else 1
        cdef double *sums = scratch + self.depth * rows * PANEL
        memset(sums, 0, rows * q * sizeof(double))
        for index in range(ceil_div(terms.count, PANEL)):
            self.panel(x, terms.centers + index * d * PANEL, jacobian != NULL, scratch)
            for j in range(rows):
                simd.add_dots(scratch + j * PANEL, terms.coef + index * q * PANEL, q, sums + j * q)
        for c in range(q):
            out[c] = sums[c]
            for j in range(1, rows):
                jacobian[c * d + j - 1] = sums[j * q + c]

    def diagonal(self, const double[:, ::1] X):
        """K(x, x) for each row."""
        cdef Py_ssize_t i
        cdef double[::1] stack = empty(self.depth * PANEL)
        if self.radial:
            return np.full(X.shape[0], self.profile(np.zeros(1))[0])
        cdef double[:, :, ::1] panels = pack(np.asarray(X))
        cdef double[::1] out = np.empty(X.shape[0])
        with nogil:
            for i in range(X.shape[0]):
                self.panel(&X[i, 0], &panels[i // PANEL, 0, 0], False, &stack[0])
                out[i] = stack[i % PANEL]
        return np.asarray(out)

    def profile(self, r2):
        """The radial profile at the squared, scaled distances `r2`."""
        if self.radial == NULL:
            raise TypeError("Only a radial kernel has a profile.")
        cdef double[:, :, ::1] values = pack(r2.reshape(-1, 1))
        with nogil:
            simd.profile(self.radial, &values[0, 0, 0], values.shape[0] * PANEL)
        return np.asarray(values).ravel()[:r2.size].reshape(r2.shape)

    def along_ray(self, r):
        """φ(r) and φ'(r)/r, for a radial kernel on one input."""
        if self.radial == NULL or self.d != 1:
            raise TypeError("Only a radial kernel on one input has values along a ray.")
        cdef double origin = 0
        cdef double[:, :, ::1] points = pack(r.reshape(-1, 1))
        cdef double[:, ::1] out = empty(2, points.shape[0] * PANEL)
        with nogil:
            simd.radial_row(
                self.radial, &origin, &points[0, 0, 0], 1, out.shape[1], &out[0, 0], &out[1, 0])
        return np.asarray(out)[:, :r.size].reshape(2, *r.shape)
