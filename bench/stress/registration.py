"""Small registrations. A success must not fold, and must hold the volumes it was asked to."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import ndimage

import semismooth as ss

from . import Trial
from ._smooth import units


def volumes(x: np.ndarray) -> np.ndarray:
    """The Jacobian determinant, integrated exactly over each cell by Gauss's rule."""
    ndim, total = len(x), 0.0
    for point in itertools.product(0.5 + np.array([-1, 1]) / 12**0.5, repeat=ndim):
        slopes = []
        for axis in range(ndim):
            part = x
            for a, t in enumerate(point):
                step = np.diff(part, axis=a + 1)
                part = step if a == axis else np.delete(part, -1, a + 1) + t * step
            slopes.append(part)
        total += np.linalg.det(np.eye(ndim) + np.transpose(slopes)).T / 2**ndim
    return total


def trial(rng: np.random.Generator) -> Trial:
    ndim = 3 if rng.random() < 0.2 else 2
    shape, scale = tuple(rng.integers(2, 48 if ndim == 2 else 16, ndim).tolist()), units(rng)
    moving = ndimage.gaussian_filter(rng.standard_normal(shape), rng.uniform(1, 4))
    moving = np.maximum(moving, 0) if rng.random() < 0.3 else moving
    flow = ndimage.gaussian_filter(rng.standard_normal((ndim, *shape)), (0, *[6] * ndim))
    flow *= rng.uniform(0, 2) / np.abs(flow).max()
    reference = ndimage.map_coordinates(moving, np.indices(shape) + flow, mode="nearest")
    reference += rng.choice([0, 0.05]) * moving.std() * rng.standard_normal(shape)
    held = [False, True, moving > np.median(moving)][rng.integers(3)]
    options = {
        "regularizer": str(rng.choice(["diffusion", "elastic", "curvature"])),
        "distance": "ngf" if rng.random() < 0.2 else "ssd",
        "prealign": ["affine", "rigid", None][rng.integers(3)],
        "spacing": rng.uniform(1, 3, ndim).round(1).tolist() if rng.random() < 0.3 else None,
    }
    result = ss.register(scale * reference, scale * moving, preserve_volume=held, **options)
    determinants = volumes(result.x)
    certified = determinants.min() > 0 and (np.abs(determinants - 1) * held).max() <= 1e-8
    certified &= np.isfinite(result.warped).all()
    text = f"{shape}, held {np.mean(held):.1f}, {options}: {result!r}"
    return Trial(text, result.success, bool(certified))
