/* One vector type and its operations, for the instruction set being built.
 *
 * Each version defines LANES (doubles per vector), GROUP (vectors kept in flight to hide latency)
 * and TILE (vectors across a register tile of the matrix product). vmin and vmax return their
 * second argument when either is NaN. */
#ifndef KERSUR_VEC_H
#define KERSUR_VEC_H

#include "compiler.h"

#if defined(KS_AVX512)
#include "vec_avx512.h"
#elif defined(KS_AVX2)
#include "vec_avx2.h"
#else
#include "vec_portable.h"
#endif

#ifndef KS_AVX512
INLINE double vsum(vec a)
{
    double lanes[LANES];
    vstore(lanes, a);
    for (int half = LANES / 2; half; half /= 2)
        for (int u = 0; u < half; u++)
            lanes[u] += lanes[half + u];
    return lanes[0];
}

INLINE double vlargest(vec a)
{
    double lanes[LANES], largest = -INFINITY;
    vstore(lanes, a);
    EACH(u, LANES) largest = lanes[u] > largest ? lanes[u] : largest;
    return largest;
}

INLINE vec vrsqrt(vec a) { return vdiv(vset(1), vsqrt(a)); }
INLINE vec vrough_inverse(vec a) { return vdiv(vset(1), a); }
#endif

INLINE vec vzero(void) { return vset(0); }
INLINE vec vneg(vec a) { return vsub(vzero(), a); }

INLINE vec vbits(uint64_t bits)
{
    double value;
    memcpy(&value, &bits, sizeof value);
    return vset(value);
}

#endif
