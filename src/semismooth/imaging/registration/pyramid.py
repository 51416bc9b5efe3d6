"""The two images, at their own resolution and at coarser ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..._core.overlay import DisplacedPixels
from ...result import Array
from ...smooth.objective import lazy
from .grid import CellGrid
from .spline import LONG_AXIS, ImageSpline

LEAST_OVERLAP = 0.15
"""The share of their overlap without which two images count as moved apart."""
_TELLING = {2: 550, 3: 1700}  # pixels, by the number of axes
_COARSEST = 12  # pixels along an axis
_THINNEST = 6  # the same across the known part of an image
_WIDE_AXIS = 8  # pixels, which can spare more of the outermost ones
_BLUR = 0.6  # of a coarse pixel
_SMOOTH = 1.0  # pixels; leaves under a hundredth of the finest ripple
_STEP = 2.0**-18  # of the deviation; finer than the levels of a 16-bit image
_GAP = 2  # pixels; a wider hole has a rim
_RIM_POWER = 24  # leaves the pixels on a straight rim a hundredth of their weight


@dataclass(frozen=True)
class GriddedImage:
    """An image on its grid. Its missing pixels hold a smooth continuation of the others."""

    values: Array
    grid: CellGrid
    known: Array | None = None
    """The share of each pixel that is not missing, unless that is all of it."""

    @classmethod
    def filled(cls, values: Array, grid: CellGrid, known: Array | None) -> GriddedImage:
        """With what is missing taken from the coarser grids, on which the holes close."""
        if known is None:
            return cls(values, grid)
        sums = known * values
        guess = sums.sum() / known.sum()
        if (coarse := grid.coarser(1)) is not None:
            guess = coarse.resample(cls(values, grid, known).on(coarse).values, grid, _BLUR)
        # A pixel with a mere trace of data leans on its surroundings.
        lean = np.maximum(1e-3 - known, 0)
        return cls((sums + lean * guess) / (known + lean), grid, known)

    def on(self, grid: CellGrid) -> GriddedImage:
        """Blurred onto a coarser grid, from the known pixels alone."""
        if self.known is None:
            return GriddedImage(self.grid.resample(self.values, grid, _BLUR), grid)
        weights = self.known + 1e-9  # so that the inside of a large hole keeps its filling
        sums, known = (self.grid.resample(a, grid, _BLUR) for a in (weights * self.values, weights))
        return GriddedImage(sums / known, grid, known)

    @property
    def count(self) -> float:
        """How many pixels are known."""
        return self.grid.size if self.known is None else float(self.known.sum())

    @lazy
    def reliability(self) -> Array | None:
        """How much each pixel counts. Near a hole's rim, filters and splines see its filling.

        Scattered gaps are filled well, and make no rim.
        """
        if self.known is None:
            return None
        closed = ndimage.grey_closing(self.known, _GAP + 1, mode="nearest")
        near = self.grid.blurred(closed, np.full(self.grid.ndim, _BLUR))
        usual = np.median(near[self.known >= self.known.max() / 2])
        return np.minimum(near / usual, 1) ** _RIM_POWER * self.known / self.known.max()

    @property
    def thickness(self) -> Array:
        """The mean length of the known part along each axis."""
        if self.known is None:
            return self.grid.lengths
        shadows = [self.known.max(axis).sum() for axis in range(self.grid.ndim)]
        return self.count / np.array(shadows) * self.grid.spacing


@dataclass(frozen=True)
class ValueScale:
    """The mean and the deviation that were taken out of an image's values."""

    mean: float
    deviation: float

    def restored(self, values: Array) -> Array:
        return self.mean + self.deviation * values


def _standardized(
    image: Array, missing: Array | None, grid: CellGrid
) -> tuple[GriddedImage, ValueScale]:
    """The image with the mean 0 and the deviation 1, or all zeros if it is blank."""
    values = np.array(image, float, order="C")
    data = values if missing is None else values[~missing]
    low, span = float(data.min()), float(np.ptp(data))
    data = (data - low) / (span or 1.0)  # whose squares neither overflow nor vanish
    scale = ValueScale(low + span * float(data.mean()), span * float(data.std()))
    if missing is not None:
        values[missing] = scale.mean
    values -= scale.mean
    values /= scale.deviation or 1.0
    return GriddedImage.filled(values, grid, None if missing is None else 1.0 - missing), scale


class ImagePair:
    """The standardised images at one resolution.

    A displacement u may lie on any mesh that covers the reference's box.
    """

    def __init__(
        self,
        reference: GriddedImage,
        moving: GriddedImage,
        scales: tuple[ValueScale, ValueScale],
        order: int,
        *,
        is_blurred: bool = False,
    ) -> None:
        self.reference, self.moving, self.grid = reference, moving, reference.grid
        self.scales, self.order, self.is_blurred = scales, order, is_blurred

    @classmethod
    def of(
        cls,
        images: Sequence[Array],
        missing: Sequence[Array | None],
        grids: Sequence[CellGrid],
        order: int,
    ) -> ImagePair:
        """From the reference and the moving image as they were given."""
        (reference, ours), (moving, its) = map(_standardized, images, missing, grids)
        return cls(reference, moving, (ours, its), order)

    def rounded(self) -> ImagePair:
        """With values that a gain and an offset of the given ones leave the same to the last bit.

        The iteration can blow a difference in that bit up to a hundredth of a pixel.
        """
        reference, moving = (
            replace(image, values=np.rint(image.values / _STEP) * _STEP)
            for image in (self.reference, self.moving)
        )
        return ImagePair(reference, moving, self.scales, self.order)

    @property
    def size(self) -> float:
        """The most pixels that can overlap."""
        return min(self.reference.count, self.moving.count)

    @property
    def is_telling(self) -> bool:
        """Whether it has enough pixels to tell one affine map from another."""
        return self.size >= _TELLING[self.grid.ndim]

    @lazy
    def spline(self) -> ImageSpline:
        """Of the moving image."""
        return ImageSpline(self.moving.values[None], self.order)

    @lazy
    def _reliability(self) -> ImageSpline | None:
        return (
            None
            if self.moving.reliability is None
            else ImageSpline(self.moving.reliability[None], 1)
        )

    def on(self, grid: CellGrid) -> ImagePair:
        """Both images in pixels of the size that this coarser grid has."""
        cells = np.round(self.moving.grid.lengths / grid.spacing).astype(int)
        moving = self.moving.on(self.moving.grid.reshaped(np.maximum(cells, 2).tolist()))
        return ImagePair(self.reference.on(grid), moving, self.scales, self.order, is_blurred=True)

    def smoothed(self) -> ImagePair:
        """On the same grids, with noise so smooth that interpolation leaves its variance alone."""
        reference, moving = (
            replace(
                a, values=a.grid.blurred(a.values, _SMOOTH * a.grid.spacing.min() / a.grid.spacing)
            )
            for a in (self.reference, self.moving)
        )
        return ImagePair(reference, moving, self.scales, self.order, is_blurred=True)

    def pyramid(self) -> list[ImagePair]:
        """From the coarsest pair to this one. A slab in either image is not thinned out."""
        longest = np.minimum(self.grid.lengths, self.moving.grid.lengths) / _COARSEST
        for image in (self.reference, self.moving):
            longest = np.minimum(longest, image.thickness / _THINNEST)
        pairs = [self]
        while (coarse := pairs[0].grid.coarser(self.grid.lengths / longest - 1e-6)) is not None:
            pairs.insert(0, pairs[0].on(coarse))
        return pairs

    def displaced(self, u: Array) -> DisplacedPixels:
        return DisplacedPixels(u, self.grid, self.moving.grid)

    def sample(self, spline: ImageSpline, u: Array) -> Array:
        """The values ``(channels, pixels)`` at u of a spline on the moving image's grid."""
        return self.displaced(u).sample(spline.coefficients, spline.order)[0]

    def known_at(self, u: Array, *, is_filtered: bool = False) -> Array | float:
        """How far each pixel is known in both images."""
        ours = self.reference.reliability if is_filtered else self.reference.known
        known = 1.0 if ours is None else ours.ravel()
        return known if self._reliability is None else known * self.sample(self._reliability, u)[0]

    def weights_at(self, u: Array, *, is_filtered: bool = False) -> Array:
        """How much each pixel counts: 1 well inside the moving image, and 0 outside it."""
        # Filters and splines guess at what lies beyond an edge, so the pixels there count less.
        is_filtered |= self.is_blurred
        lengths = np.array(self.moving.grid.shape)
        margins = (lengths >= LONG_AXIS) + 0.5 * is_filtered * (lengths >= _WIDE_AXIS)
        weights = self.displaced(u).cover(lengths - 1.0, margins)
        for axis, length in enumerate(self.grid.shape):
            if is_filtered and length >= _WIDE_AXIS:
                weights.reshape(self.grid.shape)[(*[slice(None)] * axis, np.s_[:: length - 1])] = 0
        weights *= self.known_at(u, is_filtered=is_filtered)
        return weights

    def overlap(self, u: Array) -> float:
        """How many pixels would count at u."""
        return float(self.weights_at(u).sum(dtype=float))


def finest_within(pairs: Sequence[ImagePair], side: float) -> ImagePair:
    """The finest pair with no more pixels than a square or cube of this side, or the coarsest."""
    return next((p for p in reversed(pairs) if p.size <= side**p.grid.ndim), pairs[0])
