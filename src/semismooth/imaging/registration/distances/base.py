"""What every distance has: the pixels that count, and the chain rule."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from ....result import Array
from ....smooth.objective import lazy
from ..pyramid import ImagePair
from ..spline import ImageSpline

NOISE = 0.75
"""The share of the detail from which the rest hardly places anything."""
_FREE_REWEIGHINGS = 2
_STRIDE = 0.25  # of the moving image along each axis, and at least a pixel
_HOPELESS = 0.9  # the share unexplained from which nothing counts as explained


class PixelComparison(NamedTuple):
    value: float
    """The sum over the pixels."""
    residuals: Array
    """Its derivative by the moving image's features, ``(channels, pixels)``."""
    curvatures: Array
    """For each pixel, a positive stand-in for the second derivative, in float32."""


class ImageMismatch:
    """A distance at one displacement. Its derivatives are computed when first asked for."""

    def __init__(self, value: float, gather: Callable[[], tuple[Array, Array]]) -> None:
        self.value, self._gather = value, gather

    @lazy
    def _derivatives(self) -> tuple[Array, Array]:
        return vars(self).pop("_gather")()  # and let go of the pixels' arrays

    @property
    def forces(self) -> Array:
        """The gradient by the displacement."""
        return self._derivatives[0]

    @property
    def blocks(self) -> Array:
        """The upper triangle of the Gauss-Newton matrix of each cell of the mesh."""
        return self._derivatives[1]


class ImageDistance(abc.ABC):
    """A sum over the reference's pixels. It is 0 for a perfect match, and `chance` for none."""

    name: ClassVar[str]
    smoothing: ClassVar[float] = 1.0
    """How much alpha it needs beside the squared differences, for the same share unexplained."""
    most_odds: ClassVar[float] = math.inf
    """Of unexplained to explained, beyond which alpha grows no more."""
    is_filtered: ClassVar[bool] = False
    """Whether its features come from a filter, which blurs them and guesses near the edges."""
    is_plain: ClassVar[bool] = False
    """Whether it is plain least squares, whose Gauss-Newton matrix needs no correction."""
    unit = 1.0
    """The value in the user's units, over the value here."""
    chance: float
    """The value for unrelated images, with the present weights."""

    def __init__(self, pair: ImagePair, u: Array) -> None:
        self.pair, self.grid = pair, pair.grid
        self.target = pair.reference.values.reshape(1, -1)
        self.anchor(u)

    @property
    def spline(self) -> ImageSpline:
        """Of the moving image's features."""
        return self.pair.spline

    @abc.abstractmethod
    def compare(self, features: Array) -> PixelComparison:
        """The distance for these features of the displaced pixels, which it may overwrite."""

    def anchor(self, u: Array) -> None:
        """Fix what displacements near u have in common, such as which pixels count."""
        self._reweighings = 0
        self.weigh(self.weights_at(u))

    def weights_at(self, u: Array) -> Array:
        """How much each pixel would count at u."""
        return self.pair.weights_at(u, is_filtered=self.is_filtered)

    def weigh(self, weights: Array) -> None:
        """Count the pixels with these weights. A subclass sets `chance` here."""
        self.weights, self.count = weights, float(weights.sum(dtype=float))
        self._last: tuple[Array, ImageMismatch] | None = None

    def reweigh(self, u: Array) -> bool:
        """Count the pixels as they lie at u, and return whether that changes any.

        A pixel may be drawn in while it does not count and pushed out while it does. So that this
        ends, the weights soon can only fall.
        """
        weights = self.weights_at(u)
        self._reweighings += 1
        if self._reweighings > _FREE_REWEIGHINGS:
            np.minimum(weights, self.weights, out=weights)
        if is_changed := not np.array_equal(weights, self.weights):
            self.weigh(weights)
        return is_changed

    def mismatch(self, u: Array) -> ImageMismatch:
        if self._last is not None and np.array_equal(self._last[0], u):
            return self._last[1]
        self._last = None
        displaced, grid = self.pair.displaced(u), self.pair.moving.grid
        features, slopes = displaced.sample(self.spline.coefficients, self.spline.order)
        value, residuals, curvatures = self.compare(features)

        def gather() -> tuple[Array, Array]:
            forces, blocks = displaced.gather(slopes, residuals, curvatures)
            # Where the slopes are weak, a step would leap out of the image. Thirion's damping by
            # the squared residual keeps it within a stride.
            strides = np.maximum(_STRIDE * grid.lengths, grid.spacing)
            for k, stride in zip(grid.diagonal, strides.tolist(), strict=True):
                blocks[k] += 2 * value / blocks.shape[1] / stride**2
            return forces, blocks

        self._last = u, ImageMismatch(max(value, 0.0), gather)
        return self._last[1]

    def unexplained(self, u: Array) -> float:
        """The distance at u as a share of chance."""
        return self.mismatch(u).value / self.chance if self.chance > 0 else 1.0

    def odds(self, u: Array) -> float:
        """Of unexplained to explained: only the edges that both images have are signal."""
        share = self.unexplained(u)
        return share / (1 - min(share, _HOPELESS))

    def sees_noise(self, u: Array) -> bool:
        """Whether most of the detail that it compares is in one image alone."""
        return self.unexplained(u) > NOISE

    def reported(self, u: Array) -> float:
        """The value that the result states."""
        return self.mismatch(u).value
