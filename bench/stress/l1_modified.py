"""The modified B-semismooth Newton method, where its theory holds: from far, for any gamma."""

from __future__ import annotations

import numpy as np

import semismooth as ss

from . import Trial
from ._l1 import Problem, draw_design


def trial(rng: np.random.Generator) -> Trial:
    kind, n = str(rng.choice(["gaussian", "correlated"])), int(rng.integers(1, 30))
    of_A, of_b = 10 ** rng.uniform(-8, 8, 2)
    m = n + int(rng.integers(5, 40))
    A, b = of_A * draw_design(rng, kind, m, n) / np.sqrt(m), of_b * rng.standard_normal(m)
    weight = abs(A.T @ b).max() * 10 ** rng.uniform(-3, 0, n) * (rng.random(n) < 0.9)
    gamma, start = 10 ** rng.uniform(1, 7), rng.standard_normal(n) * 10 ** rng.uniform(0, 4)
    result = ss.minimize_l1(
        ss.functions.LeastSquares(A, b),
        weight,
        method="modified",
        gamma=gamma / of_A**2,
        x0=start * of_b / of_A,
    )
    description = f"{kind} {m}x{n}, gamma {gamma:.0e}: {result.message}"
    certified = Problem("squares", A, b, weight).is_certified(result.x, result.dual)
    return Trial(description, result.success, certified)
