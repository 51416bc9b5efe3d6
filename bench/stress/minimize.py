"""Smooth problems, free or with bounds or constraints, built around a known minimiser."""

from __future__ import annotations

from typing import Any

import numpy as np

import semismooth as ss

from . import Trial
from ._smooth import Coordinates, design, units


def trial(rng: np.random.Generator) -> Trial:
    return (convex if rng.random() < 0.5 else awkward)(rng)


# Each is a function of one variable and its derivative. Every local minimum has the value 0.
SHAPES = {
    "cone": (lambda z: np.sqrt(1 + z * z) - 1, lambda z: z / np.sqrt(1 + z * z)),
    "well": (lambda z: z * z / (4 + z * z), lambda z: 8 * z / (4 + z * z) ** 2),
    "ripple": (lambda z: z * z + 1 - np.cos(z), lambda z: 2 * z + np.sin(z)),
    "saddle": (lambda z: (z * z - 1) ** 2, lambda z: 4 * z * (z * z - 1)),
    "flat saddle": (lambda z: 1 - 3 * z**4 + 2 * z**6, lambda z: 12 * z**3 * (z * z - 1)),
    "inflection": (lambda z: 1 + 4 * z**3 + 3 * z**4, lambda z: 12 * z * z * (z + 1)),
}


def awkward(rng: np.random.Generator) -> Trial:
    """A sum of shapes with offsets and unlike units, at times from a saddle or in float32."""
    n, name = int(rng.integers(1, 5)), rng.choice(list(SHAPES))
    (shape, slope), frame = SHAPES[name], Coordinates(rng, n)
    turn = np.linalg.qr(rng.standard_normal((n, n)))[0] if rng.random() < 0.5 else np.eye(n)
    of_f, constant = units(rng), rng.choice([0, 1, 1e6])
    exact, is_rounded = rng.random() < 0.5, constant < 1e6 and rng.random() < 0.15
    method = rng.choice(["auto", "auto", "newton"])

    def excess(x: np.ndarray) -> float:
        return float(shape(turn @ frame.natural(x)).sum())

    def fun(x: np.ndarray) -> float:
        return of_f * float((np.float32 if is_rounded else float)(constant + excess(x)))

    def jac(x: np.ndarray) -> np.ndarray:
        return of_f * (slope(turn @ frame.natural(x)) @ turn) / frame.unit

    x0 = frame.stated(rng.uniform(-2, 2, n) * (rng.random(n) < 0.8))
    result = ss.minimize(fun, x0, jac=jac if exact else None, method=method)
    certified = excess(result.x) <= (1e-5 if is_rounded else 1e-7)
    text = f"{name}, n={n}, {frame}, f {of_f:g} ({constant:g} + ...), {exact=}, {is_rounded=}"
    # In float32 the default tolerance is out of reach, so a stall at the minimiser is right.
    is_excused = is_rounded and certified and not result.success
    return Trial(f"{text}: {result!r}", result.success, certified, not is_excused)


def convex(rng: np.random.Generator) -> Trial:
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
