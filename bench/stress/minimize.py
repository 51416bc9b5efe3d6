"""Smooth convex problems, free or with bounds or constraints, built around a known minimiser."""

from __future__ import annotations

from typing import Any

import numpy as np

import semismooth as ss

from . import Trial
from ._smooth import design, units


def trial(rng: np.random.Generator) -> Trial:
    n = int(rng.integers(1, 13))
    A, best = design(rng, int(rng.integers(1, 2 * n + 1)), n), rng.standard_normal(n)
    of_f, of_x, of_c = units(rng), units(rng), units(rng)
    kind, exact = rng.choice(["free", "bounds", "constraints"]), rng.random() < 0.7
    offset, pull, solvable = rng.choice([0.0, 1.0]), np.zeros(n), True
    options: dict[str, Any] = {}

    # `pull` is the gradient at `best`, chosen so that `best` meets the optimality conditions.
    if kind == "bounds":
        active = rng.random(n) < 0.5
        pull = active * rng.random(n) * (rng.random(n) < 0.8)
        options["bounds"] = [(low, None) for low in of_x * (best - ~active * rng.random(n))]
    m = int(rng.integers(1, n + 2))
    C, equal = rng.standard_normal((m, n)), rng.random(m) < 0.3
    bend = ~equal * rng.random(m) * (rng.random() < 0.5)
    slack = ~equal * rng.random(m) * (rng.random(m) < 0.5)
    if kind == "constraints":
        equal[n - 1 :] = False
        C[n - 1 :] *= np.sign(C[n - 1 :] @ np.linalg.svd(C[: n - 1] if n > 1 else 0 * C)[2][-1])[
            :, None
        ]
        pull = ((slack == 0) * rng.random(m) * (rng.random(m) < 0.8)) @ C
        if rng.random() < 0.1:  # a row that contradicts the first
            C, equal, solvable = np.vstack([C, -C[0]]), np.r_[equal, False], False
            bend, slack = np.r_[bend, 0], np.r_[slack, -slack[0] - 0.01]

    def c(x: np.ndarray) -> np.ndarray:
        d = x / of_x - best
        return C @ d - bend * (d @ d) + slack

    def c_jac(x: np.ndarray) -> np.ndarray:
        return (C - 2 * np.outer(bend, x / of_x - best)) / of_x

    if kind == "constraints":
        options["constraints"] = [
            {
                "type": name,
                "fun": lambda x, rows=rows: of_c * c(x)[rows],
                "jac": (lambda x, rows=rows: of_c * c_jac(x)[rows]) if exact else None,
            }
            for name, rows in (("eq", equal), ("ineq", ~equal))
            if rows.any()
        ]

    def excess(x: np.ndarray) -> float:
        d = x / of_x - best
        square = (A @ d) ** 2
        return float(np.sum(square / (1 + np.sqrt(1 + square))) + pull @ d)

    def jac(x: np.ndarray) -> np.ndarray:
        r = A @ (x / of_x - best)
        return of_f / of_x * (r / np.sqrt(1 + r**2) @ A + pull)

    x0 = of_x * 3 * rng.standard_normal(n) * (rng.random() < 0.8)
    result = ss.minimize(
        lambda x: of_f * (offset + excess(x)), x0, jac=jac if exact else None, **options
    )
    certified = abs(excess(result.x)) <= (1e-6 if kind == "constraints" else 1e-11)
    if kind == "constraints":
        values = c(result.x)
        certified &= bool(np.where(equal, abs(values), -values).max() <= 1e-6)
    scales = f"f {of_f:g}, x {of_x:g}, c {of_c:g}"
    text = f"{kind}, n={n}, {scales}, exact={exact}, x0={x0[0]:.1g}: {result!r}"
    return Trial(text, result.success, certified, solvable)
