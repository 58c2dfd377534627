#include "simd.h"

extern const ks_simd ks_portable;

#ifdef KS_HAVE_X86
extern const ks_simd ks_avx2, ks_avx512;

#ifdef _WIN32
/* MSVC lacks __builtin_cpu_supports, and with clang-cl it needs a library that is not linked. */
#if defined(__GNUC__) || defined(__clang__)
static void cpuid(int leaf, int *r)
{
    __asm__("cpuid" : "=a"(r[0]), "=b"(r[1]), "=c"(r[2]), "=d"(r[3]) : "a"(leaf), "c"(0));
}

static unsigned saved_registers(void)
{
    unsigned low, high;
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
}
#else
#include <immintrin.h>
#include <intrin.h>
static void cpuid(int leaf, int *r) { __cpuidex(r, leaf, 0); }
static unsigned saved_registers(void) { return (unsigned)_xgetbv(0); }
#endif

/* Whether the processor has these bits of leaf 7, and the system saves these registers. */
static int supports(unsigned features, unsigned registers)
{
    const unsigned fma_xsave_avx = 1u << 12 | 1u << 27 | 1u << 28;
    int highest[4], basic[4], extended[4];
    cpuid(0, highest), cpuid(1, basic), cpuid(7, extended);
    return highest[0] >= 7 && (basic[2] & fma_xsave_avx) == fma_xsave_avx &&
           (extended[1] & features) == features && (saved_registers() & registers) == registers;
}

/* /arch:AVX2 also allows BMI 1 and 2, and /arch:AVX512 allows F, DQ, CD, BW and VL. */
static int has_avx2(void) { return supports(1u << 3 | 1u << 5 | 1u << 8, 0x06); }
static int has_avx512(void)
{
    return has_avx2() && supports(1u << 16 | 1u << 17 | 1u << 28 | 1u << 30 | 1u << 31, 0xe6);
}
#else
static int has_avx2(void)
{
    __builtin_cpu_init();
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}

static int has_avx512(void)
{
    return has_avx2() && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq");
}
#endif
#endif

const ks_simd *ks_supported(int rank)
{
    const ks_simd *tables[3];
    int count = 0;
#ifdef KS_HAVE_X86
    if (has_avx512())
        tables[count++] = &ks_avx512;
    if (has_avx2())
        tables[count++] = &ks_avx2;
#endif
    tables[count++] = &ks_portable;
    return rank < count ? tables[rank] : NULL;
}
