/* Primal-dual sweeps for a pointwise data term plus TV(u). sweeps.c has their order. */
#ifndef SS_SWEEPS_H
#define SS_SWEEPS_H

#include "grid.h"

typedef enum {
    SS_SQUARES,  /* 1/2 (u - h)^2 */
    SS_MASKED,   /* stiffness/2 (u - h)^2, and 0 where h is NaN */
    SS_ABSOLUTE, /* |u - h| */
    SS_LINEAR,   /* h u */
    SS_POISSON,  /* u - h log u */
} ss_kind;

/* All kinds but SS_SQUARES keep u between the bounds, and are over-relaxed. */
typedef struct { ss_kind kind; double lower, upper, stiffness; } ss_term;

/* SS_SQUARES reads the first names, with relax = tau / (1 + tau), and the others the second. */
typedef struct {
    union { double relax, tau; };
    union { double extrapolate, overshoot; };
    double sigma;
} ss_step;

enum { SS_MOST_DEPTH = 16 };

/* `count` sweeps of floats or doubles, `depth` in a pass. Bands must have more than 2 depth slabs,
 * and the tiles of a volume more than depth lines. Returns -1 if memory runs out. */
int ss_run_sweeps(const ss_grid *grid, ss_term term, size_t itemsize, const void *h,
                  const void *base, void *u, void *p, const ss_step *steps, int count,
                  int depth, ptrdiff_t tile, int threads);

/* What the steps on a line read and write. */
typedef struct {
    const ss_grid *grid;
    ss_term term;
    const void *h, *base, *zeros;
    void *u, *p;
    ptrdiff_t width; /* the pixels of a line */
    ptrdiff_t pitch; /* the padded width of an extrapolated line */
} ss_sweep;

/* The steps on one line. `bar` is its extrapolation, and `back` and `skip` are of ss_neighbours. */
typedef void ss_primal_step(const ss_sweep *, const ss_step *, ptrdiff_t line,
                            const ptrdiff_t *back, void *bar);
typedef void ss_dual_step(const ss_sweep *, const ss_step *, ptrdiff_t line, const ptrdiff_t *skip,
                          const void *bar, const void *next_slab);

#endif
