/* The operations of ../vec.h on floats, for exports in single precision.
 *
 * Compilers other than GCC and Clang get one lane, and so do processors without vectors. */
#ifndef KERSUR_VEC_H
#define KERSUR_VEC_H

#include "compiler.h"

#define GROUP 4

#if defined(KS_GNU) && defined(KS_AVX512)
#include <immintrin.h>
#define LANES 16
#define TILE 4
#define FUSED(a, b, c) _mm512_fmadd_ps(a, b, c)
#define ROOT(a) _mm512_maskz_sqrt_ps(0xffff, a)
#elif defined(KS_GNU) && defined(KS_AVX2)
#include <immintrin.h>
#define LANES 8
#define TILE 2
#define FUSED(a, b, c) _mm256_fmadd_ps(a, b, c)
#define ROOT(a) _mm256_sqrt_ps(a)
#elif defined(KS_GNU) && defined(__aarch64__)
#include <arm_neon.h>
#define LANES 4
#define TILE 4
#define FUSED(a, b, c) vfmaq_f32(c, a, b)
#define ROOT(a) vsqrtq_f32(a)
#elif defined(KS_GNU) && defined(__SSE2__)
#include <xmmintrin.h>
#define LANES 4
#define TILE 2
#define FUSED(a, b, c) (a * b + c)
#define ROOT(a) _mm_sqrt_ps(a)
#else
#define LANES 1
#define TILE 2
#define FUSED(a, b, c) (a * b + c)
#define ROOT(a) sqrtf(a)
#endif

#if LANES > 1
typedef float vec __attribute__((vector_size(4 * LANES)));
typedef uint32_t vmask __attribute__((vector_size(4 * LANES)));
INLINE vmask vless(vec a, vec b) { return (vmask)(a < b); }
#else
typedef float vec;
typedef uint32_t vmask;
INLINE vmask vless(vec a, vec b) { return a < b ? ~(vmask)0 : 0; }
#endif

INLINE vec vzero(void)
{
    const vec zero = {0};
    return zero;
}

INLINE vec vload(const float *source)
{
    vec a;
    memcpy(&a, source, sizeof a);
    return a;
}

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

INLINE void vstore(float *target, vec a) { memcpy(target, &a, sizeof a); }
INLINE vec vset(float a) { return a - vzero(); }
INLINE vec vneg(vec a) { return -a; }
INLINE vec vadd(vec a, vec b) { return a + b; }
INLINE vec vsub(vec a, vec b) { return a - b; }
INLINE vec vmul(vec a, vec b) { return a * b; }
INLINE vec vdiv(vec a, vec b) { return a / b; }
INLINE vec vfma(vec a, vec b, vec c) { return FUSED(a, b, c); }
INLINE vec vfnma(vec a, vec b, vec c) { return vfma(-a, b, c); }
INLINE vec vselect(vmask m, vec yes, vec no) { return as_vec((m & as_int(yes)) | (~m & as_int(no))); }
INLINE vec vmin(vec a, vec b) { return vselect(vless(a, b), a, b); }
INLINE vec vmax(vec a, vec b) { return vselect(vless(b, a), a, b); }
INLINE vec vsqrt(vec a) { return ROOT(a); }
INLINE vec vrsqrt(vec a) { return vset(1) / vsqrt(a); }

INLINE float vsum(vec a)
{
    float lanes[LANES];
    vstore(lanes, a);
    UNROLL for (int half = LANES / 2; half; half /= 2)
        for (int u = 0; u < half; u++)
            lanes[u] += lanes[half + u];
    return lanes[0];
}

INLINE float vlargest(vec a)
{
    float lanes[LANES], largest = -INFINITY;
    vstore(lanes, a);
    EACH(u, LANES) largest = lanes[u] > largest ? lanes[u] : largest;
    return largest;
}

#endif
