"""Forward differences on a grid, their adjoint, and the projection of a dual field."""

from cython cimport floating
from cython.parallel cimport prange
from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport sqrt

from grid cimport SS_MAX_AXES, describe, ss_grid, ss_neighbours

cdef enum:
    CHUNK = 256


cdef void gradient_line(
    const ss_grid *grid, const floating *u, floating *out, Py_ssize_t line
) noexcept nogil:
    cdef Py_ssize_t back[SS_MAX_AXES]
    cdef Py_ssize_t ahead[SS_MAX_AXES]
    cdef int last = grid.ndim - 1, axis
    cdef Py_ssize_t width = grid.shape[last], j, skip
    cdef floating scale
    ss_neighbours(grid, line, back, ahead)
    ahead[last] = 1
    for axis in range(grid.ndim):
        scale, skip = grid.scale[axis], ahead[axis]
        for j in range(width - (axis == last)):
            out[j] = scale * (u[j + skip] - u[j])
        if axis == last:
            out[width - 1] = 0
        else:
            out += grid.channels * grid.size


cdef void adjoint_line(
    const ss_grid *grid, const floating *p, floating *out, Py_ssize_t line
) noexcept nogil:
    cdef Py_ssize_t back[SS_MAX_AXES]
    cdef Py_ssize_t ahead[SS_MAX_AXES]
    cdef int last = grid.ndim - 1, axis
    cdef Py_ssize_t width = grid.shape[last], j, skip
    cdef floating scale
    ss_neighbours(grid, line, back, ahead)
    back[last] = ahead[last] = 1
    for j in range(width):
        out[j] = 0
    for axis in range(grid.ndim):
        scale, skip = grid.scale[axis], back[axis]
        if skip:
            for j in range(axis == last, width):
                out[j] += scale * p[j - skip]
        if ahead[axis]:
            for j in range(width - (axis == last)):
                out[j] -= scale * p[j]
        if axis < last:
            p += grid.channels * grid.size


def apply(tv, const floating[::1] source, floating[::1] out, bint adjoint, int threads):
    """out = G source, or G' source."""
    cdef ss_grid grid = describe(tv, NULL)
    cdef Py_ssize_t width = grid.shape[grid.ndim - 1], lines = grid.size // width, k
    for k in prange(grid.channels * lines, nogil=True, num_threads=threads, schedule="static"):
        if adjoint:
            adjoint_line(&grid, &source[k * width], &out[k * width], k % lines)
        else:
            gradient_line(&grid, &source[k * width], &out[k * width], k % lines)


cdef void project_chunk(
    floating *p, Py_ssize_t components, Py_ssize_t stride, Py_ssize_t n,
    const double *radius, bint varies, double snap,
) noexcept nogil:
    cdef double factor[CHUNK]
    cdef double margin = 0.51 * FLT_EPSILON if floating is float else components * DBL_EPSILON
    cdef double shrink
    cdef Py_ssize_t j, k
    for j in range(n):
        factor[j] = 1e-300
    for k in range(components):
        for j in range(n):
            factor[j] += <double>p[k * stride + j] * p[k * stride + j]
    for j in range(n):
        shrink = (1 - margin) * radius[j if varies else 0] / sqrt(factor[j])
        factor[j] = shrink if shrink < 1 + snap else 1
    for k in range(components):
        for j in range(n):
            p[k * stride + j] = <floating>(factor[j] * p[k * stride + j])


def project(floating[:, ::1] p, const double[::1] radius, bint varies, double snap, int threads):
    """Shrink each column of p into its ball, by enough that it is inside after rounding.

    Those within the relative distance `snap` of the sphere are stretched to it.
    """
    cdef Py_ssize_t size = p.shape[1], start
    for start in prange(0, size, CHUNK, nogil=True, num_threads=threads, schedule="static"):
        project_chunk(&p[0, start], p.shape[0], size, min(<Py_ssize_t>CHUNK, size - start),
                      &radius[start if varies else 0], varies, snap)
