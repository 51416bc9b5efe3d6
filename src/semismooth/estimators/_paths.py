"""Least-squares paths in scikit-learn's scaling."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_scalar, check_X_y

from .. import _checks
from .._memory import require_memory
from .._run import Run
from .._types import Integer, MatrixLike, Real
from ..functions.losses import LeastSquares
from ..l1.path import largest_weight
from ..l1.sequence import PathSolution, solve_sequence
from ..l1.solve import L1Problem
from ..result import Array, ByCall
from ._base import FLOATS, absolute_gaps, flag, quiet_run, ratio_of_l1, row_weights, warn_of
from ._features import SolverFeatures

_NO_ALPHA = np.finfo(float).resolution  # scikit-learn's grid if no alpha changes the solution
_IGNORED = {"random_state", "selection", "do_screening"}


def mean_squares(features: SolverFeatures, target: Array, weights: Array) -> LeastSquares:
    return LeastSquares(features.linear, target, sample_weight=weights / weights.sum())


def alpha_grids(
    features: SolverFeatures,
    loss: LeastSquares,
    l1_ratios: list[float],
    alphas: ArrayLike | None,
    eps: Real,
    run: Run,
) -> Array:
    """A row of falling alphas for each ratio. `alphas` is their number, or the values."""
    if not (alphas is None or isinstance(alphas, numbers.Integral)):
        for index, alpha in enumerate(np.ravel(np.array(alphas, object))):
            check_scalar(alpha, f"alphas[{index}]", numbers.Real, min_val=0.0)
        given = np.sort(_checks.real_array("alphas", alphas, ndim=1))[::-1]
        return np.tile(given, (len(l1_ratios), 1))
    count = _checks.integer("alphas", 100 if alphas is None else alphas, minimum=1)
    falls = np.sort(np.geomspace(1, _checks.number("eps", eps, positive=True), count))[::-1]
    if 0 in l1_ratios:
        raise ValueError(
            "Automatic alpha grid generation is not supported for l1_ratio=0, since no alpha "
            "makes a ridge's coefficients zero. Pass the values as alphas."
        )
    largest, _ = largest_weight(L1Problem(loss, features.bounds), features.factors, run)
    if not largest:
        return np.full((len(l1_ratios), count), _NO_ALPHA)
    return np.outer(largest / np.array(l1_ratios), falls)


def compressed(loss: LeastSquares, solves: int) -> LeastSquares:
    """The same function on fewer rows, if that repays a QR factorisation."""
    A = loss.A
    if not isinstance(A, np.ndarray) or A.shape[1] > min(solves, len(A) // 2):
        return loss
    rows = np.sqrt(np.reshape(loss.scale, (-1, 1))) * np.column_stack([A, loss.b])
    triangle = np.asarray(np.linalg.qr(rows, mode="r"))
    return LeastSquares(np.ascontiguousarray(triangle[:, :-1]), triangle[:, -1])


def solve_path(
    features: SolverFeatures,
    loss: LeastSquares,
    l1_ratio: float,
    alphas: Array,
    new_run: Callable[[], Run],
    start: Array | None = None,
) -> Iterator[PathSolution]:
    require_memory(16.0 * len(alphas) * len(features.factors), "The path")
    factors, ridge_factors = features.shares(l1_ratio)
    problem = L1Problem(loss, features.bounds)
    return solve_sequence(problem, alphas, factors, new_run, start, ridge_factors)


def enet_path(
    X: MatrixLike,
    y: ArrayLike,
    *,
    l1_ratio: Real = 0.5,
    eps: Real = 1e-3,
    n_alphas: Integer | None = None,
    alphas: ArrayLike | None = 100,
    precompute: object = "auto",
    Xy: object = None,
    copy_X: bool = True,
    coef_init: ArrayLike | None = None,
    verbose: Integer = 0,
    return_n_iter: bool = False,
    positive: bool = False,
    check_input: bool = True,
    sample_weight: ArrayLike | None = None,
    penalty_factor: ArrayLike | None = None,
    tol: Real = 1e-9,
    max_iter: Integer = 1000,
    threads: Integer | None = None,
    **params: object,
) -> tuple[Array | ByCall, ...]:
    """Minimise the objective of `ElasticNet`, without an intercept, for a sequence of alphas.

    Parameters
    ----------
    X : (n_samples, n_features) array_like or sparse matrix
        The features.
    y : (n_samples,) array_like
        The target.
    eps, n_alphas, alphas
        As for `ElasticNetCV`.
    coef_init : (n_features,) array_like, optional
        The start for the largest alpha.
    return_n_iter : bool
        Whether to return `n_iters` too.
    l1_ratio, positive, sample_weight, penalty_factor, tol, max_iter, threads
        As for `ElasticNet`.
    precompute, Xy, copy_X, verbose, check_input, random_state, selection
        Accepted as in scikit-learn, and without effect.

    Returns
    -------
    alphas : (n_alphas,) ndarray
        In falling order.
    coefs : (n_features, n_alphas) ndarray
        A column for each alpha.
    dual_gaps : (n_alphas,) ndarray
        Bounds on how far each objective is above its minimum.
    n_iters : list of int
        Only with `return_n_iter`.
    """
    if unknown := sorted(params.keys() - _IGNORED):
        raise ValueError(f"Unexpected parameters in params: {', '.join(unknown)}")
    if np.ndim(y) != 1:
        raise ValueError("y must have one dimension: there is no multi-task penalty")
    X, y = check_X_y(X, y, accept_sparse=["csc", "csr"], dtype=FLOATS, y_numeric=True)
    weights, ratio = row_weights(sample_weight, X.shape[0]), ratio_of_l1(l1_ratio)
    options = {"fit_intercept": False, "positive": flag("positive", positive), "squares": True}
    features = SolverFeatures(X, weights, penalty_factor=penalty_factor, **options)
    loss = mean_squares(features, np.asarray(y, float), weights)
    start = None if coef_init is None else _checks.shaped("coef_init", coef_init, (features.size,))

    def new_run() -> Run:
        return quiet_run(tol, max_iter, threads)

    asked = alphas if n_alphas is None or np.iterable(alphas) else n_alphas
    (grid,) = alpha_grids(features, loss, [ratio], asked, eps, new_run())
    solutions = solve_path(features, compressed(loss, len(grid)), ratio, grid, new_run, start)
    results = [solution.result() for solution in solutions]
    warn_of("The path", results, len(results))
    found = grid, np.array([result.x for result in results], X.dtype).T, absolute_gaps(results)
    return (*found, [result.nit for result in results]) if return_n_iter else found


def lasso_path(X: MatrixLike, y: ArrayLike, **params: Any) -> tuple[Array | ByCall, ...]:
    """`enet_path` with ``l1_ratio=1``, and the same other keywords."""
    return enet_path(X, y, l1_ratio=1.0, **params)
