"""The matrix diag(d) + G' M G, written straight into a fixed CSC pattern.

M has a block for each pixel, which couples it and its next neighbours. So column j has its rows
at j + e[up] - e[down], where `up` and `down` are axes or -1 for none. `moves` lists these pairs
in the order of their rows.
"""

import numpy as np

from cython.parallel cimport prange

from grid cimport SS_MAX_AXES, describe, ss_grid, ss_neighbours


cdef struct Place:
    # Distances to a pixel's neighbours along each axis, or 0 where it has none.
    Py_ssize_t back[SS_MAX_AXES]
    Py_ssize_t ahead[SS_MAX_AXES]


cdef inline bint reaches(const Place *place, int up, int down) noexcept nogil:
    return (up < 0 or place.ahead[up] != 0) and (down < 0 or place.back[down] != 0)


def pattern(tv, const int[:, ::1] moves):
    """indptr and indices, with unknowns in the order (channel, pixel)."""
    cdef ss_grid grid = describe(tv, NULL)
    cdef int last = grid.ndim - 1, channel, other, move, up, down, count = 0
    cdef Py_ssize_t width = grid.shape[last], line, j
    cdef Place place
    indptr = np.zeros(grid.channels * grid.size + 1, np.intc)
    indices = np.empty(grid.channels ** 2 * grid.size * moves.shape[0], np.intc)
    cdef int[::1] starts = indptr, rows = indices
    with nogil:
        for channel in range(grid.channels):
            for line in range(grid.size // width):
                ss_neighbours(&grid, line, place.back, place.ahead)
                for j in range(width):
                    place.back[last], place.ahead[last] = j > 0, j + 1 < width
                    for other in range(grid.channels):
                        for move in range(moves.shape[0]):
                            up, down = moves[move, 0], moves[move, 1]
                            if reaches(&place, up, down):
                                rows[count] = (
                                    other * grid.size + line * width + j
                                    + (place.ahead[up] if up >= 0 else 0)
                                    - (place.back[down] if down >= 0 else 0)
                                )
                                count += 1
                    starts[channel * grid.size + line * width + j + 1] = count
    return indptr, indices[:count]


cdef inline double block(
    const ss_grid *grid, const double *blocks, int a, int row, int b, int column, Py_ssize_t i
) noexcept nogil:
    """The scaled entry of pixel i's block for (axis a, channel row), (axis b, channel column)."""
    cdef Py_ssize_t k = a * grid.channels + row
    if grid.isotropic:
        k = (k * grid.ndim + b) * grid.channels + column
    elif a == b:
        k = k * grid.channels + column
    else:
        return 0
    return grid.scale[a] * grid.scale[b] * blocks[k * grid.size + i]


cdef inline double entry(
    const ss_grid *grid, const double *blocks, const Place *place, int up, int down,
    int row, int column, Py_ssize_t i,
) noexcept nogil:
    cdef double total = 0
    cdef int a, b
    if up >= 0 and down >= 0:
        return block(grid, blocks, up, row, down, column, i - place.back[down])
    for a in range(grid.ndim):
        if up >= 0:
            if place.ahead[a]:
                total -= block(grid, blocks, up, row, a, column, i)
        elif down >= 0:
            if place.ahead[a] or a == down:
                total -= block(grid, blocks, a, row, down, column, i - place.back[down])
        else:
            if place.back[a]:
                total += block(grid, blocks, a, row, a, column, i - place.back[a])
            for b in range(grid.ndim):
                if place.ahead[a] and place.ahead[b]:
                    total += block(grid, blocks, a, row, b, column, i)
    return total


cdef void assemble_line(
    const ss_grid *grid, const int *moves, int count, const double *blocks,
    const double *diagonal, Py_ssize_t line, int channel, double *out,
) noexcept nogil:
    cdef int last = grid.ndim - 1, other, move, up, down
    cdef Py_ssize_t width = grid.shape[last], j
    cdef Place place
    ss_neighbours(grid, line, place.back, place.ahead)
    for j in range(width):
        place.back[last], place.ahead[last] = j > 0, j + 1 < width
        for other in range(grid.channels):
            for move in range(count):
                up, down = moves[2 * move], moves[2 * move + 1]
                if reaches(&place, up, down):
                    out[0] = entry(grid, blocks, &place, up, down, other, channel, line * width + j)
                    if up == down and other == channel:
                        out[0] += diagonal[j]
                    out += 1


def assemble(
    tv, const int[:, ::1] moves, const double[::1] blocks, const double[::1] diagonal,
    const int[::1] indptr, double[::1] data, int threads,
):
    """Fill `data` for the pattern that `pattern` gave."""
    cdef ss_grid grid = describe(tv, NULL)
    cdef Py_ssize_t width = grid.shape[grid.ndim - 1], lines = grid.size // width, k
    for k in prange(grid.channels * lines, nogil=True, num_threads=threads, schedule="static"):
        assemble_line(&grid, &moves[0, 0], moves.shape[0], &blocks[0], &diagonal[k * width],
                      k % lines, k // lines, &data[indptr[k * width]])
