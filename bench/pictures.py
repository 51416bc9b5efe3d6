"""The test pictures."""

from __future__ import annotations

import numpy as np
from skimage import data, transform


def noisy(clean: np.ndarray, sigma: float, seed: int = 0) -> np.ndarray:
    return clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape)


def camera(n: int, sigma: float = 0.1) -> np.ndarray:
    """scikit-image's camera in [0, 1], resized to n x n, with Gaussian noise."""
    return noisy(transform.resize(data.camera() / 255, (n, n)), sigma)


def phantom(n: int, sigma: float = 0.1) -> np.ndarray:
    """The Shepp-Logan phantom, resized to n x n, with Gaussian noise."""
    return noisy(transform.resize(data.shepp_logan_phantom(), (n, n)), sigma)
