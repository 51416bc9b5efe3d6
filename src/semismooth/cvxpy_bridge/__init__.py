"""`solve` as a solver of CVXPY, which is imported only when one is asked for."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .solver import SemismoothQpSolver


def cvxpy_solver() -> SemismoothQpSolver:
    """A solver of LPs and QPs for CVXPY: ``problem.solve(solver=ss.cvxpy_solver())``.

    It gives duals and statuses, and with CVXPY's ``warm_start=True`` it starts from the last
    solution of the same problem. Further keywords of ``problem.solve``, such as `tol`, `max_iter`
    and `max_time`, go to `semismooth.solve`. Its `Result` is
    ``problem.solver_stats.extra_stats``.
    """
    try:
        from .solver import SemismoothQpSolver
    except ModuleNotFoundError as error:
        if error.name != "cvxpy":
            raise
        raise ImportError("cvxpy_solver needs CVXPY: pip install cvxpy") from error
    return SemismoothQpSolver()
