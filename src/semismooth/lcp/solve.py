"""`solve_lcp`: the choice of method, and the check of the answer."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._core.lcp_newton import LcpJudge, LcpSystem, NewtonIteration
from .._run import Callback, Run
from .._threads import blas_threads
from .._types import Bounds, Integer, MatrixLike, Real
from ..result import Array, Result, Status
from .lemke import LemkePath
from .problem import SparseLcp, as_system

_STANDARD = (0, None)
_NEWTON_STEPS = 50  # before "auto" turns to Lemke's method
_LARGE, _LARGE_NEWTON_STEPS = 2000, 1000  # a sparse problem of this order also gets a warm-up
_STEPS_AFTER_RAY = 5
_MEMORY = 5  # merits behind the line search, where it need not be monotone
_STEPS_AT_ROUNDING = 3  # after which Newton's method stops, if its best point is at rounding error
_LAST_TRY = 1e9  # operations that Lemke's method then gets, to find a smaller solution
_PIVOTS_PER_ROW = 64  # of the history
_THREADS_FROM = 2000  # unknowns; below, waking BLAS threads costs more than they save
_ADVICE = {
    Status.INFEASIBLE: "No z within its bounds gives M z + q the signs that they ask for: Lemke's "
    "method ended on a ray that proves it.",
    Status.FAILED: "Lemke's method ended on a ray, which for this M does not rule out a solution. "
    "Try method='newton' with a warm_start.",
    Status.STALLED: "No step makes progress. Raise tol if the residual is small; else try "
    "another method or a warm_start.",
}


def solve_lcp(
    M: MatrixLike,
    q: ArrayLike,
    *,
    bounds: Bounds = _STANDARD,
    method: str = "auto",
    tol: Real = 1e-9,
    max_iter: Integer | None = None,
    max_time: Real | None = None,
    warm_start: Result | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    threads: Integer | None = None,
) -> Result:
    """Solve the linear complementarity problem ``z >= 0, M z + q >= 0, z'(M z + q) = 0``.

    With other bounds, ``w = M z + q`` must be 0 where ``lower < z < upper``, not negative where z
    is at its lower bound, and not positive where it is at its upper bound.

    Parameters
    ----------
    M : (n, n) array_like or sparse matrix
        It need not be symmetric.
    q : (n,) array_like
        The value of w at z = 0.
    bounds : (lower, upper) or scipy.optimize.Bounds
        Each side is None, a number or an array, and may be infinite. An unknown without bounds is
        free, and its row is an equation. Unlike `minimize`, it takes no pair for each unknown.
    method : {"auto", "newton", "lemke"}
        "newton" is the damped Newton method of Harker and Pang, and "lemke" is Lemke's pivoting
        method. "auto" runs the first and falls back on the second.
    tol : float
        The bound on the residual, which measures the violation both in the whole problem and in
        each row, relative to that row's own terms.
    max_iter : int, optional
        The limit on Newton steps and pivots together.
    warm_start : Result, optional
        Newton's method starts from its `x`. Lemke's method tries its support before it pivots.
    max_time, callback, progress, threads
        As for every solver.

    Returns
    -------
    Result
        `x` is z, `dual` is ``M z + q`` and `fun` is their inner product, with each z
        measured from its nearer bound. The status is ``INFEASIBLE`` only if a Farkas certificate
        has been checked.

    Examples
    --------
    >>> solve_lcp([[2, 1], [1, 2]], [-4, 1]).x
    array([2., 0.])
    """
    _checks.choice("method", method, ("auto", "newton", "lemke"))
    matrix = _checks.real_matrix("M", M)
    size = matrix.shape[0]
    if matrix.shape != (size, size):
        raise ValueError(f"M must be square, but has shape {matrix.shape}")
    offset = _checks.shaped("q", q, (size,))
    sides = () if bounds is _STANDARD else _checks.bounds(bounds, (size,))
    warm = _checks.warm_start(warm_start, (size,))
    limit = 1000 if method == "newton" else 100_000 + 50 * size
    run = Run(tol, max_iter, max_time, callback, progress, threads, default_max_iter=limit)
    with blas_threads(run.threads if size >= _THREADS_FROM else 1, size * size):
        start = None if warm is None else np.asarray(warm.x, float)
        return complement(as_system(matrix, offset, *sides), run, method, start)


def complement(
    problem: LcpSystem, run: Run, method: str = "auto", start: Array | None = None
) -> Result:
    """Solve a checked problem."""
    search, used = _LcpSearch(problem, run), "lemke" if method == "lemke" else "newton"
    judge = search.judge
    start = start if judge.reference else None  # else zero is a solution
    status = search.offer(start)
    if status is None and method == "newton":
        status = search.newton(start, math.inf, 1) or Status.STALLED
    elif status is None and method == "auto":
        steps = _NEWTON_STEPS
        if isinstance(problem, SparseLcp) and problem.size >= _LARGE:
            start = problem.warm_up(judge.last_point(), judge.reference, run)
            steps = _LARGE_NEWTON_STEPS
        status = search.newton(start, steps, _MEMORY)
    elif status is None and start is not None:
        status = search.polish(start)
    if status is None:
        used, status = "lemke", search.lemke()
    z, w = judge.best_point()
    return run.finish(
        status,
        x=z,
        fun=judge.best_value,
        residual=judge.best_residual,
        dual=w,
        method=used,
        advice=_ADVICE.get(status),
    )


class _LcpSearch:
    """Runs the methods, and has each point that they propose judged and recorded."""

    def __init__(self, problem: LcpSystem, run: Run) -> None:
        self.problem, self.run, self.judge = problem, run, LcpJudge(problem, run.tol)

    def offer(self, z: Array | None, step: float | None = None, size: int = 0) -> Status | None:
        judge = self.judge
        residual = judge.offer(z)
        return self.run.record(
            judge.last_point, value=judge.value, residual=residual, step=step, size=size
        )

    def newton(self, z: Array | None, steps: float, memory: int) -> Status | None:
        """Newton's method from z. It has no status if it stalls or runs out of steps."""
        iteration, run, at_rounding = NewtonIteration(self.problem, z, memory), self.run, 0
        last = run.nit + steps
        while run.nit < last and at_rounding < _STEPS_AT_ROUNDING and iteration.step():
            run.nit += 1
            if status := self.offer(iteration.target, iteration.length, iteration.size):
                return status
            at_rounding += self.judge.is_at_rounding
        return None

    def polish(self, z: Array) -> Status | None:
        """Offer the point that is on the same bounds as z, and makes w vanish off them."""
        iteration = NewtonIteration(self.problem, z)
        if not iteration.step(keeps_face=True):
            return None
        self.run.nit += 1
        return self.offer(iteration.target, 1.0, iteration.size)

    def lemke(self) -> Status:
        path, run = LemkePath(self.problem), self.run
        # The first k pivots cost about k^2 times the order.
        pivots = math.sqrt(_LAST_TRY / self.problem.size) if self.judge.is_at_rounding else math.inf
        last = run.nit + pivots
        while True:
            path.advance(run, _PIVOTS_PER_ROW)
            if status := self.offer(path.point(), size=path.size):
                return status
            if path.ended:
                break
            if run.nit >= last:
                return Status.STALLED
        if path.on_ray and path.proves_infeasibility():
            return Status.INFEASIBLE
        # Pivoting gathers rounding errors, which a fresh factorisation removes.
        if status := self.polish(path.point()):
            return status
        if path.on_ray:
            best, _ = self.judge.best_point()
            return self.newton(best, _STEPS_AFTER_RAY, _MEMORY) or Status.FAILED
        return self.newton(path.point(), _NEWTON_STEPS, _MEMORY) or Status.STALLED
