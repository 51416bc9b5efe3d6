"""Dense Cholesky factorisation by LAPACK."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from .._memory import require_memory
from ..result import Array
from .cholesky import Cholesky, NotPositiveDefinite


class DenseCholesky(Cholesky):
    """Reads the lower triangle. It runs on as many BLAS threads as its caller allows."""

    def __init__(self, size: int) -> None:
        require_memory(8.0 * size**2, f"A dense factorisation of order {size}")
        self._factor = np.empty((size, size))

    def refactor(self, matrix: Array, shift: float = 0.0) -> None:
        work = self._factor
        np.copyto(work, matrix)
        if not work.size:
            return
        work.flat[:: len(work) + 1] += shift
        _, info = lapack.dpotrf(work.T, lower=False, clean=False, overwrite_a=True)
        if info or not np.isfinite(work.trace()):
            raise NotPositiveDefinite

    def solve(self, rhs: Array) -> Array:
        if not rhs.size:
            return np.zeros(rhs.shape)
        return lapack.dpotrs(self._factor.T, rhs, lower=False)[0]

    @property
    def flops(self) -> float:
        return len(self._factor) ** 3 / 3
