/* OpenMP where the build has it, and a per-thread switch that Cython can't declare. */
#ifdef _OPENMP
#include <omp.h>
#define KS_HAVE_OPENMP 1
#else
#define KS_HAVE_OPENMP 0
#define omp_get_max_threads() 1
#endif

#ifdef _MSC_VER
static __declspec(thread) int ks_worker_thread;
#else
static _Thread_local int ks_worker_thread;
#endif
