#include <immintrin.h>

#include "compiler.h"

#define KS_TABLE ks_avx512
#define KS_NAME "avx512"
#define LANES 8
#define GROUP 8
#define TILE 4

typedef __m512d vec;
typedef __mmask8 vmask;

#define vset _mm512_set1_pd
#define vload _mm512_loadu_pd
#define vstore _mm512_storeu_pd
#define vadd _mm512_add_pd
#define vsub _mm512_sub_pd
#define vmul _mm512_mul_pd
#define vdiv _mm512_div_pd
#define vfma _mm512_fmadd_pd
#define vfnma _mm512_fnmadd_pd
#define vmin _mm512_min_pd
#define vmax _mm512_max_pd
#define vand _mm512_and_pd
#define vor _mm512_or_pd
#define vsum _mm512_reduce_add_pd
#define vlargest _mm512_reduce_max_pd
#define vrough_inverse _mm512_rcp14_pd
#define AS_INT _mm512_castpd_si512
#define AS_VEC _mm512_castsi512_pd

INLINE vmask vless(vec a, vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }
INLINE vec vselect(vmask m, vec yes, vec no) { return _mm512_mask_blend_pd(m, no, yes); }
INLINE vec vadd_bits(vec a, vec b) { return AS_VEC(_mm512_add_epi64(AS_INT(a), AS_INT(b))); }
INLINE vec vshift_down52(vec a) { return AS_VEC(_mm512_srli_epi64(AS_INT(a), 52)); }

/* The roots refine a 14-bit estimate, which takes a quarter of the time of vsqrtpd.
 * The argument must be positive and finite. */
INLINE vec vsqrt(vec a)
{
    vec estimate = _mm512_rsqrt14_pd(a);
    vec root = vmul(a, estimate), half = vmul(vset(0.5), estimate);
    vec error = vfnma(root, half, vset(0.5));
    root = vfma(root, error, root);
    half = vfma(half, error, half);
    return vfma(vfnma(root, root, a), half, root);
}

INLINE vec vrsqrt(vec a)
{
    vec y = _mm512_rsqrt14_pd(a);
    vec e = vfnma(vmul(a, y), y, vset(1));
    vec series = vfma(vfma(vset(0.3125), e, vset(0.375)), e, vset(0.5));
    return vfma(vmul(y, e), series, y);
}
