/* One row of a weighted sum of shifted copies: out[i] = sum_t weights[t] * in[offsets[t] + i]. */
#ifndef SS_STENCIL_H
#define SS_STENCIL_H

#include <stddef.h>

#include "dispatch.h"

/* A block of sums stays in eight vector registers while the taps go by. */
#define SS_STENCIL(T)                                                                            \
    SS_INLINE void stencil_block_##T(const T *in, T *out, const int width,                       \
                                     const ptrdiff_t *offsets, const T *weights,                 \
                                     ptrdiff_t taps) {                                           \
        typedef T vector __attribute__((vector_size(32), aligned(sizeof(T)), may_alias));        \
        vector sum[8] = {0};                                                                     \
        for (ptrdiff_t t = 0; t < taps; t++)                                                     \
            for (int j = 0; j < width; j++)                                                      \
                sum[j] += weights[t] * ((const vector *)(in + offsets[t]))[j];                   \
        for (int j = 0; j < width; j++) ((vector *)out)[j] = sum[j];                             \
    }                                                                                            \
    SS_INLINE void stencil_any_##T(const T *in, T *out, ptrdiff_t n, const ptrdiff_t *offsets,   \
                                   const T *weights, ptrdiff_t taps) {                           \
        const ptrdiff_t lanes = 32 / sizeof(T);                                                  \
        ptrdiff_t i = 0;                                                                         \
        for (; i + 8 * lanes <= n; i += 8 * lanes)                                               \
            stencil_block_##T(in + i, out + i, 8, offsets, weights, taps);                       \
        for (; i + 2 * lanes <= n; i += 2 * lanes)                                               \
            stencil_block_##T(in + i, out + i, 2, offsets, weights, taps);                       \
        if (i < n && n >= 2 * lanes)                                                             \
            stencil_block_##T(in + n - 2 * lanes, out + n - 2 * lanes, 2, offsets, weights,      \
                              taps);                                                             \
        else                                                                                     \
            for (; i < n; i++) {                                                                 \
                T sum = 0;                                                                       \
                for (ptrdiff_t t = 0; t < taps; t++) sum += weights[t] * in[offsets[t] + i];     \
                out[i] = sum;                                                                    \
            }                                                                                    \
    }                                                                                            \
    SS_TARGET_AVX2 static void stencil_avx2_##T(const T *in, T *out, ptrdiff_t n,                \
                                                const ptrdiff_t *offsets, const T *weights,      \
                                                ptrdiff_t taps) {                                \
        stencil_any_##T(in, out, n, offsets, weights, taps);                                     \
    }                                                                                            \
    static inline void stencil_row_##T(const T *in, T *out, ptrdiff_t n,                         \
                                       const ptrdiff_t *offsets, const T *weights,               \
                                       ptrdiff_t taps) {                                         \
        if (ss_use_avx2()) stencil_avx2_##T(in, out, n, offsets, weights, taps);                 \
        else stencil_any_##T(in, out, n, offsets, weights, taps);                                \
    }

SS_STENCIL(float)
SS_STENCIL(double)

#endif
