"""The regulariser's weight: the user's, or one that follows how well the images agree."""

from __future__ import annotations

import math

from ...result import Array
from .distances import ImageDistance
from .grid import CellGrid
from .regularizers import REGULARIZERS, DiffusionRegularizer

# These suit the pairs of the benchmarks registration_pictures and registration_pairs.
_PER_ODDS = 2.5
_LEAST = 0.003  # for images that match exactly
_TRUSTED = 0.1  # the relative alpha below which the images agree well
_MOST_BOOST = 8


class AlphaRule:
    """Alpha is a pixel's distance by chance, times the odds of unexplained to explained.

    As in a Bayesian model, the less the images can be made to agree, the less they are trusted.
    """

    def __init__(self, regularizer: str, given: float | None, finest: CellGrid) -> None:
        self.given, self._name, self._boost, self._relative = given, regularizer, 1.0, math.inf
        length = math.prod(finest.lengths) ** (1 / finest.ndim) / 10
        self._factors = {"diffusion": 1.0, "elastic": 0.7, "curvature": length**2}

    def adapt(self, distance: ImageDistance, u: Array) -> None:
        """Follow the mismatch at u."""
        self._unit = distance.unit
        if self.given is None:
            self._variance = 2 * distance.chance / (distance.count or 1.0) or 1.0
            odds = min(distance.odds(u), distance.most_odds)
            self._relative = max(distance.smoothing * _PER_ODDS * odds, _LEAST)

    @property
    def can_stiffen(self) -> bool:
        return self.given is None and self._boost < _MOST_BOOST and self._boost * self._relative < 1

    def stiffen(self) -> None:
        """Double the default, since a solve has crushed cells to hide what does not match."""
        self._boost *= 2

    def regularizer(self, mesh: CellGrid, *, is_between: bool) -> DiffusionRegularizer:
        """The regulariser on a mesh; those between the coarsest and the finest only give a start.

        First derivatives let the map slide along edges, and on a fine grid the noise keeps it from
        finding its way back. So if the images agree well, the start comes from curvature.
        """
        if self.given is not None:
            return REGULARIZERS[self._name](mesh, self.given / self._unit)
        relative = self._boost * self._relative
        name = "curvature" if is_between and relative < _TRUSTED else self._name
        return REGULARIZERS[name](mesh, self._factors[name] * self._variance * relative)
