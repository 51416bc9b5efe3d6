"""The elastic net and the lasso, and the lasso with a robust loss."""

from __future__ import annotations

from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import UNUSED

from .. import _checks
from .._types import Integer, Matrix, MatrixLike, Real
from ..functions.losses import LinearLoss, RobustLoss
from ..result import Array, ByCall, Result
from ._base import LinearModel, absolute_gaps, ratio_of_l1, row_weights
from ._features import SolverFeatures, centred
from ._paths import enet_path, mean_squares


class LinearRegressor(RegressorMixin, LinearModel):
    """The fit of each column of y by least squares, unless a subclass changes the loss."""

    n_iter_: int | ByCall
    _is_least_squares = True

    def _loss(self, features: SolverFeatures, target: Array, weights: Array) -> LinearLoss:
        return mean_squares(features, target, weights)

    def _centre(self, targets: Array, weights: Array) -> tuple[Array, Array]:
        return centred(targets, weights)

    def _fit(
        self, X: Matrix, y: Array, weights: Array, alpha: float, l1_ratio: float
    ) -> list[Result]:
        features = self._features(X, weights, squares=self._is_least_squares)
        targets = np.asarray(y, float).reshape(len(y), -1)
        offsets = np.zeros(targets.shape[1])
        if self.fit_intercept:
            targets, offsets = self._centre(targets, weights)
        losses = [self._loss(features, target, weights) for target in targets.T]
        coef, intercept, results = self._fit_targets(features, losses, offsets, alpha, l1_ratio)
        is_single = len(results) == 1
        self.coef_ = (coef[0] if is_single else coef).astype(X.dtype)
        self.intercept_ = (intercept[0] if y.ndim == 1 else intercept).astype(X.dtype)
        self.n_iter_ = results[0].nit if is_single else [result.nit for result in results]
        self.dual_gap_ = absolute_gaps(results)[0 if is_single else slice(None)]
        return results

    def predict(self, X: MatrixLike) -> Array:
        """``X @ coef_.T + intercept_``."""
        return self._scores(X)


class _FixedAlpha(LinearRegressor):
    alpha: Real
    l1_ratio: Real = 1.0
    __metadata_request__fit: ClassVar = {"check_input": UNUSED}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def fit(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        check_input: bool = True,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : (n_samples, n_features) array_like or sparse matrix
            The features.
        y : (n_samples,) or (n_samples, n_targets) array_like
            Several targets are fitted independently.
        sample_weight : float or (n_samples,) array_like, optional
            The weights s; 1 by default.
        check_input : bool
            Accepted as in scikit-learn. The input is always checked.
        """
        alpha, l1_ratio = _checks.number("alpha", self.alpha), ratio_of_l1(self.l1_ratio)
        X, y = self._validate(X, y, multi_output=True, y_numeric=True)
        y = y.toarray() if _checks.is_sparse(y) else y  # type: ignore[attr-defined]
        self._warn_of(self._fit(X, y, row_weights(sample_weight, len(y)), alpha, l1_ratio))
        return self


class ElasticNet(_FixedAlpha):
    """Minimises the mean of the squared errors, plus an l1 norm and a ridge::

        sum_i s_i (y_i - x_i . w - c)^2 / (2 sum_i s_i)
            + alpha sum_k f_k (l1_ratio |w_k| + (1 - l1_ratio) w_k^2 / 2)

    s are the sample weights, f the penalty factors, and c is the intercept.

    Parameters
    ----------
    alpha : float
        Not negative; 0 gives least squares.
    l1_ratio : float
        From 0, a ridge, to 1, the lasso.
    fit_intercept : bool
        Whether to fit c, or keep it at 0.
    max_iter : int
        The limit on Newton steps.
    tol : float
        The bound on the duality gap, relative to the objective.
    warm_start : bool
        Start from the coefficients of the last fit.
    positive : bool
        Keep the coefficients non-negative.
    precompute, copy_X, random_state, selection
        Accepted as in scikit-learn, and without effect. X is never modified.
    penalty_factor : (n_features,) array_like, optional
        Not negative, and 1 by default. 0 leaves a coefficient unpenalised. They are not rescaled.
    threads : int, optional
        By default all that the process may use.

    Attributes
    ----------
    coef_ : (n_features,) or (n_targets, n_features) ndarray
        The coefficients w.
    intercept_ : float or (n_targets,) ndarray
        The intercept c.
    dual_gap_ : float or (n_targets,) ndarray
        A bound on how far the objective is above its minimum.
    n_iter_ : int or list of int
        The Newton steps for each target.
    """

    path = staticmethod(enet_path)

    def __init__(
        self,
        alpha: Real = 1.0,
        *,
        l1_ratio: Real = 0.5,
        fit_intercept: bool = True,
        precompute: object = False,
        copy_X: bool = True,
        max_iter: Integer = 1000,
        tol: Real = 1e-9,
        warm_start: bool = False,
        positive: bool = False,
        random_state: object = None,
        selection: str = "cyclic",
        penalty_factor: ArrayLike | None = None,
        threads: Integer | None = None,
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.copy_X = copy_X
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.positive = positive
        self.random_state = random_state
        self.selection = selection
        self.penalty_factor = penalty_factor
        self.threads = threads


class Lasso(ElasticNet):
    """Minimises ``sum_i s_i (y_i - x_i . w - c)^2 / (2 sum_i s_i) + alpha sum_k f_k |w_k|``.

    This is `ElasticNet` with ``l1_ratio=1``, and has its other parameters and its attributes.
    As in scikit-learn, ``Lasso.path`` is `enet_path`, whose `l1_ratio` is 0.5 unless given.
    """

    def __init__(
        self,
        alpha: Real = 1.0,
        *,
        fit_intercept: bool = True,
        precompute: object = False,
        copy_X: bool = True,
        max_iter: Integer = 1000,
        tol: Real = 1e-9,
        warm_start: bool = False,
        positive: bool = False,
        random_state: object = None,
        selection: str = "cyclic",
        penalty_factor: ArrayLike | None = None,
        threads: Integer | None = None,
    ) -> None:
        super().__init__(
            alpha,
            l1_ratio=1.0,
            fit_intercept=fit_intercept,
            precompute=precompute,
            copy_X=copy_X,
            max_iter=max_iter,
            tol=tol,
            warm_start=warm_start,
            positive=positive,
            random_state=random_state,
            selection=selection,
            penalty_factor=penalty_factor,
            threads=threads,
        )


class RobustLasso(_FixedAlpha):
    """Minimises ``sum_i s_i phi(y_i - x_i . w - c) / sum_i s_i + alpha sum_k f_k |w_k|``.

    ``phi(r) = 2 (sqrt(rho + r^2 / 2) - sqrt(rho))`` grows linearly in large residuals, so outliers
    in y have a bounded pull.

    Parameters
    ----------
    alpha : float
        Not negative; a larger one gives fewer non-zero coefficients.
    rho : float
        Positive, in the units of y squared. Residuals beyond ``sqrt(2 rho)`` count as large.
    fit_intercept, max_iter, tol, warm_start, positive, penalty_factor, threads
        As for `ElasticNet`, whose attributes it has too.
    """

    _is_least_squares = False

    def __init__(
        self,
        alpha: Real = 1.0,
        *,
        rho: Real = 1.0,
        fit_intercept: bool = True,
        max_iter: Integer = 1000,
        tol: Real = 1e-9,
        warm_start: bool = False,
        positive: bool = False,
        penalty_factor: ArrayLike | None = None,
        threads: Integer | None = None,
    ) -> None:
        self.alpha = alpha
        self.rho = rho
        self.fit_intercept = fit_intercept
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.positive = positive
        self.penalty_factor = penalty_factor
        self.threads = threads

    def _loss(self, features: SolverFeatures, target: Array, weights: Array) -> LinearLoss:
        return RobustLoss(features.linear, target, self.rho, sample_weight=weights)

    def _centre(self, targets: Array, weights: Array) -> tuple[Array, Array]:
        median = np.median(targets[weights > 0], axis=0)
        return targets - median, median
