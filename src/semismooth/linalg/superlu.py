"""SciPy's SuperLU without pivoting, which on a positive definite matrix is Cholesky's method."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu, splu

from .._threads import serial
from .._types import Sparse
from ..result import Array
from .cholesky import NotPositiveDefinite
from .quasidefinite import SparseLdl
from .sparse import SparseCholesky, permuted, with_ones

_ORDERING = "MMD_AT_PLUS_A"
_NO_PIVOTING = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


def _minimum_degree(pattern: Sparse) -> Array:
    """SciPy has no symbolic phase; an incomplete factorisation that keeps nothing stands in."""
    size = pattern.shape[0]
    dominant = with_ones(pattern) + (size + 1) * sparse.eye_array(size, format="csc")
    incomplete = spilu(dominant, drop_tol=1.0, fill_factor=1, permc_spec=_ORDERING, **_NO_PIVOTING)
    return np.argsort(incomplete.perm_c)


class SuperLU(SparseCholesky):
    bytes_per_entry = 40.0  # both triangles, their indices, and the copy that shows the pivots

    def _prepare(self, pattern: Sparse, *, natural: bool) -> None:
        self._ordering_name = "NATURAL" if natural else _ORDERING
        self._identity = sparse.eye_array(pattern.shape[0], format="csc")

    def _own_ordering(self) -> Array:
        return _minimum_degree(self._matrix)

    def _factorize(self, matrix: Sparse, shift: float) -> None:
        self._lu: Any = None
        if shift:
            matrix = matrix + shift * self._identity
        if not (matrix.diagonal() > 0).all():
            raise NotPositiveDefinite
        try:
            lu = splu(matrix, permc_spec=self._ordering_name, **_NO_PIVOTING)
        except RuntimeError as error:
            raise NotPositiveDefinite from error
        if not (np.array_equal(lu.perm_r, lu.perm_c) and (lu.U.diagonal() > 0).all()):
            raise NotPositiveDefinite
        self._lu = lu

    def _solve(self, rhs: Array) -> Array:
        return self._lu.solve(rhs)


class SuperLuLdl(SparseLdl):
    bytes_per_entry = SuperLU.bytes_per_entry

    def _analyze(self) -> Array:
        # Minimum degree is slow on long rows, and they belong at the end anyway.
        lengths = np.diff(self.matrix.indptr)
        is_long = lengths > 10 * len(lengths) ** 0.5
        short = np.flatnonzero(~is_long)
        if short.size:
            short = short[_minimum_degree(self.matrix[short][:, short])]
        order = np.r_[short, np.flatnonzero(is_long)]
        self._permuted, self._source = permuted(self.matrix, order)
        return order

    def refactor(self) -> bool:
        self._lu, self._permuted.data = None, self.matrix.data[self._source]
        try:
            with serial():
                self._lu = splu(self._permuted, permc_spec="NATURAL", **_NO_PIVOTING)
        except RuntimeError:
            return False
        return True

    def solve(self, rhs: Array) -> Array:
        assert self._lu is not None
        rhs[self.order] = self._lu.solve(rhs[self.order])
        return rhs
