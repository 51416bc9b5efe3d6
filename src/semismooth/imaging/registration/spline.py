"""Interpolation of images."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..._core import warp
from ...result import Array


class Spline:
    """The linear or cubic interpolant of ``(channels, *grid)``, constant beyond the edges."""

    def __init__(self, image: Array, order: int) -> None:
        self.order = order
        for axis in range(1, image.ndim if order == 3 else 0):
            image = ndimage.spline_filter1d(image, 3, axis, np.float64, "mirror")
        padded = np.pad(image, [(0, 0)] + [(1, 2)] * (image.ndim - 1), "reflect")
        self.coefficients = np.ascontiguousarray(padded, float)

    def __call__(self, points: Array, threads: int) -> Array:
        """The values ``(channels, count)`` at fractional indices ``(ndim, count)``."""
        return warp.sample(self.coefficients, self.order, np.ascontiguousarray(points), threads)
