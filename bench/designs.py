"""The l1 test problems, and an independent measure of a lasso solution."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import signal, sparse

PAPER_WEIGHT = 0.9**33


def lasso_value(A: Any, b: np.ndarray, weight: float, x: np.ndarray) -> float:
    return float(np.square(A @ x - b).sum() / 2 + weight * abs(x).sum())


def motion_blur(n: int) -> tuple[Any, np.ndarray, np.ndarray]:
    """The deblurring problem of Hans and Raasch: the matrix, the data and the sharp picture.

    A tenth of the pixels, in discs and bars, are bright. Each row is blurred by a box a fifth of
    its length; the data use Simpson's weights instead, and have 5% noise.
    """
    rng = np.random.default_rng(0)
    y, x = (np.indices((n, n)) + 0.5) / n
    picture = np.zeros((n, n))
    while np.count_nonzero(picture) < 0.1 * n * n:
        (top, left), (height, width) = rng.uniform(0.1, 0.9, 2), rng.uniform(0.01, 0.06, 2)
        across, down = abs(x - left) / width, abs(y - top) / height
        distance = np.hypot(across, down) if rng.random() < 0.5 else np.maximum(across, down)
        picture[distance < 1] = rng.uniform(0.5, 1)
    reach = n // 10
    offsets = np.arange(-reach, reach + 1)
    simpson = np.where((offsets + reach) % 2, 4.0, 2.0)
    simpson[[0, -1]] = 1
    blurred = signal.convolve(picture, simpson[None] / simpson.sum(), "same").ravel()
    noise = rng.standard_normal(n * n)
    data = blurred + 0.05 * np.linalg.norm(blurred) / np.linalg.norm(noise) * noise
    row = sparse.diags([1 / len(offsets)] * len(offsets), offsets, (n, n))
    return sparse.kron(sparse.identity(n), row, "csr").T.tocsc(), data, picture.ravel()


def _observe(A: Any, rng: np.random.Generator, support: int) -> tuple[Any, np.ndarray, float]:
    """A, data with a signal-to-noise ratio of 3, and a hundredth of the largest useful weight."""
    truth = np.zeros(A.shape[1])
    truth[rng.choice(len(truth), support, replace=False)] = rng.standard_normal(support)
    clean, noise = A @ truth, rng.standard_normal(A.shape[0])
    b = clean + np.linalg.norm(clean) / np.linalg.norm(noise) / 3 * noise
    return A, b, float(abs(A.T @ b).max()) / 100


def correlated(m: int, n: int, correlation: float) -> tuple[Any, np.ndarray, float]:
    """Gaussian columns that follow an AR(1) process, with 50 true coefficients."""
    rng = np.random.default_rng(0)
    innovations = rng.standard_normal((m, n))
    innovations[:, 1:] *= np.sqrt(1 - correlation**2)
    A = np.asfortranarray(signal.lfilter([1], [1, -correlation], innovations))
    return _observe(A, rng, 50)


def scattered(m: int, n: int, density: float = 1e-3) -> tuple[Any, np.ndarray, float]:
    """Gaussian entries at random places, with 1% true coefficients."""
    rng = np.random.default_rng(0)
    count = round(density * m * n)
    places = rng.integers(m, size=count, dtype=np.intc), rng.integers(n, size=count, dtype=np.intc)
    return _observe(sparse.csc_matrix((rng.standard_normal(count), places), (m, n)), rng, n // 100)


def outliers(m: int, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A Gaussian design, data of which a tenth are far off, and the 8 true coefficients."""
    rng = np.random.default_rng(0)
    A, truth = rng.standard_normal((m, n)), np.zeros(n)
    truth[rng.choice(n, 8, replace=False)] = rng.choice([-1, 1], 8) * rng.uniform(0.5, 5, 8)
    noise = rng.standard_normal(m) * np.where(rng.random(m) < 0.1, 50, 1)
    return A, A @ truth + noise, truth
