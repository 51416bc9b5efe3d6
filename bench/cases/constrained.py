"""Hock and Schittkowski's problems, beside SLSQP and trust-constr."""

from __future__ import annotations

import functools
import warnings

import numpy as np
from scipy import optimize

import semismooth as ss
from bench.hock_schittkowski import PROBLEMS, derivative
from bench.measure import best_time
from bench.report import Report

SOLVERS = {
    "ours": ss.minimize,
    "SLSQP": functools.partial(
        optimize.minimize, method="SLSQP", options={"ftol": 1e-12, "maxiter": 1000}
    ),
    "trust-constr": functools.partial(
        optimize.minimize, method="trust-constr", options={"gtol": 1e-10, "xtol": 1e-12}
    ),
}


def run(report: Report) -> None:
    rows = []
    for number, problem in PROBLEMS.items():
        row: dict[str, object] = {"problem": f"HS{number}"}
        for name, solver in SOLVERS.items():
            call = functools.partial(
                solver,
                problem.fun,
                np.array(problem.x0, float),
                jac=derivative(problem.fun),
                constraints=problem.constraints(),
                bounds=problem.bounds,
            )
            with warnings.catch_warnings(action="ignore"):
                seconds, result = best_time(call, budget=0.1)
            error = abs(result.fun - problem.minimum) / max(abs(problem.minimum), 1)
            row[f"{name}: violation"] = problem.violation(result.x)
            row[f"{name}: error"] = float(error)
            row[f"{name}: ms"] = 1e3 * seconds
        rows.append(row)
    report.table(
        "Hock and Schittkowski's problems from their standard starts, with exact first "
        "derivatives. The target is a violation of at most 1e-8. The error is that of the value "
        "against the published minimum, which for some problems has only 8 to 10 digits.",
        rows,
    )
