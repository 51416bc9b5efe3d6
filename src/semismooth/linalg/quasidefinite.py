"""L D L' of ``[E A'; A -F]`` with E and F positive definite.

Such a matrix has that factorisation in any order of its nodes (Vanderbei), so one analysis serves
all its values.
"""

from __future__ import annotations

import abc
from typing import NamedTuple

import numpy as np

from .._core import dense_ldl, supernodal, symbolic
from .._memory import require_memory
from .._types import Sparse
from ..result import Array
from .sparse import ALWAYS_FITS, column_counts, narrow_csc, require_factor_memory

_FEW_FLOPS = 2e5  # LAPACK is through with these before a sparse back end has set up
_DENSE_SHARE = 0.15  # of the entries; from here on its speed outweighs the work on the zeros
_DENSE_SPEED = 10.0  # how many times faster it is than a sparse factorisation, flop for flop
_PANEL_SPEED = 5.0  # the same for dense panels
_PANELS_FROM = 40  # flops for each entry of the factor, as in CHOLMOD
_ALWAYS_CHEAP = 500  # the order up to which counting the flops does not pay
_SPARE = 100  # small pivots that a dense factorisation keeps, beyond one for each other node


class Compressed(NamedTuple):
    """A symmetric matrix with both triangles stored, so that rows and columns are alike."""

    starts: Array
    indices: Array
    values: Array


class QuasiDefiniteLdl(abc.ABC):
    """The factorisation of one matrix, whose values its owner changes in place."""

    cost: float
    """Of one factorisation, in the flops of a plain sparse one; 0 if it is not worth counting."""

    @abc.abstractmethod
    def refactor(self) -> bool:
        """Factorise the present values, and return whether no pivot vanished."""

    @abc.abstractmethod
    def solve(self, rhs: Array) -> Array:
        """The solution, which may overwrite `rhs`."""


class DenseLdl(QuasiDefiniteLdl):
    """By LAPACK, after the nodes of a diagonal `block` have been eliminated."""

    def __init__(self, matrix: Compressed, block: range) -> None:
        core = len(matrix.starts) - 1 - len(block)
        spare = min(core + _SPARE, len(block))
        if core + len(block) > ALWAYS_FITS:
            entries = (core + spare) ** 2 + core * len(block)
            require_memory(8.0 * entries, f"A dense factorisation of order {core}")
        self._factor = dense_ldl.BorderedLdl(*matrix, block.start, block.stop, spare)
        self.cost = self._flops(core, len(block)) / _DENSE_SPEED

    @staticmethod
    def _flops(core: int, border: int) -> float:
        return core**2 * (border + core / 3)

    @classmethod
    def suits(cls, matrix: Compressed, block: range) -> bool:
        core = len(matrix.starts) - 1 - len(block)
        is_full = matrix.values.size >= _DENSE_SHARE * core * (core + 2 * len(block))
        return is_full or cls._flops(core, len(block)) <= _FEW_FLOPS

    def refactor(self) -> bool:
        return self._factor.refactor()

    def solve(self, rhs: Array) -> Array:
        self._factor.solve(rhs)
        return rhs


class SparseLdl(QuasiDefiniteLdl):
    bytes_per_entry: float
    """The back end's peak memory for each non-zero of the factor."""

    def __init__(self, matrix: Compressed) -> None:
        size = len(matrix.starts) - 1
        self.matrix = narrow_csc(*matrix[::-1])
        self.matrix.data = matrix.values
        self.order, self.cost, self.entries = self._analyze(), 0.0, 0.0
        if size > _ALWAYS_CHEAP:
            counts = column_counts(self.matrix, self.order)
            self.cost, self.entries = float(np.square(counts, dtype=float).sum()), counts.sum()

    def suited(self) -> QuasiDefiniteLdl:
        """Itself, or panels in the same order if the factor's columns are long."""
        is_filled = self.cost > _PANELS_FROM * self.entries
        if len(self.order) > ALWAYS_FITS:
            each = SupernodalLdl.bytes_per_entry if is_filled else self.bytes_per_entry
            require_factor_memory(each * self.entries, len(self.order))
        return SupernodalLdl(self.matrix, self.order, self.cost) if is_filled else self

    @abc.abstractmethod
    def _analyze(self) -> Array:
        """Do the symbolic work, and return the order of elimination."""


class SupernodalLdl(QuasiDefiniteLdl):
    """Our own, as CHOLMOD has dense panels only for definite matrices."""

    bytes_per_entry = 12.0

    def __init__(self, matrix: Sparse, order: Array, flops: float) -> None:
        pattern = [np.asarray(part, np.intc) for part in (matrix.indptr, matrix.indices)]
        order = np.asarray(order, np.intc)
        self._order = order[symbolic.tree(*symbolic.permuted(*pattern, order))[1]]
        starts, indices = symbolic.permuted(*pattern, self._order)
        shifts = np.repeat(pattern[0][self._order] - starts[:-1], np.diff(starts))
        self._values, self._source = matrix.data, np.arange(indices.size) + shifts
        parent, counts = symbolic.tree(starts, indices)[0], symbolic.column_counts(starts, indices)
        self._factor = supernodal.PanelLdl(starts, indices, parent, counts.view(np.longlong))
        self.cost = flops / _PANEL_SPEED

    def refactor(self) -> bool:
        return self._factor.refactor(self._values[self._source])

    def solve(self, rhs: Array) -> Array:
        x = rhs[self._order]
        self._factor.solve(x)
        rhs[self._order] = x
        return rhs
