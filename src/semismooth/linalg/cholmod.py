"""CHOLMOD (Chen, Davis, Hager and Rajamanickam), through scikit-sparse 0.4 or 0.5."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from sksparse import cholmod

from ..result import Array
from .cholesky import NotPositiveDefinite
from .sparse import SparseCholesky

_SUPERNODAL_FROM = 40  # flops per entry of the factor; CHOLMOD's own threshold


class Cholmod(SparseCholesky):
    bytes_per_entry = 16.0  # supernodes store some zeros

    def _prepare(self, pattern: Any, *, natural: bool) -> None:
        self._is_new = hasattr(cholmod, "CholeskyFactor")
        order = "natural" if natural else "amd"
        if self._is_new:
            self._factor = cholmod.CholeskyFactor(sparse.csc_array(pattern), order=order)
        else:
            self._factor = cholmod.analyze(pattern, ordering_method=order)

    def _own_ordering(self) -> Array:
        return self._factor.perm if self._is_new else self._factor.P()

    def _factorize(self, matrix: Any, shift: float) -> None:
        try:
            if self._is_new:
                self._factor.factorize(sparse.csc_array(matrix), ldl=False, beta=shift)
            else:
                self._factor.cholesky_inplace(matrix, beta=shift)
        except cholmod.CholmodNotPositiveDefiniteError as error:
            raise NotPositiveDefinite from error
        except cholmod.CholmodOutOfMemoryError as error:
            raise MemoryError("CHOLMOD ran out of memory") from error
        # In its simplicial mode 0.4 computes L D L', which goes through with negative pivots.
        if not (self._is_new or self._is_supernodal() or (self._factor.D() > 0).all()):
            raise NotPositiveDefinite

    def _is_supernodal(self) -> bool:
        return self.flops > 2 * _SUPERNODAL_FROM * self._column_counts().sum()

    def _solve(self, rhs: Array) -> Array:
        solve = self._factor.solve if self._is_new else self._factor.solve_A
        return np.reshape(solve(rhs), rhs.shape)
