"""The damped Newton method of Harker and Pang for linear complementarity within bounds.

It solves ``median(z - upper, w, z - lower) = 0``, with z and w each in their own units.
"""

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, fabs, isfinite
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemv, dtrsv, idamax
from scipy.linalg.cython_lapack cimport dgesv, dpotrf

import numpy as np

cdef object empty = np.empty

include "lcp_system.pxi"
include "lcp_dense.pxi"
include "lcp_judge.pxi"

cdef double SIGMA = 1e-4, SHORTEST = 1e-8  # of Armijo's rule
cdef double TIE = 1e-12  # the distance from a kink, as a share of the step, that counts as none
cdef enum:
    LONGEST_MEMORY = 8


@cython.final
cdef class NewtonIteration:
    """The iterates from z, or from the point nearest zero if z is None.

    A step has to improve on the worst of the last `memory` merits (Grippo, Lampariello and Lucidi).
    """

    cdef LcpSystem system
    cdef int memory, steps
    cdef double merits[LONGEST_MEMORY]
    cdef double *z
    cdef double *w  # over its scale
    cdef double *ahead_w
    cdef int *basic
    cdef double[::1] ahead
    cdef readonly object target
    """The end of the last full step, which is the solution once the basic set is right."""
    cdef readonly double length
    """The share of that step which the method took; 0 if none lowered the merit."""
    cdef readonly int size
    """The order of its linear system."""

    def __init__(self, LcpSystem system, z=None, int memory=1):
        cdef int n = system.size
        self.system, self.memory, self.length = system, min(memory, LONGEST_MEMORY), 1
        self.z = allocate(4 * <Py_ssize_t>n)
        self.w = self.z + n
        self.ahead_w = self.w + n
        self.basic = <int *>(self.ahead_w + n)
        self.ahead = self.target = empty(n)
        system.place(z, self.z)
        self.scaled_w(self.z, self.w)

    def __dealloc__(self):
        free(self.z)

    def step(self, bint keeps_face=False):
        """Take a step. False if there is none: its system is singular, or the last one failed.

        With `keeps_face`, the entries of z that are on a bound stay there, and no others go to one.
        """
        cdef Py_ssize_t i
        cdef double *ahead = &self.ahead[0]
        if self.length == 0:
            return False
        self.choose_basic_set(keeps_face)
        self.system.evaluate(ahead, self.ahead_w)
        if not self.system.correct(self.basic, self.size, self.ahead_w, ahead):
            return False
        self.scaled_w(ahead, self.ahead_w)
        self.length = self.search()
        if 0 < self.length < 1:
            self.avoid_ties()
        for i in range(self.system.size):
            self.z[i] = between(self.z[i], ahead[i], self.length)
            self.w[i] = between(self.w[i], self.ahead_w[i], self.length)
        return True

    cdef int scaled_w(self, const double *z, double *w) except -1:
        cdef Py_ssize_t i
        self.system.evaluate(z, w)
        for i in range(self.system.size):
            w[i] *= self.system.per_scale[i]
        return 0

    cdef void choose_basic_set(self, bint keeps_face) noexcept:
        """On the basic set a step makes w zero. It moves the other entries of z to a bound.

        An entry on a bound with w = 0 may go either way. The first step holds it, and later ones
        free it: else the support would spread over a grid without load by one cell a step.
        """
        cdef Py_ssize_t i
        cdef LcpSystem system = self.system
        cdef double pull, below, above
        cdef bint is_freed
        self.size = 0
        for i in range(system.size):
            pull = 0 if keeps_face else self.w[i] * system._units[i]
            below, above = self.z[i] - system._lower[i], self.z[i] - system._upper[i]
            is_freed = self.steps > 0 and pull == 0 and above <= 0 <= below and above < below
            if pull >= below and not is_freed:
                self.ahead[i] = system._lower[i]
            elif pull <= above and not is_freed:
                self.ahead[i] = system._upper[i]
            else:
                self.ahead[i], self.basic[self.size] = self.z[i], i
                self.size += 1

    cdef double merit(self, double t) noexcept:
        """The squared error after a step of length t."""
        cdef Py_ssize_t i
        cdef double total = 0, error
        for i in range(self.system.size):
            error = self.system.error(
                i, between(self.z[i], self.ahead[i], t), between(self.w[i], self.ahead_w[i], t)
            )
            total += error * error
        return total

    cdef double search(self) noexcept:
        """Armijo's rule. The slope of the merit along a Newton step is minus twice its value."""
        cdef Py_ssize_t k
        cdef double here = self.merit(0), worst = 0, t = 1
        self.merits[self.steps % self.memory] = here
        self.steps += 1
        for k in range(self.memory):
            worst = max(worst, self.merits[k])
        while here and t >= SHORTEST:
            if self.merit(t) <= worst - 2 * SIGMA * t * here:
                return t
            t /= 2
        return 0

    cdef void avoid_ties(self) noexcept:
        """Shorten the step a little, until it ends on no kink of the median that it moves over."""
        cdef Py_ssize_t _attempt, i
        cdef LcpSystem system = self.system
        cdef double free_z, change
        for _attempt in range(8):
            for i in range(system.size):
                free_z = self.z[i] - system._units[i] * self.w[i]
                change = self.length * (self.ahead[i] - system._units[i] * self.ahead_w[i] - free_z)
                free_z += change
                if min(fabs(free_z - system._lower[i]), fabs(free_z - system._upper[i])) < (
                    TIE * fabs(change)
                ):
                    self.length *= 0.999
                    break
            else:
                return


cdef inline double between(double start, double end, double t) noexcept nogil:
    return end if t == 1 else start + t * (end - start)


def principal_submatrix(const double[:, :] matrix, const Py_ssize_t[::1] indices):
    """matrix[indices][:, indices]."""
    cdef Py_ssize_t i, j, size = indices.shape[0]
    block = np.empty((size, size))
    cdef double[:, ::1] out = block
    with nogil:
        for i in range(size):
            for j in range(size):
                out[i, j] = matrix[indices[i], indices[j]]
    return block
