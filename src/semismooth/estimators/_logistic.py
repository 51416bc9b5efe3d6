"""Logistic regression with an l1 penalty."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from .. import _checks
from .._types import Integer, Matrix, MatrixLike, Real
from ..functions.losses import LogisticLoss
from ..result import Array
from ._base import LinearModel, absolute_gaps, ratio_of_l1, row_weights


class SparseLogisticRegression(ClassifierMixin, LinearModel):
    """Minimises the logistic loss of labels y in {-1, 1}, plus an l1 norm and a ridge::

        C sum_i s_i log(1 + exp(-y_i (x_i . w + c)))
            + sum_k f_k (l1_ratio |w_k| + (1 - l1_ratio) w_k^2 / 2)

    s are the sample weights times the class weights, and f the penalty factors. The intercept c is
    not penalised. With more than two classes, each is fitted against the rest.

    Parameters
    ----------
    C : float
        Positive; a smaller one gives fewer non-zero coefficients.
    l1_ratio : float
        1, the default, leaves out the ridge.
    class_weight : dict or "balanced", optional
        A weight for each class. "balanced" gives all classes the same total weight.
    fit_intercept, max_iter, tol, warm_start, positive, penalty_factor, threads
        As for `ElasticNet`.

    Attributes
    ----------
    classes_ : (n_classes,) ndarray
        The labels of the samples that have weight.
    coef_ : (1, n_features) or (n_classes, n_features) ndarray
        The coefficients w.
    intercept_, dual_gap_, n_iter_ : (1,) or (n_classes,) ndarray
        As for `ElasticNet`, with an entry for each row of `coef_`.
    """

    l1_ratio: Real = 1.0  # also for an estimator pickled without one

    def __init__(
        self,
        C: Real = 1.0,
        *,
        l1_ratio: Real = 1.0,
        fit_intercept: bool = True,
        class_weight: dict[Any, float] | str | None = None,
        max_iter: Integer = 1000,
        tol: Real = 1e-9,
        warm_start: bool = False,
        positive: bool = False,
        penalty_factor: ArrayLike | None = None,
        threads: Integer | None = None,
    ) -> None:
        self.C = C
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.class_weight = class_weight
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.positive = positive
        self.penalty_factor = penalty_factor
        self.threads = threads

    def fit(self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model to features X, dense or sparse, and labels y."""
        strength, l1_ratio = _checks.number("C", self.C, positive=True), ratio_of_l1(self.l1_ratio)
        X, y = self._validate(X, y)
        check_classification_targets(y)
        weights = self._weights(y, row_weights(sample_weight, len(y)))
        classes = np.unique(y[weights > 0])
        if len(classes) < 2:
            raise ValueError("y must have two classes or more with weight, but has only 1 class")
        features = self._features(X, weights)
        losses = [
            LogisticLoss(features.linear, y == label, sample_weight=strength * weights)
            for label in (classes[1:] if len(classes) == 2 else classes)
        ]
        offsets = np.zeros(len(losses))
        coef, intercept, results = self._fit_targets(features, losses, offsets, 1.0, l1_ratio)
        self.classes_ = classes
        self.coef_, self.intercept_ = coef.astype(X.dtype), intercept.astype(X.dtype)
        self.n_iter_ = np.array([result.nit for result in results])
        self.dual_gap_ = absolute_gaps(results)
        self._warn_of(results)
        return self

    def _weights(self, y: Array, weights: Array) -> Array:
        """The sample weights times those of the classes."""
        classes, index = np.unique(y, return_inverse=True)
        if self.class_weight == "balanced":
            totals = np.bincount(index, weights)
            even = totals.sum() / np.count_nonzero(totals)
            return weights * even / np.where(totals > 0, totals, 1)[index]
        factors = compute_class_weight(self.class_weight, classes=classes, y=y)
        return weights * _checks.weights("class_weight", factors)[index]

    def decision_function(self, X: MatrixLike) -> Array:
        """The log-odds of ``classes_[1]``, or of each class against the rest."""
        scores = self._scores(X)
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: MatrixLike) -> Array:
        """The most probable class."""
        best = self._class_scores(X).argmax(axis=1)
        return self.classes_[best]

    def predict_log_proba(self, X: MatrixLike) -> Array:
        """The logarithm of `predict_proba`."""
        return special.log_softmax(special.log_expit(self._class_scores(X)), axis=1)

    def predict_proba(self, X: MatrixLike) -> Array:
        """Each class's probability against the rest, scaled to sum to 1."""
        return np.exp(self.predict_log_proba(X))

    def _class_scores(self, X: Matrix) -> Array:
        scores = self._scores(X)
        return np.hstack([-scores, scores]) if len(self.classes_) == 2 else scores
