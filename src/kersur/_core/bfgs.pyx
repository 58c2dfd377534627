"""Steps of the BFGS method for a sum of squares plus penalty · ‖unknowns‖², without the GIL."""

import numpy as np

from libc.math cimport INFINITY, fmax, fmin
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dsymv, dsyr2

from .runtime cimport check_interrupt


cdef enum:
    MOST_BACKTRACKS = 12


cdef class SumOfSquares:
    cdef double evaluate(self, const double *unknowns, double *slopes) except? -1 nogil:
        with gil:
            raise NotImplementedError

    def __call__(self, const double[::1] unknowns):
        """Return the sum, and half its gradient."""
        cdef double[::1] slopes = np.empty(len(unknowns))
        return self.evaluate(&unknowns[0], &slopes[0]), np.asarray(slopes)


cdef inline double dot(int n, const double *a, const double *b) noexcept nogil:
    cdef double total = 0
    cdef int i
    for i in range(n):
        total += a[i] * b[i]
    return total


def descend(
    SumOfSquares objective, double[::1] unknowns, double[::1] slopes, double squares,
    double[::1, :] inverse, double penalty, Py_ssize_t evaluations,
):
    """Change the unknowns, their slopes, and the lower triangle of the inverse curvature in place.

    It returns the new sum, the evaluations that it took, and the share of the first step taken.
    """
    cdef int i, n = len(unknowns), one = 1
    cdef double[:, ::1] work = np.empty((7, n))
    cdef double *x = &unknowns[0]
    cdef double *gradient = &work[0, 0]
    cdef double *product = &work[1, 0]
    cdef double *trial = &work[2, 0]
    cdef double *trial_slopes = &work[3, 0]
    cdef double *step = &work[4, 0]
    cdef double *change = &work[5, 0]
    cdef double *moved = &work[6, 0]
    cdef double unit = 1, zero = 0, scale = 1, first_length = -1
    cdef double length, slope, before, new_squares, rise, parabola, curvature, a, b
    cdef Py_ssize_t used = 0
    with nogil:
        for i in range(n):
            gradient[i] = slopes[i] + penalty * x[i]
        dsymv("L", &n, &unit, &inverse[0, 0], &n, gradient, &one, &zero, product, &one)
        while first_length < 0 or used < evaluations:
            check_interrupt()
            slope = -scale * dot(n, gradient, product)
            if not -INFINITY < slope < -1e-12 * squares:
                break
            before, length = squares + penalty * dot(n, x, x), 1
            for _ in range(MOST_BACKTRACKS):
                for i in range(n):
                    step[i] = -length * scale * product[i]
                    trial[i] = x[i] + step[i]
                new_squares = objective.evaluate(trial, trial_slopes)
                used += 1
                rise = new_squares + penalty * dot(n, trial, trial) - before
                if rise <= 2e-4 * length * slope:
                    break
                parabola = -slope * length / (rise - 2 * length * slope)
                length *= fmin(parabola, 0.5) if parabola > 0.1 else 0.1
            else:
                length = 0
            if first_length < 0:
                first_length = length
            if length == 0:
                break
            squares = new_squares
            for i in range(n):
                x[i], slopes[i] = trial[i], trial_slopes[i]
                change[i] = slopes[i] + penalty * x[i] - gradient[i]
                gradient[i] = slopes[i] + penalty * x[i]
            memcpy(moved, product, n * sizeof(double))
            dsymv("L", &n, &unit, &inverse[0, 0], &n, gradient, &one, &zero, product, &one)
            curvature = dot(n, change, step)
            if not curvature > 0:
                continue
            # Self-scaling (Oren and Luenberger) lengthens steps that prove too short.
            scale /= fmin(fmax(curvature / (-length * length * slope), 0.5), 1)
            for i in range(n):
                moved[i] = product[i] - moved[i]
            a = (1 / scale + dot(n, change, moved) / curvature) / 2
            for i in range(n):
                moved[i] = (a * step[i] - moved[i]) / curvature
            dsyr2("L", &n, &unit, step, &one, moved, &one, &inverse[0, 0], &n)
            a, b = dot(n, moved, gradient), dot(n, step, gradient)
            for i in range(n):
                product[i] += a * step[i] + b * moved[i]
    return squares, used, 1.0 if first_length < 0 else first_length
