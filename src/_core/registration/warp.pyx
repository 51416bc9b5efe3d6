"""Images sampled at displaced points, and the inversion of a displacement."""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport fabs
from spline cimport SPLINE_MOST_CHANNELS, describe, spline, spline_evaluate

cdef enum:
    BATCH = 64


def sample(coefficients, int order, const double[:, ::1] points, int threads):
    """The values ``(channels, count)`` at `points` of shape ``(ndim, count)``."""
    cdef spline f = describe(coefficients, order)
    cdef Py_ssize_t count = points.shape[1], batch
    result = np.empty((f.channels, count))
    cdef double[:, ::1] values = result
    for batch in prange((count + BATCH - 1) // BATCH, nogil=True, num_threads=threads):
        sample_batch(&f, points, batch * BATCH, values)
    return result


cdef void sample_batch(
    const spline *f, const double[:, ::1] points, Py_ssize_t first, double[:, ::1] values
) noexcept nogil:
    cdef double x[3 * BATCH]
    cdef double out[4 * SPLINE_MOST_CHANNELS * BATCH]
    cdef Py_ssize_t count = min(BATCH, points.shape[1] - first), i, a
    x[0] = 0  # the compiler cannot see that a batch is never empty
    for i in range(count):
        for a in range(f.ndim):
            x[3 * i + a] = points[a, first + i]
    spline_evaluate(f, x, count, out)
    for i in range(count):
        for a in range(f.channels):
            values[a, first + i] = out[4 * (i * f.channels + a)]


def invert(
    coefficients, const double[:, ::1] matrix, const double[:, ::1] targets,
    double[:, ::1] points, int threads,
):
    """Solve ``matrix p + v(p) = target`` from `points`, in place; return each remaining error.

    v is the linear interpolant of the coefficients. The method is Newton's, with step halving.
    """
    cdef spline f = describe(coefficients, 1)
    cdef Py_ssize_t i
    result = np.empty(points.shape[1])
    cdef double[::1] errors = result
    for i in prange(points.shape[1], nogil=True, num_threads=threads):
        errors[i] = invert_point(&f, matrix, targets, points, i)
    return result


cdef double invert_point(
    const spline *f, const double[:, ::1] matrix, const double[:, ::1] targets,
    double[:, ::1] points, Py_ssize_t i,
) noexcept nogil:
    cdef double trial[3]
    cdef double miss[3]
    cdef double step[3]
    cdef double out[12]
    cdef double J[3][3]
    cdef double best = 1e300, error, length = 0, determinant, cofactor
    cdef int a, b, _, n = f.ndim
    for a in range(3):
        miss[a] = step[a] = 0
        for b in range(3):
            J[a][b] = a == b
    for _ in range(200):
        for a in range(n):
            trial[a] = points[a, i] - length * step[a]
        spline_evaluate(f, trial, 1, out)
        error = 0
        for a in range(n):
            miss[a] = out[4 * a] - targets[a, i]
            for b in range(n):
                miss[a] += matrix[a, b] * trial[b]
                J[a][b] = matrix[a, b] + out[4 * a + 1 + b]
            error += fabs(miss[a])
        # A short step is taken even uphill: it crosses the kink at a cell's face.
        if not error < best and length > 0.02:
            length /= 2
            continue
        best, length, determinant = error, 1, 0
        for a in range(n):
            points[a, i] = trial[a]
        if not error > 1e-9:
            break
        for b in range(3):
            step[b] = 0
            for a in range(3):
                cofactor = (
                    J[(a + 1) % 3][(b + 1) % 3] * J[(a + 2) % 3][(b + 2) % 3]
                    - J[(a + 1) % 3][(b + 2) % 3] * J[(a + 2) % 3][(b + 1) % 3]
                )
                step[b] += cofactor * miss[a]
                determinant += cofactor * J[a][b] / 3
        for b in range(n):
            step[b] /= max(determinant, 1e-3)
    return best
