"""A multigrid V-cycle for ``blocks + alpha Laplacian``, in single precision."""

from __future__ import annotations

import math

import numpy as np

from ..._core import multigrid as kernels
from ...result import Array
from .grid import Grid, as_volume, transposed


class Multigrid:
    """One level, which holds the coarser ones. The cycle is symmetric and positive definite."""

    def __init__(self, grid: Grid, alpha: float) -> None:
        self.grid, self._weights = grid, grid.laplacian_weights(alpha)
        self._coarse = None
        if (coarse := grid.coarser(1)) is not None:
            self._coarse = Multigrid(coarse, alpha * grid.size / coarse.size)
            self._up = coarse.interpolation_to(grid)
            self._down = transposed(self._up)

    def set_blocks(self, blocks: Array) -> None:
        """Set the upper triangle of each node's block, which is all that `apply` needs."""
        self._blocks = as_volume(blocks)

    def update(self, blocks: Array) -> None:
        """Set the blocks on every level."""
        self.set_blocks(blocks)
        if self._coarse is not None:
            self._coarse.update(self.grid.along(blocks, self._down))
            return
        units = np.eye(math.prod(self.grid.field_shape), dtype=np.float32)
        matrix = np.array(
            [self.apply(unit.reshape(self.grid.field_shape)).ravel() for unit in units]
        )
        values, vectors = np.linalg.eigh(matrix.astype(float))
        values = np.maximum(values, 1e-6 * values[-1])
        self._inverse = (vectors / values @ vectors.T).astype(np.float32)

    def apply(self, v: Array) -> Array:
        return self._sweep(kernels.Mode.PRODUCT, v, v)

    def cycle(self, rhs: Array) -> Array:
        """An approximate solution."""
        if self._coarse is None:
            return (self._inverse @ rhs.ravel()).reshape(rhs.shape)
        v = self._sweep(kernels.Mode.RELAX_FROM_ZERO, rhs, rhs)
        residual = self.grid.along(self._sweep(kernels.Mode.RESIDUAL, rhs, v), self._down)
        v += self.grid.along(self._coarse.cycle(residual), self._up)
        return self._sweep(kernels.Mode.RELAX, rhs, v)

    def _sweep(self, mode: int, rhs: Array, v: Array) -> Array:
        out = np.empty_like(v)
        fields = as_volume(rhs), as_volume(v), as_volume(out)
        kernels.sweep(mode, self._blocks, self._weights, *fields, self.grid.threads)
        return out
