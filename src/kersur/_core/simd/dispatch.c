#include "simd.h"

extern const ks_simd ks_portable;
#ifdef KS_HAVE_X86
extern const ks_simd ks_avx2, ks_avx512;
#endif

const ks_simd *ks_supported(int rank)
{
    const ks_simd *tables[3];
    int count = 0;
#ifdef KS_HAVE_X86
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
        tables[count++] = &ks_avx512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        tables[count++] = &ks_avx2;
#endif
    tables[count++] = &ks_portable;
    return rank < count ? tables[rank] : NULL;
}
