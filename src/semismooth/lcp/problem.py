"""A checked complementarity problem, dense or sparse."""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._core import lcp_warm_up
from .._core.lcp_newton import DenseLcp, LcpSystem
from .._memory import require_memory
from .._run import Run
from .._types import Matrix, Sparse
from ..linalg import factorize
from ..result import EPS, Array

_ASYMMETRY = 32 * EPS  # of a row's terms, which rounding explains
_SWEEPS = 16  # of the warm-up, between two looks at the support
_DIVERGED = 1e12  # times the size of the data, which shows an indefinite M in the warm-up


def as_system(
    matrix: Matrix, q: Array, lower: Array | None = None, upper: Array | None = None
) -> LcpSystem:
    if not isinstance(matrix, np.ndarray):
        return SparseLcp(matrix, q, lower, upper)
    require_memory(16.0 * matrix.size, "A complementarity problem of this order")
    return DenseLcp(np.ascontiguousarray(matrix), q, lower, upper)


class SparseLcp(LcpSystem):
    """The products and principal systems of a sparse M."""

    def __init__(self, matrix: Sparse, q: Array, lower: Array | None, upper: Array | None) -> None:
        super().__init__(q, lower, upper)
        self.matrix = sparse.csr_array(matrix)
        self._relative = relative = abs(self.matrix)
        rows = relative.max(axis=1).toarray().ravel()
        scale = np.where(rows > 0, rows, rows.max() or 1.0)
        relative.data /= np.repeat(scale, np.diff(relative.indptr))
        columns = relative.max(axis=0).toarray().ravel()
        self.set_scales(scale, 1 / np.where(columns > 0, columns, 1.0))
        self._tries_cholesky = True

    @functools.cached_property
    def is_symmetric(self) -> bool:
        """Whether M is symmetric to rounding, seen from its action on a fixed random vector."""
        probe = np.random.default_rng(0).uniform(1, 2, self.size) * self.units
        difference = self.matrix @ probe - probe @ self.matrix
        return bool((abs(difference) / self.scale <= _ASYMMETRY * self.magnitudes(probe)).all())

    def apply(self, z: Array) -> Array:
        return self.matrix @ z

    def magnitudes(self, z: Array) -> Array:
        return self._relative @ z

    def solve(self, indices: Array, rhs: Array, shift: float) -> Array | None:
        block, scale = self.matrix[indices][:, indices].tocsc(), self.scale[indices]
        if shift:
            block = block + sparse.diags_array(shift * scale / self.units[indices])
        if self._tries_cholesky and self.is_symmetric:
            try:
                return factorize(block).solve(rhs)
            except np.linalg.LinAlgError:
                self._tries_cholesky = False
        try:
            return splu((sparse.diags_array(1 / scale) @ block).tocsc()).solve(rhs / scale)
        except RuntimeError:
            return None

    def warm_up(self, z: Array, reference: float, run: Run) -> Array:
        """Projected gradient steps from z, until the support settles, if M is symmetric.

        On a grid a Newton step moves the edge of the support by about one cell, as does one of
        these, which costs a few hundred times less.
        """
        matrix = self.matrix
        if matrix.nnz >= 2**31 or not (self.is_symmetric and (matrix.diagonal() > 0).all()):
            return z
        parts = matrix.indptr.astype(np.intc), matrix.indices.astype(np.intc), matrix.data.copy()
        vectors = self.q, self.lower, self.upper, 1 / (abs(matrix) @ np.ones(len(z)))
        new, ahead, momentum, limit = z.copy(), z.copy(), 1.0, _DIVERGED * reference * self.units
        for _ in range(math.isqrt(len(z)) // 4):
            momentum, changes = lcp_warm_up.projected_gradient(
                *parts, *vectors, new, ahead, momentum, _SWEEPS
            )
            if not (abs(new) < limit).all():
                return z
            if not changes or run.limit():
                break
        return new
