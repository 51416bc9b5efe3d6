"""The two images at one resolution, and how far apart they are under a displacement."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._core import warp
from ...result import Array
from .grid import Grid
from .spline import LONG_AXIS, Spline

LEAST_OVERLAP = 0.15
"""The share of their overlap without which two images count as moved apart."""
_BLUR = 0.6  # of a coarse cell
_SHADING = 0.05  # of the longest side; a difference that is smoother than this may be shading
_UNSHADED = 0.3  # it is taken for shading if it leaves less than this share of the distance


class Mismatch(NamedTuple):
    value: float
    """The sum over the cells."""
    forces: Array
    """Its derivative by each cell's displacement."""
    blocks: Array
    """The upper triangle of each cell's Gauss-Newton matrix."""


class Pair:
    """Half the squared difference of features: intensities, or normalised gradients n as ``n n'``.

    For unit vectors, ``|n n' - m m'|^2 / 2 = 1 - (n'm)^2``: the distance of Haber and Modersitzki.
    """

    def __init__(
        self, reference: Array, grid: Grid, moving: Array, moving_grid: Grid, kind: str, order: int
    ) -> None:
        self.reference, self.grid = reference, grid
        self.moving, self.moving_grid = moving, moving_grid
        self.kind, self.order, self.is_filtered = kind, order, kind == "ngf"
        if kind == "ssd":
            self.target, self.spline = reference.reshape(1, -1), Spline(moving[None], order)
        else:
            self._slopes = _slopes(reference, grid)
            self.target = _orientations(self._slopes).reshape(-1, grid.size)
            self.spline = Spline(_orientations(_slopes(moving, moving_grid)), order)
        self.weights = np.ones(grid.size, np.float32)
        self.ignores_shading, self._reweighings = False, 0

    def coarser(self, grid: Grid) -> Pair:
        cells = np.round(self.moving_grid.lengths / grid.spacing).astype(int)
        moving_grid = self.moving_grid.reshaped(np.maximum(cells, 2).tolist())
        reference = self.grid.resample(self.reference, grid, _BLUR)
        moving = self.moving_grid.resample(self.moving, moving_grid, _BLUR)
        pair = Pair(reference, grid, moving, moving_grid, self.kind, self.order)
        pair.is_filtered = True
        return pair

    def weights_at(self, u: Array) -> Array:
        """How much each cell counts: 1 well inside the moving image, and 0 outside it."""
        points = self.grid.centres_in(self.moving_grid, u)
        weights = np.ones(self.grid.size, np.float32)
        for axis, (along, length) in enumerate(zip(points, self.moving_grid.shape, strict=True)):
            # Filters and splines guess at what lies beyond an edge, so the pixels there count less.
            margin = (1.5 if self.is_filtered else 1.0) if length >= LONG_AXIS else 0.0
            near = np.flatnonzero((along < margin) | (along > length - 1 - margin))
            depth = np.minimum(along[near], length - 1 - along[near])
            weights[near] *= np.maximum(depth - margin + 1, 0)
            if self.is_filtered and self.grid.shape[axis] >= LONG_AXIS:
                np.moveaxis(weights.reshape(self.grid.shape), axis, 0)[[0, -1]] = 0
        return weights

    def anchor(self, u: Array) -> None:
        """Fix, for displacements near u, which cells count and how the edges are turned."""
        self.weights, self._reweighings = self.weights_at(u), 0
        if self.kind == "ngf":
            points = self.grid.centres_in(self.moving_grid, u)
            turned = _pushed_forward(self._slopes, points, self.grid, self.moving_grid)
            self.target = _orientations(turned).reshape(-1, self.grid.size)

    def reweigh(self, u: Array) -> bool:
        """Count the cells as they lie at u, and return whether that changes any.

        A cell may be drawn in while it does not count and pushed out while it does. So that this
        ends, the weights soon can only fall.
        """
        before, self.weights = self.weights, self.weights_at(u)
        self._reweighings += 1
        if self._reweighings > 2:
            np.minimum(self.weights, before, out=self.weights)
        return not np.array_equal(before, self.weights)

    def overlap(self, u: Array) -> float:
        """How many cells would count at u."""
        return float(self.weights_at(u).sum(dtype=float))

    def mismatch(self, u: Array) -> Mismatch:
        if not self.ignores_shading:
            return self._mismatch(u, self.target)
        residual = self.features_at(u) - self.target
        shading = self.smooth_part(residual)
        value = float(np.vdot(self.weights * residual, residual - shading)) / 2
        return self._mismatch(u, self.target + shading)._replace(value=value)

    def _mismatch(self, u: Array, target: Array) -> Mismatch:
        points = self.grid.centres_in(self.moving_grid, u)
        spline, per_length = self.spline, 1 / self.moving_grid.spacing
        value, forces, blocks = warp.mismatch(
            spline.coefficients,
            spline.order,
            points,
            per_length,
            target,
            self.weights,
            self.grid.threads,
        )
        # Along a short axis the slopes vanish at the edges, and a step would leap out of the image.
        # Thirion's damping by the squared residual keeps it within a pixel.
        for axis in np.flatnonzero(np.array(self.moving_grid.shape) < LONG_AXIS):
            blocks[self.grid.diagonal[axis]] += 2 * value / self.grid.size * per_length[axis] ** 2
        return Mismatch(value, forces, blocks)

    def smooth_part(self, features: Array) -> Array:
        """What changes over the cells that count as slowly as shading does."""
        return self.grid.blurred(self.weights * features, _SHADING * self.grid.lengths.max())

    def look_for_shading(self, u: Array) -> None:
        """Ignore the smooth part of the difference, if at u that is most of it."""
        if self.kind == "ssd":
            whole, self.ignores_shading = self._mismatch(u, self.target).value, True
            self.ignores_shading = self.mismatch(u).value < _UNSHADED * whole

    def features_at(self, u: Array) -> Array:
        """The moving image's features at the displaced centres."""
        return self.spline(self.grid.centres_in(self.moving_grid, u), self.grid.threads)

    def variance(self) -> float:
        """The spread of the features, which sets the scale of the distance."""
        return float(self.target.var(axis=1).sum())


def _slopes(image: Array, grid: Grid) -> Array:
    """The gradient over its mean length, which thereby counts as half an edge."""
    smooth = ndimage.gaussian_filter(image, 0.7 * grid.spacing.min() / grid.spacing, mode="nearest")
    slopes = np.array(np.gradient(smooth, *grid.spacing))
    return slopes / (np.sqrt(np.sum(slopes**2, 0)).mean() + 1e-9)


def _orientations(slopes: Array) -> Array:
    """The distinct entries of ``n n'`` for ``n = g / sqrt(|g|^2 + 1)``, scaled to keep its norm."""
    unit = slopes / np.sqrt(np.sum(slopes**2, 0) + 1)
    pairs = itertools.combinations_with_replacement(range(len(unit)), 2)
    products = np.array([unit[a] * unit[b] * (1 if a == b else 2**0.5) for a, b in pairs])
    return ndimage.gaussian_filter(products, (0, *[0.7] * len(unit)), mode="nearest")


def _pushed_forward(slopes: Array, points: Array, grid: Grid, moving_grid: Grid) -> Array:
    """Gradients turned as the map to `points` turns the surfaces they are normal to."""
    places = points.reshape(slopes.shape) * grid.column(moving_grid.spacing)
    edges = np.gradient(places, *grid.spacing, axis=range(1, grid.ndim + 1))
    if grid.ndim == 2:
        normals = [np.array([edges[1][1], -edges[1][0]]), np.array([-edges[0][1], edges[0][0]])]
    else:
        normals = [np.cross(edges[a - 2], edges[a - 1], axis=0) for a in range(3)]
    turned = sum(slope * normal for slope, normal in zip(slopes, normals, strict=True))
    return turned * np.sqrt(np.sum(slopes**2, 0) / (np.sum(turned**2, 0) + 1e-300))
