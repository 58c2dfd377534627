from .basis_store cimport BasisStore
from .kernels cimport CompiledKernel
from .primitives cimport ks_greedy_panel

# Does one panel of a NewtonBasis.
ctypedef void (*PanelTask)(void *run, Py_ssize_t panel, double *scratch) noexcept nogil

cdef enum:
    # The rows of `state`.
    POWER2, FLOOR, SCORE, STATE_ROWS


cdef class NewtonBasis:
    cdef CompiledKernel kernel
    cdef object column_function
    cdef double beta, stabilize
    cdef Py_ssize_t n, panels, q, limit

    # Per point, in the current order.
    cdef double[:, :, ::1] points, residual, state
    cdef Py_ssize_t[::1] sample
    cdef double[:, ::1] largest  # per panel: score, squared residual, squared power

    cdef readonly BasisStore basis
    cdef Py_ssize_t front  # chosen points; a pool has fewer than it has basis vectors

    # Per basis vector.
    cdef double[:, ::1] newton_coef, probes, history

    # The points whose columns are being made, and minus their values of the basis.
    cdef double[:, ::1] pivots, weights
    cdef double[::1] outside_column
    cdef double inverse_pivot
    # If not NULL, the column with `ready_size` basis vectors taken out already, panel by panel.
    cdef const double *ready
    cdef Py_ssize_t ready_stride, ready_size

    cdef bint is_pool
    cdef double floor_factor, min_power2, work_ns
    cdef Py_ssize_t best
    cdef readonly double residual2, power2
    cdef readonly Py_ssize_t passes

    cdef int start(self, state, sample) except -1
    cdef int add_chunk(self, double[:, :, ::1] data) except -1
    cdef int reserve(self) except -1 nogil
    cdef void gather(self, Py_ssize_t position, Py_ssize_t slot) noexcept nogil
    cdef void move_to_front(self, Py_ssize_t position) noexcept nogil
    cdef Py_ssize_t position_of(self, Py_ssize_t sample) noexcept nogil
    cdef ks_greedy_panel view(self, Py_ssize_t panel) noexcept nogil
    cdef void score_panel(self, Py_ssize_t panel) noexcept nogil
    cdef void step_panel(self, Py_ssize_t panel, double *scratch) noexcept nogil
    cdef int over_panels(self, PanelTask task, double point_ns) except -1 nogil
    cdef int rescore(self) except -1 nogil
    cdef int select(self) except -1 nogil
    cdef bint is_noise(self, double power2, double floor) noexcept nogil
    cdef int prepare_column(self, Py_ssize_t position) except -1 nogil
    cdef int step(self, Py_ssize_t position) except -1 nogil
