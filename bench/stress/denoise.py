"""Denoising: any shape, scale, offset, weight and precision."""

from __future__ import annotations

from typing import Any

import numpy as np

import semismooth as ss
from tests.imaging.rof import Model, picture

from . import Trial


def draw(
    rng: np.random.Generator, decades: float, uneven: float
) -> tuple[Any, Any, dict[str, Any]]:
    """An image, a weight and a model. Pixels' weights and axes' spacings vary by these decades."""
    ndim = int(rng.choice([1, 2, 2, 2, 3]))
    grid = tuple(rng.integers(1, (300, 48, 12)[ndim - 1], ndim))
    channels = int(rng.choice([0, 0, 2, 3]))
    image = picture((*grid, channels) if channels else grid, rng, rng.choice([0, 1e-3, 0.1, 1]))
    if rng.random() < 0.3:
        image = np.round(3 * image) / 3
    scale, length = 10.0 ** rng.uniform(-8, 8, 2)
    single = rng.random() < 0.3
    offset = 0 if single else rng.choice([0, 0, 1e4])
    image = (scale * (image + offset)).astype(np.float32 if single else float)
    weight = scale * length * 10.0 ** rng.uniform(-4, 2)
    if rng.random() < 0.3:
        weight = weight * 10.0 ** rng.uniform(-decades, decades, grid) * (rng.random(grid) < 0.9)
    model = {
        "tv": str(rng.choice(["isotropic", "anisotropic"])),
        "channel_axis": -1 if channels else None,
        "spacing": length * 10.0 ** (rng.uniform(-uneven, uneven, ndim) * rng.integers(2)),
    }
    return image, weight, model


def trial(rng: np.random.Generator) -> Trial:
    image, weight, model = draw(rng, 3, 1)
    is_coarse = image.dtype == np.float32 or abs(image).max() > 100 * np.ptp(image)
    tol = 1e-6 if is_coarse else rng.choice([1e-6, 1e-10])
    result = ss.denoise(image, weight, tol=tol, **model)
    gap = Model(image, weight, **model).gap(result.x, result.dual)
    about = (
        f"{image.dtype} {image.shape} weights {np.shape(weight)} {model['tv']}: {result.message}"
    )
    return Trial(about, result.success, gap <= tol + 1e-12)
