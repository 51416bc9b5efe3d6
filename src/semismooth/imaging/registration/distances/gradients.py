"""Normalised gradient fields (Haber and Modersitzki)."""

from __future__ import annotations

import itertools

import numpy as np

from ....result import Array
from ....smooth.objective import lazy
from ..grid import CellGrid
from ..pyramid import GriddedImage, ImagePair
from ..spline import ImageSpline
from .squares import SquaredFeatures

_BLUR = 0.7  # pixels; of the image before it is differentiated, and of the products after


class GradientFields(SquaredFeatures):
    """The features are ``n n'`` for the normalised gradient n.

    For unit vectors, ``|n n' - m m'|^2 / 2 = 1 - (n'm)^2``.
    """

    name = "ngf"
    is_filtered = True

    def __init__(self, pair: ImagePair, u: Array) -> None:
        self._slopes = _slopes(pair.reference)
        super().__init__(pair, u)

    @lazy
    def spline(self) -> ImageSpline:  # type: ignore[override]
        moving = self.pair.moving
        return ImageSpline(_orientations(_slopes(moving), moving.grid), self.pair.order)

    def anchor(self, u: Array) -> None:
        """Also turn the reference's edges as u turns them."""
        points = self.pair.displaced(u).points()
        turned = _pushed_forward(self._slopes, points, self.grid, self.pair.moving.grid)
        self.target = _orientations(turned, self.grid).reshape(-1, self.grid.size)
        super().anchor(u)

    def weigh(self, weights: Array) -> None:
        super().weigh(weights)
        if not self.is_fitted:
            self.chance *= 2  # both images add their spread


class FittedFields(GradientFields):
    """For affine maps. Without a gain, it pays to zoom into a blank part of an unlike image."""

    is_fitted = True


class ReferenceEdgeFields(GradientFields):
    """Counts each pixel by the strength of the reference's edges around it.

    Else it pays to shrink what only the moving image shows, such as a hot spot or a scalp.
    """

    smoothing = 0.6  # the pixels that count are fewer
    most_odds = 2.0  # the rest is grain, such as a section's own cells, whose pulls cancel

    @lazy
    def _strength(self) -> Array:
        squares = np.sum(self._slopes**2, 0)
        return self.grid.blurred(squares / (squares + 1), np.ones(self.grid.ndim)).ravel()

    def weights_at(self, u: Array) -> Array:
        weights = super().weights_at(u)
        weights *= self._strength
        return weights


def _slopes(image: GriddedImage) -> Array:
    """The gradient over its mean length, which thereby counts as half an edge."""
    spacing = image.grid.spacing
    smooth = image.grid.blurred(image.values.astype(np.float32), _BLUR * spacing.min() / spacing)
    slopes = np.array(np.gradient(smooth, *spacing.tolist()))
    return slopes / (float(np.average(np.sqrt(np.sum(slopes**2, 0)), weights=image.known)) + 1e-9)


def _orientations(slopes: Array, grid: CellGrid) -> Array:
    """The distinct entries of ``n n'`` for ``n = g / sqrt(|g|^2 + 1)``, scaled to keep its norm."""
    unit = slopes / np.sqrt(np.sum(slopes**2, 0) + 1)
    pairs = itertools.combinations_with_replacement(range(len(unit)), 2)
    products = np.array([unit[a] * unit[b] * (1 if a == b else 2**0.5) for a, b in pairs])
    return grid.blurred(products, np.full(grid.ndim, _BLUR)).astype(float)


def _pushed_forward(slopes: Array, points: Array, grid: CellGrid, moving_grid: CellGrid) -> Array:
    """Gradients turned as the map to `points` turns the surfaces they are normal to."""
    places = points.reshape(slopes.shape) * grid.column(moving_grid.spacing)
    edges = np.gradient(places, *grid.spacing, axis=range(1, grid.ndim + 1))
    if grid.ndim == 2:
        normals = [np.array([edges[1][1], -edges[1][0]]), np.array([-edges[0][1], edges[0][0]])]
    else:
        normals = [np.cross(edges[a - 2], edges[a - 1], axis=0) for a in range(3)]
    turned = sum(slope * normal for slope, normal in zip(slopes, normals, strict=True))
    return turned * np.sqrt(np.sum(slopes**2, 0) / (np.sum(turned**2, 0) + 1e-300))
