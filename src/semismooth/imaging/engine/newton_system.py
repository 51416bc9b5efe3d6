"""The linear system of a Newton step, assembled in a fixed pattern and factorised."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ... import _checks, linalg
from ..._core import tv_assemble
from ..._memory import require_memory
from ..._types import Sparse
from ...result import Array
from .newton import DataHessian
from .tv import TotalVariation


def _moves(tv: TotalVariation) -> Array:
    """The stencil, as pairs (axis to go up, axis to go down) with -1 for none, in row order."""
    axes = range(-1, len(tv.grid))
    strides = [*(math.prod(tv.grid[axis + 1 :]) for axis in axes[1:]), 0]
    pairs = [(a, b) for a in axes for b in axes if min(a, b) < 0 or (tv.isotropic and a != b)]
    return np.array(sorted(pairs, key=lambda pair: strides[pair[0]] - strides[pair[1]]), np.intc)


class FactorizedNewtonSystem:
    """``hessian + G' blocks G``. A sparse Hessian may couple pixels up to `reach` apart."""

    def __init__(self, tv: TotalVariation, reach: int | Sequence[int] = 1) -> None:
        from scipy import sparse  # a solve that needs no factorisation does not load SciPy

        self._tv, self._moves = tv, _moves(tv)
        size = tv.channels * tv.pixels
        entries = size * tv.channels * len(self._moves)
        job = f"A Newton system of order {size}"
        require_memory(60.0 * entries, job, 'Use method="auto" or "pdhg".')
        if entries > np.iinfo(np.intc).max:
            raise MemoryError(f"{job} has {entries} entries, more than 32-bit indices can hold")
        indptr, indices = tv_assemble.pattern(tv, self._moves)
        self._matrix = sparse.csc_array((np.empty(len(indices)), indices, indptr), (size, size))
        self._ordering = linalg.nested_dissection(tv.grid, reach=reach, components=tv.channels)
        self._factor: linalg.Cholesky | None = None

    def assemble(self, blocks: Array, hessian: DataHessian) -> Sparse:
        tv, matrix, is_sparse = self._tv, self._matrix, _checks.is_sparse(hessian)
        diagonal = np.broadcast_to(0.0 if is_sparse else hessian, tv.shape).ravel()
        tv_assemble.assemble(
            tv, self._moves, blocks.ravel(), diagonal, matrix.indptr, matrix.data, tv.team
        )
        return matrix + hessian if is_sparse else matrix

    def update(self, blocks: Array, hessian: DataHessian) -> None:
        matrix = self.assemble(blocks, hessian)
        if self._factor is None:
            self._factor = linalg.analyze(matrix, ordering=self._ordering, threads=self._tv.team)
        self._factor.refactor(matrix)

    def solve(self, rhs: Array) -> Array:
        assert self._factor is not None
        return self._factor.solve(rhs.ravel()).reshape(rhs.shape)
