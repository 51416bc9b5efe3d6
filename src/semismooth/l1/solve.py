"""`minimize_l1` and `lasso`."""

from __future__ import annotations

import math
from contextlib import AbstractContextManager
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._run import Callback, Run
from .._threads import blas_threads
from .._types import Bounds, Integer, MatrixLike, Real
from ..functions.losses import LeastSquares, LinearLoss
from ..result import Array, Result
from . import bssn
from .auto import proximal_newton
from .design import gains_from_blas_threads, unscanned
from .direct import solve_directly
from .objective import LinearLossObjective, LossObjective, LossPoint, SmoothLoss
from .penalty import L1Penalty

MAX_ITER = 1000
_METHODS = "value", "gradient", "hessian"  # of a loss
_PLAIN_METHODS = LinearLoss.value, LinearLoss.gradient, LinearLoss.hessian


def minimize_l1(
    loss: SmoothLoss,
    weight: ArrayLike,
    *,
    bounds: Bounds | None = None,
    x0: ArrayLike | None = None,
    method: str = "auto",
    gamma: Real | None = None,
    tol: Real = 1e-9,
    max_iter: Integer | None = None,
    max_time: Real | None = None,
    warm_start: Result | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    threads: Integer | None = None,
) -> Result:
    """Minimise ``loss(u) + sum_k weight_k |u_k|``.

    Parameters
    ----------
    loss : SmoothFunction
        `LeastSquares`, `RobustLoss` or `LogisticLoss` from `semismooth.functions`, or any convex
        function with the methods ``value``, ``gradient`` and ``hessian``.
    weight : float or array_like
        Not negative. A coefficient with weight 0 is not penalised.
    bounds : (lower, upper), optional
        Each is None, a number or an array. Only ``method="auto"`` takes bounds.
    x0 : array_like, optional
        The start; zero by default. It gives the shape of u if neither the loss nor `weight` does.
    method : {"auto", "bssn", "modified", "hybrid", "local"}
        "auto" takes proximal Newton steps on a working set, and allows a singular Hessian. The
        others are the B-semismooth Newton methods of Hans and Raasch, which assume a positive
        definite one: with plain index sets, with modified ones that ensure convergence, with a
        switch from the first to the second, and with full steps only.
    gamma : float, optional
        The step in the equation ``u = shrink(u - gamma gradient)`` that those four solve. By
        default it is 100 over the mean diagonal entry of the Hessian. "auto" ignores it.
    tol : float
        The bound on the relative duality gap, or on the residual where there is no gap.
    max_iter : int, optional
        The limit on Newton steps; 1000 by default.
    max_time, warm_start, callback, progress, threads
        As for every solver.

    Returns
    -------
    Result
        `x` has exact zeros. For a loss of ``A u``, `dual` has an entry a row, near the derivative
        of that row's loss. `gap` is None for other losses, and for a fit that is exact to rounding
        error. `residual` is the steepest descent along a coordinate, relative to the gradient at
        zero. For other losses, once that meets `tol`, it is at least the relative error of the
        objective as Newton's decrement estimates it. The methods of Hans and Raasch add the
        history columns ``residual_norm``, ``lcp_size`` and ``systems``.

    See Also
    --------
    `lasso` for least squares, and `l1_path` for many weights.
    """
    run = Run(tol, max_iter, max_time, callback, progress, threads, default_max_iter=MAX_ITER)
    if warm_start is not None:
        _checks.warm_start(warm_start, np.shape(getattr(warm_start, "x", ())))
    start = x0 if warm_start is None else warm_start.x
    problem = L1Problem(loss, bounds, method, gamma, like=weight if start is None else start)
    name = "x0" if warm_start is None else "warm_start.x"
    return problem.solve(
        problem.weights(weight), run, None if start is None else problem.vector(name, start)
    )


def lasso(
    A: MatrixLike,
    b: ArrayLike,
    weight: ArrayLike,
    *,
    bounds: Bounds | None = None,
    x0: ArrayLike | None = None,
    method: str = "auto",
    gamma: Real | None = None,
    tol: Real = 1e-9,
    max_iter: Integer | None = None,
    max_time: Real | None = None,
    warm_start: Result | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    threads: Integer | None = None,
) -> Result:
    """Minimise ``|A u - b|^2 / 2 + sum_k weight_k |u_k|``.

    Parameters
    ----------
    A : (m, n) array, sparse matrix or LinearOperator
        A row for each observation, and a column for each coefficient.
    b : (m,) array_like
        The observations.
    weight : float or (n,) array_like
        The solution is zero from ``max |A' b|`` on. scikit-learn's ``alpha`` is ``weight / m``.
    bounds, x0, method, gamma, tol, max_iter, max_time, warm_start, callback, progress, threads
        As for `minimize_l1`.

    Returns
    -------
    Result
        `dual` is a vector y near ``A x - b``. Without bounds it has ``|A' y| <= weight``, so that
        ``-|y|^2 / 2 - b . y`` is a lower bound on the minimum.

    Examples
    --------
    >>> lasso([[1, 0], [0, 1]], [3, 0.5], 1).x
    array([2., 0.])
    """
    return minimize_l1(
        LeastSquares(unscanned("A", A), b),
        weight,
        bounds=bounds,
        x0=x0,
        method=method,
        gamma=gamma,
        tol=tol,
        max_iter=max_iter,
        max_time=max_time,
        warm_start=warm_start,
        callback=callback,
        progress=progress,
        threads=threads,
    )


def _is_plain(loss: SmoothLoss) -> TypeGuard[LinearLoss]:
    """Whether this is a sum over rows, and not a subclass that has added to it."""
    kind = type(loss)
    return (
        isinstance(loss, LinearLoss)
        and (kind.value, kind.gradient, kind.hessian) == _PLAIN_METHODS
        and vars(loss).keys().isdisjoint(_METHODS)
    )


class L1Problem:
    """A checked loss with its bounds, to be solved for one weight or for many.

    `like` is an array with the shape of the unknown, for a loss that does not know it.
    """

    def __init__(
        self,
        loss: SmoothLoss,
        bounds: Bounds | None = None,
        method: str = "auto",
        gamma: Real | None = None,
        *,
        like: ArrayLike = (),
    ) -> None:
        self.method = _checks.choice("method", method, ("auto", *bssn.METHODS))
        self._gamma = None if gamma is None else _checks.number("gamma", gamma, positive=True)
        for name in _METHODS:
            if not callable(getattr(loss, name, None)):
                raise TypeError(f"loss must have a {name} method, as a SmoothFunction does")
        self._loss = loss
        self.shape: tuple[int, ...] = getattr(loss, "shape", None) or np.shape(like)
        if not self.shape:
            raise ValueError("the loss has no shape: give x0, or a weight for each coefficient")
        self.lower, self.upper = _checks.bounds(bounds, self.shape)
        if method != "auto" and np.isfinite([self.lower, self.upper]).any():
            raise ValueError(f"method {method!r} takes no bounds; use method='auto'")
        self.plain_loss = loss if _is_plain(loss) else None
        """The loss, if it is a sum over the rows of a design."""
        self._objective: LossObjective | None = None
        self.solves = 1
        """How many will share the work on the loss. It counts if set before the first."""

    def vector(self, name: str, value: ArrayLike, *, finite: bool = True) -> Array:
        """A flat copy of an array that has an entry for each coefficient."""
        array = _checks.real_array(name, value, finite=finite)
        if not _checks.same_layout(array.shape, self.shape):
            raise ValueError(f"{name} must have shape {self.shape}, but has shape {array.shape}")
        return array.flatten()

    def weights(self, value: ArrayLike, name: str = "weight") -> Array:
        array = _checks.weights(name, value)
        return self.vector(name, array) if array.ndim else array.repeat(len(self.lower))

    def penalty(self, weight: Array, ridge: Array | None = None) -> L1Penalty:
        return L1Penalty(weight, self.lower, self.upper, ridge)

    def objective(self, run: Run, start: Array | None = None) -> LossObjective:
        """The loss, measured at the feasible point nearest zero, or at `start` if it must be."""
        if self._objective is None:
            objective: LossObjective
            if self.plain_loss is not None:
                objective = LinearLossObjective(self.plain_loss, run.threads, self.solves)
            else:
                objective = LossObjective(self._loss, self.shape)
            with np.errstate(all="ignore"):
                point = objective.at(np.minimum(np.maximum(0.0, self.lower), self.upper))
            if not math.isfinite(point.value) and start is not None:
                point = objective.at(np.clip(start, self.lower, self.upper))
            if not math.isfinite(point.value):
                raise ValueError("the loss is not finite at the start; rescale the data or give x0")
            objective.measure(point)
            self._objective = objective
        return self._objective

    def threads(self, run: Run) -> AbstractContextManager[None]:
        source = None if self.plain_loss is None else self.plain_loss.A
        entries = max(source.size, source.shape[1] ** 2) if type(source) is np.ndarray else math.inf
        return blas_threads(run.threads if gains_from_blas_threads(source) else 1, entries)

    def fit_only(self, is_free: Array, run: Run) -> LossPoint:
        """The minimiser of the loss alone, with the other coefficients held nearest zero."""
        objective = self.objective(run)
        held = objective.reference.x
        bounds = (np.where(is_free, bound, held) for bound in (self.lower, self.upper))
        with self.threads(run):
            result = proximal_newton(
                objective, L1Penalty(0 * held, *bounds), objective.reference, run
            )
        return objective.at(result.x.ravel())

    def solve(
        self, weight: Array, run: Run, start: Array | None = None, ridge: Array | None = None
    ) -> Result:
        """Only "auto" on a `plain_loss` takes a ridge, which adds ``sum_k ridge_k x_k^2 / 2``."""
        penalty = self.penalty(weight, ridge)
        with self.threads(run):
            loss = self.plain_loss if self.method == "auto" else None
            return solve_directly(loss, penalty, start, run) or self._iterate(penalty, run, start)

    def _iterate(self, penalty: L1Penalty, run: Run, start: Array | None) -> Result:
        # A trial step may overflow the loss; the line search then shortens it.
        with np.errstate(over="ignore", invalid="ignore"):
            objective = self.objective(run, start)
            point = reference = objective.reference
            if start is not None:
                point = objective.at(penalty.clip(np.where(objective.unused, 0.0, start)))
                is_better = point.value + penalty.change(reference.x, point.x) < reference.value
                if not (is_better if self.method == "auto" else math.isfinite(point.value)):
                    point = reference
            if self.method == "auto":
                return proximal_newton(objective, penalty, point, run)
            return bssn.b_semismooth_newton(
                objective, penalty, point, run, self.method, self._gamma
            )
