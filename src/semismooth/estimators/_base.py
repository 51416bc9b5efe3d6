"""What the estimators share: the checks, the intercept, and the call of the solver."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn import exceptions, get_config
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .. import _checks
from .._run import Run, warn
from .._types import Integer, Matrix, Real
from ..functions.losses import LinearLoss
from ..l1.solve import MAX_ITER, L1Problem
from ..result import Array, ConvergenceWarning, Result
from ._features import SolverFeatures

FLOATS = [np.float64, np.float32]
_SMALL = 10_000  # entries of X, up to which scikit-learn's validation takes longer than the solve


class FitWarning(ConvergenceWarning, exceptions.ConvergenceWarning):
    """A filter for either library's ConvergenceWarning catches it."""


def flag(name: str, value: object) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def row_weights(sample_weight: ArrayLike | None, count: int) -> Array:
    if sample_weight is None:
        return np.ones(count)
    weights = _checks.weights("sample_weight", sample_weight, (count,))
    if not weights.any():
        raise ValueError("sample_weight must contain at least one non-zero weight")
    return np.full(count, weights)


def ratio_of_l1(value: object) -> float:
    if (ratio := _checks.number("l1_ratio", value)) > 1:
        raise ValueError(f"l1_ratio must be at most 1, but is {ratio:g}")
    return ratio


def quiet_run(tol: Real, max_iter: Integer, threads: Integer | None) -> Run:
    return Run(tol, max_iter, threads=threads, default_max_iter=MAX_ITER, quiet=True)


def warn_of(subject: str, results: Sequence[Result], solves: int) -> None:
    """One warning for all the failures among this many solves."""
    if failed := [result for result in results if not result.success]:
        count = f" in {len(failed)} of {solves} solves" if solves > 1 else ""
        warn(f"{subject} did not converge{count}. {failed[0].message}", FitWarning)


def _needs_no_conversion(X: object, y: object) -> bool:
    """Whether these are finite float64 arrays, a matrix and a vector that fit together."""
    if not (type(X) is type(y) is np.ndarray and X.dtype == y.dtype == np.float64):
        return False
    is_shaped = X.ndim == 2 and y.shape == X.shape[:1] and 0 < X.size <= _SMALL
    return is_shaped and math.isfinite(np.vdot(X, X) + np.vdot(y, y))


class LinearModel(BaseEstimator):
    fit_intercept: bool
    positive: bool
    tol: Real
    max_iter: Integer
    threads: Integer | None
    coef_: Array
    intercept_: Any
    penalty_factor: ArrayLike | None = None  # also for an estimator pickled without one

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @property
    def sparse_coef_(self) -> Any:
        """`coef_` as a sparse matrix, or as a sparse array if scikit-learn is set to those."""
        wants_array = get_config().get("sparse_interface") == "sparray"
        kind = sparse.csr_array if wants_array else sparse.csr_matrix  # noqa: TID251
        return kind(np.atleast_2d(self.coef_))

    def _run(self) -> Run:
        return quiet_run(self.tol, self.max_iter, self.threads)

    def _validate(self, X: Matrix, y: ArrayLike, **options: bool) -> tuple[Any, Array]:
        self._run()
        for name in ("fit_intercept", "positive", "warm_start"):
            flag(name, getattr(self, name, False))
        if _needs_no_conversion(X, y):
            self.n_features_in_ = X.shape[1]
            self.__dict__.pop("feature_names_in_", None)
            return X, y  # type: ignore[return-value]
        return validate_data(self, X, y, accept_sparse=["csc", "csr"], dtype=FLOATS, **options)

    def _features(self, X: Matrix, weights: Array, *, squares: bool = False) -> SolverFeatures:
        return SolverFeatures(
            X,
            weights,
            fit_intercept=self.fit_intercept,
            positive=self.positive,
            penalty_factor=self.penalty_factor,
            squares=squares,
        )

    def _starts(self, features: SolverFeatures, offsets: Array) -> Sequence[Array | None]:
        """For each target, the coefficients of the last fit or those that the user has set."""
        if getattr(self, "warm_start", False) and hasattr(self, "coef_"):
            old = np.atleast_2d(_checks.real_array("coef_", self.coef_))
            if old.shape == (len(offsets), features.size):
                lasts = getattr(self, "intercept_", offsets) - offsets + old @ features.mean
                return [features.pack(*pair) for pair in zip(old, lasts, strict=True)]
        return [None] * len(offsets)

    def _fit_targets(
        self,
        features: SolverFeatures,
        losses: Sequence[LinearLoss],
        offsets: Array,
        alpha: float,
        l1_ratio: float,
    ) -> tuple[Array, Array, list[Result]]:
        """Solve for each loss. `offsets` are what was taken from each target."""
        factors, ridge_factors = features.shares(l1_ratio)
        weight, ridge = alpha * factors, None if ridge_factors is None else alpha * ridge_factors
        results = [
            L1Problem(loss, features.bounds).solve(weight, self._run(), start, ridge)
            for loss, start in zip(losses, self._starts(features, offsets), strict=True)
        ]
        coef, intercept = features.unpack(np.array([result.x for result in results]))
        return coef, intercept + offsets, results

    def _warn_of(self, results: Sequence[Result], solves: int | None = None) -> None:
        warn_of(type(self).__name__, results, solves or len(results))

    def _scores(self, X: Matrix) -> Array:
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse=["csr", "csc", "coo"], reset=False)
        return X @ self.coef_.T + self.intercept_


def absolute_gaps(results: Sequence[Result]) -> Array:
    """How far each objective can be above its minimum. An exact fit is bounded by its value."""
    return np.array([result.fun * (1 if result.gap is None else result.gap) for result in results])
