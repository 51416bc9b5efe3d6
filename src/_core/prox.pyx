"""Proximal maps on flat vectors, and the blocks of their Jacobians.

A parameter is a vector as long as the argument; a number arrives with a stride of zero.
Groups are lists: group k is ``members[starts[k]:starts[k + 1]]``.
"""

import numpy as np

from libc.math cimport copysign, fabs, sqrt


def shrink(const double[::1] x, const double[:] amount):
    """Move each entry toward zero by `amount`, and no further than zero."""
    result = np.empty(x.shape[0])
    cdef double[::1] out = result
    cdef Py_ssize_t i
    with nogil:
        for i in range(x.shape[0]):
            out[i] = x[i] - min(max(x[i], -amount[i]), amount[i])
    return result


def clip(const double[::1] x, const double[:] lower, const double[:] upper):
    """The nearest point of a box."""
    result = np.empty(x.shape[0])
    cdef double[::1] out = result
    cdef Py_ssize_t i
    with nogil:
        for i in range(x.shape[0]):
            out[i] = min(max(x[i], lower[i]), upper[i])
    return result


def huber(const double[::1] x, const double[:] weight, double delta, double step):
    """The prox of Huber's function: a scaling up to `delta`, and a shift beyond."""
    result = np.empty(x.shape[0])
    cdef double[::1] out = result
    cdef Py_ssize_t i
    cdef double t
    with nogil:
        for i in range(x.shape[0]):
            t = step * weight[i]
            if fabs(x[i]) <= delta * (1 + t):
                out[i] = x[i] / (1 + t)
            else:
                out[i] = x[i] - copysign(t * delta, x[i])
    return result


def l1_ball_threshold(const double[::1] x, double radius):
    """The shrinkage that brings `x` into the l1 ball, by Michelot's iteration; 0 inside it."""
    cdef double[::1] kept = np.abs(x)
    cdef Py_ssize_t i, before, count = x.shape[0]
    cdef double total, threshold = 0, previous = -1
    with nogil:
        while threshold > previous:
            previous, before, count, total = threshold, count, 0, 0
            for i in range(before):
                if kept[i] > threshold:
                    total += kept[i]
                    kept[count] = kept[i]
                    count += 1
            if count:
                threshold = max(threshold, (total - radius) / count)
    return threshold


def group_norms(const double[::1] x, const Py_ssize_t[::1] members, const Py_ssize_t[::1] starts):
    """The Euclidean norm of each group."""
    result = np.empty(starts.shape[0] - 1)
    cdef double[::1] out = result
    cdef Py_ssize_t k, j
    cdef double total
    with nogil:
        for k in range(out.shape[0]):
            total = 0
            for j in range(starts[k], starts[k + 1]):
                total += x[members[j]] * x[members[j]]
            out[k] = sqrt(total)
    return result


def group_shrink(
    const double[::1] x,
    const Py_ssize_t[::1] members,
    const Py_ssize_t[::1] starts,
    const double[:] weight,
    double step,
):
    """Shorten each group by ``step * weight``, and no further than zero."""
    result = np.empty(x.shape[0])
    cdef double[::1] out = result, norms = group_norms(x, members, starts)
    cdef Py_ssize_t k, j
    cdef double factor
    with nogil:
        for k in range(norms.shape[0]):
            factor = 1 - step * weight[k] / norms[k] if norms[k] > step * weight[k] else 0
            for j in range(starts[k], starts[k + 1]):
                out[members[j]] = factor * x[members[j]]
    return result


def group_shrink_jacobian(
    const double[::1] x,
    const Py_ssize_t[::1] members,
    const Py_ssize_t[::1] starts,
    const double[:] weight,
    double step,
):
    """The Jacobian of `group_shrink` as CSR data, indices and indptr, with every block stored."""
    sizes = np.diff(starts)
    indptr = np.zeros(x.shape[0] + 1, np.intp)
    indptr[1:][members] = np.repeat(sizes, sizes)
    np.cumsum(indptr, out=indptr)
    data, indices = np.empty(indptr.max()), np.empty(indptr.max(), np.intp)
    cdef double[::1] values = data, norms = group_norms(x, members, starts)
    cdef Py_ssize_t[::1] columns = indices, rows = indptr
    cdef Py_ssize_t k, a, b, i, j, place
    cdef double ratio, inverse
    with nogil:
        for k in range(norms.shape[0]):
            if norms[k] > step * weight[k]:
                inverse = 1 / norms[k]
                ratio = step * weight[k] * inverse
            else:
                inverse, ratio = 0, weight[k] > 0
            for a in range(starts[k], starts[k + 1]):
                i = members[a]
                for b in range(starts[k], starts[k + 1]):
                    j, place = members[b], rows[i] + b - starts[k]
                    columns[place] = j
                    values[place] = ratio * ((x[i] * inverse) * (x[j] * inverse))
                    if i == j:
                        values[place] += 1 - ratio
    return data, indices, indptr
