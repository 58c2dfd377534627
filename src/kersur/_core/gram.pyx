"""Blocks of a least-squares problem in the values and slopes of a radial kernel."""

from scipy.linalg.cython_blas cimport dgemm, dsyrk

from .kernels cimport CompiledKernel
from .primitives cimport PANEL, ceil_div, ks_radial
from .runtime cimport parallel_for, simd

from .runtime import pack


cdef enum:
    TILE = 192


cdef struct ColumnJob:
    const ks_radial *kernel
    const double *panels
    const double *roots
    const double *centers
    double *out
    Py_ssize_t m, N, d
    bint slopes


cdef void fill_centers(
    void *context, Py_ssize_t begin, Py_ssize_t end, double *slope
) noexcept nogil:
    cdef ColumnJob *job = <ColumnJob *>context
    cdef Py_ssize_t j, a, i, panel, m = job.m, d = job.d
    cdef const double *roots = job.roots
    cdef const double *coordinates
    cdef double *column
    cdef double center
    for j in range(begin, end):
        column = job.out + j * m
        simd.radial_row(job.kernel, job.centers + j * d, job.panels, d, m, column,
                        slope if job.slopes else NULL)
        for i in range(m):
            column[i] *= roots[i]
        if not job.slopes:
            continue
        for i in range(m):
            slope[i] *= roots[i]
        for a in range(d):
            center = job.centers[j * d + a]
            for panel in range(m // PANEL):
                coordinates = job.panels + (panel * d + a) * PANEL
                column = job.out + ((a + 1) * job.N + j) * m + panel * PANEL
                for i in range(PANEL):
                    column[i] = slope[panel * PANEL + i] * (center - coordinates[i])


def fill_columns(
    CompiledKernel kernel, points, const double[::1] roots, const double[:, ::1] centers,
    double[:, ::1] out,
):
    """out[j, i] = roots[i] φ(‖pointᵢ − centerⱼ‖), for whole panels of points and gamma 1.

    If `out` has N(d + 1) rows, row (a + 1)N + j gets the derivative in coordinate a of centre j.
    """
    cdef const double[:, :, ::1] panels = pack(points)
    cdef Py_ssize_t N = centers.shape[0], m = out.shape[1]
    cdef ColumnJob job = ColumnJob(
        kernel.radial, &panels[0, 0, 0], &roots[0], &centers[0, 0], &out[0, 0], m, N, kernel.d,
        out.shape[0] > N)
    with nogil:
        parallel_for(fill_centers, &job, 0, N, m * (kernel.pair_ns + out.shape[0] / <double>N), m)


cdef struct GramJob:
    double *columns
    double *gram
    int m, width, tile


cdef void add_tiles(
    void *context, Py_ssize_t begin, Py_ssize_t end, double *scratch
) noexcept nogil:
    cdef GramJob *job = <GramJob *>context
    cdef Py_ssize_t task, strip, first, strips = ceil_div(job.width, job.tile)
    cdef int rows, below
    cdef double one = 1
    cdef double *left
    cdef double *corner
    for task in range(begin, end):
        # A long strip and then a short one, so that equal shares of the tasks take equally long.
        strip = strips - 1 - task // 2 if task % 2 else task // 2
        first = strip * job.tile
        rows = min(job.tile, job.width - first)
        below = job.width - first - rows
        left, corner = job.columns + first * job.m, job.gram + first * (job.width + 1)
        dsyrk("L", "T", &rows, &job.m, &one, left, &job.m, &one, corner, &job.width)
        if below:
            dgemm("T", "N", &below, &rows, &job.m, &one, left + rows * job.m, &job.m, left, &job.m,
                  &one, corner + rows, &job.width)


def add_gram(double[:, ::1] columns, double[::1, :] gram):
    """Add columns · columnsᵀ to the lower triangle. BLAS must be serial, as strips are threaded."""
    cdef int width = columns.shape[0], strips = 4 * ceil_div(width, 4 * TILE)
    cdef int tile = ceil_div(ceil_div(width, strips), 8) * 8
    cdef GramJob job = GramJob(&columns[0, 0], &gram[0, 0], columns.shape[1], width, tile)
    with nogil:
        # A low estimate keeps all strips in one call of the team.
        parallel_for(add_tiles, &job, 0, ceil_div(width, tile), 0.005 * job.m * width * tile, 0)
