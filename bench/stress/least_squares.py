"""Nonlinear least squares, checked by the linearised problem at the answer."""

from __future__ import annotations

import numpy as np
from scipy import sparse

import semismooth as ss

from . import Trial
from ._smooth import design, units


def trial(rng: np.random.Generator) -> Trial:
    n, m = int(rng.integers(1, 13)), int(rng.integers(1, 40))
    A, scale = design(rng, m, n), units(rng)
    of_x = np.array([units(rng) for _ in range(n)]) if rng.random() < 0.5 else units(rng)
    form = rng.choice(["dense", "sparse", "differences"])

    def model(x: np.ndarray) -> np.ndarray:
        z = A @ (x / of_x)
        return z + 0.5 * np.sin(z)

    def slopes(x: np.ndarray) -> np.ndarray:
        return (1 + 0.5 * np.cos(A @ (x / of_x)))[:, None] * A

    data = model(3 * of_x * rng.standard_normal(n)) + rng.choice([0, 0.3]) * rng.standard_normal(m)
    matrix = sparse.csr_array if form == "sparse" else np.asarray
    result = ss.least_squares(
        lambda x: scale * (model(x) - data),
        of_x * rng.standard_normal(n) * (rng.random() < 0.8),
        jac=None if form == "differences" else lambda x: matrix(scale * slopes(x) / of_x),
    )
    J = slopes(result.x)
    removable = J @ np.linalg.lstsq(J, model(result.x) - data, rcond=1e-9)[0]
    certified = np.linalg.norm(removable) <= 1e-5 * np.linalg.norm(data)
    text = f"{form}, {m}x{n} of rank {np.linalg.matrix_rank(A)}, scale {scale:g}: {result!r}"
    return Trial(text, result.success, bool(certified))
