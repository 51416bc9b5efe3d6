"""Denoising in blocks: any chunks, blocks, scale, offset, weight and precision."""

from __future__ import annotations

import dask.array as da
import numpy as np

import semismooth as ss
from tests.imaging.rof import Model

from . import Trial
from .denoise import draw


def trial(rng: np.random.Generator) -> Trial:
    image, weight, model = draw(rng, 1, 0.5)
    grid = image.shape[: len(model["spacing"])]
    array = da.from_array(image, [int(rng.integers(n // 3 + 1, n + 2)) for n in image.shape])
    block = [int(rng.integers(n // 2 + 1, n + 2)) for n in grid]
    result = ss.distributed.denoise(array, weight, block=block, threads=1, **model)
    gap = Model(image, weight, **model).gap(result.x, result.dual)
    about = f"{image.dtype} {image.shape} blocks {block} weights {np.shape(weight)} {model['tv']}"
    return Trial(f"{about}: {result.message}", result.success, gap <= 1e-6 + 1e-12)
