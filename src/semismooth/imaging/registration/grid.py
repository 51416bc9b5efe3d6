"""Grids of cells that cover one box, and linear maps between their fields."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft, sparse

from ..._core import cells, multigrid
from ...result import Array

_THREADED_FROM = 20_000  # cells


class Grid:
    """Pixel i is the cell from ``i * spacing`` to ``(i + 1) * spacing``.

    A displacement lives on the cells' corners, the nodes, and has the units of the spacing.
    """

    def __init__(self, shape: Sequence[int], spacing: Any, threads: int) -> None:
        self.shape, self.spacing = tuple(shape), np.array(spacing, float)
        self.ndim, self.size = len(shape), math.prod(shape)
        self.nodes = tuple(n + 1 for n in shape)
        self.field_shape = (self.ndim, *self.nodes)
        self.lengths = self.spacing * shape
        self.diagonal = [0, 2] if self.ndim == 2 else [0, 3, 5]
        """Where a symmetric block, stored as its upper triangle, has its diagonal."""
        self.threads = threads if self.size >= _THREADED_FROM else 1

    def reshaped(self, shape: Sequence[int]) -> Grid:
        """The same box in other cells."""
        return Grid(shape, self.lengths / shape, self.threads)

    def coarser(self, fewest: int) -> Grid | None:
        """Half as many cells along the axes where they are shortest, but at least `fewest`."""
        halves = [(n + 1) // 2 for n in self.shape]
        divisible = np.array(
            [fewest <= half < n for half, n in zip(halves, self.shape, strict=True)]
        )
        if not divisible.any():
            return None
        chosen = divisible & (self.spacing <= 1.5 * self.spacing[divisible].min())
        return self.reshaped(np.where(chosen, halves, self.shape).tolist())

    def column(self, vector: Any) -> Array:
        """A number for each axis, shaped to multiply a field."""
        return np.reshape(vector, (-1,) + (1,) * self.ndim)

    def linear_field(self, gradient: Array, shift: Any = 0.0) -> Array:
        """The displacement ``gradient (p - centre) + shift``."""
        field = self.column(np.broadcast_to(shift, self.ndim))
        for axis, index in enumerate(np.indices(self.nodes, sparse=True)):
            offset = index * self.spacing[axis] - self.lengths[axis] / 2
            field = field + self.column(gradient[:, axis]) * offset
        return field

    def mean_gradient(self, u: Array) -> Array:
        """The mean of a displacement's derivative, from its values on the faces."""
        jumps = [u.take(-1, axis) - u.take(0, axis) for axis in range(1, self.ndim + 1)]
        return np.transpose([jump.reshape(self.ndim, -1).mean(1) for jump in jumps]) / self.lengths

    def centres_in(self, other: Grid, u: Array) -> Array:
        """The displaced cell centres, as ``(ndim, size)`` fractional indices of another grid."""
        steps = self.spacing / other.spacing
        return cells.centres(u, other.spacing, steps, steps / 2 - 0.5, self.threads)

    def add_to_nodes(self, values: Array, nodes: Array) -> Array:
        """Share each cell's values equally among its corners."""
        cells.spread(as_volume(values.reshape(-1, *self.shape)), as_volume(nodes), self.threads)
        return nodes

    def volumes(self, u: Array) -> Array:
        """Each cell's volume over its volume at rest, flat."""
        return cells.volumes(u, self.spacing, self.threads)

    def volume_jacobian(self, u: Array, chosen: Array) -> Any:
        """The derivative of the chosen cells' volumes, as a CSR array with equal rows."""
        slopes, places = cells.volume_jacobian(u, self.spacing, chosen, self.threads)
        kind = np.intc if slopes.size < 2**31 else np.intp
        starts = np.arange(0, slopes.size + 1, slopes.shape[1], dtype=kind)
        return sparse.csr_array((slopes.ravel(), places.ravel(), starts), (chosen.size, u.size))

    def laplacian_weights(self, factor: float) -> Array:
        """The weights of the edges along the three axes of the kernels."""
        return np.concatenate([np.zeros(3 - self.ndim), factor / self.spacing**2])

    def along(self, field: Array, matrices: Sequence[Any]) -> Array:
        """Apply a CSR matrix, or None, along each of the last axes; first those that shrink."""
        first = field.ndim - len(matrices)
        jobs = [(first + k, matrix) for k, matrix in enumerate(matrices) if matrix is not None]
        # The last axis is the slowest, so it gets the smaller array.
        grows = any(matrix.shape[0] > matrix.shape[1] for _, matrix in jobs)
        for axis, matrix in reversed(jobs) if grows else jobs:
            before, after = field.shape[:axis], field.shape[axis + 1 :]
            source = np.ascontiguousarray(field).reshape(math.prod(before), field.shape[axis], -1)
            field = np.empty((*before, matrix.shape[0], *after), field.dtype)
            target = field.reshape(len(source), matrix.shape[0], -1)
            multigrid.along(
                matrix.indptr, matrix.indices, matrix.data, source, target, self.threads
            )
        return field

    def interpolation_to(self, other: Grid) -> list[Any]:
        """The matrices that interpolate linearly from these nodes to another grid's."""
        matrices = []
        for n, m in zip(self.shape, other.shape, strict=True):
            place = np.linspace(0, n, m + 1)
            left = np.minimum(place.astype(int), n - 1)
            weights = np.column_stack([1 - (place - left), place - left])
            matrices.append(None if n == m else banded(weights, left, n + 1))
        return matrices

    def resample(self, image: Array, other: Grid, blur: float) -> Array:
        """Cell values on another grid, by a Gaussian whose width is `blur` of its cells."""
        matrices = []
        for n, m in zip(self.shape, other.shape, strict=True):
            place, sigma = (np.arange(m) + 0.5) * n / m - 0.5, blur * max(n / m, 1)
            width = min(math.ceil(6 * sigma) + 1, n)
            first = np.clip(np.round(place - (width - 1) / 2).astype(int), 0, n - width)
            weights = np.exp(-0.5 * (((first - place)[:, None] + np.arange(width)) / sigma) ** 2)
            weights /= weights.sum(1, keepdims=True)
            matrices.append(None if n == m else banded(weights, first, n))
        return self.along(image, matrices)

    def blurred(self, values: Array, width: float) -> Array:
        """Rows of flat cell values under a Gaussian of any width. The map is symmetric."""
        waves = np.ix_(*map(np.arange, self.shape))
        phase = sum((np.pi * width * k / n) ** 2 for k, n in zip(waves, self.lengths, strict=True))
        axes = range(1, self.ndim + 1)
        spectrum = fft.dctn(values.reshape(-1, *self.shape), axes=axes) * np.exp(-phase / 2)
        return fft.idctn(spectrum, axes=axes).reshape(values.shape)


def banded(weights: Array, first: Array, columns: int) -> Any:
    """The CSR array whose row i holds ``weights[i]`` from column ``first[i]`` on."""
    rows, width = weights.shape
    places = (first[:, None] + np.arange(width)).astype(np.intc).ravel()
    starts = np.arange(rows + 1, dtype=np.intc) * np.intc(width)
    matrix = sparse.csr_array((weights.astype(float).ravel(), places, starts), (rows, columns))
    matrix.eliminate_zeros()
    return matrix


def transposed(matrices: Sequence[Any]) -> list[Any]:
    return [None if matrix is None else matrix.T.tocsr() for matrix in matrices]


def as_volume(field: Array) -> Array:
    """A field of shape ``(components, *grid)`` with three grid axes."""
    return field if field.ndim == 4 else field[:, None]
