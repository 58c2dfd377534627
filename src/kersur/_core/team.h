/* Runs a range of items on an OpenMP team, or on the calling thread if the build has none. */
#include <stddef.h>

typedef void (*ks_task)(void *context, ptrdiff_t begin, ptrdiff_t end, double *scratch);

/* Thread t works in scratch + t * scratch_size. A short job is split evenly, which keeps each
 * thread's data in its own cache from call to call; a long one is handed out piece by piece. */
void ks_run_team(ks_task task, void *context, ptrdiff_t begin, ptrdiff_t count, int team,
                 int is_short, double *scratch, ptrdiff_t scratch_size);

int ks_have_openmp(void);
int ks_allowed_threads(void);

/* A flag of the calling thread's own. */
int *ks_worker_flag(void);
