"""Which distance suits two images, told from how they compare under the map found so far."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...result import Array
from .distances import (
    DISTANCES,
    FittedFields,
    FittedSquares,
    GradientFields,
    ImageDistance,
    LocalCorrelation,
    ReferenceEdgeFields,
    SquaredDifferences,
)
from .edges import edge_agreement
from .pyramid import ImagePair, finest_within

_SIDE = {2: 90, 3: 36}  # pixels; at this size the blur has taken out the noise, not the shapes
_FEWEST = 64  # pixels; fewer cannot tell, nor fill the windows of a local distance
_SHADING_REACH = 0.1, 3, 16  # of a window in which shading is even: of a side, and in pixels
# Like images that are still a few pixels apart pass these two; two contrasts or stains do not.
_SAME_SENSE = 0.65
_LIKE = 0.17  # of the variance, once shading is taken out
# Squared differences are best where only noise is left, and are misled by anything else. Each of
# these is negligible below a share of what is left, or else of the whole variance.
_SHADING = 0.2, 0.0015
_STRUCTURE = 0.12, 0.004
_AUTOMATIC: dict[str, type[ImageDistance]] = {"ssd": FittedSquares, "ngf": ReferenceEdgeFields}
_REASONS = {
    "ssd": "the values agree, once their gain and offset are matched",
    "lncc": "the values agree locally, up to gain and shading",
    "ngf": "the values differ in kind",
}


class ValueRelation(NamedTuple):
    is_even: bool
    """Whether one positive gain does about as well as one that varies slowly."""
    is_like: bool
    """Whether such a gain explains most, and the edges rise to the same side."""


def value_relation(pair: ImagePair, u: Array) -> ValueRelation:
    whole = FittedSquares(pair, u)
    left = whole.unexplained(u)
    share, least, most = _SHADING_REACH
    reach = min(max(share * pair.size ** (1 / pair.grid.ndim), least), most)
    unshaded = LocalCorrelation(pair, u, reach).residual(u) / (whole.chance or 1.0)
    return ValueRelation(
        whole.gain > 0 and left - unshaded <= max(_SHADING[0] * left, _SHADING[1]),
        unshaded <= _LIKE and edge_agreement(pair, u).sense >= _SAME_SENSE,
    )


def _leaves_noise(squares: FittedSquares, u: Array, negligible: float) -> bool:
    """Whether the residuals of neighbouring pixels are unrelated."""
    left, grid = squares.unexplained(u), squares.grid
    residuals = squares.differences(squares.pair.sample(squares.spline, u))[0]
    residuals *= np.sqrt(squares.weights)
    apart = 1 + squares.pair.is_blurred  # a blur joins the next pixel, but not the one after
    lag = apart * int(np.prod(grid.shape[grid.spacing.argmin() + 1 :]))
    structure = float(residuals[lag:] @ residuals[:-lag]) / (2 * squares.chance or 1.0)
    return structure <= max(_STRUCTURE[0] * left, negligible)


class DistanceChoice:
    """The distance for each level: the one named, or for "auto" the one that suits.

    With `is_free`, the levels that only give a start need not use the squared differences named.
    `earlier` is the name that "auto" came to in a solve that this one goes on from.
    """

    def __init__(
        self, name: str, pairs: Sequence[ImagePair], *, is_free: bool, earlier: str | None = None
    ) -> None:
        self.sample = finest_within(pairs, _SIDE[pairs[0].grid.ndim])
        self._named = DISTANCES.get(name)
        if name == "auto" and earlier is not None:
            self._named = _AUTOMATIC.get(earlier, DISTANCES[earlier])
        self._is_free = is_free and self._named is SquaredDifferences
        self._relation: ValueRelation | None = None
        self._fitted_to = 0.0

    @property
    def is_automatic(self) -> bool:
        return self._named is None

    def distance(
        self, pair: ImagePair, u: Array, *, is_final: bool, is_affine: bool = False
    ) -> ImageDistance:
        if self._named is not None and (is_final or not self._is_free):
            is_fitted = is_affine and issubclass(self._named, GradientFields)
            return (FittedFields if is_fitted else self._named)(pair, u)
        if pair.size < _FEWEST:
            return FittedSquares(pair, u)
        # It is told anew on each level up to the sample: misalignment hides least on a coarse one.
        if self._relation is None or self._fitted_to <= self.sample.size:
            self._relation = value_relation(min(pair, self.sample, key=lambda p: p.size), u)
        self._fitted_to = 0 if is_affine else pair.size
        if self._relation.is_even:
            squares = FittedSquares(pair, u)
            if _leaves_noise(squares, u, _STRUCTURE[1] * (pair.size >= self.sample.size)):
                return squares
        fields = FittedFields if is_affine else ReferenceEdgeFields
        return (LocalCorrelation if self._relation.is_like else fields)(pair, u)

    def for_subpixels(self, chosen: ImageDistance, u: Array) -> ImageDistance:
        """The same distance, on smoothed images if their values agree but their detail is noise.

        Interpolation averages noise most between the pixels, which would draw a linear map there.
        """
        is_even = self.is_automatic and self._relation is not None and self._relation.is_even
        if is_even and chosen.pair.is_telling and chosen.sees_noise(u):
            return type(chosen)(chosen.pair.smoothed(), u)
        return chosen

    def note(self, chosen: ImageDistance) -> list[str]:
        """What was chosen, and why."""
        return (
            [f'Chose distance="{chosen.name}": {_REASONS[chosen.name]}.']
            if self.is_automatic
            else []
        )
