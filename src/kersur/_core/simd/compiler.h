/* What the vector code asks of the compiler, with fallbacks for plain C99. */
#ifndef KERSUR_COMPILER_H
#define KERSUR_COMPILER_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#include "simd.h"

#if defined(__GNUC__) && !defined(KS_PLAIN_C)
#define KS_GNU 1
#define INLINE static inline __attribute__((always_inline))
#ifdef __clang__
#define UNROLL _Pragma("clang loop unroll(full)")
#else
#define UNROLL _Pragma("GCC unroll 16")
#endif
#define PREFETCH(address) __builtin_prefetch(address, 0, 2)
#else
#define INLINE static inline
#define UNROLL
#define PREFETCH(address) ((void)(address))
#endif

#define EACH(u, count) UNROLL for (int u = 0; u < (count); u++)

#endif
