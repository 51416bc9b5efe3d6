/* A mesh of displaced nodes over a grid of pixels. Both cover the same box.
 *
 * Both have three axes here; in 2-D the middle one has one pixel and no cell. The displacement is
 * multilinear in each cell. Every function works on one slice z of the pixels.
 */
#ifndef SS_OVERLAY_H
#define SS_OVERLAY_H

#include "spline.h"

enum { OVERLAY_BATCH = 64 };

typedef struct {
    int ndim;
    ptrdiff_t pixels[3], cells[3], size;
    double ratio[3];                /* cells a pixel */
    double steps[3], per_length[3]; /* a pixel and a unit of length, in pixels of the image */
} overlay;

/* The cell of pixel i along an axis, and how far through it the pixel's centre lies. */
SS_INLINE ptrdiff_t overlay_cell(const overlay *o, int axis, ptrdiff_t i, double *t) {
    const double place = (i + 0.5) * o->ratio[axis];
    const ptrdiff_t cell = (ptrdiff_t)place;
    *t = place - cell;
    return cell;
}

/* The lines of nodes around a row of pixels, and their shares in it. Returns a component's size. */
SS_INLINE ptrdiff_t overlay_lines(const overlay *o, int ndim, ptrdiff_t z, ptrdiff_t y,
                                  ptrdiff_t *starts, double *shares) {
    const ptrdiff_t width = o->cells[2] + 1, plane = (o->cells[1] + 1) * width;
    double s, t;
    const ptrdiff_t first = overlay_cell(o, 0, z, &s) * plane + overlay_cell(o, 1, y, &t) * width;
    for (int k = 0; k < 2 * (ndim - 1); k++) {
        starts[k] = first + (k & 1) * plane + (k >> 1) * width;
        shares[k] = (k & 1 ? s : 1 - s) * (k >> 1 ? t : 1 - t);
    }
    return (o->cells[0] + 1) * plane;
}

/* Where `count` pixels of a row land in the image, 3 apart in x. */
SS_INLINE void overlay_land(const overlay *o, int ndim, const double *u, ptrdiff_t z, ptrdiff_t y,
                            ptrdiff_t first, ptrdiff_t count, double *x) {
    ptrdiff_t starts[4], current = -2;
    double shares[4], left[3] = {0}, right[3] = {0}, t;
    const ptrdiff_t nodes = overlay_lines(o, ndim, z, y, starts, shares);
    for (ptrdiff_t i = first; i < first + count; i++, x += 3) {
        const ptrdiff_t cell = overlay_cell(o, 2, i, &t);
        if (cell > current + 1) current = cell - 2;
        for (; current < cell; current++)
            for (int a = 0; a < ndim; a++) {
                left[a] = right[a], right[a] = 0;
                for (int k = 0; k < 2 * (ndim - 1); k++)
                    right[a] += shares[k] * u[a * nodes + starts[k] + current + 2];
            }
        for (int a = 0; a < ndim; a++) {
            const ptrdiff_t index = a == 0 ? z : a == ndim - 1 ? i : y;
            const double moved = left[a] + t * (right[a] - left[a]);
            x[a] = (index + 0.5) * o->steps[a] - 0.5 + moved * o->per_length[a];
        }
    }
}

#define OVERLAY_BATCHES(o, z)                                                                  \
    for (ptrdiff_t y = 0, n = o->pixels[2]; y < o->pixels[1]; y++)                             \
        for (ptrdiff_t first = 0, at = (z * o->pixels[1] + y) * n, count;                      \
             (count = n - first < OVERLAY_BATCH ? n - first : OVERLAY_BATCH) > 0;              \
             first += count, at += count)

SS_INLINE void points_any(const overlay *o, int ndim, ptrdiff_t z, const double *u, double *out) {
    double x[3 * OVERLAY_BATCH];
    OVERLAY_BATCHES(o, z) {
        overlay_land(o, ndim, u, z, y, first, count, x);
        for (int a = 0; a < ndim; a++)
            for (ptrdiff_t i = 0; i < count; i++) out[a * o->size + at + i] = x[3 * i + a];
    }
}

/* 1 for a pixel that lands `margins` deep within [0, lasts], and 0 from one pixel less. */
SS_INLINE void cover_any(const overlay *o, int ndim, ptrdiff_t z, const double *u,
                         const double *lasts, const double *margins, float *out) {
    double x[3 * OVERLAY_BATCH];
    OVERLAY_BATCHES(o, z) {
        overlay_land(o, ndim, u, z, y, first, count, x);
        for (ptrdiff_t i = 0; i < count; i++) {
            double weight = 1;
            for (int a = 0; a < ndim; a++) {
                const double near = x[3 * i + a], far = lasts[a] - near;
                const double ramp = (near < far ? near : far) - margins[a] + 1;
                if (ramp < 1) weight *= ramp > 0 ? ramp : 0;
            }
            out[at + i] = weight;
        }
    }
}

/* The values (channels, pixels) of f, and its slopes (channels, pixels, ndim) by length. */
SS_INLINE void sample_any(const overlay *o, int ndim, ptrdiff_t z, const double *u,
                          const spline *f, double *values, float *slopes) {
    double x[3 * OVERLAY_BATCH], out[4 * SPLINE_MOST_CHANNELS];
    const spline image = *f;
    OVERLAY_BATCHES(o, z) {
        overlay_land(o, ndim, u, z, y, first, count, x);
        for (ptrdiff_t i = 0; i < count; i++) {
            spline_point(&image, ndim, x + 3 * i, out);
            for (ptrdiff_t c = 0, k = at + i; c < image.channels; c++, k += o->size) {
                values[k] = out[4 * c];
                for (int a = 0; a < ndim; a++)
                    slopes[k * ndim + a] = out[4 * c + 1 + a] * o->per_length[a];
            }
        }
    }
}

/* Add residual x slope to the nodes, and the upper triangle of curvature x slope slope' to the
 * cells, for one channel. */
SS_INLINE void gather_any(const overlay *o, int ndim, ptrdiff_t z, const float *slopes,
                          const double *residuals, const float *curvatures, double *forces,
                          float *blocks) {
    const ptrdiff_t n = o->pixels[2], rows = ndim == 3 ? o->cells[1] : 1;
    const ptrdiff_t cells = o->cells[0] * rows * o->cells[2];
    for (ptrdiff_t y = 0; y < o->pixels[1]; y++) {
        ptrdiff_t starts[4], at = (z * o->pixels[1] + y) * n, i = 0;
        double shares[4], t;
        const ptrdiff_t nodes = overlay_lines(o, ndim, z, y, starts, shares);
        const ptrdiff_t row = overlay_cell(o, 0, z, &t) * rows + overlay_cell(o, 1, y, &t);
        double carried[3] = {0};
        ptrdiff_t next = overlay_cell(o, 2, 0, &t);
        for (ptrdiff_t cell = 0; cell <= o->cells[2]; cell++) {
            double whole[3] = {0}, ahead[3] = {0};
            float block[6] = {0};
            for (; next == cell && i < n; next = overlay_cell(o, 2, ++i, &t), at++) {
                const float *slope = slopes + at * ndim;
                for (int a = 0, k = 0; a < ndim; a++) {
                    const double force = residuals[at] * slope[a];
                    whole[a] += force, ahead[a] += t * force;
                    for (int b = a; b < ndim; b++) block[k++] += curvatures[at] * slope[a] * slope[b];
                }
            }
            for (int a = 0; a < ndim; a++) {
                const double force = carried[a] + whole[a] - ahead[a];
                for (int k = 0; k < 2 * (ndim - 1); k++)
                    forces[a * nodes + starts[k] + cell] += shares[k] * force;
                carried[a] = ahead[a];
            }
            for (int k = 0; k < 3 * (ndim - 1) && cell < o->cells[2]; k++)
                blocks[k * cells + row * o->cells[2] + cell] += block[k];
        }
    }
}

/* Define overlay_NAME, which picks the number of axes and the instruction set. */
#define OVERLAY_ARGUMENTS(...) __VA_ARGS__
#define OVERLAY_ENTRY(name, parameters, ...)                                                   \
    SS_INLINE void name##_axes(const overlay *given, ptrdiff_t z, OVERLAY_ARGUMENTS parameters) { \
        const overlay o = *given; /* a copy, which no output can alias */                      \
        if (o.ndim == 2) name##_any(&o, 2, z, __VA_ARGS__);                                    \
        else name##_any(&o, 3, z, __VA_ARGS__);                                                \
    }                                                                                          \
    SS_TARGET_AVX2 static void name##_avx2(const overlay *o, ptrdiff_t z,                      \
                                           OVERLAY_ARGUMENTS parameters) {                     \
        name##_axes(o, z, __VA_ARGS__);                                                        \
    }                                                                                          \
    static void overlay_##name(const overlay *o, ptrdiff_t z, OVERLAY_ARGUMENTS parameters) {  \
        if (ss_use_avx2()) name##_avx2(o, z, __VA_ARGS__);                                     \
        else name##_axes(o, z, __VA_ARGS__);                                                   \
    }

OVERLAY_ENTRY(points, (const double *u, double *out), u, out)
OVERLAY_ENTRY(cover, (const double *u, const double *lasts, const double *margins, float *out),
              u, lasts, margins, out)
OVERLAY_ENTRY(sample, (const double *u, const spline *f, double *values, float *slopes),
              u, f, values, slopes)
OVERLAY_ENTRY(gather, (const float *slopes, const double *residuals, const float *curvatures,
                       double *forces, float *blocks),
              slopes, residuals, curvatures, forces, blocks)

#endif
