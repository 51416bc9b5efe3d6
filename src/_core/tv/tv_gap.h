/* The sums of the duality gap of denoising on one line, in double precision. See simd.h. */
#ifndef SS_GAP_SUMS
#define SS_GAP_SUMS
#include "grid.h"

enum { SS_FIT, SS_VARIATION, SS_SLACK, SS_IMBALANCE, SS_SUMS };
#endif

#include "edges.h"

typedef struct {
    const real *h, *u, *p;
    const double *weight;
    const ptrdiff_t *back, *ahead;
    ptrdiff_t size, plane, varies;
    const double *scale;
    const unsigned char *edges;
} NAME(line_view);

/* Pixels j to j + n - 1. At the start or the end of the line, n is 1. */
TARGET SS_INLINE void NAME(gap_chunk)(int ndim, int channels, int isotropic, NAME(line_view) v,
                                      ptrdiff_t j, ptrdiff_t n, int at_start, int at_end,
                                      wide sums[SS_SUMS]) {
    const wide weight = SS_PASTE(load, 64, ISA)(v.weight + (j & v.varies), n);
    wide squares = {0}, pairing = {0};
    for (int a = 0; a < ndim; a++) {
        const ptrdiff_t ahead = a < ndim - 1 ? v.ahead[a] : !at_end;
        for (int c = 0; c < channels; c++) {
            const real *u = v.u + c * v.size + j;
            wide g = v.scale[a] * (NAME(load_wide)(u + ahead, n) - NAME(load_wide)(u, n));
            if (v.edges) g = NAME(cut_wide)(g, v.edges + (a * channels + c) * v.size + j, n);
            squares += g * g;
            pairing += g * NAME(load_wide)(v.p + (a * channels + c) * v.plane + j, n);
        }
        if (!isotropic || a == ndim - 1) {
            wide penalty = weight * NAME(sqrt_wide)(squares);
            sums[SS_VARIATION] += penalty;
            sums[SS_SLACK] += penalty - pairing;
            squares = pairing = (wide){0};
        }
    }
    for (int c = 0; c < channels; c++) {
        const ptrdiff_t at = c * v.size + j;
        wide residual = NAME(load_wide)(v.u + at, n) - NAME(load_wide)(v.h + at, n);
        sums[SS_FIT] += 0.5 * residual * residual;
        for (int a = 0; a < ndim; a++) {
            const real *p = v.p + (a * channels + c) * v.plane + j;
            const ptrdiff_t back = a < ndim - 1 ? v.back[a] : !at_start;
            wide inflow = back ? NAME(load_wide)(p - back, n) : (wide){0};
            residual += v.scale[a] * (inflow - NAME(load_wide)(p, n));
        }
        sums[SS_IMBALANCE] += 0.5 * residual * residual;
    }
}

TARGET SS_INLINE void NAME(gap_as)(int ndim, int channels, int isotropic, NAME(line_view) v,
                                   ptrdiff_t width, ptrdiff_t from, ptrdiff_t to, double *sums) {
    wide lanes[SS_SUMS] = {{0}};
#define CHUNK(j, n, at_start, at_end) \
    NAME(gap_chunk)(ndim, channels, isotropic, v, j, n, at_start, at_end, lanes)
    const ptrdiff_t inner = to == width ? to - 1 : to;
    for (ptrdiff_t j = from, n; j < to; j += n) {
        if (j > 0)
            for (; j + WIDE_LANES <= inner; j += WIDE_LANES) CHUNK(j, WIDE_LANES, 0, 0);
        n = j == 0 || j == inner ? 1 : inner - j;
        if (j < to) CHUNK(j, n, j == 0, j == inner);
    }
#undef CHUNK
    for (int k = 0; k < WIDE_LANES; k++)
        for (int sum = 0; sum < SS_SUMS; sum++) sums[sum] += lanes[sum][k];
}

/* Add the terms of pixels from..to - 1 of a line to `sums`. */
TARGET static void NAME(gap_line)(const ss_grid *grid, const real *h, const real *u,
                                  const real *p, ptrdiff_t line, ptrdiff_t from, ptrdiff_t to,
                                  double *sums) {
    const ptrdiff_t width = grid->shape[grid->ndim - 1], at = line * width;
    const ptrdiff_t varies = grid->per_pixel ? -1 : 0;
    ptrdiff_t back[SS_MAX_AXES], ahead[SS_MAX_AXES];
    ss_neighbours(grid, line, back, ahead);
    NAME(line_view) v = {h + at, u + at, p + at, (const double *)grid->weight + (at & varies),
                         back, ahead, grid->size, grid->plane, varies, grid->scale,
                         grid->edges ? grid->edges + at : NULL};
    if (v.edges) SS_SPECIALISE(grid, NAME(gap_as), v, width, from, to, sums);
    else SS_SPECIALISE(grid, NAME(gap_as), v, width, from, to, sums); /* compiled with no test */
}
