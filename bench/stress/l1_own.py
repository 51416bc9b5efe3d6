"""l1 problems whose loss is the user's own, so that the solver has no duality gap to go by."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import semismooth as ss

from . import Trial
from ._l1 import Problem, draw_problem, rows


class OwnLoss(ss.functions.SmoothFunction):
    def __init__(self, problem: Problem, form: Callable[[np.ndarray], Any] = np.array) -> None:
        self.name, self.A, self.b = problem[:3]
        self.shape, self.form = self.A.shape[1:], form

    def value(self, x: np.ndarray) -> float:
        return rows(self.name, self.A @ x, self.b)[0].sum()

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return rows(self.name, self.A @ x, self.b)[1] @ self.A

    def hessian(self, x: np.ndarray) -> Any:
        return self.form(self.A.T * rows(self.name, self.A @ x, self.b)[2] @ self.A)


def trial(rng: np.random.Generator) -> Trial:
    m, n = 10 ** rng.uniform(0, [2.3, 2])
    problem, description = draw_problem(rng, int(m), int(n))
    form = (np.array, np.array, sparse.csr_array, aslinearoperator)[rng.integers(4)]
    bounds = (0, None) if problem.positive else None
    result = ss.minimize_l1(OwnLoss(problem, form), problem.weight, bounds=bounds)
    return Trial(
        f"{description}, {form.__name__}: {result.message}",
        result.success,
        result.success and problem.is_certified(result.x),
        result.success or problem.is_within_limits(),
    )
