"""Pairs of images to register."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage
from skimage import color, data, transform, util

PICTURES = ("camera", "astronaut", "coins", "moon", "coffee", "shepp_logan_phantom", "cell", "text")


class Known(NamedTuple):
    reference: np.ndarray
    moving: np.ndarray
    flow: np.ndarray
    """The truth."""
    scored: np.ndarray
    """The pixels that show something and land inside the moving image."""

    def error(self, flow: np.ndarray) -> float:
        """The mean distance from the truth, in pixels."""
        return float(np.linalg.norm(flow - self.flow, axis=0)[self.scored].mean())


def square_and_rectangle(n: int = 64) -> tuple[np.ndarray, np.ndarray]:
    """The pair of Quer (2011): the moving rectangle has half the square's area."""
    y, x = np.meshgrid(*[np.linspace(-1, 1, n)] * 2, indexing="ij")
    pair = 100.0 * ((abs(y) < 0.6) & np.array([abs(x) < 0.6, abs(x + 0.5) < 0.3]))
    for axis in (1, 2) * 10:
        pair = ndimage.convolve1d(pair, [0.25, 0.5, 0.25], axis, mode="constant")
    return pair[0], pair[1]


def picture(name: str, n: int) -> np.ndarray:
    image = util.img_as_float(getattr(data, name)())
    return transform.resize(color.rgb2gray(image) if image.ndim == 3 else image, (n, n))


def organ(n: int, rng: np.random.Generator) -> np.ndarray:
    """An ellipsoid on black, filled with three tissues in blobs and some texture."""
    shape = (n,) * 3
    coarse, fine = (smooth_noise(shape, waves, rng) for waves in (12, 24))
    axes = np.ix_(*[np.linspace(-1, 1, n) / radius for radius in (0.8, 0.7, 0.75)])
    tissues = 0.35 + 0.25 * (coarse > -0.5) + 0.3 * (coarse > 0.6) + 0.03 * fine
    return ndimage.gaussian_filter(tissues * (sum(axis**2 for axis in axes) < 1), 0.8)


def smooth_noise(shape: tuple[int, ...], knots: int, rng: np.random.Generator) -> np.ndarray:
    """A random field of variance 1 that changes over a `knots`-th of each axis."""
    field = rng.standard_normal([knots + 4] * len(shape))
    for n in shape:
        bumps = np.exp(-((np.linspace(0, knots, n) - np.arange(-1.5, knots + 2)[:, None]) ** 2))
        field = np.tensordot(field, bumps, (0, 0))
    return field / field.std()


def deformed(
    image: np.ndarray,
    rng: np.random.Generator,
    *,
    strength: float = 0.02,
    turn: float = 0.05,
    noise: float = 0.01,
    shading: float = 0.0,
    lesions: float = 0.0,
) -> Known:
    """`image` as the moving one, and its warp by a random affine map and a smooth field.

    `strength` is the field's size over the image's, `turn` the size of the affine part, and
    `shading` that of a smooth factor on the reference. `lesions` is the contrast, over the image's
    standard deviation, of small spots that only the moving image has.
    """
    shape, ndim, n = image.shape, image.ndim, len(image)
    places = np.indices(shape, float)
    skew = rng.standard_normal((ndim, ndim))
    strain = linalg.expm(turn * (skew - skew.T + 0.4 * rng.standard_normal((ndim, ndim))))
    flow = np.tensordot(strain - np.eye(ndim), places - (n - 1) / 2, 1)
    for component in flow:
        component += n * (
            strength * smooth_noise(shape, 5, rng) + 0.3 * turn * rng.standard_normal()
        )
    reference = ndimage.map_coordinates(image, places + flow, mode="mirror")
    inside = ((places + flow >= 0) & (places + flow <= n - 1)).all(0)
    scored = inside & (reference > 0.03)
    reference *= 1 + shading * smooth_noise(shape, 6, rng)
    if lesions:
        spots = smooth_noise(shape, 24, rng)
        image = image + lesions * image.std() * (spots - np.clip(spots, -1.2, 1.2))
    noisy = [a + noise * rng.standard_normal(shape) for a in (reference, image)]
    return Known(noisy[0], noisy[1], flow, scored)
