"""``least_squares``: nonlinear least squares."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from ... import _checks
from ..._run import Callback, Run
from ..._threads import blas_threads
from ..._types import Integer, MatrixLike, Real, UserFunction
from ...result import Result
from ..advice import advice_for
from ..objective import Domain, is_finite
from ..unconstrained.criteria import earlier_fall
from ..unconstrained.descent import DescentOutcome, descend
from ..unconstrained.steppers import Stepper
from ..user import as_box, quiet_floats, reshaping, starting_point
from .residuals import (
    DampedGaussNewton,
    GaussNewtonCriterion,
    LevenbergMarquardt,
    SumOfSquares,
)


def least_squares(
    fun: UserFunction,
    x0: ArrayLike,
    *,
    jac: UserFunction | str | None = None,
    method: str = "levenberg-marquardt",
    jac_sparsity: MatrixLike | None = None,
    bounds: Any = None,
    args: object = (),
    tol: Real = 1e-8,
    max_iter: Integer | None = None,
    max_time: Real | None = None,
    warm_start: Result | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    threads: Integer | None = None,
) -> Result:
    """Find a local minimiser of a sum of squares::

        min 1/2 |r(x)|^2   subject to   lower <= x <= upper

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)``, the residuals r. It may return NaN outside its domain.
    x0 : array_like
        The start. The callables get arrays of its shape.
    jac : callable, optional
        ``jac(x, *args)``, the Jacobian, dense or sparse. Default: finite differences.
    method : {"levenberg-marquardt", "gauss-newton", "auto"}
        The Gauss-Newton model in a trust region (also ``"auto"``), or with Armijo's rule.
    jac_sparsity : sparse matrix or array_like, optional
        Where the Jacobian is not zero. Finite differences then need few calls, and stay sparse.
    bounds : optional
        ``(lower, upper)``, ``scipy.optimize.Bounds`` or a ``Box``.
    args : tuple
        Further arguments of `fun` and `jac`.
    tol : float
        The Gauss-Newton step d must have ``|d| <= tol |x|``, with each entry weighed by its column
        of J, or ``|J d| <= tol |r|``.
    max_iter : int, optional
        Default: 2,000.
    max_time, warm_start, callback, progress, threads
        As for every solver.

    Returns
    -------
    Result
        ``fun`` is half the sum of squares, and ``dual`` holds the residuals.
    """
    _checks.choice("method", method, ("auto", "levenberg-marquardt", "gauss-newton"))
    method = "levenberg-marquardt" if method == "auto" else method
    start = starting_point(x0, warm_start)
    domain = Domain(start.ravel(), as_box(bounds, start.shape, pairs=False))
    callback = reshaping(callback, start.shape)
    run = Run(tol, max_iter, max_time, callback, progress, threads, default_max_iter=2000)
    damped = method == "levenberg-marquardt"
    stepper = LevenbergMarquardt() if damped else DampedGaussNewton()
    with quiet_floats(), blas_threads(run.threads):
        objective = SumOfSquares(domain, start.shape, fun, jac, jac_sparsity, args, run.threads)
        status, point, residual = _fit(objective, stepper, run, warm_start)
        advice = advice_for(status, point, has_derivatives=objective.jac is not None)
    return run.finish(
        status,
        x=point.x.reshape(start.shape),
        fun=point.value,
        residual=residual,
        dual=point.residuals,  # type: ignore[attr-defined]
        method=method,
        advice=advice,
    )


def _fit(
    objective: SumOfSquares, stepper: Stepper, run: Run, warm_start: Result | None
) -> DescentOutcome:
    first = [objective.first_point()]  # handed on, so that its Jacobian can be freed
    criterion = GaussNewtonCriterion(first[0], run.tol, earlier_fall(first[0], warm_start))
    # A sparse problem gives BLAS only vectors, which are not worth waking its threads for.
    is_sparse = is_finite(first[0]) and _checks.is_sparse(first[0].jacobian)
    with blas_threads(1 if is_sparse else run.threads):
        return descend(first.pop(), stepper, criterion, run)
