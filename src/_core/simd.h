/* One vector vocabulary for a kernel that is compiled several times.
 *
 * Define SS_KERNEL as the kernel's header, and include this file. It includes the kernel once
 * for each instruction set and for float and double, with these names set:
 *
 *   real, vec, LANES     the stored type, a vector of it, and the vector's length
 *   wide, WIDE_LANES     a vector of doubles of the same size
 *   NAME(f)              f with the suffix of this copy, such as f_f32_avx2
 *   TARGET               the attribute for its functions
 */
#ifndef SS_SIMD_PASS
#define SS_SIMD_PASS

#include <math.h>
#include <stddef.h>
#include <string.h>

#include "dispatch.h"
#if SS_HAVE_AVX2
#include <immintrin.h>
#endif

#define SS_PASTE_(name, bits, isa) name##_f##bits##_##isa
#define SS_PASTE(name, bits, isa) SS_PASTE_(name, bits, isa)
#define NAME(name) SS_PASTE(name, BITS, ISA)
#define real NAME(real)
#define vec NAME(vec)
#define wide NAME(wide)
#define LANES ((ptrdiff_t)(VECTOR_BYTES / sizeof(real)))
#define WIDE_LANES ((ptrdiff_t)(VECTOR_BYTES / sizeof(double)))

#define ISA portable
#define TARGET
#define VECTOR_BYTES 16
#define BITS 32
#include "simd.h"
#define BITS 64
#include "simd.h"
#undef ISA
#undef TARGET
#undef VECTOR_BYTES

#if SS_HAVE_AVX2
#define ISA avx2
#define TARGET SS_TARGET_AVX2
#define VECTOR_BYTES 32
#define BITS 32
#include "simd.h"
#define BITS 64
#include "simd.h"
#define SS_PICK(name, bits) (ss_use_avx2() ? name##_f##bits##_avx2 : name##_f##bits##_portable)
#else
#define SS_PICK(name, bits) name##_f##bits##_portable
#endif

#undef real
#undef vec
#undef wide

#else /* one copy of the kernel */

#if BITS == 32
typedef float real;
#else
typedef double real;
#endif
typedef real vec __attribute__((vector_size(VECTOR_BYTES)));
typedef double wide __attribute__((vector_size(VECTOR_BYTES)));

#if VECTOR_BYTES == 32
#if BITS == 32
#define INTRINSIC(name) _mm256_##name##_ps
#else
#define INTRINSIC(name) _mm256_##name##_pd
#endif

TARGET SS_INLINE __m256i NAME(first_lanes)(ptrdiff_t n) {
    __m256i words = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
    return _mm256_cmpgt_epi32(_mm256_set1_epi32((int)n * BITS / 32), words);
}
#endif

/* The first n lanes from memory; the rest are 0. */
TARGET SS_INLINE vec NAME(load)(const real *from, ptrdiff_t n) {
#if VECTOR_BYTES == 32
    if (n < LANES) return INTRINSIC(maskload)(from, NAME(first_lanes)(n));
    return INTRINSIC(loadu)(from);
#else
    vec v = {0};
    memcpy(&v, from, n * sizeof(real));
    return v;
#endif
}

TARGET SS_INLINE void NAME(store)(real *to, vec v, ptrdiff_t n) {
#if VECTOR_BYTES == 32
    if (n < LANES) INTRINSIC(maskstore)(to, NAME(first_lanes)(n), v);
    else INTRINSIC(storeu)(to, v);
#else
    memcpy(to, &v, n * sizeof(real));
#endif
}

TARGET SS_INLINE wide NAME(load_wide)(const real *from, ptrdiff_t n) {
#if BITS == 64
    return NAME(load)(from, n);
#elif VECTOR_BYTES == 32
    if (n == WIDE_LANES) return _mm256_cvtps_pd(_mm_loadu_ps(from));
    return _mm256_cvtps_pd(_mm256_castps256_ps128(NAME(load)(from, n)));
#else
    return (wide){n > 0 ? from[0] : 0, n > 1 ? from[1] : 0};
#endif
}

/* Each lane moved one up, with 0 in the first. */
TARGET SS_INLINE vec NAME(shift_up)(vec v) {
    vec shifted = {0};
    for (int k = 1; k < LANES; k++) shifted[k] = v[k - 1];
    return shifted;
}

TARGET SS_INLINE vec NAME(minimum)(vec a, vec b) {
#if VECTOR_BYTES == 32
    return INTRINSIC(min)(a, b);
#else
    for (int k = 0; k < LANES; k++) a[k] = a[k] < b[k] ? a[k] : b[k];
    return a;
#endif
}

TARGET SS_INLINE vec NAME(maximum)(vec a, vec b) {
#if VECTOR_BYTES == 32
    return INTRINSIC(max)(a, b);
#else
    for (int k = 0; k < LANES; k++) a[k] = a[k] > b[k] ? a[k] : b[k];
    return a;
#endif
}

TARGET SS_INLINE wide NAME(sqrt_wide)(wide v) {
#if VECTOR_BYTES == 32
    return _mm256_sqrt_pd(v);
#else
    return (wide){sqrt(v[0]), sqrt(v[1])};
#endif
}

/* a / sqrt(b) for b > 0, to a few units in the last place. */
TARGET SS_INLINE vec NAME(over_sqrt)(vec a, vec b) {
#if BITS == 64
    return a / NAME(sqrt_wide)(b);
#elif VECTOR_BYTES == 32
    vec y = _mm256_rsqrt_ps(b); /* 12 bits, and a Newton step for the rest */
    return (a * y) * (1.5f - (0.5f * b) * (y * y));
#else
    for (int k = 0; k < LANES; k++) b[k] = sqrtf(b[k]);
    return a / b;
#endif
}

#include SS_KERNEL
#undef INTRINSIC
#undef BITS

#endif
