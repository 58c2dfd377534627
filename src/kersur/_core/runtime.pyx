"""The vector version in use, the threads, and interrupts."""

import os
import threading

import numpy as np

from .cores import FORKED_FROM_OPENMP, requested_threads, usable_cores
from .memory import require_memory

from cpython.exc cimport PyErr_CheckSignals
from libc.stdlib cimport free, malloc

from .primitives cimport MAX_LANES, PANEL, ceil_div, ks_supported


cdef extern from "team.h" nogil:
    void ks_run_team(
        Task task, void *context, ptrdiff_t begin, ptrdiff_t count, int team, bint is_short,
        double *scratch, ptrdiff_t scratch_size)
    bint ks_have_openmp()
    int ks_allowed_threads()
    int *ks_worker_flag()

cdef enum:
    STACK_SCRATCH = 1024

# Estimated times in nanoseconds.
cdef double WORTH_A_THREAD = 10e3
cdef double LONG_JOB = 2e6
cdef double BETWEEN_INTERRUPTS = 15e6

cdef int chosen_threads = 0
cdef int default_threads = requested_threads() or usable_cores()
cdef int allowed_at_import = ks_allowed_threads()
cdef bint forked = FORKED_FROM_OPENMP
cdef object worker = threading.local()

HAVE_OPENMP = ks_have_openmp()


class Cancelled(BaseException):
    """Ends a worker thread's task after the main thread has given up on it."""


def supported_simd():
    cdef int rank = 0
    names = []
    while ks_supported(rank) != NULL:
        names.append(ks_supported(rank).name.decode())
        rank += 1
    return names


def current_simd():
    return simd.name.decode()


def use_simd(name):
    global simd
    names = supported_simd()
    if name not in names:
        raise ValueError(
            f"KERSUR_SIMD is {name!r}, but this processor and build support only {names}. "
            "Choose one of those, or unset it."
        )
    simd = ks_supported(names.index(name))


cdef int core_budget() noexcept nogil:
    if forked or ks_worker_flag()[0]:
        return 1
    cdef int allowed = ks_allowed_threads(), wanted = chosen_threads or default_threads
    if not ks_have_openmp():
        return wanted
    # A value other than the one at import is a limit that threadpoolctl has set.
    return wanted if chosen_threads and allowed == allowed_at_import else min(allowed, wanted)


cdef int thread_count() noexcept nogil:
    return core_budget() if ks_have_openmp() else 1


def threads():
    """For whole tasks, which run side by side without OpenMP too."""
    return core_budget()


def choose_threads(int count):
    global chosen_threads
    previous, chosen_threads = chosen_threads, count
    return previous


def cancellation():
    return worker.cancelled if ks_worker_flag()[0] else None


def become_worker(cancelled):
    """Keep this thread's loops serial and end them once `cancelled` is set; None undoes it."""
    previous = cancellation()
    ks_worker_flag()[0] = cancelled is not None
    worker.cancelled = cancelled
    return previous


def _after_fork():
    # libgomp's threads don't exist in the child, and it would wait for them for ever.
    global forked
    forked = True


cdef int check_interrupt() except -1 nogil:
    with gil:
        PyErr_CheckSignals()
        if ks_worker_flag()[0] and worker.cancelled.is_set():
            raise Cancelled
    return 0


cdef int heed_interrupts(double *work_ns, double more_ns) except -1 nogil:
    """For a serial loop: count its work, and check now and then."""
    work_ns[0] += more_ns
    if work_ns[0] > BETWEEN_INTERRUPTS:
        work_ns[0] = 0
        check_interrupt()
    return 0


def poll():
    check_interrupt()


cdef int parallel_for(
    Task task, void *context, Py_ssize_t begin, Py_ssize_t end, double item_ns,
    Py_ssize_t scratch_size,
) except -1 nogil:
    cdef double stack[STACK_SCRATCH + MAX_LANES]
    cdef double worth = min(<double>(end - begin), (end - begin) * item_ns / WORTH_A_THREAD)
    cdef int team = 1 if worth < 2 else <int>min(worth, thread_count())
    cdef Py_ssize_t stop, step = team * <Py_ssize_t>(1 + BETWEEN_INTERRUPTS / (1 + item_ns))
    cdef void *heap = NULL
    scratch_size = ceil_div(scratch_size, 2 * MAX_LANES) * 2 * MAX_LANES
    if team * scratch_size > STACK_SCRATCH:
        heap = malloc((team * scratch_size + MAX_LANES) * sizeof(double))
        if heap == NULL:
            with gil:
                raise MemoryError("There is no memory left for kersur's work space.")
    cdef double *scratch = aligned(heap if heap else <void *>stack)
    try:
        while begin < end:
            stop = min(end, begin + step)
            if team == 1 or stop - begin == 1:
                task(context, begin, stop, scratch)
            else:
                ks_run_team(task, context, begin, stop - begin, min(team, stop - begin),
                            (stop - begin) * item_ns < LONG_JOB, scratch, scratch_size)
            begin = stop
            if begin < end:
                check_interrupt()
    finally:
        free(heap)
    return 0


def empty(*shape):
    """An array that starts on a cache line."""
    cdef Py_ssize_t size = 1
    for extent in shape:
        size *= extent
    require_memory(8.0 * size, "The next array")
    memory = np.empty(size + MAX_LANES)
    cdef double[::1] view = memory
    cdef Py_ssize_t skip = aligned(&view[0]) - &view[0]
    return memory[skip:skip + size].reshape(shape)


def pack(rows, fill=None):
    """Rows (n, k) as panels (ceil(n / 64), k, 64), padded with `fill` or else the last row."""
    count, width = rows.shape
    whole, rest = divmod(count, PANEL)
    panels = empty(max(1, ceil_div(count, PANEL)), width, PANEL)
    panels[:whole] = rows[:whole * PANEL].reshape(whole, PANEL, width).transpose(0, 2, 1)
    if rest or not count:
        panels[whole] = rows[count - 1, :, None] if fill is None and count else fill or 0
        panels[whole, :, :rest] = rows[whole * PANEL:].T
    return panels


use_simd(os.environ.get("KERSUR_SIMD", "").strip().lower() or supported_simd()[0])
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
