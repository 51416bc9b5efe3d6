"""A path of dense lassos with no bookkeeping for each: one Gram matrix, and gaps taken together."""

from __future__ import annotations

import numpy as np

from .._core import l1_dense
from .._threads import blas_threads
from ..result import Array
from .quadratic import BUDGET

WIDEST = 2000  # columns
_CHUNK = 1 << 21  # residuals that are held at once


def lasso_batch(
    A: Array, b: Array, weights: Array, positive: bool, tol: float
) -> tuple[Array, Array]:
    """A solution for each of the falling weights, and whether its gap meets the tolerance."""
    size = A.shape[1]
    gram, gradient, x = A.T @ A, -(b @ A), np.zeros(size)
    bounds = np.full(size, 0.0 if positive else -np.inf), np.full(size, np.inf)
    path = np.empty((len(weights), size))
    with blas_threads(1):
        for row, weight in zip(path, weights, strict=True):
            l1_dense.minimize(gram, gradient, x, np.full(size, weight), *bounds, 0.0, BUDGET)
            row[:] = x
    parts = chunks(len(weights), len(b))
    met = [_meets(A, b, weights[part], path[part], positive, tol) for part in parts]
    return path, np.concatenate(met)


def chunks(count: int, height: int) -> list[slice]:
    """Parts of a path whose residuals, each of this height, take little memory."""
    step = max(_CHUNK // height, 1)
    return [slice(first, first + step) for first in range(0, count, step)]


def _meets(A: Array, b: Array, weights: Array, path: Array, positive: bool, tol: float) -> Array:
    """The dual points are the residuals, scaled to be feasible."""
    residuals = path @ A.T - b
    pulls = -(residuals @ A)
    largest = (pulls if positive else abs(pulls)).max(axis=1)
    shares = np.divide(weights, largest, out=np.ones(len(path)), where=largest > weights)
    losses, penalties = np.square(residuals).sum(axis=1) / 2, weights * abs(path).sum(axis=1)
    gaps = (1 - shares) ** 2 * losses + penalties - shares * (pulls * path).sum(axis=1)
    return np.isfinite(losses) & (gaps <= tol * (losses + penalties))
