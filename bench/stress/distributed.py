"""Denoising in blocks: any chunks, blocks, scale, offset, weight and precision."""

from __future__ import annotations

import dask.array as da
import numpy as np

import semismooth as ss
from tests.imaging.rof import Model, picture

from . import Trial


def trial(rng: np.random.Generator) -> Trial:
    ndim = int(rng.choice([1, 2, 2, 3]))
    grid = tuple(rng.integers(1, (200, 40, 12)[ndim - 1], ndim))
    channels = int(rng.choice([0, 0, 3]))
    image = picture((*grid, channels) if channels else grid, rng, rng.choice([0, 1e-3, 0.1, 1]))
    if rng.random() < 0.3:
        image = np.round(3 * image) / 3
    scale, length = 10.0 ** rng.uniform(-8, 8, 2)
    single = rng.random() < 0.3
    offset = 0 if single else rng.choice([0, 0, 1e4])
    image = (scale * (image + offset)).astype(np.float32 if single else float)
    weight = scale * length * 10.0 ** rng.uniform(-4, 2)
    if rng.random() < 0.3:
        weight = weight * 10.0 ** rng.uniform(-1, 1, grid) * (rng.random(grid) < 0.9)
    model = {
        "tv": str(rng.choice(["isotropic", "anisotropic"])),
        "channel_axis": -1 if channels else None,
        "spacing": length * 10.0 ** (rng.uniform(-0.5, 0.5, ndim) * rng.integers(2)),
    }
    array = da.from_array(image, [int(rng.integers(n // 3 + 1, n + 2)) for n in image.shape])
    block = [int(rng.integers(n // 2 + 1, n + 2)) for n in grid]
    result = ss.distributed.denoise(array, weight, block=block, threads=1, **model)
    gap = Model(image, weight, **model).gap(result.x, result.dual)
    about = f"{image.dtype} {image.shape} blocks {block} weights {np.shape(weight)} {model['tv']}"
    return Trial(f"{about}: {result.message}", result.success, gap <= 1e-6 + 1e-12)
