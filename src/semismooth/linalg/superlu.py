"""SciPy's SuperLU without pivoting, which on a positive definite matrix is Cholesky's method."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu, splu

from ..result import Array
from .cholesky import NotPositiveDefinite
from .sparse import SparseCholesky

_NO_PIVOTING = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


class SuperLU(SparseCholesky):
    bytes_per_entry = 40.0  # both triangles, their indices, and the copy that shows the pivots

    def _prepare(self, pattern: Any, *, natural: bool) -> None:
        self._ordering_name = "NATURAL" if natural else "MMD_AT_PLUS_A"
        self._identity = sparse.identity(pattern.shape[0], format="csc")

    def _own_ordering(self) -> Array:
        # SciPy has no symbolic phase; an incomplete factorisation that keeps nothing stands in.
        dominant = (self._matrix != 0) + len(self._pattern[0]) * self._identity
        incomplete = spilu(
            dominant, drop_tol=1.0, fill_factor=1, permc_spec=self._ordering_name, **_NO_PIVOTING
        )
        return np.argsort(incomplete.perm_c)

    def _factorize(self, matrix: Any, shift: float) -> None:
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
