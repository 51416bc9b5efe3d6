"""Iterative regularisation: a success must fit the data to the noise level, or else meet `tol`.

The defaults must solve a blur with noise. A second, short solve of the same blur with uneven rows
and columns, offsets and any tolerance may fail, but must not claim a wrong success.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse, special

import semismooth as ss

from . import Trial
from ._smooth import units

norm = np.linalg.norm


def _is_right(name: str, A: np.ndarray, b: np.ndarray, x: np.ndarray, options: Any) -> bool:
    """The documented criterion, from a residual in extended precision."""
    residual = (A.astype(np.longdouble) @ x - b).astype(float)
    rounding = 4e-16 * norm(np.abs(A) @ np.abs(x))
    if options.get("noise"):
        return bool(norm(residual) <= 1.05 * options["noise"] + rounding)
    tol = 1.02 * options["tol"]
    if name == "mlem":
        counts, weights = b * A.any(axis=1), A.sum(axis=0)
        quotient = np.divide(counts, A @ x, out=np.zeros(b.size), where=counts > 0)
        dual = quotient / (np.max(A.T @ quotient / np.where(weights > 0, weights, np.inf)) or 1)
        gap = special.kl_div(counts, A @ x).sum() - special.xlogy(counts, dual).sum()
        return bool(gap <= (tol + 1e-14) * counts.sum())
    gradient = A.T @ residual
    if options.get("nonnegative"):
        gradient *= (x > 0) | (gradient < 0)
    is_level = norm(gradient) <= norm(A, 2) * (tol * norm(residual) + rounding)
    return bool(is_level or norm(residual) <= tol * norm(b) + rounding)


def _awkward(rng: np.random.Generator, name: str, A: np.ndarray) -> tuple[Any, Any, dict[str, Any]]:
    m, n = A.shape
    A = A[rng.integers(m, size=m)][:, rng.integers(n, size=n)] if rng.random() < 0.3 else A
    A = A * 10 ** (rng.choice([0, 2, 8]) * rng.uniform(-1, 1, (m, 1)))
    A = A * 10 ** (rng.choice([0, 2, 8]) * rng.uniform(-1, 1, n))
    clean = A @ (units(rng) * (rng.random(n) + rng.choice([0, 1e4, 1e8])))
    b = clean * (1 + 10 ** rng.uniform(-16, -1) * rng.uniform(-1, 1, m))
    options: dict[str, Any] = {"tol": 10 ** rng.uniform(-17, -2), "max_iter": 150}
    if rng.random() < 0.5:
        options["noise"] = float(norm(b - clean)) * rng.choice([1, 0.1])
    if name in ("landweber", "kaczmarz"):
        options["nonnegative"] = rng.random() < 0.3
    if rng.random() < 0.3:
        options["x0"] = units(rng) * (0.1 + rng.random(n))
    return A, b, options


def trial(rng: np.random.Generator) -> Trial:
    name = str(rng.choice(["landweber", "kaczmarz", "cgls", "mlem"]))
    m, n = rng.integers(1, 60, 2)
    distance = np.linspace(0, 1, m)[:, None] - np.linspace(0, 1, n)
    A = (
        units(rng)
        * np.exp(-((distance / rng.uniform(0.02, 0.5)) ** 2))
        * (rng.random((m, 1)) < 0.9)
    )
    clean = A @ (units(rng) * rng.random(n))
    data = clean * (1 + rng.uniform(0.03, 0.2) * rng.uniform(-1, 1, m))
    usual = A, data, {"noise": float(norm(data - clean)), "tol": 1e-6}
    form = sparse.csr_array if rng.random() < 0.5 else np.asarray
    for A, b, options in (_awkward(rng, name, usual[0]), usual):
        result = getattr(ss.inverse, name)(form(A), b, **options)
        certified = result.success and _is_right(name, A, b, result.x, options)
        if result.success and not certified:
            break
    return Trial(f"{name}, {m}x{n}, {list(options)}: {result!r}", result.success, certified)
