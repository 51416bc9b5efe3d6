"""Random convex functions with a known minimiser."""

from __future__ import annotations

import numpy as np


def design(rng: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    """A matrix of norm 1 and condition number up to 1000; one in four is rank-deficient."""
    rank = min(rows, columns)
    left, right = (np.linalg.qr(rng.standard_normal((n, rank)))[0] for n in (rows, columns))
    values = np.geomspace(1, 10 ** -rng.uniform(0, 3), rank)
    if rng.random() < 0.25:
        values[rng.integers(1, rank + 1) :] = 0
    return left * values @ right.T


def units(rng: np.random.Generator) -> float:
    return float(10.0 ** rng.integers(-8, 9))
