/* Dense kernels for the fronts of a multifrontal Cholesky factorisation.
 *
 * Rows are stored in strips of four: entry (4 r + i, j) is strip[r][j][i]. One layout then serves
 * both sides of a product, and nothing is ever repacked. A lower trapezoid of `width` columns
 * keeps min(4 r + 4, width) columns of strip r. The factor's diagonal holds reciprocals.
 */
#ifndef SS_FRONTS_H
#define SS_FRONTS_H

#include <math.h>
#include <stddef.h>

#include "dispatch.h"

typedef double quad __attribute__((vector_size(32), aligned(8)));

enum { SS_AHEAD = 128 }; /* quads; the solves wait on memory, and little else */

static inline ptrdiff_t ss_strips(ptrdiff_t rows) { return (rows + 3) / 4; }

/* Where strip r starts, in quads, in a trapezoid that is `width` strips wide. */
static inline ptrdiff_t ss_strip_start(ptrdiff_t r, ptrdiff_t width) {
    return r <= width ? 2 * r * (r + 1) : 2 * width * (width + 1) + 4 * width * (r - width);
}

/* tile -= a b' in halves of quads. Without registers of 32 bytes, GCC keeps a quad in memory. */
SS_OUTLINED void ss_subtract_in_halves(quad tile[4], const quad *a, const double *row,
                                       ptrdiff_t depth) {
    typedef double half __attribute__((vector_size(16), aligned(8), may_alias));
    half sums[8];
    for (int i = 0; i < 8; i++) sums[i] = ((half *)tile)[i];
    for (ptrdiff_t k = 0; k < depth; k++, row += 4)
#pragma GCC unroll 8
        for (int i = 0; i < 8; i++) sums[i] -= ((const half *)(a + k))[i % 2] * row[i / 2];
    for (int i = 0; i < 8; i++) ((half *)tile)[i] = sums[i];
}

/* tile[m] -= a[m] b' over the first `depth` columns, for m < height. With `avx2` a quad fits a
 * register. */
SS_INLINE void ss_subtract_product(int avx2, int height, quad tile[3][4], quad *const a[3],
                                   const quad *b, ptrdiff_t depth) {
    const double *row = (const double *)b;
    if (!avx2) {
        for (int m = 0; m < height; m++) ss_subtract_in_halves(tile[m], a[m], row, depth);
        return;
    }
    for (ptrdiff_t k = 0; k < depth; k++, row += 4)
#pragma GCC unroll 4
        for (int j = 0; j < 4; j++)
#pragma GCC unroll 3
            for (int m = 0; m < height; m++) tile[m][j] -= a[m][k] * row[j];
}

/* Finish column block c of `height` strips, which lie below the finished strip c, `pivots`. */
SS_INLINE void ss_eliminate(int avx2, int height, quad *const a[3], const quad *pivots,
                            ptrdiff_t c) {
    quad tile[3][4];
#pragma GCC unroll 3
    for (int m = 0; m < height; m++)
#pragma GCC unroll 4
        for (int j = 0; j < 4; j++) tile[m][j] = a[m][4 * c + j];
    ss_subtract_product(avx2, height, tile, a, pivots, 4 * c);
    const double *diagonal = (const double *)(pivots + 4 * c);
#pragma GCC unroll 4
    for (int j = 0; j < 4; j++)
#pragma GCC unroll 3
        for (int m = 0; m < height; m++) {
#pragma GCC unroll 3
            for (int k = 0; k < j; k++) tile[m][j] -= tile[m][k] * diagonal[4 * k + j];
            a[m][4 * c + j] = tile[m][j] *= diagonal[5 * j];
        }
}

/* Factorise the diagonal block of strip c. Returns 0 at a pivot that is not positive. */
SS_INLINE int ss_pivot(int avx2, quad *strip, ptrdiff_t c) {
    quad tile[3][4], *a[3] = {strip};
    int positive = 1;
#pragma GCC unroll 4
    for (int j = 0; j < 4; j++) tile[0][j] = strip[4 * c + j];
    ss_subtract_product(avx2, 1, tile, a, strip, 4 * c);
#pragma GCC unroll 4
    for (int j = 0; j < 4; j++) {
        const double pivot = tile[0][j][j], inverse = 1 / pivot, scale = sqrt(pivot) * inverse;
        positive &= pivot > 0 && pivot < INFINITY;
#pragma GCC unroll 3
        for (int k = j + 1; k < 4; k++) tile[0][k] -= tile[0][j] * (tile[0][j][k] * inverse);
        strip[4 * c + j] = tile[0][j] * scale;
        strip[4 * c + j][j] = scale;
    }
    return positive;
}

/* Strips r to r + height - 1 of the panel: the pivot rows, or else the border rows together
 * with their part of the update -L21 L21'. */
SS_INLINE int ss_factor_strips(int avx2, int height, quad *panel, quad *update, ptrdiff_t width,
                               ptrdiff_t r) {
    quad *a[3] = {0};
    int positive = 1;
    for (int m = 0; m < height; m++) a[m] = panel + ss_strip_start(r + m, width);
    for (ptrdiff_t c = 0; c < r && c < width; c++)
        ss_eliminate(avx2, height, a, panel + ss_strip_start(c, width), c);
    if (r < width) {
        for (int m = 0; m < height; m++) {
            for (int k = 0; k < m; k++) ss_eliminate(avx2, 1, (quad *[3]){a[m]}, a[k], r + k);
            positive &= ss_pivot(avx2, a[m], r + m);
        }
        return positive;
    }
    const ptrdiff_t first = r - width;
    for (ptrdiff_t c = 0; c < first + height; c++) {
        quad tile[3][4] = {{{0}}};
        const quad *b = panel + ss_strip_start(width + c, width);
        ss_subtract_product(avx2, height, tile, a, b, 4 * width);
#pragma GCC unroll 3
        for (int m = 0; m < height; m++)
            if (c <= first + m)
#pragma GCC unroll 4
                for (int j = 0; j < 4; j++)
                    update[2 * (first + m) * (first + m + 1) + 4 * c + j] = tile[m][j];
    }
    return 1;
}

/* Cholesky on a panel of `width` pivot strips and `border` more; overwrites `update`. */
SS_INLINE int ss_factor_front(int avx2, quad *panel, quad *update, ptrdiff_t width,
                              ptrdiff_t border) {
    int positive = 1;
    for (ptrdiff_t r = 0; r < width + border;) {
        const ptrdiff_t left = (r < width ? width : width + border) - r;
        if (left == 1) positive &= ss_factor_strips(avx2, 1, panel, update, width, r), r += 1;
        else if (left == 2 || left == 4)
            positive &= ss_factor_strips(avx2, 2, panel, update, width, r), r += 2;
        else positive &= ss_factor_strips(avx2, 3, panel, update, width, r), r += 3;
    }
    return positive;
}

/* w[:pivots] = L11^-1 w[:pivots], and w[pivots:] -= L21 times that. */
SS_INLINE void ss_forward_front(const quad *panel, ptrdiff_t width, ptrdiff_t border, double *w) {
    for (ptrdiff_t r = 0; r < width + border; r++) {
        const quad *strip = panel + ss_strip_start(r, width);
        quad sums[4] = {*(quad *)(w + 4 * r)};
        for (ptrdiff_t k = 0; k < 4 * (r < width ? r : width); k += 4) {
            __builtin_prefetch(strip + k + SS_AHEAD);
            __builtin_prefetch(strip + k + SS_AHEAD + 2);
#pragma GCC unroll 4
            for (int j = 0; j < 4; j++) sums[j] -= strip[k + j] * w[k + j];
        }
        quad rest = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        if (r >= width) *(quad *)(w + 4 * r) = rest;
        else
#pragma GCC unroll 4
            for (int j = 0; j < 4; j++) {
                w[4 * r + j] = rest[j] * strip[4 * r + j][j];
                rest -= strip[4 * r + j] * w[4 * r + j];
            }
    }
}

/* w[:pivots] = L11^-T (w[:pivots] - L21' w[pivots:]). `sums` has room for a quad a pivot. */
SS_INLINE void ss_backward_front(const quad *panel, ptrdiff_t width, ptrdiff_t border, double *w,
                                 quad *sums) {
    for (ptrdiff_t k = 0; k < 4 * width; k++) sums[k] = (quad){0};
    for (ptrdiff_t r = width + border - 1; r >= 0; r--) {
        const quad *strip = panel + ss_strip_start(r, width);
        if (r < width)
            for (int j = 3; j >= 0; j--) {
                const quad sum = sums[4 * r + j];
                double rest = w[4 * r + j] - ((sum[0] + sum[1]) + (sum[2] + sum[3]));
                for (int i = 3; i > j; i--) rest -= strip[4 * r + j][i] * w[4 * r + i];
                w[4 * r + j] = rest * strip[4 * r + j][j];
            }
        const quad known = *(quad *)(w + 4 * r);
        for (ptrdiff_t k = 0; k < 4 * (r < width ? r : width); k += 2) {
            __builtin_prefetch(strip + k - SS_AHEAD);
            sums[k] += strip[k] * known;
            sums[k + 1] += strip[k + 1] * known;
        }
    }
}

#endif
