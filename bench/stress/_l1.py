"""Random l1 problems, and their duality gap in extended precision."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

import semismooth as ss

DESIGNS = (
    *("gaussian", "correlated", "duplicates", "low rank", "integer", "sparse", "uneven"),
    *("offsets", "collinear", "powers"),
)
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
    if kind == "offsets":  # measurements in their own units, far from zero
        return (A + 10 ** rng.uniform(-1, 5, n)) * 10 ** rng.uniform(-4, 4, n)
    if kind == "collinear":
        return A[:, rng.integers(n, size=n) // 2] + A * 10 ** rng.uniform(-9, -2)
    if kind == "powers":
        return np.hstack([rng.random((m, 1)) ** np.arange(min(n, 12)), A[:, 12:]])
    return A * 10 ** rng.uniform(-3, 3, n) if kind == "uneven" else A


def rows(name: str, z: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's loss at the predictions z, and its two derivatives."""
    if name == "squares":
        return (z - b) ** 2 / 2, z - b, np.ones_like(z)
    if name == "robust":
        root = np.sqrt(1 + (z - b) ** 2 / 2)
        return (z - b) ** 2 / (root + 1) / len(b), (z - b) / root / len(b), root**-3 / len(b)
    wrong = special.expit(-b * z)
    return np.logaddexp(0, -b * z), -b * wrong, wrong * special.expit(b * z)


def conjugate(name: str, y: np.ndarray, b: np.ndarray) -> float:
    if name == "squares":
        return y @ (y / 2 + b)
    if name == "robust":
        q = y * len(b)
        inside = y @ b + np.mean(q * q / (1 + np.sqrt(np.maximum(1 - q * q / 2, 0))))
        return inside if (q * q).max() <= 2 + 1e-12 else np.inf
    p = (-b * y).clip(1e-300, 1 - 1e-18 * np.longdouble(1))
    inside = (p * np.log(p) + (1 - p) * np.log1p(-p)).sum()
    return inside if abs(p + b * y).max() < 1e-12 else np.inf


class Problem(NamedTuple):
    """The least of ``loss(A x) + weight . |x|``, with ``x >= 0`` where `positive`."""

    name: str
    A: np.ndarray
    b: np.ndarray
    weight: np.ndarray
    positive: bool | np.ndarray = False

    def _excess(self, pull: np.ndarray) -> np.ndarray:
        return np.where(self.positive, pull, abs(pull)) - self.weight

    def _slack(self, y: np.ndarray) -> np.ndarray:
        return 1e-13 * np.sqrt(np.einsum("ij,ij->j", self.A, self.A) * float(y @ y))

    def is_certified(self, x: np.ndarray, dual: np.ndarray | None = None) -> bool:
        """Whether the gap is at most 2e-9, to `dual` or else to a dual point made from x."""
        A, x = np.asarray(self.A, np.longdouble), np.asarray(x, np.longdouble)
        if (x * self.positive).min() < 0:
            return False
        primal = rows(self.name, A @ x, self.b)[0].sum() + self.weight @ abs(x)
        at_zero = rows(self.name, 0 * self.b, self.b)[0].sum()
        rounding = rows(self.name, self.b + 1e-14 * abs(A) @ abs(x), self.b)[0].sum()
        if primal <= np.clip(rounding, 1e-20 * at_zero, 1e-14 * at_zero):  # an exact fit
            return True
        y = self._dual(A, x) if dual is None else np.asarray(dual, np.longdouble)
        is_feasible = (self._excess(-(y @ A)) <= self._slack(y)).all()
        gap = primal + conjugate(self.name, y, self.b)
        return bool(is_feasible and gap <= 2e-9 * primal + 1e-15 * abs(y) @ abs(self.b))

    def _dual(self, A: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The loss's derivative, moved by SVD to meet the conditions of the coefficients in use."""
        _, y, curvature = rows(self.name, A @ x, self.b)
        root, sign, used = np.sqrt(curvature.astype(float)), np.sign(x), x != 0
        for _ in range(8):
            pull = -(y @ A)
            joins = ~used & (self._excess(pull) > self._slack(y) / 10)
            sign, used = np.where(joins, np.sign(pull), sign), used | joins
            error = (pull - self.weight * sign)[used]
            if (abs(error) <= self._slack(y)[used] / 100).all():
                break
            columns = self.A[:, used].T * root
            lengths = np.linalg.norm(columns, axis=1) + 1e-300
            error = (error / lengths).astype(float)
            y = y + root * np.linalg.lstsq(columns / lengths[:, None], error, rcond=1e-13)[0]
        pull = -(y @ A)
        over = self._excess(pull) > self._slack(y)
        return y * (self.weight[over] / abs(pull[over])).min(initial=1)

    def is_within_limits(self) -> bool:
        """False for nearly dependent columns that no weight holds, which the docs exclude."""
        lengths = np.linalg.norm(self.A, axis=0)
        size = np.linalg.norm(rows(self.name, 0 * self.b, self.b)[1])
        loose = (self.weight <= 1e-7 * size * lengths) & (lengths > 0)
        values = np.linalg.svd(self.A[:, loose] / lengths[loose], compute_uv=False)
        shares = values / values.max(initial=0)
        return not ((shares > 1e-15) & (shares < 1e-7)).any()


def draw_problem(rng: np.random.Generator, m: int, n: int) -> tuple[Problem, str]:
    """A problem at any scale, and its description."""
    kind, name = str(rng.choice(DESIGNS)), str(rng.choice([*LOSSES, "squares"]))
    A = draw_design(rng, kind, m, n)
    truth = rng.standard_normal(n) * (rng.random(n) < min(0.2, 100 / n))
    b = A @ (truth / abs(A).max(axis=0) if kind == "offsets" else truth)
    b += rng.choice([0, 0.1, 1]) * rng.standard_t(2, m)
    b = np.where(b > 0, 1.0, -1.0) if name == "logistic" else b * 10 ** rng.uniform(-8, 8)
    A = A * 10 ** rng.uniform(-8, 8)
    share = 10 ** rng.uniform(-8 if rng.random() < 0.3 else -3, 0.1)
    weight = np.full(n, share * abs(rows(name, 0 * b, b)[1] @ A).max())
    if rng.random() < 0.3:
        weight *= rng.uniform(0.1, 10, n)
    if name != "logistic" and rng.random() < 0.3:  # separable labels would leave no minimiser
        weight *= rng.random(n) > rng.choice([0.05, 0.5, 1])
    positive = rng.random() < 0.2
    description = (
        f"{name}, {kind} {m}x{n}, |b| {abs(b).max():.0e}, weight {share:.0e}, "
        f"{n - np.count_nonzero(weight)} free, {positive=}"
    )
    return Problem(name, A, b, weight, positive), description
