"""Whether a minimum is also a match."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...result import Array
from .distances import LocalCorrelation, MutualInformation
from .edges import edge_significance
from .pyramid import LEAST_OVERLAP, ImagePair, finest_within

_SIDE = {2: 120, 3: 40}  # pixels of the images that are judged
_KEPT = 0.85  # of the start's information: two measures never have quite the same optimum
_LUCK = 3.0  # over the root of the number of pixels: the nats that so few share by chance
_BEYOND_FIT = 7.0  # deviations; a search and a fit line up the edges of unlike scenes nearly so
_PER_ODDS = 1.25  # deviations for the odds of the values, since a blurred PET has few edges
_IN_PLACE = 3.0  # pixels, on average; so short a move has few maps to pick from


def objection(
    pairs: Sequence[ImagePair], u: Array, starts: Sequence[Array], optimised: str
) -> str | None:
    """Why u is no success, if it is none. The distance that was `optimised` is not the judge."""
    pair = finest_within(pairs, _SIDE[pairs[0].grid.ndim])
    measure = (LocalCorrelation if optimised == "mi" else MutualInformation)(pair, u)
    weights = measure.weights
    if measure.count <= LEAST_OVERLAP * pair.overlap(starts[-1]) + 1:  # where nothing pulls
        return "The map moves the images apart; raise alpha, or change prealign or distance."
    for start in starts:
        measure.weigh(np.minimum(weights, pair.weights_at(start)))
        before, after = (-math.log(max(measure.unexplained(v), 1e-2)) / 2 for v in (start, u))
        if after < _KEPT * before - _LUCK / math.sqrt(measure.count + 1):
            return (
                f'By "{measure.name}", which was not optimised, the images match worse than at the '
                "start; raise alpha, or change distance or transform."
            )
    if not _shows_one_scene(pairs, pair, u):
        return (
            "The images match no better than unrelated ones would; check that they overlap, or "
            "start from a closer initial map."
        )
    return None


def _shows_one_scene(pairs: Sequence[ImagePair], judged: ImagePair, u: Array) -> bool:
    """Whether the values and, at some resolution, the edges together agree beyond chance.

    Images that are blank, or too small to tell maps apart, contradict nothing.
    """
    if not (pairs[-1].is_telling and all(scale.deviation for scale in judged.scales)):
        return True
    information = MutualInformation(judged, u)
    # Some corners of any two images have related values.
    is_wide = information.count > judged.overlap(0 * u) / 2
    lacking = _BEYOND_FIT - is_wide * _PER_ODDS * (1 / max(information.unexplained(u), 1e-2) - 1)
    is_in_place = bool(np.linalg.norm(u, axis=0).mean() < _IN_PLACE)
    return lacking < 0 or any(
        edge_significance(pair, u, is_in_place=is_in_place) > lacking for pair in pairs
    )
