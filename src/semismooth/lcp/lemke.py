"""Lemke's complementary pivoting, with the lexicographic rule against cycling."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._core.lemke import Basis, Outcome
from .._memory import require_memory
from .._run import Run
from ..result import Array
from .problem import Complementarity

_LARGEST_Q = 100  # times the most negative entry, once the rows are scaled


class Lemke:
    """The path from the covering ray to a solution, on an equilibrated copy of the problem."""

    def __init__(self, problem: Complementarity) -> None:
        self._problem = problem
        matrix, self._size = problem.matrix, len(problem.q)
        # A huge entry of q would pass its rounding error on to every ratio test.
        excess = problem.q / (_LARGEST_Q * (problem.violation_at_zero or np.inf))
        self._rows, self._units = 1 / np.maximum(problem.scale, excess), problem.units
        if problem.is_sparse:
            self._columns = sparse.csc_array(sparse.diags(self._rows) @ matrix)
        else:
            require_memory(24.0 * matrix.size, f"Lemke's method on {self._size} unknowns")
            self._columns = matrix * self._rows[:, None]
        self._basis = Basis(problem.q * self._rows)
        self.ended = False
        self.on_ray = False

    @property
    def size(self) -> int:
        """The number of basic variables other than w."""
        return self._basis.stored

    def point(self) -> Array:
        return self._basis.point() * self._units

    def ray(self) -> Array:
        return self._basis.ray() * self._units

    def advance(self, run: Run, pivots: int) -> None:
        """Pivot until the path ends, a limit is reached, or `pivots` are made."""
        basis = self._basis
        for _ in range(pivots):
            if basis.stored == basis.capacity:
                capacity = min(max(4 * basis.stored, 64), self._size + 1)
                require_memory(10.0 * capacity * self._size, "The basis of Lemke's method")
                basis.reserve(capacity)
            outcome = basis.pivot(self._column(basis.entering))
            run.nit += 1
            self.ended, self.on_ray = outcome != Outcome.RUNNING, outcome == Outcome.RAY
            if self.ended or run.limit():
                break

    def _column(self, variable: int) -> Array:
        part, j = divmod(variable, self._size)
        if part == 1 and not self._problem.is_sparse:
            return self._columns[:, j] * -self._units[j]
        column = np.zeros(self._size)
        if part == 0:
            column[j] = 1
        elif part == 1:
            entries = slice(*self._columns.indptr[j : j + 2])
            column[self._columns.indices[entries]] = self._columns.data[entries] * -self._units[j]
        else:
            column[:] = -1
        return column
