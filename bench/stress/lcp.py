"""Complementarity problems of the classes that Lemke's method is known to process."""

from __future__ import annotations

import numpy as np
from scipy import sparse

import semismooth as ss

from . import Trial

KINDS = ("definite", "singular", "skew", "triangular", "dominant", "positive", "integer", "empty")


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
    rows = 10 ** rng.uniform(-2, 2, n) if rng.random() < 0.3 else np.ones(n)
    M = rows[:, None] * M * rows * 10 ** rng.uniform(-8, 8)
    q = rows * q * 10 ** rng.uniform(-8, 8)
    result = ss.solve_lcp(sparse.csr_array(M) if rng.random() < 0.3 else M, q)
    z, w = result.x, (M @ result.x + q) / rows
    noise = 1e-6 * abs(q / rows).max()
    certified = z.min() >= 0 and w.min() >= -noise and z * rows @ abs(w) <= noise * (z @ rows)
    certified |= z.min() >= 0 and abs(np.minimum(abs(M) @ z / rows, w)).max() <= 1e-3 * noise
    return Trial(f"{kind}, n = {n}: {result.message}", result.success, certified, kind != "empty")
