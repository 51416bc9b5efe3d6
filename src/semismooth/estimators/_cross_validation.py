"""The lasso, with alpha chosen by cross-validation."""

from __future__ import annotations

import numbers
from typing import Any, Self

import numpy as np
from sklearn.model_selection import check_cv
from sklearn.utils.parallel import Parallel, delayed

from .. import _checks
from ..functions.losses import LeastSquares
from ..l1.path import largest_weight
from ..l1.solve import L1Problem
from ..result import Array, Result
from ._base import Features, centred, row_weights
from ._regression import Regressor

_NARROW = 1000  # features up to which a tall fold is worth reducing to a triangle


class LassoCV(Regressor):
    """`Lasso` with the alpha that has the least mean squared error on held-out folds.

    Parameters
    ----------
    eps : float
        The ratio of the smallest alpha on the automatic grid to the largest.
    alphas : int or array_like
        The size of the automatic grid, or the values to try.
    n_alphas : int, optional
        The size of the automatic grid, by its name in scikit-learn before 1.7.
    cv : int, splitter or iterable, optional
        Five folds by default.
    verbose : int
    n_jobs : int, optional
        How many folds are fitted at once.
    fit_intercept, precompute, max_iter, tol, copy_X, positive, random_state, selection, threads
        As for `Lasso`.

    Attributes
    ----------
    alpha_ : float
    alphas_ : (n_alphas,) ndarray
        In falling order.
    mse_path_ : (n_alphas, n_folds) ndarray
    coef_, intercept_, dual_gap_, n_iter_
        Of the fit to all the data at `alpha_`.
    """

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        alphas: Any = 100,
        n_alphas: int | None = None,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        max_iter: int = 1000,
        tol: float = 1e-9,
        copy_X: bool = True,
        cv: Any = None,
        verbose: int = 0,
        n_jobs: int | None = None,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        threads: int | None = None,
    ) -> None:
        self.eps = eps
        self.alphas = alphas
        self.n_alphas = n_alphas
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.max_iter = max_iter
        self.tol = tol
        self.copy_X = copy_X
        self.cv = cv
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.positive = positive
        self.random_state = random_state
        self.selection = selection
        self.threads = threads

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None) -> Self:
        """Choose alpha and fit the model to one target. `groups` goes to the splitter."""
        X, y = self._validate(X, y, y_numeric=True)
        y, weights = np.asarray(y, float), row_weights(sample_weight, len(y))
        folds = list(check_cv(self.cv).split(X, y, groups))
        if not all(weights[part].any() for fold in folds for part in fold):
            raise ValueError("sample_weight is zero on a whole fold")
        self.alphas_ = self._grid(X, y, weights)
        scored = Parallel(n_jobs=self.n_jobs, verbose=self.verbose, prefer="threads")(
            delayed(self._score_fold)(X, y, weights, *fold) for fold in folds
        )
        self.mse_path_ = np.column_stack([errors for errors, _ in scored])
        self.alpha_ = float(self.alphas_[np.argmin(self.mse_path_.mean(axis=1))])
        failures = [result for _, failed in scored for result in failed]
        self._warn_of([*self._fit(X, y, weights, self.alpha_), *failures], self.mse_path_.size + 1)
        return self

    def _problem(
        self, X: Any, y: Array, weights: Array, *, reduce: bool
    ) -> tuple[Features, L1Problem, float]:
        features = self._features(X, weights, squares=True)
        target, offset = centred(y, weights) if self.fit_intercept else (y, 0.0)
        matrix, (height, size) = features.linear.source, features.linear.shape
        if reduce and isinstance(matrix, np.ndarray) and size <= min(_NARROW, height // 2):
            # The triangle of a QR factorisation has the same objective, on size + 1 rows.
            rows = np.sqrt(weights / weights.sum())[:, None] * np.column_stack([matrix, target])
            triangle = np.asarray(np.linalg.qr(rows, mode="r"))
            loss: Any = LeastSquares(triangle[:, :-1], triangle[:, -1])
        else:
            loss = self._loss(features, target, weights)
        return features, L1Problem(loss, features.bounds), float(offset)

    def _grid(self, X: Any, y: Array, weights: Array) -> Array:
        if not (self.alphas is None or isinstance(self.alphas, numbers.Integral)):
            given = _checks.real_array("alphas", _checks.weights("alphas", self.alphas), ndim=1)
            return np.sort(given)[::-1]
        asked = self.alphas if self.n_alphas is None else self.n_alphas
        count = _checks.integer("alphas", 100 if asked is None else asked, minimum=1)
        eps = _checks.number("eps", self.eps, positive=True)
        features, problem, _ = self._problem(X, y, weights, reduce=False)
        largest, _ = largest_weight(problem, features.factors, self._run())
        return np.sort(largest * np.geomspace(1, eps, count))[::-1]

    def _score_fold(
        self, X: Any, y: Array, weights: Array, train: Array, test: Array
    ) -> tuple[Array, list[Result]]:
        """The error on the test rows for each alpha, and the solves that failed."""
        features, problem, offset = self._problem(X[train], y[train], weights[train], reduce=True)
        held_out, errors, failed, start = X[test].astype(float, copy=False), [], [], None
        for alpha in self.alphas_:
            result = problem.solve(alpha * features.factors, self._run(), start)
            start = result.x
            coef, intercept = features.unpack(start)
            with problem.threads(self._run()):
                residual = held_out @ coef + (intercept + offset - y[test])
            errors.append(np.average(residual**2, weights=weights[test]))
            failed += [] if result.success else [result]
        return np.array(errors), failed
