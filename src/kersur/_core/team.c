#ifdef __linux__
#define _GNU_SOURCE
#include <sched.h>
#endif

#include "team.h"

int *ks_worker_flag(void)
{
#ifdef _MSC_VER
    static __declspec(thread) int flag;
#else
    static _Thread_local int flag;
#endif
    return &flag;
}

#ifndef _OPENMP

int ks_have_openmp(void) { return 0; }
int ks_allowed_threads(void) { return 1; }

void ks_run_team(ks_task task, void *context, ptrdiff_t begin, ptrdiff_t count, int team,
                 int is_short, double *scratch, ptrdiff_t scratch_size)
{
    (void)team, (void)is_short, (void)scratch_size;
    task(context, begin, begin + count, scratch);
}

#else

#include <omp.h>

#define STALL_SECONDS 1.5e-3

int ks_have_openmp(void) { return 1; }
int ks_allowed_threads(void) { return omp_get_max_threads(); }

#ifdef __linux__
/* Linux often wakes a worker on its waker's core. The two then spin at OpenMP's barrier in turns,
 * a time slice each. So the leader lets its workers start, and they step off its core. */
static int current_core(void) { return sched_getcpu(); }

static void arrive(int leader_core, int *arrived)
{
    cpu_set_t allowed, others;
    if (leader_core >= 0 && current_core() == leader_core &&
        sched_getaffinity(0, sizeof allowed, &allowed) == 0 && CPU_COUNT(&allowed) > 1) {
        others = allowed;
        CPU_CLR(leader_core, &others);
        if (sched_setaffinity(0, sizeof others, &others) == 0)
            sched_setaffinity(0, sizeof allowed, &allowed);
    }
    __atomic_add_fetch(arrived, 1, __ATOMIC_RELAXED);
}

static void await_workers(int *arrived)
{
    while (__atomic_load_n(arrived, __ATOMIC_RELAXED) < omp_get_num_threads() - 1)
        sched_yield();
}
#else
static int current_core(void) { return -1; }
static void arrive(int leader_core, int *arrived) { (void)leader_core, (void)arrived; }
static void await_workers(int *arrived) { (void)arrived; }
#endif

void ks_run_team(ks_task task, void *context, ptrdiff_t begin, ptrdiff_t count, int team,
                 int is_short, double *scratch, ptrdiff_t scratch_size)
{
    static volatile double serial_until;
    double start = omp_get_wtime(), own_seconds = 0;
    if (is_short && start < serial_until) {
        task(context, begin, begin + count, scratch);
        return;
    }
    int leader_core = current_core(), arrived = 0;
    int pieces = count < 16 * team ? (int)count : 16 * team;
#pragma omp parallel num_threads(team)
    {
        int thread = omp_get_thread_num(), size = omp_get_num_threads(), piece;
        double *own_scratch = scratch + thread * scratch_size;
        if (thread)
            arrive(leader_core, &arrived);
        if (is_short) {
            double own_start = omp_get_wtime();
            task(context, begin + count * thread / size, begin + count * (thread + 1) / size,
                 own_scratch);
            if (thread == 0) {
                own_seconds = omp_get_wtime() - own_start;
                await_workers(&arrived);
            }
        } else {
            if (thread == 0)
                await_workers(&arrived);
#pragma omp for schedule(dynamic) nowait
            for (piece = 0; piece < pieces; piece++)
                task(context, begin + count * piece / pieces, begin + count * (piece + 1) / pieces,
                     own_scratch);
        }
    }
    /* When other work has the cores, every barrier waits for the scheduler. Short jobs are then far
     * quicker on one thread, so leave the team alone for a while. */
    double finish = omp_get_wtime(), waited = finish - start - 2 * own_seconds;
    if (is_short && waited > STALL_SECONDS)
        serial_until = finish + (waited < 0.0125 ? 8 * waited : 0.1);
}

#endif
