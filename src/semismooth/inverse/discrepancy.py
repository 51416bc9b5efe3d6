"""The choice of a weight by Morozov's discrepancy principle."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._run import Callback, Run
from .._types import Integer, MatrixLike, Real
from ..functions.losses import LeastSquares
from ..l1.solve import MAX_ITER, L1Problem
from ..result import Result, Status
from ..steps.morozov import match_discrepancy

Solve = Callable[[float, Result | None], Result]
_RTOL = 1e-3


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Regularized(Result):
    """The `Result` of `discrepancy_principle`.

    Attributes
    ----------
    weight : float
        The weight that was chosen.
    misfit : float
        ``|A x - b|`` at that weight.
    """

    weight: float
    misfit: float


def discrepancy_principle(
    A: MatrixLike,
    b: ArrayLike,
    noise: Real,
    *,
    tau: Real = 1.05,
    solve: Solve | None = None,
    weight: Real | None = None,
    shrink: Real | None = None,
    tol: Real = 1e-9,
    max_iter: Integer | None = None,
    max_time: Real | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    threads: Integer | None = None,
) -> Regularized:
    """Find the weight whose solution has ``|A x - b| = tau * noise``, to within 0.1%.

    Parameters
    ----------
    A : array, sparse matrix or LinearOperator
        The map from the unknowns to the data.
    b : array_like
        The data.
    noise : float
        The Euclidean norm of the error in `b`: about ``sigma * sqrt(b.size)``.
    tau : float
        The safety factor, a little above 1.
    solve : callable, optional
        ``solve(weight, warm_start) -> Result``, where `warm_start` is None or the result before.
        The default is the lasso, ``min |A x - b|^2 / 2 + weight |x|_1``.
    weight : float, optional
        The first weight to try; by default ``max |A' b|``.
    shrink : float, optional
        Between 0 and 1. If given, the weight is multiplied by it until the misfit is at most
        ``tau * noise``, as Hans and Raasch do. Otherwise a secant search finds it.
    tol : float
        Of the default `solve`.
    max_iter : int, optional
        The limit on the number of weights tried, after the first.
    max_time, callback, progress, threads
        As for every solver; an iteration is a weight. A `solve` of your own keeps its own limits.

    Returns
    -------
    Regularized
        The `Result` of the chosen solve, with `weight` and `misfit`. Its history has a row for
        each weight tried, with those two columns. If even the most regular solution fits the
        data within the noise, that one is returned.
    """
    loss = LeastSquares(A, b)
    target = _checks.number("tau", tau, positive=True) * _checks.number(
        "noise", noise, positive=True
    )
    if shrink is not None and _checks.number("shrink", shrink, positive=True) >= 1:
        raise ValueError(f"shrink must be below 1, but is {shrink:g}")
    if solve is not None and not callable(solve):
        raise TypeError(f"solve must be callable, not {type(solve).__name__}")
    weight = math.inf if weight is None else _checks.number("weight", weight, positive=True)
    if weight == math.inf or (solve is None and shrink is None):
        # From this weight on the lasso's misfit is flat, which gives a search nothing to follow.
        weight = min(weight, float(abs(loss.linear.adjoint(loss.b)).max()) or 1.0)
    limit = 60 if shrink is None else 1000
    run = Run(tol, max_iter, max_time, callback, progress, threads, default_max_iter=limit)
    solve_one = solve or _lasso(loss, run)

    def misfit_of(result: Result) -> float:
        return float(np.linalg.norm(loss.linear.apply(np.ravel(result.x).astype(float)) - loss.b))

    def attempt(weight: float, warm_start: Result | None) -> Result:
        """A recorded solve. It counts as failed if it misses the target and a limit is reached."""
        result = solve_one(weight, warm_start)
        run.quiet = solve is not None and not result.success  # the user's solve has warned
        run.nit, misfit = len(run.rows), misfit_of(result)
        is_met = misfit <= target if shrink else abs(misfit - target) <= _RTOL * target
        measures: dict[str, Any] = {
            "gap": result.gap,
            "residual": result.residual,
            "misfit": misfit,
        }
        status = run.record(result.x, value=result.fun, converged=is_met, weight=weight, **measures)
        if status is None or is_met or not result.success:
            return result
        return dataclasses.replace(result, success=False, status=status)

    if shrink is None:
        weight, result, misfit, found = match_discrepancy(
            attempt, misfit_of, target, weight, rtol=_RTOL, max_solves=run.max_iter + 1
        )
        is_most_regular = solve is not None or not result.x.any()
        found |= is_most_regular and bool((run.history().misfit < target).all())
    else:
        result = attempt(weight, None)
        while not (found := (misfit := misfit_of(result)) <= target) and result.success:
            weight *= float(shrink)
            result = attempt(weight, result)

    status = result.status if found or not result.success else Status.STALLED
    advice = f"The misfit is {misfit:.4g} at weight {weight:.4g}, and the target {target:.4g}."
    if status is not Status.CONVERGED:
        advice += " Check noise, or raise tau or the limit that was reached."
    return run.finish(
        status,
        x=result.x,
        fun=result.fun,
        gap=result.gap,
        residual=result.residual,
        dual=result.dual,
        method=result.method,
        advice=advice,
        cls=Regularized,
        weight=weight,
        misfit=misfit,
    )


def _lasso(loss: LeastSquares, run: Run) -> Solve:
    problem = L1Problem(loss)

    def solve(weight: float, warm_start: Result | None) -> Result:
        start = None if warm_start is None else warm_start.x.ravel()
        return problem.solve(
            problem.weights(weight), run.inner(tol=run.tol, max_iter=MAX_ITER), start
        )

    return solve
