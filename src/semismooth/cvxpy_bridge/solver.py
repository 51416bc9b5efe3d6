"""The way between CVXPY's standard form of a QP and a `Problem`."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from cvxpy import settings
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
from scipy import sparse

from ..composite import Problem, solve
from ..functions import Box, Quadratic
from ..result import Array, ConvergenceWarning, Result, Status

_STATUSES = {
    Status.CONVERGED: settings.OPTIMAL,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
    **dict.fromkeys((Status.MAX_ITER, Status.MAX_TIME, Status.CALLBACK), settings.USER_LIMIT),
}
_INACCURATE = 1e-4  # the residual up to which a stalled solve is an inaccurate solution
_OPTIONS = ("tol", "method", "max_iter", "max_time", "callback", "threads")
_CVXPY_OPTIONS = ("use_quad_obj",)


class SemismoothQpSolver(QpSolver):
    """CVXPY's ``min x'P x / 2 + q'x`` with ``A x = b`` and ``F x <= g``.

    Bounds come as rows, which cost no more. For a solver that takes them apart, CVXPY 1.9 infers
    bounds on its own variables, and those are wrong where a matrix has zeros.
    """

    def name(self) -> str:
        return "SEMISMOOTH"

    def import_solver(self) -> None:
        """It is imported already."""

    def cite(self, data: dict[str, Any]) -> str:
        return "@misc{semismooth, title = {semismooth: semismooth Newton methods in Python}}"

    def __eq__(self, other: object) -> bool:
        """CVXPY keeps its compiled problem and the warm start only for an equal solver."""
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(self.name())

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Result] | None = None,
    ) -> Result:
        options = {name: value for name, value in solver_opts.items() if name not in _CVXPY_OPTIONS}
        if unknown := sorted(set(options) - set(_OPTIONS)):
            raise TypeError(f"semismooth has no option {unknown[0]}; it has {', '.join(_OPTIONS)}")
        problem, cache = _problem(data), {} if solver_cache is None else solver_cache
        earlier = cache.get(self.name()) if warm_start else None
        if earlier and (earlier.x.shape, np.asarray(earlier.dual).shape) != (
            problem.shape,
            problem.dual_shape,
        ):
            earlier = None
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # CVXPY warns
            result = solve(problem, warm_start=earlier, progress=verbose, **options)
        if result.success:
            cache[self.name()] = result
        return result

    def invert(self, solution: Result, inverse_data: dict[str, Any]) -> Solution:
        stats = {
            settings.SOLVE_TIME: solution.elapsed,
            settings.NUM_ITERS: solution.nit,
            settings.EXTRA_STATS: solution,
        }
        is_near = solution.residual is not None and solution.residual <= _INACCURATE
        otherwise = settings.OPTIMAL_INACCURATE if is_near else settings.SOLVER_ERROR
        status = _STATUSES.get(solution.status, otherwise)
        if status not in (*settings.SOLUTION_PRESENT, settings.INFEASIBLE):
            return failure_solution(status, stats)
        assert solution.dual is not None
        duals = {self.DUAL_VAR_ID: solution.dual}  # an older CVXPY splits the vector itself
        if self.EQ_CONSTR in inverse_data:
            rows = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
            duals = utilities.get_dual_values(solution.dual, utilities.extract_dual_value, rows)
        if status == settings.INFEASIBLE:
            failure = failure_solution(status, stats)
            failure.dual_vars = duals
            return failure
        value = solution.fun + inverse_data[settings.OFFSET]
        return Solution(status, value, {inverse_data[self.VAR_ID]: solution.x.copy()}, duals, stats)


def _problem(data: dict[str, Any]) -> Problem:
    """Its dual begins with the multipliers of the equations and then of the inequalities."""
    P, q, b, g = (data[key] for key in (settings.P, settings.Q, settings.B, settings.G))
    rows = sparse.vstack([data[settings.A], data[settings.F]], format="csr")
    terms: list[tuple[Box | Quadratic, Array | None]] = []
    if rows.shape[0]:
        terms.append((Box(np.r_[b, np.full(g.size, -np.inf)], np.r_[b, g]), rows))
    if P.nnz:
        terms.append((Quadratic((P + P.T) / 2, q), None))
    f, A = map(list, zip(*terms, strict=True)) if terms else (None, None)
    return Problem(None, f, A, c=np.zeros(q.size) if P.nnz else q)
