"""Local correlation: what a gain and an offset for each small window leave unexplained."""

from __future__ import annotations

import numpy as np

from ...._core.local_fit import WindowRegression
from ....result import Array
from ..grid import CellGrid
from ..pyramid import ImagePair
from .base import ImageDistance, PixelComparison

_RADIUS = {2: 5, 3: 2}  # pixels, by the number of axes: some 120 values for the two unknowns
_FLAT = 0.1  # of the usual variance in a window; below, the variance is likely that of noise


def _windows(grid: CellGrid, radius: float) -> WindowRegression:
    """Windows that reach so many of the shortest pixels, and at least one along each axis."""
    radii = np.maximum(np.round(radius * grid.spacing.min() / grid.spacing), 1).astype(int).tolist()
    if grid.ndim == 3:
        return WindowRegression(grid.shape, radii, grid.threads)
    return WindowRegression(
        (grid.shape[0], 1, grid.shape[1]), (radii[0], 0, radii[1]), grid.threads
    )


class LocalCorrelation(ImageDistance):
    """``(1 - c^2) / 2``, for the correlation c in the window around each pixel.

    A window that is nearly flat in the reference counts less. One that is nearly flat in the moving
    image takes the gain of the others, so that a perfect match is still a minimum.
    """

    name = "lncc"
    smoothing = 0.8  # flat windows of noise count as unexplained, but pull at nothing

    def __init__(self, pair: ImagePair, u: Array, radius: float | None = None) -> None:
        self._windows = _windows(pair.grid, radius or _RADIUS[pair.grid.ndim])
        super().__init__(pair, u)

    def anchor(self, u: Array) -> None:
        super().anchor(u)
        values = self.pair.sample(self.spline, u)[0]
        mean, variance = self._moments(values)
        per_weight, target_mean, _, worth = self._known
        products = self._windows.sums(self.weights * values * self.target[0])
        covariance = float(worth @ (products * per_weight - mean * target_mean))
        self._ridge, self._gain = (
            self._flat(variance),
            covariance / (float(worth @ variance) + 1e-12),
        )

    def weigh(self, weights: Array) -> None:
        super().weigh(weights)
        self._known = np.empty((4, self.grid.size))
        per_weight, mean, variance, worth = self._known
        np.divide(1, self._windows.sums(weights.astype(float)) + 1e-30, out=per_weight)
        mean[:], variance[:] = self._moments(self.target[0])
        np.divide(weights, variance + self._flat(variance), out=worth)
        self.chance = float(worth @ variance) / 2

    def _moments(self, values: Array) -> tuple[Array, Array]:
        """The mean and the variance in each window."""
        weighted = self.weights * values
        mean = self._windows.sums(weighted)
        weighted *= values
        variance = self._windows.sums(weighted)
        mean *= self._known[0]
        variance *= self._known[0]
        variance -= np.square(mean, out=weighted)
        return mean, np.maximum(variance, 0, out=variance)

    def _flat(self, variance: Array) -> float:
        """The variance of a window that is nearly flat.

        These means heed neither a blank background, however wide, nor a few hot pixels.
        """
        deviation = np.sqrt(variance[::3])
        weights = self.weights[::3]
        usual = (float(deviation @ weights) / (float(np.sqrt(deviation) @ weights) + 1e-12)) ** 2
        return _FLAT * usual**2 + 1e-6

    def compare(self, features: Array) -> PixelComparison:
        value, residuals, curvatures = self._windows.fit(
            features[0], self.target[0], self.weights, self._known, self._ridge, self._gain
        )
        return PixelComparison(value, residuals[None], curvatures)

    def residual(self, u: Array) -> float:
        """Half the sum of squares that the lines leave, with every window counted alike."""
        known = np.vstack([self._known[:3], self.weights])
        pixels = self.pair.sample(self.spline, u)[0], self.target[0], self.weights
        return float(self._windows.fit(*pixels, known, self._ridge, self._gain)[0])
