"""Fused primal-dual sweeps for a pointwise data term plus total variation."""

from cython cimport floating

from grid cimport describe, plane_of, ss_grid


cdef extern from "sweeps.h" nogil:
    enum: SS_MOST_DEPTH
    ctypedef struct ss_step:
        pass
    ctypedef struct ss_term:
        int kind
        double lower, upper, stiffness
    int ss_run_sweeps(const ss_grid *, ss_term, size_t, const void *, const void *, void *, void *,
                      ss_step *, int, int, Py_ssize_t, int)


def sweep(
    tv, const floating[::1] weight, const floating[::1] h, floating[::1] u, floating[:, :] p,
    const double[:, ::1] steps, int depth, Py_ssize_t tile, int threads,
    term=(0, 0, 0, 1), const float[::1] base=None,
):
    """Update u and p in place, by a sweep for each row (relax, extrapolate, sigma) of `steps`.

    At most `depth` sweeps share a pass over memory, which in a volume covers `tile` lines of each
    slab. `term` is (kind, lower, upper, stiffness), as in sweeps.h. Unless the kind is 0,
    the rows are (tau, overshoot, sigma). In float32 and for kind 0, the image may be base + u.
    """
    cdef ss_grid grid = describe(tv, &weight[0])
    cdef Py_ssize_t slabs = grid.shape[0] if grid.ndim > 1 else 1
    cdef ss_step *rows = <ss_step *>&steps[0, 0]
    cdef int count = steps.shape[0], failed
    cdef const float *fixed = NULL
    cdef ss_term data
    if base is not None:
        fixed = &base[0]
    data.kind, data.lower, data.upper, data.stiffness = term
    grid.plane = plane_of(p.shape, p.strides, sizeof(floating))
    depth = max(1, min(depth, tile - 1, SS_MOST_DEPTH))
    threads = max(1, min(threads, slabs // 3))
    if threads > 1:
        depth = min(depth, (slabs // threads - 1) // 2)
    with nogil:
        failed = ss_run_sweeps(
            &grid, data, sizeof(floating), &h[0], fixed, &u[0], &p[0, 0], rows, count, depth, tile,
            threads)
    if failed:
        raise MemoryError("no memory for the buffers of the sweeps")
