"""An estimate of the noise level of an image."""

from __future__ import annotations

import math

import numpy as np

from ..result import Array

_NORMAL_MEDIAN = 0.6744897501960817  # of |z| for a standard normal z
_MOST_VALUES = 1 << 22


def estimate_sigma(image: Array) -> float:
    """The standard deviation of white Gaussian noise in an image ``(channels, *grid)``.

    Second differences along every axis remove most of a picture (Immerkaer), and their median
    size ignores its edges (Donoho and Johnstone). Exact zeros are left out: they come from
    clipped or padded areas, which hold no noise.
    """
    grid = image.shape[1:]
    if max(grid) < 3:
        raise ValueError("the image is too small for an estimate of its noise; pass sigma")
    rows = max(3, _MOST_VALUES * grid[0] // image.size)
    blocks = [image] if rows >= grid[0] else _spread_blocks(image, max(3, rows // 16))
    sizes = []
    for block in blocks:
        detail = block.astype(np.float64)
        for axis in (axis for axis in range(1, block.ndim) if block.shape[axis] >= 3):
            detail = np.diff(detail, 2, axis) / math.sqrt(6)
        sizes.append(np.abs(detail[detail != 0]))
    pooled = np.concatenate(sizes)
    return float(np.median(pooled)) / _NORMAL_MEDIAN if pooled.size else 0.0


def _spread_blocks(image: Array, rows: int) -> list[Array]:
    starts = np.unique(np.linspace(0, image.shape[1] - rows, 16).astype(int))
    return [image[:, start : start + rows] for start in starts]
