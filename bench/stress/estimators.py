"""The estimators on raw features, with sample weights; a fit without a warning is a success."""

from __future__ import annotations

import warnings

import numpy as np
from scipy import sparse

from semismooth import ConvergenceWarning
from semismooth.estimators import Lasso, RobustLasso, SparseLogisticRegression

from . import Trial
from ._l1 import Problem, draw_problem


def trial(rng: np.random.Generator) -> Trial:
    m, n = 10 ** rng.uniform([0.7, 0], [2.3, 2])
    (name, X, y, weight, positive), description = draw_problem(rng, int(m), int(n))
    counts = rng.integers(4, size=len(y)) if rng.random() < 0.3 else np.ones(len(y), int)
    counts[:2], has_intercept, alpha = 1, rng.random() < 0.8, weight[0]
    options = {"fit_intercept": has_intercept, "positive": positive}
    if name == "logistic":
        y[:2], alpha = (-1, 1), alpha or 1.0
        model = SparseLogisticRegression(1 / alpha, **options)
    else:
        y = y + has_intercept * y.std() * 10 ** rng.uniform(-1, 4)
        is_robust = name == "robust"
        model = (
            RobustLasso(alpha, **options) if is_robust else Lasso(alpha / counts.sum(), **options)
        )
    form = (np.array, np.asfortranarray, sparse.csr_array)[rng.integers(3)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        model.fit(form(X), y, sample_weight=counts)

    A = np.column_stack([X, np.full(len(y), float(has_intercept))]).repeat(counts, axis=0)
    is_slope = np.arange(A.shape[1]) < X.shape[1]
    problem = Problem(name, A, y.repeat(counts), alpha * is_slope, positive & is_slope)
    return Trial(
        f"{description}, {form.__name__}, {has_intercept=}: {[str(w.message) for w in caught]}",
        not caught,
        not caught and problem.is_certified(np.append(model.coef_, model.intercept_)),
        not caught or problem.is_within_limits(),
    )
