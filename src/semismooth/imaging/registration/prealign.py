"""The affine start: the given one refined, unless a map from the search is clearly better."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._run import Run
from ...result import Array
from .affine import AffineMap, AffineMisfit, AffinePoint, generators
from .distances import FittedSquares, ImageDistance, LocalCorrelation
from .edges import FIRM, SIGNIFICANT, edge_agreement, edge_significance
from .pyramid import LEAST_OVERLAP, ImagePair
from .search import likely_maps
from .spline import LONG_AXIS

_WINDOW = 2  # pixels each way; a wider one spans several tissues, which no one line relates
_RIVALS = 3
NEARLY_ALL = 0.02
"""The share unexplained below which an affine map may be the whole truth."""
_NEAR = 2.5  # pixels between the corners of two maps whose fits would meet
_CLEARLY = 1.25  # times the evidence; what a map far from the start must show
_LUCK = 2.0  # deviations more, which matter where the evidence is weak
_MOST_LEVELS = 2
_AKIN = 0.6  # the most that one gain may leave unexplained, to be worth a fit
_RELUCTANCE = 0.2  # of the evidence: among equals, the least turn wins
_ROUGH, _FINE = 0.1, 0.01  # pixels; the tolerance of a start, and of one that explains nearly all


class AffineFit(NamedTuple):
    """The map with the matrix ``exp(X) base``; x holds its shift and the coordinates of X."""

    base: Array
    x: Array
    map: AffineMap
    unexplained: float = 1.0

    @classmethod
    def at(cls, start: AffineMap) -> AffineFit:
        return cls(start.matrix, start.shift, start)

    def misfit(self, distance: ImageDistance, kind: str) -> AffineMisfit:
        """The objective that goes on from here, among the maps of this kind or a wider one."""
        ndim = len(self.base)
        x = np.zeros(ndim + len(generators(ndim, kind)))
        x[: self.x.size] = self.x
        return AffineMisfit(distance, kind, self.base, x)

    def refined(self, distance: ImageDistance, kind: str, run: Run) -> AffineFit:
        pair = distance.pair
        distance.anchor(self.map.corners(pair.grid))
        tol = _FINE if self.unexplained < NEARLY_ALL else _ROUGH
        best = self.misfit(distance, kind).minimize(run.inner(tol=tol, max_iter=20)).point
        assert isinstance(best, AffinePoint)
        # Some map fits a corner of any tiny or thin image.
        least = 0.6 if min(pair.moving.grid.shape) < LONG_AXIS else LEAST_OVERLAP
        is_apart = pair.overlap(best.u) < least * distance.count
        return (
            self
            if is_apart
            else AffineFit(self.base, best.x, best.map, distance.unexplained(best.u))
        )

    def evidence(self, pair: ImagePair) -> float:
        return edge_agreement(pair, self.map.corners(pair.grid)).evidence


class Prealignment(NamedTuple):
    fit: AffineFit
    is_searched: bool
    """Whether it comes from the search rather than from the start."""
    finer: Sequence[ImagePair]
    """The pairs that are finer than the one it was fitted to."""


def prealign(pairs: Sequence[ImagePair], start: AffineMap, kind: str, run: Run) -> Prealignment:
    """A rough map of this kind. If the coarsest images hardly tell, finer ones are asked."""
    levels = [pair for pair in pairs if pair.is_telling] or pairs[-1:]
    fits: list[AffineFit] = []
    for level, first in enumerate(levels[:_MOST_LEVELS]):
        judge = levels[min(level + 1, len(levels) - 1)]
        fits = _proposals(first, judge, start, kind, run, first.size / levels[0].size, fits)
        evidence = [fit.evidence(judge) for fit in fits]
        merits = [_merit(e, fit.map, start, first) for e, fit in zip(evidence, fits, strict=True)]
        merits[0] += _LUCK * (not _is_near(fits[0].map, start, first))
        plain, best = fits[0], fits[int(np.argmax(merits))]
        if max(evidence) >= FIRM or best.unexplained < NEARLY_ALL or judge is levels[-1]:
            break
        fits = [best]
    is_searched = not any(_is_near(best.map, other, first) for other in (start, plain.map))
    u = best.map.corners(first.grid)
    # A rough map is too far off to be judged more than two levels finer.
    if is_searched and all(edge_significance(p, u) < SIGNIFICANT for p in levels[: level + 3]):
        best, is_searched = plain, False
    return Prealignment(best, is_searched, levels[level + 1 :])


def _proposals(
    first: ImagePair,
    finer: ImagePair,
    start: AffineMap,
    kind: str,
    run: Run,
    detail: float,
    earlier: Sequence[AffineFit],
) -> list[AffineFit]:
    """The fit from the start, and then those from the `earlier` ones and from a search.

    Local correlation needs only that the images share edges, but may lock on to the next finger.
    Squared differences reach further if the values agree. So both propose maps.
    """
    local = LocalCorrelation(first, start.corners(first.grid), _WINDOW)
    stiff = "translation" if kind == "translation" else "rigid"

    def fitted(rough: AffineMap, distance: ImageDistance) -> AffineFit:
        turned = AffineFit.at(rough).refined(distance, stiff, run)
        return turned if kind == stiff else turned.refined(distance, kind, run)

    fits = [fitted(start, local)]
    if fits[0].unexplained < NEARLY_ALL and local.count > first.size / 2:
        return fits
    fits += [fit.refined(local, kind, run) for fit in earlier]
    peaks = likely_maps(finer, start.matrix, _RIVALS, detail, turns=stiff == "rigid")
    for rough in peaks:
        if not any(_is_near(rough, fit.map, first) for fit in fits):
            fits.append(fitted(rough, local))
    for rough in peaks[:1]:
        squares = FittedSquares(first, rough.corners(first.grid))
        if squares.unexplained(rough.corners(first.grid)) < _AKIN:
            fits.append(fitted(rough, squares).refined(local, kind, run))
        fits.append(AffineFit.at(rough))  # a fit may lead away where the values mislead
    return [*fits, AffineFit.at(start)]


def _merit(evidence: float, found: AffineMap, start: AffineMap, pair: ImagePair) -> float:
    """The evidence of the edges, which no fit has optimised, weighed against leaving the start."""
    if _is_near(found, start, pair):
        return _CLEARLY * evidence + _LUCK
    turn = float(np.linalg.norm(found.matrix - start.matrix, 2)) / 2  # 1 for half a turn
    return (1 - _RELUCTANCE * turn) * evidence


def _is_near(one: AffineMap, other: AffineMap, pair: ImagePair) -> bool:
    apart = one.corners(pair.grid) - other.corners(pair.grid)
    return bool(np.linalg.norm(apart / pair.grid.column(pair.grid.spacing), axis=0).mean() < _NEAR)
