"""The call that solves a composite problem."""

from __future__ import annotations

import math

from numpy.typing import ArrayLike

from .. import _checks
from .._run import Callback, Run
from .._types import Integer, Real
from ..result import Result, Status
from .problem import Problem
from .stages import EQUATION_METHODS, MAX_ITER, CompositeSolve

_PROOFS = {
    Status.INFEASIBLE: "Check its constraints: dual has a combination of them that cannot hold.",
    Status.UNBOUNDED: "Add a bound or a penalty: x is a direction in which it falls for ever.",
}


def solve(
    problem: Problem,
    *,
    x0: ArrayLike | None = None,
    tau: Real = 1.0,
    sigma: Real = 1.0,
    line_search: bool = True,
    tol: Real = 1e-8,
    method: str = "auto",
    max_iter: Integer | None = None,
    max_time: Real | None = None,
    warm_start: Result | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    threads: Integer | None = None,
) -> Result:
    """Minimise ``<c, u> + g(u) + f(A u - b)``.

    Parameters
    ----------
    problem : Problem
        The functions, operators and offsets.
    x0 : array_like, optional
        The starting point; zero by default. "path" has a start of its own.
    tau, sigma : float
        The primal and dual step inside the equation that "ssn", "ssn-symmetric" and
        "levenberg-marquardt" solve. The other methods choose their own steps.
    line_search : bool
        Whether "ssn" and "ssn-symmetric" use Armijo's rule, or take full steps.
    tol : float
        With success, each row of a constraint is met to `tol` of its own terms, `dual` is
        stationary to `tol`, and the gap is within `tol` of the objective.
    method : str
        "path" is an interior-point method that ends with semismooth Newton steps. It needs
        built-in functions and operators with known entries, and "auto" takes it wherever it can.
        "newton" is a proximal semismooth Newton method for any function with a `prox_jacobian`.
        Where steps are costly, "auto" first tries first-order iterations.
        "ssn", "ssn-symmetric" and "levenberg-marquardt" are the methods of Rust (2017), which may
        fail. "pdhg" takes any problem, and "uzawa" needs a smooth g. "forward-backward" and
        "fista" need all terms smooth but one that acts on u itself.
    max_iter, max_time : optional
        Limits on the iterations and the seconds.
    warm_start : Result, optional
        An earlier result of the same shapes. Its `x` and `dual` take the place of `x0`, and the
        interior-point steps are skipped if a few Newton steps from there solve the problem.
    callback : callable, optional
        Called as by ``scipy.optimize.minimize``; ``StopIteration`` ends the solve.
    progress : bool
        Print a line for each measured iteration.
    threads : int, optional
        The most threads to use.

    Returns
    -------
    Result
        `x` has ``problem.shape``, and `dual`, a subgradient of f at ``A x - b``, has
        ``problem.dual_shape``. A constraint in g holds exactly, and one in f to within `tol`.
        If the status is "infeasible", `dual` holds the proof; if it is "unbounded", `x` does.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    limit = MAX_ITER[_checks.choice("method", method, MAX_ITER)]
    run = Run(tol, max_iter, max_time, callback, progress, threads, default_max_iter=limit)
    x = dual = None
    if (earlier := _checks.warm_start(warm_start, problem.shape)) is not None:
        x0 = earlier.x
        if earlier.dual is not None:
            dual = _checks.shaped("warm_start.dual", earlier.dual, problem.dual_shape)
    if x0 is not None:
        x = _checks.shaped("x0", x0, problem.shape)
    tau = _checks.number("tau", tau, positive=True)
    sigma = _checks.number("sigma", sigma, positive=True)
    stages = CompositeSolve(problem, run, method, tau, sigma, line_search)
    status, best, method, proof = stages.finish(x, dual, lambda u: u.reshape(problem.shape).copy())
    x, dual, value, gap = best.iterate.x, best.dual, best.value, best.gap
    if proof is not None and status is Status.INFEASIBLE:
        dual, gap = proof, None
    elif proof is not None:
        x, value, gap = proof, -math.inf, None
    advice = _PROOFS.get(status)
    if method in EQUATION_METHODS and status in (Status.STALLED, Status.MAX_ITER):
        advice = 'This method need not converge; use method="auto".'
    return run.finish(
        status,
        x=x.reshape(problem.shape).copy(),
        dual=dual.reshape(problem.dual_shape),
        fun=value,
        gap=gap,
        residual=best.residual,
        method=method,
        advice=advice,
    )
