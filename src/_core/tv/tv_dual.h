/* The dual step of a sweep on one line. See simd.h, and sweeps.c for the split image. */
#include "edges.h"

#ifndef SS_DUAL_MODES
#define SS_DUAL_MODES
typedef enum { SS_PLAIN, SS_SPLIT, SS_RELAXED } ss_mode;
#endif

/* A line, the next one along each axis, and the distance between channels. */
typedef struct { const real *here, *ahead[SS_MAX_AXES]; ptrdiff_t pitch; } NAME(stencil);

TARGET SS_INLINE vec NAME(difference)(const NAME(stencil) *f, int axis, int channel, ptrdiff_t j,
                                      ptrdiff_t n) {
    j += channel * f->pitch;
    return NAME(load)(f->ahead[axis] + j, n) - NAME(load)(f->here + j, n);
}

/* p = the projection of p + sigma G (base + bar), on n pixels of a line. */
TARGET SS_INLINE void NAME(dual_chunk)(ss_mode mode, int ndim, int channels, int isotropic,
                                       real *p, const NAME(stencil) *bar,
                                       const NAME(stencil) *base, const vec *sigma, vec overshoot,
                                       vec radius, ptrdiff_t size, int cut,
                                       const unsigned char *edges, ptrdiff_t j, ptrdiff_t n) {
    enum { HELD = 6 }; /* components that stay in registers; more are computed twice */
    const int together = isotropic ? ndim : 1;
    const int held = __builtin_constant_p(ndim * channels) && together * channels <= HELD;
    for (int first = 0; first < ndim; first += together) {
        vec q[HELD], squares = (vec){0} + (real)(BITS == 32 ? 1e-36 : 1e-300);
        real *group = p + first * channels * size + j;
#define EACH_COMPONENT for (int a = 0; a < together; a++) for (int c = 0; c < channels; c++)
#define OLD NAME(load)(group + (a * channels + c) * size, n)
#define SLOPE(field, n) NAME(difference)(field, first + a, c, j, n)
#define WHOLE_SLOPE (mode == SS_SPLIT ? SLOPE(bar, LANES) + SLOPE(base, n) : SLOPE(bar, LANES))
#define EDGES (edges + ((first + a) * channels + c) * base->pitch + j)
#define MOVED (OLD + sigma[first + a] * (cut ? NAME(cut)(WHOLE_SLOPE, EDGES, n) : WHOLE_SLOPE))
        EACH_COMPONENT {
            const vec moved = MOVED;
            squares += moved * moved;
            if (held) q[a * channels + c] = moved;
        }
        const vec shrink = NAME(minimum)(NAME(over_sqrt)(radius, squares), (vec){0} + 1);
        EACH_COMPONENT {
            vec z = held && together * channels == 1
                        ? NAME(maximum)(NAME(minimum)(q[0], radius), -radius)
                        : shrink * (held ? q[a * channels + c] : MOVED);
            if (mode == SS_RELAXED) z += overshoot * (z - OLD);
            NAME(store)(group + (a * channels + c) * size, z, n);
        }
#undef MOVED
#undef EDGES
#undef WHOLE_SLOPE
#undef SLOPE
#undef OLD
#undef EACH_COMPONENT
    }
}

TARGET SS_INLINE void NAME(dual_as)(int ndim, int channels, int isotropic, ss_mode mode, int cut,
                                    const ss_sweep *s, const ss_step *step, ptrdiff_t line,
                                    const ptrdiff_t *skip, const real *bar, const real *next_slab) {
    const vec overshoot = (vec){0} + (real)step->overshoot;
    const ptrdiff_t size = s->grid->plane, width = s->width, pitch = s->pitch;
    const ptrdiff_t varies = s->grid->per_pixel ? -1 : 0;
    const real *weight = (const real *)s->grid->weight + (line * width & varies);
    real *p = (real *)s->p + line * width;
    const unsigned char *edges = cut ? s->grid->edges + line * width : NULL;
    NAME(stencil) moving, base;
    moving.here = bar, moving.pitch = pitch;
    base.here = mode == SS_SPLIT ? (const real *)s->base + line * width : NULL;
    base.pitch = s->grid->size;
    vec sigma[SS_MAX_AXES];
    for (int a = 0; a < ndim; a++) {
        sigma[a] = (vec){0} + (real)(step->sigma * s->grid->scale[a]);
        moving.ahead[a] = a == ndim - 1   ? bar + 1
                          : a == 0        ? next_slab
                          : a == ndim - 2 ? bar + (skip[a] ? channels * pitch : 0)
                                          : bar + skip[a] / width * channels * pitch;
        if (mode == SS_SPLIT) base.ahead[a] = base.here + (a == ndim - 1 ? 1 : skip[a]);
    }
#define CHUNK(j, n)                                                                         \
    NAME(dual_chunk)(mode, ndim, channels, isotropic, p, &moving, &base, sigma, overshoot,  \
                     NAME(load)(weight + (j & varies), n), size, cut, edges, j, n)
    const ptrdiff_t end = width - (mode == SS_SPLIT); /* the base has no pixel to spare */
    ptrdiff_t j = 0;
    for (; j + LANES <= end; j += LANES) CHUNK(j, LANES);
    for (ptrdiff_t n; j < width; j += n) { /* what is left before `end`, and then after it */
        n = j < end ? end - j : width - j;
        if (mode == SS_SPLIT && j == end) base.ahead[ndim - 1] = base.here;
        CHUNK(j, n);
        if (mode != SS_SPLIT) break;
    }
#undef CHUNK
}

/* A grid with cut edges has its own copies, so that the others pay nothing for them. */
#define COPY(name, mode, cut)                                                                     \
    TARGET SS_OUTLINED void NAME(name)(const ss_sweep *s, const ss_step *step, ptrdiff_t line,    \
                                       const ptrdiff_t *skip, const void *bar, const void *next) { \
        SS_SPECIALISE(s->grid, NAME(dual_as), mode, cut, s, step, line, skip, bar, next);         \
    }
COPY(plain_whole, SS_PLAIN, 0)
COPY(plain_cut, SS_PLAIN, 1)
COPY(split_whole, SS_SPLIT, 0)
COPY(split_cut, SS_SPLIT, 1)
COPY(relaxed_whole, SS_RELAXED, 0)
COPY(relaxed_cut, SS_RELAXED, 1)
#undef COPY

static ss_dual_step *NAME(dual_line_for)(const ss_sweep *s) {
    const int cut = s->grid->edges != NULL;
    if (s->term.kind != SS_SQUARES) return cut ? NAME(relaxed_cut) : NAME(relaxed_whole);
    if (BITS == 32 && s->base) return cut ? NAME(split_cut) : NAME(split_whole);
    return cut ? NAME(plain_cut) : NAME(plain_whole);
}
