"""CHOLMOD (Chen, Davis, Hager and Rajamanickam), through scikit-sparse 0.4 or 0.5."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from sksparse import cholmod

from .._types import Sparse
from ..result import Array
from .cholesky import NotPositiveDefinite
from .quasidefinite import SparseLdl
from .sparse import SparseCholesky

_IS_NEW = hasattr(cholmod, "CholeskyFactor")
_SUPERNODAL_FROM = 40  # flops per entry of the factor; CHOLMOD's own threshold


def _accepted(matrix: Sparse) -> Sparse:
    """The same values in the container that scikit-sparse takes: before 0.4.16, no sparse array."""
    if _IS_NEW:
        return matrix
    accepted = sparse.csc_matrix(matrix)  # noqa: TID251
    accepted.data = matrix.data  # SciPy may have copied them, and their owner changes them
    return accepted


class Cholmod(SparseCholesky):
    bytes_per_entry = 16.0  # supernodes store some zeros

    def _prepare(self, pattern: Sparse, *, natural: bool) -> None:
        order = "natural" if natural else "amd"
        self._matrix = pattern = _accepted(pattern)
        if _IS_NEW:
            self._factor = cholmod.CholeskyFactor(pattern, order=order)
        else:
            self._factor = cholmod.analyze(pattern, ordering_method=order)

    def _own_ordering(self) -> Array:
        return self._factor.perm if _IS_NEW else self._factor.P()

    def _factorize(self, matrix: Sparse, shift: float) -> None:
        try:
            if _IS_NEW:
                self._factor.factorize(matrix, ldl=False, beta=shift)
            else:
                self._factor.cholesky_inplace(matrix, beta=shift)
        except cholmod.CholmodNotPositiveDefiniteError as error:
            raise NotPositiveDefinite from error
        except cholmod.CholmodOutOfMemoryError as error:
            raise MemoryError("CHOLMOD ran out of memory") from error
        # In its simplicial mode 0.4 computes L D L', which goes through with negative pivots.
        if not (_IS_NEW or self._is_supernodal() or (self._factor.D() > 0).all()):
            raise NotPositiveDefinite

    def _is_supernodal(self) -> bool:
        return self.flops > 2 * _SUPERNODAL_FROM * self._column_counts().sum()

    def _solve(self, rhs: Array) -> Array:
        solve = self._factor.solve if _IS_NEW else self._factor.solve_A
        return np.reshape(solve(rhs), rhs.shape)


class CholmodLdl(SparseLdl):
    """The simplicial mode, which alone takes pivots of both signs."""

    bytes_per_entry = 12.0

    def _analyze(self) -> Array:
        self.matrix = _accepted(self.matrix)
        if _IS_NEW:
            self._factor = cholmod.CholeskyFactor(
                self.matrix, order="amd", supernodal_mode="simplicial"
            )
            return self._factor.perm
        self._factor = cholmod.analyze(self.matrix, mode="simplicial", ordering_method="amd")
        return self._factor.P()

    def refactor(self) -> bool:
        try:
            if _IS_NEW:
                self._factor.factorize(self.matrix, ldl=True)
            else:
                self._factor.cholesky_inplace(self.matrix)
        except cholmod.CholmodNotPositiveDefiniteError:
            return False
        except cholmod.CholmodOutOfMemoryError as error:
            raise MemoryError("CHOLMOD ran out of memory") from error
        return True

    def solve(self, rhs: Array) -> Array:
        return self._factor.solve(rhs) if _IS_NEW else self._factor.solve_A(rhs)
