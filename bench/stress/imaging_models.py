"""Inpainting, TV-L1 and segmentation by their gaps in NumPy; deblurring beside Clarabel."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import ndimage

import semismooth as ss

from . import Trial
from . import _imaging as plain


def _picture(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    smooth = ndimage.gaussian_filter(rng.standard_normal(shape), rng.uniform(0, 3))
    smooth = (smooth - smooth.min()) / (np.ptp(smooth) or 1)
    clean = np.round(smooth * 2) / 2 if rng.random() < 0.5 else smooth
    return clean + rng.choice([0, 0.01, 0.1]) * rng.standard_normal(shape)


def trial(rng: np.random.Generator) -> Trial:
    kind, ndim = str(rng.choice(["inpaint", "l1", "segment", "deblur"])), int(rng.integers(1, 4))
    grid = tuple(rng.integers(1, [60, 18, 7][ndim - 1], ndim).tolist())
    h = _picture(rng, (int(rng.choice([1, 1, 2, 3])), *grid))
    scale = 10 ** rng.uniform(-8, 8) if rng.random() < 0.6 else 1.0
    offset = rng.choice([0, 0, 0, 1e3])
    weight = 10 ** rng.uniform(-3.5, 1) * (10 if kind == "l1" else 1)
    if rng.random() < 0.2:
        weight = weight * rng.random(grid) * (rng.random(grid) < 0.9)
    spacing, isotropic = rng.choice([1, 1, 0.5, 3], ndim), bool(rng.random() < 0.7)
    options: dict[str, Any] = {"channel_axis": 0, "spacing": spacing}
    options["tv"] = "isotropic" if isotropic else "anisotropic"
    shape = (1, *grid) if kind == "segment" else h.shape
    unit = scale ** {"l1": 0, "segment": 2}.get(kind, 1)
    tv = plain.Variation(shape, weight * unit, spacing, isotropic)
    image, tol = (h + offset) * scale, 1e-5
    if kind == "inpaint":
        missing = rng.random(grid) < rng.random()
        missing.flat[0] = False
        result = ss.inpaint(np.where(missing, np.nan, image), missing, tv.weight, **options)
        if not tv.weights.any():
            tv = plain.Variation(shape, 1.0, spacing, isotropic)
            certified = (result.x == image)[:, ~missing].all()
            return Trial(f"exact inpainting: {result!r}", result.success, bool(certified))
        primal, dual = plain.inpainting_bounds(tv, image, missing, result.x, result.dual)
    elif kind == "l1":
        result, tol = ss.denoise(image, tv.weight, fidelity="l1", **options), 1e-6
        primal, dual = plain.l1_bounds(tv, image, result.x, result.dual)
    elif kind == "segment":
        result = ss.segment(image, tv.weight, **options)
        primal, dual = plain.segmentation_bounds(tv, image, result.means, result.x, result.dual)
    else:
        psf = rng.random(rng.integers(1, np.minimum(grid, 5) + 1)) - rng.choice([0, 0, 0.2])
        psf /= psf.sum() if abs(psf.sum()) > 0.3 else np.abs(psf).sum()
        h = ndimage.convolve(h, psf[None]) + 0.01 * rng.standard_normal(h.shape)
        bounds = [(None, None), (0.1, None), (0.1, 0.9)][rng.integers(3)]
        limits = tuple(None if bound is None else (bound + offset) * scale for bound in bounds)
        image = (h + offset * psf.sum()) * scale
        result, tol = ss.deblur(image, psf, tv.weight, bounds=limits, **options), 1e-4
        tv = plain.Variation(shape, weight, spacing, isotropic)
        primal = plain.deblurring_value(tv, h, psf, result.x / scale - offset)
        program, _ = plain.least_squares_program(tv, plain.blur_matrix(shape, psf), h, bounds)
        dual = plain.minimum(program) + 1e-9
    certified = primal - max(dual, 0) <= 1.001 * tol * primal and not np.isnan(dual)
    return Trial(
        f"{kind} {h.shape}, weight {np.max(weight):.1e}: {result!r}",
        result.success,
        bool(certified),
    )
