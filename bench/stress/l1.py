"""l1 problems with the three built-in losses, checked by the gap to the dual that they return."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import semismooth as ss

from . import Trial
from ._l1 import LOSSES, draw_problem

FORMS = (np.array, np.asfortranarray, sparse.csr_array, aslinearoperator)


def trial(rng: np.random.Generator) -> Trial:
    is_tall = rng.random() < 0.03  # and large enough for the solver to guess from a sample
    m, n = rng.integers([4500, 400], [5000, 450]) if is_tall else 10 ** rng.uniform(0, [2.3, 2.7])
    problem, description = draw_problem(rng, int(m), int(n))
    form = FORMS[rng.integers(2 if is_tall else 4)]
    loss = LOSSES[problem.name](form(problem.A), problem.b)
    result = ss.minimize_l1(loss, problem.weight, bounds=(0, None) if problem.positive else None)
    return Trial(
        f"{description}, {form.__name__}: {result.message}",
        result.success,
        problem.is_certified(result.x, result.dual),
        result.success or problem.is_within_limits(),
    )
