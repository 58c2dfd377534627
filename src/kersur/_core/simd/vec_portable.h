/* Two lanes through the vector extension of GCC and Clang (NEON, SSE2, ...).
 * Any other C99 compiler gets one lane. */
#include "compiler.h"

#define KS_TABLE ks_portable
#define KS_NAME "portable"
#define GROUP 4

#ifdef KS_GNU
#define LANES 2
typedef double vec __attribute__((vector_size(16)));
typedef uint64_t vmask __attribute__((vector_size(16)));
INLINE vec vset(double a) { return (vec){a, a}; }
INLINE vmask vless(vec a, vec b) { return (vmask)(a < b); }
#else
#define LANES 1
typedef double vec;
typedef uint64_t vmask;
INLINE vec vset(double a) { return a; }
INLINE vmask vless(vec a, vec b) { return a < b ? ~(vmask)0 : 0; }
#endif

#if defined(KS_GNU) && defined(__aarch64__)
#include <arm_neon.h>
#define TILE 4
INLINE vec vfma(vec a, vec b, vec c) { return vfmaq_f64(c, a, b); }
INLINE vec vfnma(vec a, vec b, vec c) { return vfmsq_f64(c, a, b); }
#else
#define TILE 2
INLINE vec vfma(vec a, vec b, vec c) { return a * b + c; }
INLINE vec vfnma(vec a, vec b, vec c) { return c - a * b; }
#endif

INLINE vec vload(const double *source)
{
    vec a;
    memcpy(&a, source, sizeof a);
    return a;
}

INLINE void vstore(double *target, vec a) { memcpy(target, &a, sizeof a); }

INLINE vmask as_int(vec a)
{
    vmask bits;
    memcpy(&bits, &a, sizeof a);
    return bits;
}

INLINE vec as_vec(vmask bits)
{
    vec a;
    memcpy(&a, &bits, sizeof a);
    return a;
}

INLINE vec vadd(vec a, vec b) { return a + b; }
INLINE vec vsub(vec a, vec b) { return a - b; }
INLINE vec vmul(vec a, vec b) { return a * b; }
INLINE vec vdiv(vec a, vec b) { return a / b; }
INLINE vec vselect(vmask m, vec yes, vec no) { return as_vec((m & as_int(yes)) | (~m & as_int(no))); }
INLINE vec vmin(vec a, vec b) { return vselect(vless(a, b), a, b); }
INLINE vec vmax(vec a, vec b) { return vselect(vless(b, a), a, b); }
INLINE vec vand(vec a, vec b) { return as_vec(as_int(a) & as_int(b)); }
INLINE vec vor(vec a, vec b) { return as_vec(as_int(a) | as_int(b)); }
INLINE vec vadd_bits(vec a, vec b) { return as_vec(as_int(a) + as_int(b)); }
INLINE vec vshift_up52(vec a) { return as_vec(as_int(a) << 52); }
INLINE vec vshift_down52(vec a) { return as_vec(as_int(a) >> 52); }

INLINE vec vsqrt(vec a)
{
    double lanes[LANES];
    vstore(lanes, a);
    EACH(u, LANES) lanes[u] = sqrt(lanes[u]);
    return vload(lanes);
}
