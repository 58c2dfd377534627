/* What the vector code asks of the compiler, with fallbacks for plain C99. */
#ifndef KERSUR_COMPILER_H
#define KERSUR_COMPILER_H

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#include "terms.h"

#if (defined(__GNUC__) || defined(__clang__)) && !defined(KS_PLAIN_C)
#define KS_GNU 1
#ifdef __OPTIMIZE__
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static inline
#endif
#ifdef __clang__
#define UNROLL _Pragma("clang loop unroll(full)")
#else
#define UNROLL _Pragma("GCC unroll 16")
#endif
#define PREFETCH(address) __builtin_prefetch(address, 0, 2)
#define ALIGNED __attribute__((aligned(64)))
#elif defined(_MSC_VER)
#define INLINE static __forceinline
#define UNROLL
#define ALIGNED __declspec(align(64))
#ifdef _M_X64
#include <xmmintrin.h>
#define PREFETCH(address) _mm_prefetch(address, _MM_HINT_T1)
#else
#define PREFETCH(address) ((void)(address))
#endif
#else
#define INLINE static inline
#define ALIGNED
#define UNROLL
#define PREFETCH(address) ((void)(address))
#endif

/* Exported code may meet a compiler that reorders sums, or keeps extra digits. */
#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(_M_FP_FAST) ||              \
    defined(__INTEL_COMPILER) || defined(__INTEL_LLVM_COMPILER) || FLT_EVAL_METHOD == 2
#define KS_LOOSE_ROUNDING 1
#endif

#define EACH(u, count) UNROLL for (int u = 0; u < (count); u++)

#endif
