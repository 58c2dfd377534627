#include <immintrin.h>

#include "compiler.h"

#define KS_TABLE ks_avx2
#define KS_NAME "avx2"
#define LANES 4
#define GROUP 8
#define TILE 2

typedef __m256d vec;
typedef __m256d vmask;

#define vset _mm256_set1_pd
#define vload _mm256_loadu_pd
#define vstore _mm256_storeu_pd
#define vadd _mm256_add_pd
#define vsub _mm256_sub_pd
#define vmul _mm256_mul_pd
#define vdiv _mm256_div_pd
#define vfma _mm256_fmadd_pd
#define vfnma _mm256_fnmadd_pd
#define vmin _mm256_min_pd
#define vmax _mm256_max_pd
#define vand _mm256_and_pd
#define vor _mm256_or_pd
#define vsqrt _mm256_sqrt_pd
#define AS_INT _mm256_castpd_si256
#define AS_VEC _mm256_castsi256_pd

INLINE vmask vless(vec a, vec b) { return _mm256_cmp_pd(a, b, _CMP_LT_OQ); }
INLINE vec vselect(vmask m, vec yes, vec no) { return _mm256_blendv_pd(no, yes, m); }
INLINE vec vadd_bits(vec a, vec b) { return AS_VEC(_mm256_add_epi64(AS_INT(a), AS_INT(b))); }
INLINE vec vshift_up52(vec a) { return AS_VEC(_mm256_slli_epi64(AS_INT(a), 52)); }
INLINE vec vshift_down52(vec a) { return AS_VEC(_mm256_srli_epi64(AS_INT(a), 52)); }
