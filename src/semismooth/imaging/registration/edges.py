"""The directions of edges, which two images of one scene share whatever their contrasts."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...result import Array
from ...steps.stopping import ratio
from .grid import CellGrid
from .pyramid import GriddedImage, ImagePair

SIGNIFICANT = 5.0
"""Deviations above chance. Among the many tries of a search, some reach less by luck."""
FIRM = 18.0
"""The evidence that sets a map apart from another. Wrong maps of unlike images reach 15."""
_SURE = 0.95  # of a correlation; what lies beyond is an accident of the sampling
_REGIONS = 144  # in an image; each holds about one small object, or one stretch of an outline
_MOST = 0.5  # of all edges; a few objects picked from unrelated scenes hold up to 0.4


class EdgeAgreement(NamedTuple):
    evidence: float
    """How many deviations better than by chance the edges line up, after Fisher's transformation.

    It grows with the overlap, and sets a near-perfect match apart from a good one.
    """
    sense: float
    """1 if those that line up all rise to the same side in both images, and -1 if none does."""


def edge_agreement(pair: ImagePair, u: Array) -> EdgeAgreement:
    ours, its = _overlaid_normals(pair, u)
    ndim, cosines = pair.grid.ndim, np.sum(ours * its, 0).ravel()
    first, second = (np.sum(normals**2, 0).ravel() for normals in (ours, its))
    strengths = first * second
    # This is what the sum of the products of their `directions` comes to.
    product = (_dot(cosines, cosines) - _dot(first, second) / ndim) / (1 - 1 / ndim)
    significance = product * math.sqrt(
        (ndim * (ndim + 1) / 2 - 1) / (_dot(strengths, strengths) + 1)
    )
    sharpness = _sharpness(product, _dot(first, first) * _dot(second, second))
    sense = ratio(_dot(cosines, np.abs(cosines)), _dot(cosines, cosines))
    return EdgeAgreement(significance * sharpness, sense)


def edge_significance(pair: ImagePair, u: Array, *, is_in_place: bool = False) -> float:
    """How many deviations better the edges line up at u than under a random shift from there.

    Unlike the evidence, it counts a long edge or a grain once, and not in each of its pixels
    (Clifford, Richardson and Hémon). So it compares between pairs, and not only between maps.

    Some map lines up a few objects of any two sparse scenes, so the figure is discounted if few
    regions carry it. That is left out if u `is_in_place`, or lines up most of both images.
    """
    ours, its = (directions(normals)[:, 0] for normals in _overlaid_normals(pair, u))
    shape = ours.shape[1:]
    spectrum = sum(fft.rfftn(a).conj() * fft.rfftn(b) for a, b in zip(ours, its, strict=True))
    by_shift = fft.irfftn(spectrum, shape)
    product = float(by_shift.flat[0] - by_shift.mean())
    # The shifts wrap around the whole grid, and so meet the overlap less often than u does.
    deviation = float(by_shift.std()) * math.sqrt(pair.grid.size / (pair.overlap(u) + 1))
    score = _sharpness(product, _dot(ours, ours) * _dot(its, its)) * product / (deviation + 1e-9)
    if score <= 0 or is_in_place:
        return score
    if product > _MOST * math.sqrt(_edge_mass(pair.reference) * _edge_mass(pair.moving)):
        return score
    width = max(round((pair.size / _REGIONS) ** (1 / pair.grid.ndim)), 2)
    return _discounted(score, np.sum(ours * its, 0), width)


def _discounted(score: float, terms: Array, width: int) -> float:
    """The normal deviate that is as rare as this score of a sum, whose terms come in regions.

    A sum of few large parts has a Poisson tail (Bennett). Their size shows in how far the squared
    score exceeds their effective number, which it would not for many small ones.
    """
    for axis, length in enumerate(terms.shape):
        terms = np.add.reduceat(terms, np.arange(0, length, width), axis)
    excess = ratio(score**2 * _dot(terms, terms), float(terms.sum()) ** 2 + 1e-12) - 1
    if excess < 1e-3:
        return score
    return score * math.sqrt(2 * ((1 + excess) * math.log1p(excess) - excess)) / excess


def _edge_mass(image: GriddedImage) -> float:
    """The squared norm of the directions of all its edges."""
    known = np.ones(image.grid.shape) if image.known is None else image.known
    parts = directions(edge_normals(image.values[None], known[None], image.grid))
    return _dot(parts, parts)


def _overlaid_normals(pair: ImagePair, u: Array) -> list[Array]:
    """Of the reference and of the warped image, where they overlap."""
    seen = pair.weights_at(u).reshape(1, *pair.grid.shape)
    images = pair.reference.values[None], pair.sample(pair.spline, u).reshape(seen.shape)
    return [edge_normals(image, seen, pair.grid) for image in images]


def _sharpness(product: float, squared_norms: float) -> float:
    """The factor by which Fisher's transformation raises this correlation."""
    correlation = _SURE * min(ratio(abs(product), math.sqrt(squared_norms)), 1.0)
    return math.atanh(correlation) / correlation if correlation else 1.0


def _dot(one: Array, other: Array) -> float:
    return float(np.sum(one * other, dtype=float))


def edge_normals(images: Array, known: Array, grid: CellGrid) -> Array:
    """The gradients of a stack of images, at the corners between known pixels.

    Their length is near 1 wherever it was well above half the mean.
    """
    slopes: list[Array] = []
    images, is_seen = images.astype(np.float32), known > 0.5
    for axis, spacing in enumerate(grid.spacing.tolist(), 1):
        low, high = ((*[slice(None)] * axis, part) for part in (np.s_[:-1], np.s_[1:]))
        step = (images[high] - images[low]) / spacing
        slopes = [*((slope[high] + slope[low]) / 2 for slope in slopes), step]
        images, is_seen = (images[high] + images[low]) / 2, is_seen[high] & is_seen[low]
    gradient = np.array(slopes) * is_seen
    squares = np.sum(gradient**2, 0)
    usual = float(np.sqrt(squares).sum()) / (int(is_seen.sum()) or 1)
    return gradient / np.sqrt(squares + (usual**2 / 4 + 1e-12))


def directions(normals: Array) -> Array:
    """The coordinates of ``n n'`` less its trace, which do not depend on the sign of n."""
    pairs = itertools.combinations(range(len(normals)), 2)
    parts = [2 * normals[a] * normals[b] for a, b in pairs] + [normals[0] ** 2 - normals[1] ** 2]
    if len(normals) == 3:
        parts.append((normals[0] ** 2 + normals[1] ** 2 - 2 * normals[2] ** 2) / 3**0.5)
    return np.array(parts)
