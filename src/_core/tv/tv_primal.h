/* The primal step of a sweep on one line. See simd.h, and sweeps.c for the split image. */

typedef struct { vec relax, extrapolate, tau, overshoot, lower, upper; } NAME(constants);

/* The root z >= 0 of z (z - v) = c, for c >= 0, without cancellation. */
TARGET SS_INLINE vec NAME(positive_root)(vec v, vec c) {
    const vec squares = v * v + 4 * c + (real)(BITS == 32 ? 1e-36 : 1e-300);
    const vec size = NAME(maximum)(v, -v);
    return NAME(maximum)(v, (vec){0}) + 2 * c / (size + NAME(over_sqrt)(squares, squares));
}

/* The prox of the data term at old + tau flow. */
TARGET SS_INLINE vec NAME(prox)(ss_kind kind, const NAME(constants) *k, vec h, vec old, vec flow) {
    vec z = old + k->tau * (kind == SS_LINEAR ? flow - h : flow);
    if (kind == SS_ABSOLUTE) z = NAME(maximum)(NAME(minimum)(h, z + k->tau), z - k->tau);
    if (kind == SS_POISSON) z = NAME(positive_root)(old + k->tau * (flow - 1), k->tau * h);
    if (kind == SS_MASKED) z += (vec)((h == h) & (__typeof__(h == h))(k->relax * (h - z)));
    return NAME(maximum)(NAME(minimum)(z, k->upper), k->lower);
}

/* The primal step on n pixels of a line, and its extrapolation into bar. */
TARGET SS_INLINE void NAME(primal_chunk)(ss_kind kind, int split, int ndim, const real *h,
                                         const real *base, real *u, real *bar,
                                         const real *const *p, const real *const *behind,
                                         const vec *scale, const NAME(constants) *k, ptrdiff_t j,
                                         ptrdiff_t n, int at_start) {
    const vec old = NAME(load)(u + j, n);
    const vec data = NAME(load)(h + j, n) - (split ? NAME(load)(base + j, n) : (vec){0});
    vec change = kind == SS_SQUARES ? data - old : (vec){0};
    for (int a = 0; a < ndim; a++) {
        vec here = NAME(load)(p[a] + j, n);
        vec before = a < ndim - 1 ? NAME(load)(behind[a] + j, n)
                     : at_start   ? NAME(shift_up)(here)
                                  : NAME(load)(p[a] + j - 1, n);
        change += scale[a] * (here - before);
    }
    if (kind == SS_SQUARES) {
        NAME(store)(u + j, old + k->relax * change, n);
        NAME(store)(bar + j, old + k->extrapolate * change, LANES);
    } else {
        const vec z = NAME(prox)(kind, k, data, old, change);
        NAME(store)(u + j, z + k->overshoot * (z - old), n);
        NAME(store)(bar + j, z + (z - old), LANES);
    }
}

TARGET SS_INLINE void NAME(primal_as)(ss_kind kind, int split, int ndim, const ss_sweep *s,
                                      const ss_step *step, ptrdiff_t line, const ptrdiff_t *back,
                                      real *bar) {
    const int channels = s->grid->channels;
    const ptrdiff_t size = s->grid->size, width = s->width;
    const double relax = kind == SS_SQUARES ? step->relax
                                            : step->tau / (step->tau + 1 / s->term.stiffness);
    const NAME(constants) k = {
        .relax = (vec){0} + (real)relax,
        .extrapolate = (vec){0} + (real)(relax * (1 + step->extrapolate)),
        .tau = (vec){0} + (real)step->tau,
        .overshoot = (vec){0} + (real)step->overshoot,
        .lower = (vec){0} + (real)s->term.lower,
        .upper = (vec){0} + (real)s->term.upper,
    };
    const real *p[SS_MAX_AXES], *behind[SS_MAX_AXES];
    vec scale[SS_MAX_AXES];
    for (int c = 0; c < channels; c++, bar += s->pitch) {
        const ptrdiff_t at = c * size + line * width;
        const real *h = (const real *)s->h + at, *base = split ? (const real *)s->base + at : NULL;
        real *u = (real *)s->u + at;
        for (int a = 0; a < ndim; a++) {
            scale[a] = (vec){0} + (real)s->grid->scale[a];
            p[a] = (const real *)s->p + (a * channels + c) * s->grid->plane + line * width;
            behind[a] = a < ndim - 1 && back[a] ? p[a] - back[a] : (const real *)s->zeros;
        }
#define CHUNK(j, n, at_start) \
    NAME(primal_chunk)(kind, split, ndim, h, base, u, bar, p, behind, scale, &k, j, n, at_start)
        ptrdiff_t j = 0;
        if (width >= LANES) {
            CHUNK(0, LANES, 1);
            for (j = LANES; j + LANES <= width; j += LANES) CHUNK(j, LANES, 0);
        }
        if (j < width) CHUNK(j, width - j, j == 0);
#undef CHUNK
        bar[width] = bar[width - 1]; /* makes the last difference 0 */
    }
}

#define COPY(name, kind, split)                                                                \
    TARGET SS_OUTLINED void NAME(name)(const ss_sweep *s, const ss_step *step, ptrdiff_t line, \
                                       const ptrdiff_t *back, void *bar) {                     \
        const int ndim = s->grid->ndim;                                                        \
        if (ndim == 2) NAME(primal_as)(kind, split, 2, s, step, line, back, bar);              \
        else if (ndim == 3) NAME(primal_as)(kind, split, 3, s, step, line, back, bar);         \
        else NAME(primal_as)(kind, split, ndim, s, step, line, back, bar);                     \
    }
COPY(squares, SS_SQUARES, 0)
COPY(split_squares, SS_SQUARES, 1)
COPY(masked, SS_MASKED, 0)
COPY(absolute, SS_ABSOLUTE, 0)
COPY(linear, SS_LINEAR, 0)
COPY(poisson, SS_POISSON, 0)
#undef COPY

static ss_primal_step *NAME(primal_line_for)(const ss_sweep *s) {
    switch (s->term.kind) {
    case SS_MASKED: return NAME(masked);
    case SS_ABSOLUTE: return NAME(absolute);
    case SS_LINEAR: return NAME(linear);
    case SS_POISSON: return NAME(poisson);
    default: return BITS == 32 && s->base ? NAME(split_squares) : NAME(squares);
    }
}
