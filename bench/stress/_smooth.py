"""Random smooth problems with a known minimiser, and awkward ways to state them."""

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


class Coordinates:
    """``x = unit * (offset + z)``: each unknown in its own unit, and some like time stamps."""

    def __init__(self, rng: np.random.Generator, size: int) -> None:
        self.unit = np.resize([units(rng) for _ in range(rng.choice([1, size]))], size)
        self.offset = (rng.random(size) < rng.choice([0, 0.4, 1])) * 10 ** rng.uniform(3, 10, size)

    def stated(self, z: np.ndarray) -> np.ndarray:
        return self.unit * self.offset + self.unit * z

    def natural(self, x: np.ndarray) -> np.ndarray:
        return (x - self.unit * self.offset) / self.unit

    def __str__(self) -> str:
        units, offset = np.log10(self.unit), self.offset.max()
        return f"units 1e{units.min():.0f} to 1e{units.max():.0f}, offset {offset:.0e}"
