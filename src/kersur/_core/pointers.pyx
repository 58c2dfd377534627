"""Plain C functions that evaluate a plan, for compiled callers."""

from libc.math cimport NAN
from libc.stdint cimport uintptr_t
from libc.stdlib cimport free, malloc

from .plans cimport Plan
from .primitives cimport MAX_LANES
from .runtime cimport aligned


cdef extern from "thunks.h":
    enum:
        KS_THUNKS

    ctypedef int (*ks_thunk)(const double *, double *, double *) noexcept nogil
    const ks_thunk *ks_thunks
    int (*ks_thunk_target)(int, const double *, double *, double *) noexcept nogil

cdef enum:
    STACK_SCRATCH = 2048

cdef struct Binding:
    void *plan  # NULL while the thunk is free
    Py_ssize_t d, q
    Py_ssize_t scratch_size[2]  # without and with the Jacobian

cdef Binding[KS_THUNKS] bindings
cdef int last_bound = -1

MOST_POINTERS = KS_THUNKS


class NoThunkLeft(RuntimeError):
    pass


cdef int fail(const Binding *binding, double *y, double *jacobian) noexcept nogil:
    cdef Py_ssize_t c
    for c in range(binding.q):
        y[c] = NAN
    for c in range(binding.q * binding.d if jacobian else 0):
        jacobian[c] = NAN
    return 1


cdef int call(int number, const double *x, double *y, double *jacobian) noexcept nogil:
    cdef const Binding *binding = &bindings[number]
    cdef Py_ssize_t size = binding.scratch_size[jacobian != NULL]
    cdef double stack[STACK_SCRATCH + MAX_LANES]
    cdef void *memory = stack
    if binding.plan == NULL:
        return fail(binding, y, jacobian)
    if size > STACK_SCRATCH:
        memory = malloc((size + MAX_LANES) * sizeof(double))
        if memory == NULL:
            return fail(binding, y, jacobian)
    (<Plan>binding.plan).at_point(x, y, jacobian, aligned(memory))
    (<Plan>binding.plan).finish(x, y, jacobian)
    if size > STACK_SCRATCH:
        free(memory)
    return 0


ks_thunk_target = call


cdef class Thunk:
    """Binds one of the C functions to a plan, for as long as it lives."""

    cdef Plan plan
    cdef Binding *binding
    cdef readonly uintptr_t address

    def __init__(self, Plan plan not None):
        global last_bound
        cdef int _
        plan.prepare_points()
        # Going round, a function that a caller still holds by mistake is bound again last.
        for _ in range(KS_THUNKS):
            last_bound = (last_bound + 1) % KS_THUNKS
            if bindings[last_bound].plan == NULL:
                break
        else:
            raise NoThunkLeft(
                f"{MOST_POINTERS} models have a function pointer already. Delete some of them.")
        self.plan, self.binding = plan, &bindings[last_bound]
        self.binding.plan, self.binding.d, self.binding.q = <void *>plan, plan.d, plan.q
        self.binding.scratch_size[0] = plan.scratch_size(False)
        self.binding.scratch_size[1] = plan.scratch_size(True)
        self.address = <uintptr_t>ks_thunks[last_bound]

    def __dealloc__(self):
        if self.binding:
            self.binding.plan = NULL
