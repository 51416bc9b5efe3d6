"""l1 problems with the three built-in losses, checked by a duality gap in extended precision."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import semismooth as ss

from . import Trial

DESIGNS = ("gaussian", "correlated", "duplicates", "low rank", "integer", "sparse", "uneven")
LOSSES = {
    "squares": ss.functions.LeastSquares,
    "robust": ss.functions.RobustLoss,
    "logistic": ss.functions.LogisticLoss,
}


def draw_design(rng: np.random.Generator, kind: str, m: int, n: int) -> np.ndarray:
    A = rng.standard_normal((m, n))
    if kind == "correlated":
        return A.cumsum(axis=1) / np.sqrt(n) + 3 * rng.standard_normal((m, 1))
    if kind == "duplicates":
        return A[:, rng.integers(n, size=n)] * rng.choice([-1, 0, 1, 1], n)
    if kind == "low rank":
        rank = rng.integers(1, min(m, n) + 1)
        return A[:, :rank] @ rng.standard_normal((rank, n)) / np.sqrt(rank)
    if kind == "integer":
        return np.round(A)
    if kind == "sparse":
        return A * (rng.random((m, n)) < 0.1)
    return A * 10 ** rng.uniform(-3, 3, n) if kind == "uneven" else A


def values(name: str, z: np.ndarray, b: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """The loss at the predictions z, and its conjugate at y."""
    if name == "squares":
        return np.square(z - b).sum() / 2, y @ (y / 2 + b)
    if name == "robust":
        squares, q = (z - b) ** 2, y * len(b)
        conjugate = y @ b + np.mean(q * q / (1 + np.sqrt(np.maximum(1 - q * q / 2, 0))))
        is_inside = (q * q).max() <= 2 + 1e-12
        return np.mean(squares / (np.sqrt(1 + squares / 2) + 1)), conjugate if is_inside else np.inf
    p = (-b * y).clip(1e-300, 1 - 1e-18 * np.longdouble(1))
    conjugate = (p * np.log(p) + (1 - p) * np.log1p(-p)).sum()
    return np.logaddexp(0, -b * z).sum(), conjugate if abs(p + b * y).max() < 1e-12 else np.inf


def is_certified(
    name: str, A: np.ndarray, b: np.ndarray, weight: np.ndarray, positive: bool, result: ss.Result
) -> bool:
    A, x, y = (np.asarray(part, np.longdouble) for part in (A, result.x, result.dual))
    loss, conjugate = values(name, A @ x, b, y)
    primal, pull = loss + weight @ abs(x), -(y @ A)
    if positive and x.min() < 0:
        return False
    if primal <= 1e-20 * values(name, 0 * y, b, y)[0]:  # an exact fit
        return True
    slack = 1e-13 * np.sqrt((A * A).sum(axis=0) * (y @ y))
    is_feasible = ((pull if positive else abs(pull)) <= weight + slack).all()
    return is_feasible and primal + conjugate <= 2e-9 * primal + 1e-15 * abs(y) @ abs(b)


def trial(rng: np.random.Generator) -> Trial:
    kind, name = str(rng.choice(DESIGNS)), str(rng.choice([*LOSSES, "squares"]))
    m, n = (int(size) for size in 10 ** rng.uniform(0, [2.3, 2.7]))
    A = draw_design(rng, kind, m, n)
    b = A @ (rng.standard_normal(n) * (rng.random(n) < 0.2))
    b += rng.choice([0, 0.1, 1]) * rng.standard_t(2, m)
    b = np.where(b > 0, 1.0, -1.0) if name == "logistic" else b * 10 ** rng.uniform(-8, 8)
    A = A * 10 ** rng.uniform(-8, 8)
    form = [np.array, np.asfortranarray, sparse.csr_array, aslinearoperator][rng.integers(4)]
    loss = LOSSES[name](form(A), b)
    share = 10 ** rng.uniform(-8 if rng.random() < 0.3 else -3, 0.1)
    weight = np.full(n, share * abs(loss.gradient(np.zeros(n))).max())
    if rng.random() < 0.3:
        weight *= rng.uniform(0.1, 10, n)
    if name != "logistic" and rng.random() < 0.3:  # separable labels would leave no minimiser
        weight *= rng.random(n) > rng.choice([0.05, 0.5, 1])
    positive = rng.random() < 0.2
    result = ss.minimize_l1(loss, weight, bounds=(0, None) if positive else None)
    description = (
        f"{name}, {kind} {m}x{n} {form.__name__}, |b| {abs(b).max():.0e}, weight {share:.0e}, "
        f"{n - np.count_nonzero(weight)} free, {positive=}: {result.message}"
    )
    return Trial(description, result.success, is_certified(name, A, b, weight, positive, result))
