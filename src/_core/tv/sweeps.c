/* The order of the steps of several sweeps, which share one pass over memory.
 *
 * A sweep is the primal update of a slab (one index of the first axis), followed by the dual
 * update of the slab before it. The extrapolated image exists only for these two slabs. Sweep
 * l + 1 trails sweep l by one slab, so that its data is still in the cache.
 *
 * Each thread takes a band of slabs, and leaves out one more slab at its inner edges with each
 * sweep. After a barrier it fills the wedge between its band and the next. Every pixel meets the
 * same operations however the bands are cut, so the result does not depend on the threads.
 *
 * The slabs of a volume are too large for the cache, so a pass takes them a tile of lines at a
 * time. Each sweep's tile trails by one line, and hands its last extrapolated line to the next.
 *
 * Small primal steps need the slopes of flat regions to more digits than float32 has. So the image
 * may be split into a fixed `base` and a small u, whose differences are taken apart.
 */
#include <stdlib.h>

#include "sweeps.h"
#define SS_KERNEL "tv_steps.h"
#include "simd.h"

/* The order of the steps is the same for every type and instruction set, so it counts in bytes. */
typedef struct {
    ss_sweep sweep;
    ss_primal_step *primal;
    ss_dual_step *dual;
    ptrdiff_t slabs, lines; /* `lines` in each slab */
    ptrdiff_t tile;         /* the lines in a tile */
    ptrdiff_t line_bytes;   /* of an extrapolated line */
    ptrdiff_t slot_bytes;   /* of an extrapolated tile */
    char *slots;            /* the tiles of all bands */
    char *handed;           /* a line for each sweep of a pass and each slab */
} ss_schedule;

/* One sweep's share of a tile. */
typedef struct { const ss_step *step; ptrdiff_t from, to; char *handed; } ss_part;

/* For each sweep of a pass a band keeps its first extrapolated slab and the last two. */
enum { SS_SLOTS = 3 };

/* The primal update of `slab` into `current`, if asked for. Then, given the `previous`
 * extrapolated slab, the dual update of the slab before. Both start with the line before the part. */
SS_OUTLINED void ss_advance(const ss_schedule *s, const ss_part *part, ptrdiff_t slab, int primal,
                            const char *previous, char *current) {
    ptrdiff_t back[SS_MAX_AXES], ahead[SS_MAX_AXES];
    const ss_grid *grid = s->sweep.grid;
    const ptrdiff_t bytes = s->line_bytes, from = part->from, to = part->to;
    const int follows = from > 0, is_followed = to < s->lines;
    back[0] = slab > 0 ? grid->stride[0] : 0;
    ahead[0] = slab < s->slabs ? grid->stride[0] : 0; /* as seen from the slab before */
    if (primal && follows) memcpy(current, part->handed + slab * bytes, bytes);
    for (ptrdiff_t k = from - follows; k < to; k++) {
        const ptrdiff_t line = slab * s->lines + k, at = (k - from + 1) * bytes;
        ss_neighbours_from(1, grid, k, back, ahead);
        if (primal && k >= from) s->primal(&s->sweep, part->step, line, back, current + at);
        if (previous && k < to - is_followed)
            s->dual(&s->sweep, part->step, line - s->lines, ahead, previous + at, current + at);
    }
    if (primal && is_followed)
        memcpy(part->handed + slab * bytes, current + (to - from) * bytes, bytes);
}

/* `depth` sweeps on the calling thread's band of the tile that starts at line `first`. */
static void ss_pass(const ss_schedule *s, const ss_step *steps, int depth, ptrdiff_t first) {
    const int band = ss_thread_id(), bands = ss_team_size(), last = band == bands - 1;
    const ptrdiff_t low = s->slabs * band / bands, high = s->slabs * (band + 1) / bands;
    ss_part parts[SS_MOST_DEPTH];
    for (int l = 0; l < depth; l++)
        parts[l] = (ss_part){
            .step = steps + l,
            .from = first ? first - l : 0,
            .to = first + s->tile < s->lines ? first + s->tile - l : s->lines,
            .handed = s->handed ? s->handed + l * s->slabs * s->line_bytes : NULL,
        };
#define SLOT(band, l, k) (s->slots + (((band) * depth + (l)) * SS_SLOTS + (k)) * s->slot_bytes)
#define SLAB(l, i) SLOT(band, l, (i) == start ? 2 : (i) & 1)
    for (ptrdiff_t front = low; front < high + depth; front++)
        for (int l = 0; l < depth; l++) {
            const ptrdiff_t i = front - l, start = band ? low + l : 0;
            if (i >= start && i < (last ? high : high - l))
                ss_advance(s, parts + l, i, 1, i > start ? SLAB(l, i - 1) : NULL, SLAB(l, i));
            else if (last && i == high)
                ss_advance(s, parts + l, i, 0, SLAB(l, i - 1), SLAB(l, i - 1));
        }
#pragma omp barrier
    for (int l = 0; l < depth && !last; l++) {
        const ptrdiff_t start = band ? low + l : 0;
        for (ptrdiff_t i = high - l; i < high + l; i++)
            ss_advance(s, parts + l, i, 1, SLAB(l, i - 1), SLAB(l, i));
        ss_advance(s, parts + l, high + l, 0, SLAB(l, high + l - 1), SLOT(band + 1, l, 2));
    }
#pragma omp barrier
#undef SLAB
#undef SLOT
}

int ss_run_sweeps(const ss_grid *grid, ss_term term, size_t itemsize, const void *h,
                  const void *base, void *u, void *p, const ss_step *steps, int count,
                  int depth, ptrdiff_t tile, int threads) {
    const ptrdiff_t width = grid->shape[grid->ndim - 1], pitch = (width / 16 + 2) * 16;
    const int is_single = itemsize == sizeof(float);
    ss_schedule s = {.sweep = {grid, term, .h = h, .base = base, .u = u, .p = p, width, pitch}};
    s.primal = (is_single ? SS_PICK(primal_line_for, 32) : SS_PICK(primal_line_for, 64))(&s.sweep);
    s.dual = (is_single ? SS_PICK(dual_line_for, 32) : SS_PICK(dual_line_for, 64))(&s.sweep);
    s.slabs = grid->ndim > 1 ? grid->shape[0] : 1;
    s.lines = grid->size / (s.slabs * width);
    const int tiled = grid->ndim == 3 && tile < s.lines;
    s.tile = tiled ? tile : s.lines;
    s.line_bytes = grid->channels * pitch * itemsize;
    s.slot_bytes = (s.tile + (tiled ? depth : 1)) * s.line_bytes;
    const size_t slots = (size_t)threads * depth * SS_SLOTS * s.slot_bytes;
    const size_t handed = tiled ? (size_t)depth * s.slabs * s.line_bytes : 0;
    char *memory = calloc(pitch * itemsize + slots + handed + 64, 1);
    if (!memory) return -1;
    char *zeros = memory + (-(size_t)memory & 63);
    s.sweep.zeros = zeros;
    s.slots = zeros + pitch * itemsize;
    s.handed = tiled ? s.slots + slots : NULL;
#pragma omp parallel num_threads(threads)
    {
        const unsigned mode = ss_flush_subnormals(); /* they appear where a change fades out */
        for (int done = 0; done < count; done += depth)
            for (ptrdiff_t first = 0; first < s.lines; first += s.tile)
                ss_pass(&s, steps + done, count - done < depth ? count - done : depth, first);
        ss_restore_subnormals(mode);
    }
    free(memory);
    return 0;
}
