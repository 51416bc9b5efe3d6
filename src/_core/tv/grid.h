/* A total-variation term on a grid. Images are (channels, *shape) and their gradients
 * (ndim, channels, *shape), both in C order. A line runs along the last axis. */
#ifndef SS_GRID_H
#define SS_GRID_H

#include <stddef.h>

#define SS_MAX_AXES 32

typedef struct {
    int ndim, channels, isotropic;
    int per_pixel; /* whether `weight` is an image, or one number repeated to fill a vector */
    const void *weight;
    const unsigned char *edges; /* like a gradient, and 0 where a difference is cut; or NULL */
    ptrdiff_t size;
    ptrdiff_t plane; /* from one component of a dual field to the next; it may exceed size */
    ptrdiff_t shape[SS_MAX_AXES], stride[SS_MAX_AXES];
    double scale[SS_MAX_AXES]; /* 1 / spacing */
} ss_grid;

/* For the axes from `first` on but the last: the distance from a line to its neighbours, or 0 at
 * the border. `line` counts within those axes. */
static inline void ss_neighbours_from(int first, const ss_grid *grid, ptrdiff_t line,
                                      ptrdiff_t *back, ptrdiff_t *ahead) {
    for (int a = grid->ndim - 2; a >= first; a--) {
        ptrdiff_t index = a > first ? line % grid->shape[a] : line;
        back[a] = index > 0 ? grid->stride[a] : 0;
        ahead[a] = index + 1 < grid->shape[a] ? grid->stride[a] : 0;
        if (a > first) line /= grid->shape[a];
    }
}

static inline void ss_neighbours(const ss_grid *grid, ptrdiff_t line, ptrdiff_t *back,
                                 ptrdiff_t *ahead) {
    ss_neighbours_from(0, grid, line, back, ahead);
}

/* Call f(ndim, channels, isotropic, ...) with constants for the common cases, so that the
 * compiler unrolls the loops over axes and channels. */
#define SS_SPECIALISE(grid, f, ...)                                                      \
    do {                                                                                 \
        const int d_ = (grid)->ndim, c_ = (grid)->channels, i_ = (grid)->isotropic;      \
        if (d_ == 2 && c_ == 1 && i_) f(2, 1, 1, __VA_ARGS__);                           \
        else if (d_ == 2 && c_ == 1) f(2, 1, 0, __VA_ARGS__);                            \
        else if (d_ == 2 && c_ == 2 && i_) f(2, 2, 1, __VA_ARGS__);                      \
        else if (d_ == 2 && c_ == 3 && i_) f(2, 3, 1, __VA_ARGS__);                      \
        else if (d_ == 3 && c_ == 1 && i_) f(3, 1, 1, __VA_ARGS__);                      \
        else if (d_ == 3 && c_ == 1) f(3, 1, 0, __VA_ARGS__);                            \
        else f(d_, c_, i_, __VA_ARGS__);                                                 \
    } while (0)

#endif
