"""Sparse regression with outliers, beside cvxpy with Clarabel."""

from __future__ import annotations

import numpy as np

import semismooth as ss

from ..designs import outliers
from ..measure import best_time
from ..report import Report


def run(report: Report) -> None:
    import cvxpy as cp

    A, b, truth = outliers(10_000, 100)
    loss = ss.functions.RobustLoss(A, b)
    path_time, path = best_time(lambda: ss.l1_path(loss), budget=0)
    is_true = np.array([np.array_equal(x != 0, truth != 0) for x in path.x])
    weight = float(path.weights[is_true].min())
    report.table(
        "Robust regression, 10,000x100 with 8 true coefficients and 10% outliers: the default "
        "path of 100 weights.",
        [
            {"seconds": path_time, "weights with the true support": int(is_true.sum())}
            | {"least of them": weight, "target": "at least one"}
        ],
    )

    seconds, result = best_time(lambda: ss.minimize_l1(ss.functions.RobustLoss(A, b), weight))
    report.table(
        "The history from zero at that least weight; the last steps converge quadratically.",
        [
            {"iteration": int(row.iteration), "residual": row.residual, "gap": row.gap}
            | {"step": row.step if row.iteration else None}
            for row in result.history
        ],
    )

    u = cp.Variable(A.shape[1])
    roots = cp.norm(cp.vstack([np.ones(len(b)), (A @ u - b) / np.sqrt(2)]), axis=0)
    problem = cp.Problem(cp.Minimize(2 * cp.sum(roots - 1) / len(b) + weight * cp.norm1(u)))
    problem.solve(cp.CLARABEL)
    peer_time = problem.solver_stats.solve_time
    error = (loss.value(u.value) + weight * abs(u.value).sum()) / result.fun - 1
    report.table(
        "That solve beside Clarabel at its default tolerance, without cvxpy's own time.",
        [
            {"problem": "10,000x100", "seconds": seconds, "gap": result.gap}
            | {"Clarabel seconds": peer_time, "its objective error": error}
            | {"ratio": peer_time / seconds, "target": 20}
        ],
    )
