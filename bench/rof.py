"""The denoising objective in plain NumPy, to judge every solver by the same measure."""

from __future__ import annotations

import numpy as np


def objective(x: np.ndarray, image: np.ndarray, weight: float, *, isotropic: bool = True) -> float:
    x = np.asarray(x, float)
    norms = np.zeros(x.shape)
    for axis in range(x.ndim):
        difference = np.diff(x, axis=axis, append=x.take([-1], axis))
        norms += difference**2 if isotropic else abs(difference)
    variation = (np.sqrt(norms) if isotropic else norms).sum()
    return float(np.square(x - image).sum() / 2 + weight * variation)
