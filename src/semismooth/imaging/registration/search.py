"""Where the images' edges line up, among all shifts and many rotations.

For each rotation, Fourier transforms give the correlation of the edges' directions at every shift
(Fitch, Kadyrov, Christmas and Kittler). It does not depend on the images' contrast, or its sign.
"""

from __future__ import annotations

import functools

import numpy as np
from scipy import fft

from ...result import Array
from .affine import AffineMap, exponential, generators
from .edges import SIGNIFICANT, directions, edge_normals
from .pyramid import ImagePair
from .spline import ImageSpline

_PIXELS = {2: 1000, 3: 3500}  # of the smaller image in the search, by the number of axes
_MOST_PIXELS = 50_000  # of the larger image, which sets the time and the memory
_ANGLES = 30  # in 2-D; half a step moves the rim by under two of those pixels
_SLIGHT = 2  # of those steps each way; finer ones all round would multiply the search's time
_TILTS = (0.3, -0.3, 0.6, -0.6)  # in 3-D, about each axis
_UNTURNED = 1.1  # the head start of the first matrix, which is not turned
_CONTENDER = 0.75  # of the highest peak; a lower one does not catch up when it is fitted
_SAME_PEAK = 0.25  # between the entries of neighbouring matrices


def likely_maps(
    pair: ImagePair, base: Array, count: int, detail: float, *, turns: bool
) -> list[AffineMap]:
    """Up to `count` maps, the most likely first. Their matrices are `base`, turned if allowed.

    `detail` multiplies the number of pixels that are compared.
    """
    ndim = pair.grid.ndim
    larger = max(pair.grid.size, pair.moving.grid.size)
    if (shrink := min(detail * _PIXELS[ndim] / pair.size, _MOST_PIXELS / larger) ** (1 / ndim)) < 1:
        cells = np.maximum(np.ceil(shrink * np.array(pair.grid.shape)), 2)
        pair = pair.on(pair.grid.reshaped(cells.astype(int).tolist()))
    grid, image = pair.grid, pair.moving
    matrices = (_rotations(ndim, detail) if turns else np.eye(ndim)[None]) @ base
    views, known, canvas = _views(pair, matrices)
    seen = np.ones(grid.shape) if pair.reference.known is None else pair.reference.known
    ours = edge_normals(pair.reference.values[None], seen[None], grid)
    scores = _significance(directions(ours), directions(edge_normals(views, known, grid)))
    flat = scores.reshape(len(scores), -1)
    maps: list[AffineMap] = []
    peaks = flat.max(1)
    peaks[0] *= _UNTURNED
    for k in np.argsort(-peaks, kind="stable"):
        if len(maps) == count or peaks[k] < max(SIGNIFICANT, _CONTENDER * peaks.max()):
            break
        if any(np.abs(matrices[k] - other.matrix).max() < _SAME_PEAK for other in maps):
            continue
        lag = np.array(np.unravel_index(flat[k].argmax(), scores.shape[1:]))
        lag = np.where(lag < canvas, lag, lag - scores.shape[1:])
        centre = (lag + (grid.shape - canvas) / 2) * grid.spacing
        shift = matrices[k] @ centre + (image.grid.lengths - grid.lengths) / 2
        maps.append(AffineMap(matrices[k], shift))
    return maps


def _rotations(ndim: int, detail: float) -> Array:
    """Smaller pixels need smaller steps. In 2-D the slight turns, which are likeliest, get them."""
    turns = generators(ndim, "rigid")
    if ndim == 2:
        parts = round(detail**0.5)
        steps = np.fft.fftfreq(_ANGLES * parts, 1 / (_ANGLES * parts)).round()
        steps = steps[(steps % parts == 0) | (np.abs(steps) < _SLIGHT * parts)]
        return exponential(2 * np.pi / (_ANGLES * parts) * steps[:, None, None] * turns)
    return exponential(np.concatenate([0 * turns[:1], *(tilt * turns for tilt in _TILTS)]))


def _views(pair: ImagePair, matrices: Array) -> tuple[Array, Array, Array]:
    """The moving image under each matrix, where it is known, and the canvas's shape."""
    grid, image = pair.grid, pair.moving
    extents = np.abs(np.linalg.inv(matrices)) @ image.grid.lengths
    canvas = np.maximum(np.round(extents.max(0) / grid.spacing), 2).astype(int)
    offsets = (np.indices(canvas).reshape(grid.ndim, -1).T - (canvas - 1) / 2) * grid.spacing
    points = np.hstack(matrices @ offsets.T) / image.grid.spacing[:, None]
    half = np.array(image.grid.shape)[:, None] / 2
    inside = (np.abs(points) < half).all(0)
    layers = [image.values, np.ones(image.grid.shape) if image.known is None else image.known]
    sampled = np.zeros((2, inside.size), np.float32)
    sampled[:, inside] = ImageSpline(np.array(layers), 1)(points[:, inside] + half - 0.5, 1)
    return *sampled.reshape(2, len(matrices), *canvas), canvas


def _significance(ours: Array, its: Array) -> Array:
    """For each view and lag, the correlation over the deviation that random directions give."""
    ndim = ours.ndim - 2
    shape = [
        fft.next_fast_len(a + b, True) for a, b in zip(ours.shape[2:], its.shape[2:], strict=True)
    ]

    def correlation(first: Array, second: Array) -> Array:
        spectra = (
            fft.rfftn(a, shape).conj() * fft.rfftn(b, shape, range(1, ndim + 1))
            for a, b in zip(first[:, 0], second, strict=True)
        )
        return fft.irfftn(functools.reduce(np.add, spectra), shape, range(1, ndim + 1))

    variance = correlation(*(np.sum(part**2, 0, keepdims=True) for part in (ours, its)))
    return correlation(ours, its) / np.sqrt((np.maximum(variance, 0) + 1) / len(ours))
