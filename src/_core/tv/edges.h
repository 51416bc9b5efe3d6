/* Differences, with zeros where the first n of these `edges` are cut. A kernel includes this; see
 * simd.h. An edge is a byte, 0 or 1. */
#ifndef SS_EDGES_H
#define SS_EDGES_H

typedef int ss_words __attribute__((vector_size(16)));

/* Up to eight edges in one number, the first in its lowest byte. */
SS_INLINE unsigned long long ss_edges(const unsigned char *edges, ptrdiff_t n) {
    unsigned long long held = 0;
    if (__builtin_constant_p(n) && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__)
        memcpy(&held, edges, n);
    else
#pragma GCC unroll 1
        while (n--) held = held << 8 | edges[n];
    return held;
}

/* All ones in each word whose pick is an edge that is not cut. */
SS_INLINE ss_words ss_uncut(unsigned long long edges, ss_words picks) {
    return (picks & (int)edges) == picks;
}
#endif

TARGET SS_INLINE wide NAME(cut_wide)(wide slopes, const unsigned char *edges, ptrdiff_t n) {
#if VECTOR_BYTES == 32
    return (wide)((__m256i)slopes & -_mm256_cvtepu8_epi64(_mm_cvtsi64_si128(ss_edges(edges, n))));
#else
    const ss_words picks = {1, 1, 1 << 8, 1 << 8};
    return (wide)((ss_words)slopes & ss_uncut(ss_edges(edges, n), picks));
#endif
}

TARGET SS_INLINE vec NAME(cut)(vec slopes, const unsigned char *edges, ptrdiff_t n) {
#if BITS == 64
    return NAME(cut_wide)(slopes, edges, n);
#elif VECTOR_BYTES == 32
    const __m256i ones = _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(ss_edges(edges, n)));
    return (vec)_mm256_sign_epi32((__m256i)slopes, ones);
#else
    const ss_words picks = {1, 1 << 8, 1 << 16, 1 << 24};
    return (vec)((ss_words)slopes & ss_uncut(ss_edges(edges, n), picks));
#endif
}
