"""The scaling of a program by powers of two, which changes no digit of it.

Entry (i, j) of the matrix is multiplied by ``factor_i factor_j``, and the objective is divided
by the square of `level`.
"""

import numpy as np

cimport cython
from libc.math cimport exp2, frexp, ldexp, log2

include "program.pxi"


cdef inline double exponent(Mean mean) noexcept nogil:
    return log2(typical(mean)) if mean.count else 0


cdef inline double power_of_two(double x) noexcept nogil:
    cdef int power
    frexp(x * sqrt(2.0), &power)
    return ldexp(0.5, power)


cdef inline double demand(const Row* row) noexcept nogil:
    """How far from 0 the row would like to be."""
    return row.offset + (clip(-row.offset, row.lower, row.upper) if row.kind == INTERVAL else 0)


cdef inline double strength(const Row* row) noexcept nogil:
    """The most that a row can pull, or 0 if there is no such limit."""
    return 0 if is_set(row) or row.upper == INFINITY else row.upper - row.lower


@cython.final
cdef class Equilibration(ProgramView):
    cdef double[::1] factor, size, curvature
    cdef double[::1] counted, number  # the factors without those of bounds; the entries that count
    cdef unsigned char[::1] is_bound  # rows on one unknown, whose scale they simply follow
    cdef double level, noise

    def __init__(self, program, double negligible):
        """An offset is noise if it is `negligible` beside both 1 and the largest limit."""
        ProgramView.__init__(self, program)
        work = np.zeros((5, self.n + self.m))
        self.factor, self.size, self.curvature, self.counted, self.number = work
        self.is_bound = np.zeros(self.n + self.m, np.uint8)
        self.factor[:] = 1
        cdef Py_ssize_t i
        cdef int e
        cdef Row* row
        cdef double limit
        for i in range(self.n + self.m):
            self.number[i] = self.starts[i + 1] - self.middles[i]
            for e in range(self.starts[i], self.middles[i]):
                if self.columns[e] == i:
                    self.curvature[i] = fabs(self.entries[e])
                    break
        for i in range(self.n, self.n + self.m):
            row, e = &self.rows[i - self.n], self.starts[i]
            self.curvature[i] = row.softness
            for limit in (row.lower, row.upper):
                if is_set(row) and fabs(limit) < INFINITY:
                    self.noise = max(self.noise, negligible * min(fabs(limit), 1))
            if self.starts[i + 1] == e + 1 and not is_round(row):
                self.is_bound[i] = True
                self.number[self.columns[e]] -= 1
                if row.softness:
                    self.curvature[self.columns[e]] += self.entries[e] ** 2 / row.softness

    def average(self, int sweeps):
        """Bring the mean entry of each row and column of A to 1 (Sinkhorn and Knopp).

        Unlike a rule on the largest entries, this has one result whatever units A came in.
        """
        with nogil:
            for _ in range(sweeps):
                self.measure(self.n, self.n + self.m, False)
                self.divide(self.n, self.n + self.m, False)
                self.measure(0, self.n, False)
                self.divide(0, self.n, False)
            self.follow_unknowns()
            self.choose_units(True)
            self.place_loners()
            self.choose_units(False)

    def balance(self, int sweeps):
        """Bring the largest entry of each row, with its curvature, near 1 (Ruiz)."""
        with nogil:
            for _ in range(sweeps):
                self.measure(0, self.n + self.m, True)
                self.divide(0, self.n + self.m, True)
            self.follow_unknowns()
            self.choose_units(False)

    cdef void measure(self, Py_ssize_t first, Py_ssize_t last, bint largest) noexcept nogil:
        """The largest or the mean entry of these nodes, without bounds; 0 for a loner."""
        cdef Py_ssize_t i, b
        cdef double top, total
        cdef Ball ball
        for i in range(self.n + self.m):
            self.counted[i] = 0 if self.is_bound[i] else self.factor[i]
        for i in range(first, last):
            if largest:
                top = max(self.top_of_rows(i, &self.counted[0]), self.curvature[i] * self.factor[i])
                self.size[i] = self.factor[i] * top
            else:
                _, total = self.times_rows(i, &self.counted[0])
                self.size[i] = self.factor[i] * total / max(self.number[i], 1)
        for b in range(self.k if last > self.n else 0):  # the rows of a ball share their scale
            ball, top = self.ball(b), 0
            for i in ball.members[:ball.size]:
                top = max(top, self.size[self.n + i])
            for i in ball.members[:ball.size]:
                self.size[self.n + i] = top

    cdef void divide(self, Py_ssize_t first, Py_ssize_t last, bint halfway) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(first, last):
            if self.size[i]:
                self.factor[i] /= sqrt(self.size[i]) if halfway else self.size[i]

    cdef void place_loners(self) noexcept nogil:
        """Scale the unknowns that only bounds act on by their curvature or their cost."""
        cdef Py_ssize_t i
        for i in range(self.n):
            if not self.size[i] and self.curvature[i]:
                self.factor[i] = 1 / sqrt(self.curvature[i])
            elif not self.size[i] and self.cost[i]:
                self.factor[i] = self.level / fabs(self.cost[i])
        self.follow_unknowns()

    cdef void follow_unknowns(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef int e
        for i in range(self.n, self.n + self.m):
            if self.is_bound[i]:
                e = self.starts[i]
                self.factor[i] = 1 / fabs(self.entries[e] * self.factor[self.columns[e]])

    cdef void choose_units(self, bint without_loners) noexcept nogil:
        """Choose one more unit for all unknowns and one for all duals, which leaves A as it is.

        Offsets suggest the first, costs and weights the second, and curvatures their ratio.
        """
        cdef Mean lengths = Mean(0, 0), forces = Mean(0, 0), rates = Mean(0, 0)
        cdef Mean extents = Mean(0, 0)
        cdef Py_ssize_t i, side
        cdef Row* row
        cdef double factor, limit
        for i in range(self.n):
            if without_loners and not self.size[i]:
                continue
            count(&forces, self.cost[i] * self.factor[i])
            count(&rates, self.curvature[i] * self.factor[i] ** 2)
        for i in range(self.n, self.n + self.m):
            row, factor = &self.rows[i - self.n], self.factor[i]
            if without_loners and self.is_bound[i] and not self.size[self.columns[self.starts[i]]]:
                continue
            count(&lengths, demand(row) * factor * (fabs(demand(row)) > self.noise))
            count(&forces, strength(row) / factor)
            if is_set(row):
                for side in range(2):  # an older Cython needs the GIL to loop over a tuple
                    limit = (row.upper if side else row.lower) + row.offset
                    if fabs(limit) > self.noise:  # inverses, as the large may stand for infinity
                        count(&extents, 1 / (limit * factor))
            elif row.softness and not self.is_bound[i]:
                count(&rates, 1 / (row.softness * factor * factor))
        cdef double length = exponent(lengths), force = exponent(forces), rate = exponent(rates)
        cdef double excess = force - length - rate
        if not lengths.count:
            length = -exponent(extents)
            if rates.count and forces.count:
                length = min(force - rate, length if extents.count else INFINITY)
        if not forces.count:
            force = length + rate
        elif lengths.count and rates.count:
            length, force = length + excess / 3, force - excess / 3
        self.level, factor = exp2((length + force) / 2), exp2((length - force) / 2)
        for i in range(self.n + self.m):
            self.factor[i] *= factor if i < self.n else 1 / factor

    def apply(self):
        """Scale the program. Returns the units of a point's entries, and that of the objective."""
        units = np.empty(self.n + self.m)
        cdef double[::1] factor = units
        cdef double level = power_of_two(self.level), bounds
        cdef Py_ssize_t i
        cdef int e
        cdef Row* row
        with nogil:
            for i in range(self.n + self.m):
                factor[i] = power_of_two(self.factor[i])
            for i in range(self.n + self.m):
                for e in range(self.starts[i], self.starts[i + 1]):
                    self.entries[e] *= factor[i] * factor[self.columns[e]]
            for i in range(self.n + self.m):
                if i < self.n:
                    self.cost[i] *= factor[i] / level
                else:
                    row = &self.rows[i - self.n]
                    bounds = (factor[i] if is_set(row) else 1 / factor[i]) / level
                    row.lower, row.upper = row.lower * bounds, row.upper * bounds
                    row.offset *= factor[i] / level
                    row.width *= factor[i] / level
                    row.softness *= factor[i] * factor[i]
                factor[i] *= level
        return units, level * level
