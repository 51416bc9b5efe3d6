/* One vector vocabulary for a kernel that is compiled several times.
 *
 * Define SS_KERNEL as the kernel's header, and include this file. It includes the kernel once
 * for each instruction set and for double and then float, with these names set:
 *
 *   real, vec, LANES     the stored type, a vector of it, and the vector's length
 *   wide, WIDE_LANES     a vector of doubles of the same size
 *   NAME(f)              f with the suffix of this copy, such as f_f32_avx2
 *   TARGET               the attribute for its functions
 *
 * The portable copy has vectors of 16 bytes: SSE2 on x86-64, NEON on arm64, and whatever the
 * compiler makes of them elsewhere.
 */
#ifndef SS_SIMD_PASS
#define SS_SIMD_PASS

#include <math.h>
#include <stddef.h>
#include <string.h>

#include "dispatch.h"

#if defined(__SSE2__)
#include <immintrin.h>
#define SS_SSE2 1
#elif defined(__aarch64__)
#include <arm_neon.h>
#define SS_NEON 1
#endif

/* Subnormal numbers are slow on x86, and only there. Between these two calls they count as 0. */
#if SS_SSE2
static inline unsigned ss_flush_subnormals(void) {
    const unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | _MM_FLUSH_ZERO_ON | _MM_DENORMALS_ZERO_ON);
    return mode;
}
static inline void ss_restore_subnormals(unsigned mode) { _mm_setcsr(mode); }
#else
static inline unsigned ss_flush_subnormals(void) { return 0; }
static inline void ss_restore_subnormals(unsigned mode) {}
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
#define BITS 64
#include "simd.h"
#define BITS 32
#include "simd.h"
#undef ISA
#undef TARGET
#undef VECTOR_BYTES

#if SS_HAVE_AVX2
#define ISA avx2
#define TARGET SS_TARGET_AVX2
#define VECTOR_BYTES 32
#define BITS 64
#include "simd.h"
#define BITS 32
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
#define X86(name) _mm256_##name
#else
#define X86(name) _mm_##name
#endif
#if BITS == 32
#define ON_X86(name) X86(name##_ps)
#define ON_NEON(name) name##q_f32
#else
#define ON_X86(name) X86(name##_pd)
#define ON_NEON(name) name##q_f64
#endif

#if VECTOR_BYTES == 32
TARGET SS_INLINE __m256i NAME(first_lanes)(ptrdiff_t n) {
    __m256i words = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
    return _mm256_cmpgt_epi32(_mm256_set1_epi32((int)n * BITS / 32), words);
}

TARGET SS_INLINE vec NAME(load_few)(const real *from, ptrdiff_t n) {
    return ON_X86(maskload)(from, NAME(first_lanes)(n));
}

TARGET SS_INLINE void NAME(store_few)(real *to, vec v, ptrdiff_t n) {
    ON_X86(maskstore)(to, NAME(first_lanes)(n), v);
}
#else
SS_OUTLINED vec NAME(load_few)(const real *from, ptrdiff_t n) {
    vec v = {0};
    for (int k = 0; k < LANES; k++) v[k] = k < n ? from[k] : 0;
    return v;
}

SS_OUTLINED void NAME(store_few)(real *to, vec v, ptrdiff_t n) {
    for (int k = 0; k < LANES; k++)
        if (k < n) to[k] = v[k];
}
#endif

/* The first n lanes from memory; the rest are 0. */
TARGET SS_INLINE vec NAME(load)(const real *from, ptrdiff_t n) {
    if (!__builtin_constant_p(n) || n < LANES) return NAME(load_few)(from, n);
    vec v;
    memcpy(&v, from, sizeof v);
    return v;
}

TARGET SS_INLINE void NAME(store)(real *to, vec v, ptrdiff_t n) {
    if (!__builtin_constant_p(n) || n < LANES) NAME(store_few)(to, v, n);
    else memcpy(to, &v, sizeof v);
}

TARGET SS_INLINE wide NAME(load_wide)(const real *from, ptrdiff_t n) {
#if BITS == 64
    return NAME(load)(from, n);
#else
    const int is_whole = __builtin_constant_p(n) && n == WIDE_LANES;
#if VECTOR_BYTES == 32
    return _mm256_cvtps_pd(is_whole ? _mm_loadu_ps(from)
                                    : _mm256_castps256_ps128(NAME(load_few)(from, n)));
#elif SS_SSE2
    return _mm_cvtps_pd(is_whole ? (vec)_mm_loadl_epi64((const __m128i *)from)
                                 : NAME(load_few)(from, n));
#else
    const vec v = is_whole ? (vec){from[0], from[1]} : NAME(load_few)(from, n);
    return (wide){v[0], v[1]};
#endif
#endif
}

/* Each lane moved one up, with 0 in the first. */
TARGET SS_INLINE vec NAME(shift_up)(vec v) {
    vec shifted = {0};
    for (int k = 1; k < LANES; k++) shifted[k] = v[k - 1];
    return shifted;
}

/* The minimum and the maximum are b where a is NaN. */
TARGET SS_INLINE vec NAME(minimum)(vec a, vec b) {
#if SS_SSE2
    return ON_X86(min)(a, b);
#elif SS_NEON
    return ON_NEON(vminnm)(a, b);
#else
    return SS_SELECT(a < b, a, b);
#endif
}

TARGET SS_INLINE vec NAME(maximum)(vec a, vec b) {
#if SS_SSE2
    return ON_X86(max)(a, b);
#elif SS_NEON
    return ON_NEON(vmaxnm)(a, b);
#else
    return SS_SELECT(a > b, a, b);
#endif
}

TARGET SS_INLINE wide NAME(sqrt_wide)(wide v) {
#if SS_SSE2
    return X86(sqrt_pd)(v);
#elif SS_NEON
    return vsqrtq_f64(v);
#else
    return (wide){sqrt(v[0]), sqrt(v[1])};
#endif
}

/* a / sqrt(b) for b > 0, to a few units in the last place. */
TARGET SS_INLINE vec NAME(over_sqrt)(vec a, vec b) {
#if BITS == 64
    return a / NAME(sqrt_wide)(b);
#elif SS_SSE2
    const vec y = ON_X86(rsqrt)(b); /* 12 bits, and a Newton step for the rest */
    return (a * y) * (1.5f - (0.5f * b) * (y * y));
#elif SS_NEON
    vec y = vrsqrteq_f32(b); /* 8 bits, and two Newton steps */
    y *= vrsqrtsq_f32(b * y, y);
    return (a * y) * vrsqrtsq_f32(b * y, y);
#else
    for (int k = 0; k < LANES; k++) b[k] = sqrtf(b[k]);
    return a / b;
#endif
}

#include SS_KERNEL
#undef ON_NEON
#undef ON_X86
#undef X86
#undef BITS

#endif
