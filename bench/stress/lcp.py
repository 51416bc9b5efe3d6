"""Complementarity problems of the classes that Lemke's method is known to process."""

from __future__ import annotations

import numpy as np
from scipy import sparse

import semismooth as ss

from . import Trial

KINDS = (
    *("definite", "singular", "skew", "triangular", "dominant", "positive", "integer", "empty"),
    *("graded", "duplicates"),
)


def draw_matrix(rng: np.random.Generator, kind: str, n: int) -> np.ndarray:
    A = rng.standard_normal((n, n))
    if kind == "definite":
        return A.T @ A + 10 ** rng.uniform(-5, 0) * np.eye(n)
    if kind == "skew":
        return A - A.T + np.diag(rng.random(n) * (rng.random(n) < 0.5))
    if kind == "triangular":
        return np.triu(A, 1) / np.sqrt(n) + np.diag(rng.uniform(0.5, 2, n))
    if kind == "dominant":
        return A + np.diag(abs(A).sum(axis=1) + 0.1)
    if kind == "positive":
        return abs(A) + 0.01
    if kind == "graded":
        factor = np.geomspace(1, 10 ** rng.uniform(-7, -2), n)[:, None] * np.linalg.qr(A)[0]
        return factor.T @ factor
    if kind == "duplicates":
        factor = A[:, rng.integers(n, size=n)]
        return factor.T @ factor
    factor = A[: rng.integers(1, n + 1)]
    if kind == "integer":
        factor = np.round(factor)
    if kind == "empty":  # every column sums to zero
        factor = np.round(4 * factor)
        factor[:, -1] -= factor.sum(axis=1)
    return factor.T @ factor


def trial(rng: np.random.Generator) -> Trial:
    kind, n = str(rng.choice(KINDS)), int(rng.integers(1, 60))
    M = draw_matrix(rng, kind, n)
    role = rng.integers(3, size=n)  # z positive, w positive, or both zero
    values = rng.integers(1, 4, n) if kind == "integer" else rng.uniform(0.1, 2, n)
    q = values * (role == 1) - M @ (values * (role == 0))
    if kind == "empty":
        q -= q.mean() + 0.1
    elif kind in ("definite", "triangular", "dominant", "positive") and rng.random() < 0.5:
        q = rng.standard_normal(n)
    spread = rng.choice([0, 0, 2, 6])  # of the units of the rows, and of the unknowns
    rows, columns = 10 ** rng.uniform(-spread, spread, (2, n))
    columns = rows if rng.random() < 0.5 else columns
    M = rows[:, None] * M * columns * 10 ** rng.uniform(-8, 8)
    q = rows * q * 10 ** rng.uniform(-8, 8)
    result = ss.solve_lcp(sparse.csr_array(M) if rng.random() < 0.3 else M, q)
    z = result.x.astype(np.longdouble)
    w = (M @ z + q) / rows
    violation = np.where(z > 0, abs(w), -w).max()
    certified = z.min() >= 0 and violation <= 1e-7 * abs(q / rows).max()
    description = f"{kind}, n = {n}, spread {spread}: {result.message}"
    return Trial(description, result.success, certified, kind != "empty")
