/* The projection of a dual field onto its balls, in double precision. See simd.h. */
#include <float.h>

/* n pixels, whose components are `plane` apart. */
TARGET SS_INLINE void NAME(project_chunk)(real *p, ptrdiff_t components, ptrdiff_t plane,
                                          wide radius, double snap, ptrdiff_t n) {
    wide squares = (wide){0} + 1e-300;
    for (ptrdiff_t k = 0; k < components; k++) {
        const wide part = NAME(load_wide)(p + k * plane, n);
        squares += part * part;
    }
    const double margin = BITS == 32 ? 0.51 * FLT_EPSILON : components * DBL_EPSILON;
    const wide shrink = (1 - margin) * radius / NAME(sqrt_wide)(squares), one = (wide){0} + 1;
    const wide factor = SS_SELECT(shrink < 1 + snap, shrink, one);
    for (ptrdiff_t k = 0; k < components; k++) {
        const wide part = factor * NAME(load_wide)(p + k * plane, n);
        for (ptrdiff_t j = 0; j < n; j++) p[k * plane + j] = (real)part[j];
    }
}

/* `radius` has an entry for each pixel if it `varies`, and else fills one vector. */
TARGET static void NAME(project)(real *p, ptrdiff_t components, ptrdiff_t plane, ptrdiff_t pixels,
                                 const double *radius, int varies, double snap) {
    wide bound = {0};
    ptrdiff_t j = 0;
    for (; j + WIDE_LANES <= pixels; j += WIDE_LANES) {
        memcpy(&bound, radius + (varies ? j : 0), sizeof bound);
        NAME(project_chunk)(p + j, components, plane, bound, snap, WIDE_LANES);
    }
    for (; j < pixels; j++) {
        bound[0] = radius[varies ? j : 0];
        NAME(project_chunk)(p + j, components, plane, bound, snap, 1);
    }
}
