"""An inner product that repeats exactly."""

from __future__ import annotations

import numpy as np

from ..result import Array


def dot(a: Array, b: Array) -> float:
    """In float64 and without BLAS, whose sum depends on its threads, and whose threads spin."""
    return float(np.einsum("i,i", a.ravel(), b.ravel(), dtype=np.float64))
